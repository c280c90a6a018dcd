//! The runs that a step sends on. They lie in blocks of columns, as events do, so the next step
//! treats the two alike. Those of the first step have no cells but the chunk's.

use super::Horizon;
use crate::bits::LANES;
use crate::chunk::Chunk;
use crate::column::{Block, Column, Order, Timing};

/// An outbox is passed on when it has so many columns.
const FULL: usize = 256;

/// The lanes of a block that have runs.
#[derive(Clone, Copy, Default)]
pub(super) struct Sent {
    pub lanes: u64,
    /// Those that a gap may be the reason for.
    pub suspects: u64,
}

/// The runs that come to a step, in order.
#[derive(Clone, Copy, Default)]
pub(super) struct Incoming<'a> {
    /// Empty if there are no runs.
    pub blocks: &'a [Sent],
    columns: &'a [Column],
    block_columns: usize,
    len: usize,
    timing: Timing,
}

impl<'a> Incoming<'a> {
    #[inline(always)]
    pub fn block(&self, number: usize) -> Block<'a> {
        let columns = &self.columns[number * self.block_columns..];
        Block { columns, len: (self.len - number * LANES).min(LANES), timing: self.timing }
    }

    /// Where a block's lane is.
    #[inline(always)]
    pub fn at(&self, block: usize, lane: usize) -> usize {
        block * self.block_columns * LANES + lane
    }

    /// The cells of the run at a place.
    #[inline(always)]
    pub fn run(&self, at: u32) -> &'a [u64] {
        &self.columns.as_flattened()[at as usize..]
    }
}

#[derive(Default)]
pub(super) struct Outbox {
    blocks: Vec<Sent>,
    /// Each block has the orders, the runs' cells, and then their times. They are kept when it is
    /// cleared, so that they need not be zeroed.
    columns: Vec<Column>,
    block_columns: usize,
    len: usize,
    /// Where the last run that was pushed is.
    pub last: Option<Horizon>,
}

impl Outbox {
    /// Adds a run of so many cells, which is always the same number.
    #[inline(always)]
    pub fn push(
        &mut self,
        (order, time): (Order, u64),
        is_suspect: bool,
        cells: impl ExactSizeIterator<Item = u64>,
    ) {
        let (block, lane, width) = (self.len / LANES, self.len % LANES, cells.len() + 2);
        if lane == 0 {
            self.open_block(width);
        }
        let columns = &mut self.columns[block * width..][..width];
        (columns[0][lane], columns[width - 1][lane]) = (order.into(), time);
        columns[1..].iter_mut().zip(cells).for_each(|(column, cell)| column[lane] = cell);
        self.mark(block, Sent { lanes: 1 << lane, suspects: u64::from(is_suspect) << lane });
        (self.len, self.last) = (self.len + 1, Some(Horizon { order, time }));
    }

    fn open_block(&mut self, width: usize) {
        self.block_columns = width;
        let needed = self.len / LANES * width + width;
        self.columns.resize(self.columns.len().max(needed), [0; LANES]);
    }

    /// Adds runs that are in a block already.
    #[inline(always)]
    pub fn mark(&mut self, block: usize, Sent { lanes, suspects }: Sent) {
        while self.blocks.len() <= block {
            self.blocks.push(Sent::default());
        }
        self.blocks[block].lanes |= lanes;
        self.blocks[block].suspects |= suspects;
    }

    #[inline(always)]
    pub fn blocks_mut(&mut self) -> &mut [Sent] {
        &mut self.blocks
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len * self.block_columns >= FULL * LANES
    }

    #[inline(always)]
    pub fn as_incoming(&self) -> Incoming<'_> {
        let Outbox { ref blocks, ref columns, block_columns, len, .. } = *self;
        Incoming { blocks, columns, block_columns, len, timing: Timing::default() }
    }

    /// For runs that are lanes of a chunk.
    #[inline(always)]
    pub fn as_lanes_of<'a>(&'a self, chunk: &'a Chunk, timing: Timing) -> Incoming<'a> {
        let (columns, block_columns, len) = chunk.all_blocks();
        Incoming { blocks: &self.blocks, columns, block_columns, len, timing }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.blocks.clear();
        (self.len, self.last) = (0, None);
        // One event can advance as many runs as the cap on work allows.
        if self.columns.len() > 4 * FULL.max(self.block_columns) {
            *self = Outbox::default();
        }
    }
}
