//! Runs that are waiting out a fixed delay: a negative observation's window, or a grace period.
//!
//! The delay is the same for all of them, so they come due in the order they began: a queue, not
//! a heap. Each belongs to the row that has its values, and goes at once when that row does.

use crate::memory::{Id, NONE, Pair, Slab, some};

/// When a run began, or a blocker was seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub time: u64,
    /// Orders the events of one instant.
    pub sequence: u64,
}

/// The cells of a timer. The witness values that its row does not have follow them.
const NEIGHBOURS: usize = 0;
const ROW_AND_SIBLING: usize = 1;
const TIME: usize = 2;
const SEQUENCE: usize = 3;
const PAYLOAD: usize = 4;

pub(super) struct Timers {
    slab: Slab,
    oldest: Id,
    newest: Id,
}

impl Timers {
    pub fn new(payload: usize) -> Timers {
        Timers { slab: Slab::new(PAYLOAD + payload, NEIGHBOURS), oldest: NONE, newest: NONE }
    }

    pub fn len(&self) -> usize {
        self.slab.len()
    }

    pub fn oldest(&self) -> Option<Id> {
        some(self.oldest)
    }

    #[inline(always)]
    pub fn start(&self, timer: Id) -> Position {
        Position { time: self.slab[timer][TIME], sequence: self.slab[timer][SEQUENCE] }
    }

    #[inline(always)]
    pub fn row(&self, timer: Id) -> Id {
        Pair::read(self.slab[timer][ROW_AND_SIBLING]).0
    }

    #[inline(always)]
    pub fn payload(&self, timer: Id) -> &[u64] {
        &self.slab[timer][PAYLOAD..]
    }

    /// It does nothing if there is no such timer.
    #[inline(always)]
    pub fn prefetch(&self, timer: Id) {
        self.slab.prefetch_front(timer, PAYLOAD);
    }

    /// Starts a timer for a row. `ends` is the row's cell for its oldest and newest timers.
    pub fn push(&mut self, row: Id, ends: &mut u64, start: Position, payload: &[u64]) {
        let id = self.slab.allocate();
        let timer = &mut self.slab[id];
        timer[NEIGHBOURS] = Pair(self.newest, NONE).cell();
        timer[ROW_AND_SIBLING] = Pair(row, NONE).cell();
        timer[TIME] = start.time;
        timer[SEQUENCE] = start.sequence;
        timer[PAYLOAD..].copy_from_slice(payload);
        match some(std::mem::replace(&mut self.newest, id)) {
            Some(before) => Pair::set_second(&mut self.slab[before][NEIGHBOURS], id),
            None => self.oldest = id,
        }
        match some(Pair::read(*ends).1) {
            Some(sibling) => Pair::set_second(&mut self.slab[sibling][ROW_AND_SIBLING], id),
            None => Pair::set_first(ends, id),
        }
        Pair::set_second(ends, id);
    }

    /// Stops a row's oldest timer. Its payload stays readable until the next push.
    pub fn pop(&mut self, ends: &mut u64) -> Option<Id> {
        let id = some(Pair::read(*ends).0)?;
        match some(Pair::read(self.slab[id][ROW_AND_SIBLING]).1) {
            Some(sibling) => Pair::set_first(ends, sibling),
            None => *ends = Pair::EMPTY,
        }
        let Pair(before, after) = Pair::read(self.slab[id][NEIGHBOURS]);
        match some(before) {
            Some(before) => Pair::set_second(&mut self.slab[before][NEIGHBOURS], after),
            None => self.oldest = after,
        }
        match some(after) {
            Some(after) => Pair::set_first(&mut self.slab[after][NEIGHBOURS], before),
            None => self.newest = before,
        }
        self.slab.free(id);
        Some(id)
    }

    pub fn is_large(&self) -> bool {
        self.slab.is_large()
    }

    /// Stops every timer and gives the memory back.
    pub fn reset(&mut self) {
        self.slab.reset();
        (self.oldest, self.newest) = (NONE, NONE);
    }

    pub fn memory(&self) -> usize {
        self.slab.memory()
    }
}
