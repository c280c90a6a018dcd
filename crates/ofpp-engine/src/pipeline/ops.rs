//! The lists that a step works through, and the one that it fills.

use super::Horizon;
use crate::chunk::{Chunk, Order};
use crate::memory::{Hash, Hasher, Id};
use crate::state::{ANY_WIDTH, by_width};

/// An outbox is passed on when it has so many cells.
const FULL: usize = 8192;

/// Something for a step to do: an event to look at, or a run to take in.
#[derive(Clone, Copy, Default)]
pub(super) struct Op {
    pub order: Order,
    /// Its cells are here, plus their offsets.
    pub at: u32,
    /// Of the key that it is looked up by.
    pub hash: Hash,
    /// The row that a run will refresh, if that is known and no row is removed first.
    pub row: Option<Id>,
    /// Which of the step's triggers or blockers an event is for.
    pub rule: u16,
    /// Whether a gap may be why a run has come this far.
    pub is_suspect: bool,
}

/// Gives ops the hashes of their cells at some offsets.
#[inline(never)]
pub(super) fn hash(ops: &mut [Op], cells: &[u64], offsets: &[usize], hasher: Hasher) {
    by_width!(offsets.len(), W => {
        let offsets = if W == ANY_WIDTH { offsets } else { &offsets[..W] };
        for op in ops {
            let at = op.at as usize;
            op.hash = hasher.hash(offsets.len(), |number| cells[at + offsets[number]]);
        }
    });
}

/// The runs that come to a step, in order.
#[derive(Default)]
pub(super) struct Incoming<'a> {
    pub ops: &'a mut [Op],
    pub cells: &'a [u64],
    /// How many have been taken in.
    pub taken: usize,
}

/// The runs that a step sends on. Those of the first step have no cells but the chunk's.
#[derive(Default)]
pub(super) struct Outbox {
    pub ops: Vec<Op>,
    cells: Vec<u64>,
}

impl Outbox {
    #[inline(always)]
    pub fn push(
        &mut self,
        order: Order,
        is_suspect: bool,
        cells: impl Iterator<Item = u64>,
        time: u64,
    ) {
        self.ops.push(Op { order, at: self.cells.len() as u32, is_suspect, ..Op::default() });
        self.cells.extend(cells);
        self.cells.push(time);
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.cells.len() >= FULL
    }

    /// Where its last run is. `chunk` has the cells, if it does not.
    #[inline(always)]
    pub fn horizon(&self, chunk: Option<&Chunk>) -> Option<Horizon> {
        let last = self.ops.last()?;
        let time =
            chunk.map(|chunk| chunk.time(last.at as usize)).or(self.cells.last().copied())?;
        Some(Horizon { order: last.order, time })
    }

    #[inline(always)]
    pub fn as_incoming<'a>(&'a mut self, chunk: Option<&'a Chunk>) -> Incoming<'a> {
        Incoming { ops: &mut self.ops, cells: chunk.map_or(&self.cells, Chunk::cells), taken: 0 }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.ops.clear();
        self.cells.clear();
        // One event can advance as many runs as the cap on work allows.
        if self.cells.capacity() > 4 * FULL {
            *self = Outbox::default();
        }
    }
}

/// What a step does next.
#[derive(Clone, Copy)]
pub(super) enum Next {
    Run(Op),
    Trigger(Op),
    Blocker(Op),
}

/// The order of the op at a place in a list, or one after all if the list has ended.
#[inline(always)]
pub(super) fn order_at(ops: &[Op], place: usize) -> Order {
    ops.get(place).map_or(Order::MAX, |op| op.order)
}

/// Merges the ops from `split` on into those before, where each part is in order.
pub(super) fn merge(ops: &mut [Op], split: usize, spare: &mut Vec<Op>) {
    if split == 0 || split == ops.len() {
        return;
    }
    spare.clear();
    spare.extend_from_slice(&ops[split..]);
    let rank = |op: Op| u64::from(op.order) << 32 | u64::from(op.at);
    let (mut left, mut right) = (split, spare.len());
    while left > 0 && right > 0 {
        let (earlier, later) = (ops[left - 1], spare[right - 1]);
        let is_left_last = rank(earlier) > rank(later);
        ops[left + right - 1] = std::hint::select_unpredictable(is_left_last, earlier, later);
        (left, right) = (left - usize::from(is_left_last), right - usize::from(!is_left_last));
    }
    ops[..right].copy_from_slice(&spare[..right]);
}
