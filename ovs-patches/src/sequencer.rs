//! Hands journals to the engine in the order in which they were opened, whichever ends first.
//!
//! So the engine sees a request before a reply that another thread forwarded, its clock never goes
//! backwards, and no deadline passes ahead of a packet that some thread has already received.

use std::collections::VecDeque;

use ofpp_wire::Time;

/// How many journals may wait for one that is still open, after which it loses its place. At 32
/// packets each, that is tens of milliseconds at full speed, and tens of megabytes.
const MAX_WAITING: usize = 4096;

/// A journal's place in the order.
#[derive(Clone, Copy, Default)]
pub struct Ticket(u64);

struct Slot<T> {
    time: Time,
    finished: Option<T>,
}

#[derive(Default)]
pub struct Sequencer<T> {
    slots: VecDeque<Slot<T>>,
    /// The ticket of the first slot.
    first: u64,
    /// Finished after losing their places.
    overdue: Vec<T>,
    /// The latest time given out.
    latest: Time,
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
            None => self.overdue.push(journal),
        }
    }

    /// The next journal, if it is finished.
    pub fn poll(&mut self) -> Option<T> {
        let mut next = self.overdue.pop();
        while next.is_none()
            && (self.slots.front()?.finished.is_some() || self.slots.len() > MAX_WAITING)
        {
            self.first += 1;
            next = self.slots.pop_front()?.finished;
        }
        next
    }

    /// How many journals the engine has yet to see.
    pub fn waiting(&self) -> usize {
        self.slots.len() + self.overdue.len()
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
        assert_eq!([(); 3].map(|()| sequencer.poll()), [Some("request"), Some("reply"), None]);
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
    fn a_stalled_thread_loses_its_place_but_not_its_journal() {
        let mut sequencer = Sequencer::default();
        let (stalled, _) = sequencer.open(at(0));
        for number in 1..=MAX_WAITING {
            assert_eq!(sequencer.poll(), None);
            let (ticket, _) = sequencer.open(at(1));
            sequencer.finish(ticket, number);
        }
        assert!(std::iter::from_fn(|| sequencer.poll()).eq(1..=MAX_WAITING));
        sequencer.finish(stalled, 0);
        assert_eq!(sequencer.poll(), Some(0));
    }
}
