//! The passages that the kernel source makes of a namespace.

use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use varanus_linux::{Feed, Target};

use crate::{Net, Recording, Seen};

/// Far more than anything takes, even on an emulated machine.
const PATIENCE: Duration = Duration::from_secs(30);

/// A feed that reads its ring only when it is asked for something.
pub struct Tap {
    feed: Feed,
    records: Receiver<Vec<u8>>,
    recording: Recording,
    seen: Seen,
}

impl Tap {
    /// Watches a namespace.
    pub fn on(net: &Net) -> Tap {
        Tap::of(&Target::parse(&net.target()).unwrap())
    }

    /// Watches any target.
    pub fn of(target: &Target) -> Tap {
        let (mut feed, (sender, records)) = (Feed::open(target).unwrap(), mpsc::channel());
        let reasons = feed.record(move |record| drop(sender.send(record.to_vec())));
        let reasons = reasons.iter().map(|(number, name)| (number, name.into())).collect();
        Tap {
            feed,
            records,
            recording: Recording { reasons, ..Recording::default() },
            seen: Seen::default(),
        }
    }

    fn read(&mut self) {
        let tick = self.feed.tick().unwrap();
        while self.feed.read(4096).unwrap() > 0 && !self.feed.has_reached(tick) {}
        self.seen.take_from(&mut self.feed.tracker.assembler);
        std::thread::sleep(Duration::from_millis(2));
    }

    /// What has happened since the last call, once that is enough and all before then has ended.
    /// If it never is, the caller's assertion will say what there was.
    pub fn until(&mut self, is_enough: impl Fn(&Seen) -> bool) -> Seen {
        let start = Instant::now();
        while !is_enough(&self.seen) && start.elapsed() < PATIENCE {
            self.read();
        }
        self.read();
        let present = self.feed.tracker.assembler.now();
        while self.feed.tracker.assembler.settled() <= present && start.elapsed() < 2 * PATIENCE {
            self.read();
        }
        self.recording.stories.extend(self.seen.stories.iter().cloned());
        std::mem::take(&mut self.seen)
    }

    /// Asserts that just these things have happened since the last call, in this order.
    #[track_caller]
    pub fn expect(&mut self, stories: &[&str]) -> Seen {
        let seen = self.until(|seen| seen.stories.len() >= stories.len());
        if seen.stories != stories {
            let recording = Recording { stories: Vec::new(), ..self.recording() }.to_string();
            let last: Vec<&str> = recording.lines().rev().take(40).collect();
            eprintln!("the last records, newest first:\n{}", last.join("\n"));
        }
        assert_eq!(seen.stories, stories, "gaps: {:?}", seen.gaps);
        seen
    }

    /// Everything so far.
    pub fn recording(&mut self) -> Recording {
        self.recording.records.extend(self.records.try_iter());
        let mut recording = self.recording.clone();
        recording.tidy();
        recording
    }

    /// Saves everything so far, if `UPDATE_RECORDINGS` names a folder.
    pub fn save(mut self, name: &str) {
        let Some(folder) = std::env::var_os("UPDATE_RECORDINGS").filter(|it| !it.is_empty()) else {
            return;
        };
        let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
        let version: Vec<&str> = release.split('.').take(2).collect();
        let path = Path::new(&folder).join(format!("{name}-{}.txt", version.join(".")));
        std::fs::write(path, self.recording().to_string()).unwrap();
    }
}
