//! What a step must do one at a time and in order: the events and runs that sifting has left.

use super::Context;
use crate::column::Order;
use crate::memory::{Hash, Id};

/// An observer costs a second search. Unless the counts must be exact, one that has counted so
/// many arrivals looks at only some chunks from then on.
const COUNTED_EXACTLY: u64 = 10_000;
const SAMPLED_ONE_IN: u64 = 32;
/// For so many chunks a step is ready to defer its join, which takes more rules.
const CHUNKS_AFTER_A_CROWD: u64 = 256;

/// An event to look at, or a run to take in.
#[derive(Clone, Copy)]
pub(super) struct Op {
    pub order: Order,
    /// Its cells are here, plus their offsets.
    pub at: u32,
    /// Of the key that it is looked up by.
    pub hash: Hash,
    pub task: Task,
}

#[derive(Clone, Copy)]
pub(super) enum Task {
    /// With the rule's number among the step's triggers, or its blockers.
    Trigger(u16),
    Blocker(u16),
    Run {
        /// The row that it will refresh if no row is removed first, or [`NONE`](crate::memory::NONE).
        row: Id,
        /// Whether a gap may be why it has come this far.
        is_suspect: bool,
    },
}

impl Default for Task {
    fn default() -> Task {
        Task::Trigger(0)
    }
}

#[derive(Default)]
pub(super) struct Agenda {
    /// Each list is in order. The events are of one chunk, whose runs may come in several lots.
    pub events: Vec<Op>,
    pub runs: Vec<Op>,
    /// How many of each have been done.
    events_done: usize,
    runs_done: usize,
    /// That chunk, by its sequence number.
    chunk: Option<u64>,
    /// The chunk and the order that the step has come to.
    passed: (u64, Order),
    /// How many arrivals each that an observer sees in this chunk stands for.
    pub observer_weight: u64,
    chunks: u64,
    /// The step defers its join in this chunk, and will up to this many chunks.
    pub is_deferring: bool,
    crowded_until: u64,
    /// The table's count of removals when the runs were given their rows.
    pub removals: u64,
    spare: Vec<Op>,
}

impl Agenda {
    /// Begins a lot of runs. It says whether the chunk's events have yet to be selected.
    #[inline(always)]
    pub fn renew(&mut self, observed: u64, has_notes: bool, cx: &Context<'_>) -> bool {
        self.runs.clear();
        self.runs_done = 0;
        if self.chunk.replace(cx.chunk.sequence(0)) == Some(cx.chunk.sequence(0)) {
            return false;
        }
        self.events.clear();
        self.events_done = 0;
        self.chunks += 1;
        self.observer_weight = match cx.budget.counts_exactly() || observed < COUNTED_EXACTLY {
            true => 1,
            false => SAMPLED_ONE_IN * u64::from(self.chunks.is_multiple_of(SAMPLED_ONE_IN)),
        };
        self.is_deferring = has_notes || self.chunks < self.crowded_until;
        !cx.chunk.is_empty() && !cx.budget.is_shed()
    }

    /// Notes that a trigger has met a crowded group.
    pub fn note_crowd(&mut self) {
        self.crowded_until = self.chunks + CHUNKS_AFTER_A_CROWD;
    }

    /// Notes that the events before an order are over, whether or not they were selected.
    #[inline(always)]
    pub fn pass(&mut self, order: Order, cx: &Context<'_>) {
        self.passed = self.passed.max((cx.chunk.sequence(0), order));
    }

    /// Whether some of the chunk's events are over.
    #[inline(always)]
    pub fn has_begun(&self, cx: &Context<'_>) -> bool {
        self.passed.0 == cx.chunk.sequence(0) && self.passed.1 > 0
    }

    /// Leaves those out.
    pub fn skip_passed(&mut self) {
        let passed = self.events.partition_point(|op| op.order < self.passed.1);
        self.events_done = self.events_done.max(passed);
    }

    /// Adds events that are in order. Each comes after any op that is here for the same event.
    #[inline(always)]
    pub fn add_events(&mut self, events: impl Iterator<Item = Op>) {
        if self.events.is_empty() {
            return self.events.extend(events);
        }
        self.spare.clear();
        self.spare.extend(events);
        self.merge();
    }

    /// From the back, and with no branch on the orders.
    fn merge(&mut self) {
        let (mut left, mut right) = (self.events.len(), self.spare.len());
        let rank = |op: &Op| u64::from(op.order) << 32 | u64::from(op.at);
        self.events.extend_from_slice(&self.spare);
        while left > 0 && right > 0 {
            let (earlier, later) = (&self.events[left - 1], &self.spare[right - 1]);
            let is_left_last = rank(earlier) > rank(later);
            self.events[left + right - 1] =
                *std::hint::select_unpredictable(is_left_last, earlier, later);
            (left, right) = (left - usize::from(is_left_last), right - usize::from(!is_left_last));
        }
        self.events[..right].copy_from_slice(&self.spare[..right]);
    }

    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.events_done == self.events.len() && self.runs_done == self.runs.len()
    }

    /// The first of what is left to do, unless it is an event at or past an order.
    #[inline(always)]
    pub fn peek(&self, until: Order) -> Option<Op> {
        let event = self.events.get(self.events_done);
        match self.runs.get(self.runs_done) {
            Some(run) if event.is_none_or(|event| run.order < event.order) => Some(*run),
            _ => event.copied().filter(|event| event.order < until),
        }
    }

    /// Takes that off the agenda.
    #[inline(always)]
    pub fn take(&mut self, op: Op) -> Op {
        match op.task {
            Task::Run { .. } => self.runs_done += 1,
            Task::Trigger(_) | Task::Blocker(_) => self.events_done += 1,
        }
        op
    }

    #[inline(always)]
    pub fn next(&mut self, until: Order) -> Option<Op> {
        self.peek(until).map(|op| self.take(op))
    }
}
