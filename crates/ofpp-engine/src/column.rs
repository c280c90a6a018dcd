//! A cell for each of 64 lanes, and the two ways of working on such columns: eight lanes at a time
//! with vector instructions, and a lane at a time in a loop that is specialised to a key's width.

use fearless_simd::prelude::*;
use fearless_simd::{mask64x8, u64x8};

use crate::bits::LANES;
use crate::cell::{UNDEFINED, pick};

pub(crate) type Column = [u64; LANES];

/// A place in the order of what happens in a chunk.
pub(crate) type Order = u32;

/// Lanes in a vector.
pub(crate) const GROUP: usize = 8;
pub(crate) const GROUPS: usize = LANES / GROUP;
pub(crate) type Vector<S> = u64x8<S>;
pub(crate) type Truths<S> = mask64x8<S>;

/// Evaluates an expression with the best vector instructions that this processor has. What it calls
/// gets them only if it is inlined.
macro_rules! vectorised {
    ($simd:pat => $body:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $body)
    };
}
pub(crate) use vectorised;

/// The groups that hold the first `len` lanes.
#[inline(always)]
pub(crate) fn groups(len: usize) -> std::ops::Range<usize> {
    0..len.min(LANES).div_ceil(GROUP)
}

#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, column: &Column, group: usize) -> Vector<S> {
    Vector::load_array_ref(simd, &column.as_chunks().0[group % GROUPS])
}

#[inline(always)]
pub(crate) fn store<S: Simd>(cells: Vector<S>, column: &mut Column, group: usize) {
    cells.store_array(&mut column.as_chunks_mut().0[group % GROUPS]);
}

/// Which of the first `len` lanes pass a test of each group. Some later bits may be set too.
#[inline(always)]
pub(crate) fn lanes_where<S: Simd>(len: usize, test: impl Fn(usize) -> Truths<S>) -> u64 {
    let mut lanes = 0;
    for group in groups(len) {
        lanes |= test(group).to_bitmask() << (group * GROUP);
    }
    lanes
}

/// Events or runs that lie in columns.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub columns: &'a [Column],
    pub len: usize,
    pub timing: Timing,
}

/// Each lane's order is its cell in some column, plus a phase.
#[derive(Clone, Copy, Default)]
pub(crate) struct Timing {
    pub column: u32,
    pub phase: Order,
}

impl<'a> Block<'a> {
    /// The column at an offset.
    #[inline(always)]
    pub fn column(&self, offset: usize) -> &'a Column {
        &self.columns[offset / LANES]
    }

    /// A lane's cells, which lie at their columns' offsets.
    #[inline(always)]
    pub fn lane(&self, lane: usize) -> &'a [u64] {
        &self.columns.as_flattened()[lane..]
    }

    #[inline(always)]
    pub fn order(&self, lane: usize) -> Order {
        self.columns[self.timing.column as usize][lane % LANES] as Order + self.timing.phase
    }

    /// Those of some lanes that have a value at each of some offsets.
    #[inline(always)]
    pub fn defined(&self, mut lanes: u64, offsets: impl Iterator<Item = usize>) -> u64 {
        vectorised!(simd => {
            for offset in offsets {
                let column = self.column(offset);
                lanes &= !lanes_where(
                    self.len,
                    #[inline(always)]
                    |group| load(simd, column, group).simd_eq(UNDEFINED),
                );
            }
            lanes
        })
    }
}

/// For the parameter `W`, which is otherwise a width.
pub(crate) const ANY_WIDTH: usize = 0;

/// Evaluates an expression with the constant `W` set to a width, so that loops over cells unroll.
macro_rules! by_width {
    ($width:expr, $W:ident => $body:expr) => {
        by_width!($width, $W => $body, 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16)
    };
    ($width:expr, $W:ident => $body:expr, $($known:literal)*) => {
        match $width {
            $($known => {
                const $W: usize = $known;
                $body
            })*
            _ => {
                const $W: usize = $crate::column::ANY_WIDTH;
                $body
            }
        }
    };
}
pub(crate) use by_width;

/// A block's columns at `W` offsets.
pub(crate) struct Picked<'a, const W: usize> {
    columns: [&'a Column; W],
    block: Block<'a>,
    offsets: &'a [usize],
}

impl<'a, const W: usize> Picked<'a, W> {
    #[inline(always)]
    pub fn new(block: Block<'a>, offsets: &'a [usize]) -> Picked<'a, W> {
        let mut columns = [block.column(0); W];
        for (column, &offset) in columns.iter_mut().zip(&offsets[..W]) {
            *column = block.column(offset);
        }
        Picked { columns, block, offsets }
    }

    /// Whether a row begins with a lane's cells.
    #[inline(always)]
    pub fn begin(&self, lane: usize, row: &[u64]) -> bool {
        if W == ANY_WIDTH {
            return pick(self.block.lane(lane), self.offsets).zip(row).all(|(a, &b)| a == b);
        }
        let row = &row[..W];
        (0..W).fold(0, |bits, cell| bits | (row[cell] ^ self.columns[cell][lane % LANES])) == 0
    }

    /// Whether a lane's cells are defined, and equal some cells of a row.
    #[inline(always)]
    pub fn repeat(&self, lane: usize, row: &[u64], cells: &[usize]) -> bool {
        let is_same = |own: u64, cell: usize| (own == row[cell]) & (own != UNDEFINED);
        if W == ANY_WIDTH {
            let mut pairs = pick(self.block.lane(lane), self.offsets).zip(cells);
            return pairs.all(|(own, &cell)| is_same(own, cell));
        }
        let cells = &cells[..W];
        (0..W).fold(true, |all, it| all & is_same(self.columns[it][lane % LANES], cells[it]))
    }

    /// Copies a lane's cells to the start of a row.
    #[inline(always)]
    pub fn copy(&self, lane: usize, row: &mut [u64]) {
        if W == ANY_WIDTH {
            let pairs = row.iter_mut().zip(pick(self.block.lane(lane), self.offsets));
            return pairs.for_each(|(cell, own)| *cell = own);
        }
        for (cell, column) in row[..W].iter_mut().zip(self.columns) {
            *cell = column[lane % LANES];
        }
    }
}
