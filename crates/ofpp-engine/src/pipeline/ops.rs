//! The lists that a step works through, and the one that it fills.

use super::Horizon;
use crate::cell::pick;
use crate::chunk::{Chunk, Order};
use crate::memory::{Hash, Hasher, Id, NONE};

/// An outbox is passed on when it has so many cells.
const FULL: usize = 8192;

/// Something for a step to do: an event to look at, or a run to take in.
#[derive(Clone, Copy)]
pub(super) struct Op {
    pub order: Order,
    /// Its cells are here, plus their offsets.
    pub at: u32,
    /// Of the key that it is looked up by.
    pub hash: Hash,
    /// The row that a run will refresh if no row is removed first, or [`NONE`].
    pub row: Id,
    /// Which of the step's triggers or blockers an event is for.
    pub rule: u16,
    /// Whether a gap may be why a run has come this far.
    pub is_suspect: bool,
    /// Whether a probe has found a row that an event may act on.
    pub is_probed: bool,
}

impl Default for Op {
    #[inline(always)]
    fn default() -> Op {
        let (order, at, hash, rule, is_suspect, is_probed) = Default::default();
        Op { order, at, hash, row: NONE, rule, is_suspect, is_probed }
    }
}

/// For the parameter `W`, which is otherwise a key's width.
pub(super) const ANY_WIDTH: usize = 0;

/// Evaluates an expression with the constant `W` set to a width, so that loops over a key unroll.
macro_rules! by_width {
    ($width:expr, $W:ident => $body:expr) => {
        by_width!($width, $W => $body, 1 2 3 4 5 6 7 8 9 10 11 12 13 14)
    };
    ($width:expr, $W:ident => $body:expr, $($known:literal)*) => {
        match $width {
            $($known => {
                const $W: usize = $known;
                $body
            })*
            _ => {
                const $W: usize = $crate::pipeline::ops::ANY_WIDTH;
                $body
            }
        }
    };
}
pub(super) use by_width;

/// The keys of a list of ops: their cells at some offsets.
pub(super) struct Keys<'a, const W: usize> {
    /// The cells from each offset on. All are equally long, so one bounds check serves a key.
    columns: [&'a [u64]; W],
    cells: &'a [u64],
    offsets: &'a [usize],
}

impl<'a, const W: usize> Keys<'a, W> {
    /// There must be at least one op.
    #[inline(always)]
    pub fn new(cells: &'a [u64], offsets: &'a [usize]) -> Keys<'a, W> {
        let len = cells.len() - offsets[..W].iter().copied().fold(0, usize::max);
        let mut columns = [&cells[..len]; W];
        for (column, &offset) in columns.iter_mut().zip(&offsets[..W]) {
            *column = &cells[offset..][..len];
        }
        Keys { columns, cells, offsets }
    }

    #[inline(always)]
    fn hash(&self, at: u32, hasher: Hasher) -> Hash {
        match W {
            ANY_WIDTH => hasher.hash(pick(&self.cells[at as usize..], self.offsets)),
            _ => hasher.hash(self.columns.iter().map(|column| column[at as usize])),
        }
    }

    /// Whether a row begins with an op's key.
    #[inline(always)]
    pub fn begin(&self, row: &[u64], at: u32) -> bool {
        if W == ANY_WIDTH {
            return pick(&self.cells[at as usize..], self.offsets).zip(row).all(|(a, &b)| a == b);
        }
        let row = &row[..W];
        (0..W).fold(0, |bits, cell| bits | (row[cell] ^ self.columns[cell][at as usize])) == 0
    }
}

/// Gives ops the hashes of their cells at some offsets.
#[inline(never)]
pub(super) fn hash(ops: &mut [Op], cells: &[u64], offsets: &[usize], hasher: Hasher) {
    by_width!(offsets.len(), W => {
        let keys = Keys::<W>::new(cells, offsets);
        ops.iter_mut().for_each(|op| op.hash = keys.hash(op.at, hasher));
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
