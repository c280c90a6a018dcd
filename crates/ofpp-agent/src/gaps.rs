//! A query's gaps, and when its owner is told of them.

use std::collections::VecDeque;
use std::time::Duration;

use ofpp_wire::{Gap, Time};

/// The owner hears of a gap at once, and then of no other for this long.
const QUIET: Duration = Duration::from_secs(1);
/// The most causes that are told apart in that time.
const MAX_CAUSES: usize = 8;

#[derive(Default)]
pub struct Gaps {
    /// The last of each cause, oldest first.
    latest: Vec<Gap>,
    outgoing: VecDeque<Gap>,
    /// How many there had been when `outgoing` was last filled.
    released: u64,
    quiet_until: Time,
}

impl Gaps {
    pub fn record(&mut self, cause: &str, until: Time, now: Time) {
        let total = self.total() + 1;
        let same = self.latest.iter().position(|earlier| earlier.cause() == cause);
        let until = same.map_or(until, |index| self.latest.remove(index).until().max(until));
        if self.latest.len() == MAX_CAUSES {
            self.latest.remove(0);
        }
        self.latest.push(Gap::new(cause.into(), until, total));
        self.handle_timeout(now);
    }

    pub fn total(&self) -> u64 {
        self.latest.last().map_or(0, Gap::total)
    }

    /// When those that are held back may go.
    pub fn deadline(&self) -> Option<Time> {
        (self.total() > self.released).then_some(self.quiet_until)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if self.deadline().is_some_and(|due| due <= now) {
            self.quiet_until = now + QUIET;
            self.release();
        }
    }

    /// Lets those that are held back go now.
    pub fn release(&mut self) {
        let told = self.outgoing.front().map_or(self.released, |next| next.total() - 1);
        self.release_after(told);
    }

    pub fn tell_again(&mut self) {
        self.release_after(0);
    }

    fn release_after(&mut self, told: u64) {
        self.outgoing = self.latest.iter().filter(|gap| gap.total() > told).cloned().collect();
        self.released = self.total();
    }

    pub fn has_news(&self) -> bool {
        !self.outgoing.is_empty()
    }

    pub fn poll(&mut self) -> Option<Gap> {
        self.outgoing.pop_front()
    }
}
