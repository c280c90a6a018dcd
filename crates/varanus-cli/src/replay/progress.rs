//! The progress line, drawn only when standard error is a terminal.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::terminal::counted;

/// The time between drawings, and so before the first: a short replay shows none.
const INTERVAL: Duration = Duration::from_millis(200);

pub struct Progress {
    bar: ProgressBar,
    read: Arc<AtomicU64>,
    due: Instant,
    shown: bool,
}

impl Progress {
    /// `size` is the input's, if it has one.
    pub fn new(size: Option<u64>) -> Progress {
        let template = match size {
            Some(_) => "{bar:24} {percent}% {msg}, {eta} left",
            None => "{spinner} {bytes}, {msg}",
        };
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        let bar =
            ProgressBar::with_draw_target(size, ProgressDrawTarget::stderr()).with_style(style);
        Progress { bar, read: Arc::default(), due: Instant::now() + INTERVAL, shown: false }
    }

    /// The source, with its bytes counted towards this progress.
    pub fn counting<R: Read>(&self, source: R) -> Counting<R> {
        Counting { source, read: self.read.clone() }
    }

    pub fn update(&mut self, packets: u64, matches: u64) {
        let now = Instant::now();
        if now >= self.due && !self.bar.is_hidden() {
            (self.due, self.shown) = (now + INTERVAL, true);
            let packets = counted(packets, "packet", "packets");
            self.bar.set_position(self.read.load(Ordering::Relaxed));
            self.bar.set_message(format!("{packets}, {}", counted(matches, "match", "matches")));
        }
    }

    /// Takes the line off the screen while something else is printed.
    pub fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        if self.shown { self.bar.suspend(print) } else { print() }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

pub struct Counting<R> {
    source: R,
    read: Arc<AtomicU64>,
}

impl<R: Read> Read for Counting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}
