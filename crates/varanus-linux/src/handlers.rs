//! Whether ovs-vswitchd has dealt with the upcalls that it was sent. It never says so itself.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::netlink::sockets_with_unread;

pub const SOCKETS: &str = "/proc/thread-self/net/netlink";
/// How long the list of threads is trusted.
const FRESH: Duration = Duration::from_secs(5);

pub struct Handlers {
    /// [`SOCKETS`], opened in the namespace.
    sockets: File,
    namespace: u64,
    /// The folders of the threads that answer upcalls. There are none if it is out of our sight.
    threads: Option<(Vec<PathBuf>, Instant)>,
}

/// The processes or threads in a folder whose names begin in this way.
fn tasks(folder: &Path, name: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    all.filter(|task| fs::read_to_string(task.join("comm")).is_ok_and(|it| it.starts_with(name)))
        .collect()
}

impl Handlers {
    pub fn new(sockets: File, namespace: u64) -> Handlers {
        Handlers { sockets, namespace, threads: None }
    }

    /// Those of some sockets that were empty, after which every handler was asleep.
    pub fn done_with(&mut self, mut sockets: Vec<u32>) -> io::Result<Vec<u32>> {
        if !sockets.is_empty() {
            let mut table = String::new();
            self.sockets.rewind()?;
            self.sockets.read_to_string(&mut table)?;
            let unread = sockets_with_unread(&table);
            sockets.retain(|socket| !unread.contains(socket));
        }
        Ok(if sockets.is_empty() || self.are_asleep() { sockets } else { Vec::new() })
    }

    fn are_asleep(&mut self) -> bool {
        self.threads.take_if(|(_, listed)| listed.elapsed() > FRESH);
        let (threads, _) = self.threads.get_or_insert_with(|| {
            let is_elsewhere = |process: &PathBuf| {
                fs::metadata(process.join("ns/net")).is_ok_and(|it| it.ino() != self.namespace)
            };
            let switches =
                tasks("/proc".as_ref(), "ovs-vswitchd").into_iter().filter(|it| !is_elsewhere(it));
            (
                switches.flat_map(|process| tasks(&process.join("task"), "handler")).collect(),
                Instant::now(),
            )
        });
        // The state follows the name, which is in parentheses.
        let is_awake = |thread: &PathBuf| {
            fs::read_to_string(thread.join("stat")).is_ok_and(|it| !it.contains(") S "))
        };
        !threads.iter().any(is_awake)
    }
}
