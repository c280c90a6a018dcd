//! The daemons' control sockets and logs, for what does not own the daemons.

use std::fs;
use std::io::{self, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::{Value, json};

use crate::process::PATIENCE;

#[derive(Debug)]
pub struct Control {
    folder: PathBuf,
}

impl Control {
    pub fn new(folder: &Path) -> Control {
        Control { folder: folder.into() }
    }

    pub fn appctl(&self, words: &[&str]) -> io::Result<String> {
        let failed = |cause: &dyn std::fmt::Display| {
            io::Error::other(format!("`ovs-appctl {}` failed: {cause}", words.join(" ")))
        };
        let (method, parameters) = words.split_first().ok_or_else(|| failed(&"no command"))?;
        let call = || -> io::Result<Value> {
            let mut socket = UnixStream::connect(self.socket("ovs-vswitchd"))?;
            socket.set_read_timeout(Some(PATIENCE))?;
            let request = json!({"method": method, "params": parameters, "id": 0});
            socket.write_all(request.to_string().as_bytes())?;
            let mut replies =
                serde_json::Deserializer::from_reader(BufReader::new(socket)).into_iter();
            Ok(replies.next().ok_or(io::ErrorKind::UnexpectedEof)??)
        };
        let reply = call().map_err(|error| failed(&format!("{error}\n{}", self.log_tail())))?;
        match reply["result"].as_str() {
            Some(result) => Ok(result.to_owned()),
            None => Err(failed(&reply["error"].as_str().unwrap_or_default().trim_end())),
        }
    }

    pub fn warp(&self, by: Duration) -> io::Result<()> {
        if !by.subsec_nanos().is_multiple_of(1_000_000) {
            return Err(io::Error::other(format!("{by:?} is not a whole number of milliseconds")));
        }
        if !by.is_zero() {
            self.appctl(&["time/warp", &by.as_millis().to_string()])?;
        }
        Ok(())
    }

    fn log_tail(&self) -> String {
        let log = self.read_log("ovs-vswitchd");
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(40)..].join("\n")
    }

    pub fn read_log(&self, daemon: &str) -> String {
        let log = fs::read(self.folder.join(format!("{daemon}.log"))).unwrap_or_default();
        String::from_utf8_lossy(&log).into_owned()
    }

    pub fn socket(&self, daemon: &str) -> PathBuf {
        let id = fs::read_to_string(self.folder.join(format!("{daemon}.pid"))).unwrap_or_default();
        self.folder.join(format!("{daemon}.{}.ctl", id.trim()))
    }
}
