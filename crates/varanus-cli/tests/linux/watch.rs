//! A running `varanus` command.

use std::fs::{self, File};
use std::io::{Seek, Write};
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::{NamedTempFile, tempfile};
use varanus_sandbox::wait_until;

/// It is killed when it is dropped.
pub struct Watch {
    pub child: Child,
    output: NamedTempFile,
    errors: NamedTempFile,
}

impl Drop for Watch {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Watch {
    /// Runs any command of ours.
    pub fn spawn(mut command: Command) -> Watch {
        let (output, errors) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command.stdout(output.reopen().unwrap()).stderr(errors.reopen().unwrap());
        Watch { child: command.spawn().unwrap(), output, errors }
    }

    /// Adds `watch` to a command, and waits until each target runs each of the named queries.
    pub fn start(mut command: Command, queries: &str, arguments: &[&str]) -> Watch {
        let mut input: File = tempfile().unwrap();
        input.write_all(queries.as_bytes()).and_then(|()| input.rewind()).unwrap();
        command.args(["watch", "--json", "-"]).args(arguments).stdin(input);
        let mut watch = Watch::spawn(command);
        let targets = arguments.iter().filter(|argument| !argument.starts_with('-')).count();
        let count = targets * queries.matches("query ").count().max(1);
        watch.until(|watch| {
            ["installed", "resumed"]
                .map(|word| watch.log().matches(word).count())
                .iter()
                .sum::<usize>()
                >= count
        });
        watch
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.errors).unwrap()
    }

    pub fn matches(&self) -> Vec<Value> {
        let output = fs::read_to_string(&self.output).unwrap();
        let whole = output.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole.map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn until(&mut self, holds: impl Fn(&Watch) -> bool) {
        let waited = wait_until("the command has said enough", || match self.child.try_wait()? {
            _ if holds(self) => Ok(Some(())),
            Some(status) => Err(std::io::Error::other(format!("it ended with {status}"))),
            None => Ok(None),
        });
        waited.unwrap_or_else(|error| panic!("{error}\n{}\n{:#?}", self.log(), self.matches()));
    }

    /// Interrupts it, and gives its matches. There must have been no gap.
    #[track_caller]
    pub fn stop(mut self) -> Vec<Value> {
        kill_process(Pid::from_child(&self.child), Signal::INT).unwrap();
        let status = wait_until("the command ends", || self.child.try_wait()).unwrap();
        let matches = self.matches();
        assert_eq!(status.code(), Some((!matches.is_empty()).into()), "{}", self.log());
        assert!(!self.log().contains("gap:"), "{}", self.log());
        matches
    }
}

/// The names of the queries that matched, sorted and each once.
pub fn fired(matches: &[Value]) -> Vec<&str> {
    let names: std::collections::BTreeSet<_> =
        matches.iter().map(|found| found["query"].as_str().unwrap()).collect();
    names.into_iter().collect()
}
