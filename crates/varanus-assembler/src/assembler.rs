//! The line in which passages wait for those before them.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use ofpp_engine::{Arrival, Batch, Frame};
use ofpp_wire::{Ports, Time};

use crate::Passage;

/// Passages in one batch: few enough to stay in the first-level cache with their columns.
const BATCH: usize = 64;

/// Names a passage from its arrival until it is finished, withdrawn or lost. Then it is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Id(u32);

impl Id {
    /// A small number, by which a source can keep notes of its own in a vector.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What comes next, in order.
#[derive(Debug, PartialEq)]
pub enum Output {
    /// The batch holds passages.
    Passages,
    /// Events are missing, from here until a time.
    Gap {
        /// Why.
        cause: &'static str,
        /// The last moment that they could be from.
        until: Time,
    },
    /// The ports from here on.
    Ports(Box<Ports>),
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Open,
    Finished,
    Lost { cause: &'static str, until: Time },
}

struct Slot {
    passage: Passage,
    state: State,
    /// Its place in line. An entry with another number is one that it has left.
    ticket: Option<u64>,
}

enum Entry {
    Passage { id: Id, ticket: u64 },
    Other(Time, Output),
}

/// Puts passages in the order of their arrivals, and holds back those behind an unfinished one.
///
/// Time never goes backwards here: an event that is stamped before an earlier one gets that one's time.
#[derive(Default)]
pub struct Assembler {
    slots: Vec<Slot>,
    free: Vec<Id>,
    line: VecDeque<Entry>,
    tickets: u64,
    now: Time,
}

impl Index<Id> for Assembler {
    type Output = Passage;

    #[inline]
    fn index(&self, id: Id) -> &Passage {
        &self.slots[id.index()].passage
    }
}

impl IndexMut<Id> for Assembler {
    #[inline]
    fn index_mut(&mut self, id: Id) -> &mut Passage {
        &mut self.slots[id.index()].passage
    }
}

impl Assembler {
    /// Begins a passage, which nothing later overtakes unless it is [held](Assembler::hold).
    #[inline]
    pub fn arrival(&mut self, arrival: Arrival, frame: Frame<'_>) -> Id {
        self.watermark(arrival.time);
        let id = self.free.pop().unwrap_or_else(|| {
            self.slots.push(Slot { passage: Passage::empty(), state: State::Open, ticket: None });
            Id(self.slots.len() as u32 - 1)
        });
        let slot = &mut self.slots[id.index()];
        slot.passage.begin(arrival, frame);
        slot.state = State::Open;
        self.release(id);
        id
    }

    /// Takes a passage out of line, because its packet may wait for long.
    pub fn hold(&mut self, id: Id) {
        self.slots[id.index()].ticket = None;
    }

    /// Puts a passage at the end of the line, as if it had arrived just now.
    #[inline]
    pub fn release(&mut self, id: Id) {
        self.tickets += 1;
        let slot = &mut self.slots[id.index()];
        (slot.ticket, slot.passage.arrival.time) = (Some(self.tickets), self.now);
        self.line.push_back(Entry::Passage { id, ticket: self.tickets });
    }

    /// Nothing more will come of a passage. If it has no copy, it is a drop.
    #[inline]
    pub fn finish(&mut self, id: Id) {
        self.conclude(id, State::Finished);
    }

    /// What became of a packet cannot be told, so a gap takes the place of its passage.
    pub fn lose(&mut self, id: Id, cause: &'static str) {
        self.conclude(id, State::Lost { cause, until: self.now });
    }

    /// Forgets a passage that is of no concern.
    pub fn withdraw(&mut self, id: Id) {
        self.hold(id);
        self.free.push(id);
    }

    /// Events are missing, from some time after the last one until `until`.
    pub fn gap(&mut self, cause: &'static str, until: Time) {
        let until = until.max(self.now);
        self.line.push_back(Entry::Other(self.now, Output::Gap { cause, until }));
    }

    /// The ports, for the passages that arrive from now on.
    pub fn ports(&mut self, ports: Ports) {
        self.line.push_back(Entry::Other(self.now, Output::Ports(Box::new(ports))));
    }

    /// No packet will arrive with an earlier time.
    #[inline]
    pub fn watermark(&mut self, time: Time) {
        self.now = self.now.max(time);
    }

    /// The latest time that it has been told.
    #[inline]
    pub fn now(&self) -> Time {
        self.now
    }

    /// How many entries wait in line.
    pub fn backlog(&self) -> usize {
        self.line.len()
    }

    /// How many passages have begun and not been given back.
    pub fn passages(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    /// All that happened before this time has been given back, so the engine's clock may go there.
    pub fn settled(&self) -> Time {
        let time = |entry: &Entry| match *entry {
            Entry::Other(time, _) => Some(time),
            Entry::Passage { id, ticket } => {
                let slot = &self.slots[id.index()];
                (slot.ticket == Some(ticket)).then_some(slot.passage.arrival.time)
            }
        };
        self.line.iter().find_map(time).unwrap_or(self.now)
    }

    /// The next thing that is ready and happened before `limit`. Passages replace the batch's.
    pub fn poll(&mut self, limit: Time, batch: &mut Batch) -> Option<Output> {
        batch.clear();
        while batch.len() < BATCH {
            match self.line.front() {
                Some(&Entry::Passage { id, ticket }) => {
                    let slot = &self.slots[id.index()];
                    match slot.state {
                        _ if slot.ticket != Some(ticket) => {}
                        _ if slot.passage.arrival.time >= limit => break,
                        State::Finished => {
                            slot.passage.write(batch);
                            self.withdraw(id);
                        }
                        State::Lost { cause, until } if batch.is_empty() => {
                            self.withdraw(id);
                            return Some(Output::Gap { cause, until });
                        }
                        _ => break,
                    }
                    self.line.pop_front();
                }
                Some(&Entry::Other(time, _)) if time < limit && batch.is_empty() => {
                    if let Some(Entry::Other(_, output)) = self.line.pop_front() {
                        return Some(output);
                    }
                }
                _ => break,
            }
        }
        (!batch.is_empty()).then_some(Output::Passages)
    }

    /// Adds the first passage in line to a batch, if it is finished. This is for a source that
    /// finishes them in order, and gives no gaps or ports.
    #[inline]
    pub fn append_next(&mut self, batch: &mut Batch) {
        while let Some(&Entry::Passage { id, ticket }) = self.line.front() {
            let slot = &self.slots[id.index()];
            let is_in_line = slot.ticket == Some(ticket);
            if is_in_line && slot.state != State::Finished {
                return;
            }
            self.line.pop_front();
            if is_in_line {
                slot.passage.write(batch);
                return self.withdraw(id);
            }
        }
    }

    #[inline]
    fn conclude(&mut self, id: Id, state: State) {
        let slot = &mut self.slots[id.index()];
        slot.state = state;
        if slot.ticket.is_none() {
            self.release(id);
        }
    }
}
