//! Hands journals to the engine in the order in which they were opened, whichever ends first.
//!
//! So the engine sees a request before a reply that another thread forwarded, its clock never goes
//! backwards, and no deadline passes ahead of a packet that some thread has already received.

use std::collections::VecDeque;

use ofpp_wire::Time;

/// How many journals may wait for one that is still open, after which it is lost. At 32 packets
/// each, that is tens of milliseconds at full speed, and tens of megabytes.
pub const MAX_WAITING: usize = 4096;

/// A journal's place in the order.
#[derive(Clone, Copy, Default)]
pub struct Ticket(u64);

#[derive(Debug, PartialEq)]
pub enum Next<T> {
    Finished(T),
    /// Some journal's packets, which were forwarded by this time, will never be shown.
    Lost(Time),
}

struct Slot<T> {
    time: Time,
    finished: Option<T>,
}

pub struct Sequencer<T> {
    slots: VecDeque<Slot<T>>,
    /// The ticket of the first slot.
    first: u64,
    /// Whether a lost journal has been finished since the last poll.
    overdue: bool,
    /// The latest time given out.
    latest: Time,
}

impl<T> Default for Sequencer<T> {
    fn default() -> Sequencer<T> {
        Sequencer { slots: VecDeque::new(), first: 0, overdue: false, latest: Time::ZERO }
    }
}

impl<T> Sequencer<T> {
    /// The caller read `now` before it took the lock, so the journal's time may be a little later.
    pub fn open(&mut self, now: Time) -> (Ticket, Time) {
        self.latest = self.latest.max(now);
        let ticket = Ticket(self.first + self.slots.len() as u64);
        self.slots.push_back(Slot { time: self.latest, finished: None });
        (ticket, self.latest)
    }

    pub fn finish(&mut self, ticket: Ticket, journal: T) {
        let index = ticket.0.checked_sub(self.first);
        match index.and_then(|index| self.slots.get_mut(index as usize)) {
            Some(slot) => slot.finished = Some(journal),
            // Out of its order it would mislead: a request would seem to follow its reply.
            None => self.overdue = true,
        }
    }

    /// What comes next, unless that is a journal still worth waiting for.
    pub fn poll(&mut self) -> Option<Next<T>> {
        // Its thread may have sent those packets only just now.
        if std::mem::take(&mut self.overdue) {
            return Some(Next::Lost(self.latest));
        }
        if self.slots.front()?.finished.is_none() && self.slots.len() <= MAX_WAITING {
            return None;
        }
        self.first += 1;
        let Slot { time, finished } = self.slots.pop_front()?;
        Some(finished.map_or(Next::Lost(time), Next::Finished))
    }

    /// Whether the journal is neither lost nor given out.
    pub fn awaits(&self, ticket: Ticket) -> bool {
        ticket.0 >= self.first
    }

    /// How far the engine's clock may go: no journal that it has yet to see is earlier.
    pub fn horizon(&mut self, now: Time) -> Time {
        self.latest = self.latest.max(now);
        self.slots.front().map_or(self.latest, |slot| slot.time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(nanos: u64) -> Time {
        Time::from_nanos(nanos)
    }

    #[test]
    fn a_journal_waits_for_those_opened_before_it() {
        let mut sequencer = Sequencer::default();
        let (request, reply) = (sequencer.open(at(1)).0, sequencer.open(at(2)).0);
        sequencer.finish(reply, "reply");
        assert_eq!(sequencer.poll(), None);
        sequencer.finish(request, "request");
        assert!(
            std::iter::from_fn(|| sequencer.poll()).eq(["request", "reply"].map(Next::Finished))
        );
    }

    #[test]
    fn the_clock_does_not_pass_an_open_journal() {
        let mut sequencer = Sequencer::default();
        let (ticket, _) = sequencer.open(at(5));
        assert_eq!(sequencer.horizon(at(9)), at(5));
        sequencer.finish(ticket, ());
        sequencer.poll();
        assert_eq!(sequencer.horizon(at(9)), at(9));
    }

    #[test]
    fn a_journal_is_never_earlier_than_the_clock_has_gone() {
        let mut sequencer = Sequencer::<()>::default();
        sequencer.horizon(at(9));
        assert_eq!(sequencer.open(at(8)).1, at(9));
    }

    #[test]
    fn a_stalled_threads_journal_is_lost_when_it_is_passed_and_again_when_it_ends() {
        let mut sequencer = Sequencer::default();
        let (stalled, _) = sequencer.open(at(0));
        for number in 1..=MAX_WAITING {
            assert_eq!(sequencer.poll(), None);
            let (ticket, _) = sequencer.open(at(1));
            sequencer.finish(ticket, number);
        }
        assert_eq!(sequencer.poll(), Some(Next::Lost(at(0))));
        assert!(std::iter::from_fn(|| sequencer.poll()).eq((1..=MAX_WAITING).map(Next::Finished)));
        sequencer.finish(stalled, 0);
        assert_eq!([sequencer.poll(), sequencer.poll()], [Some(Next::Lost(at(1))), None]);
    }
}
