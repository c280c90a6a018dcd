//! Some passages, parsed once for all queries into a column for each field.
//!
//! A lane holds a copy beside its arrival, so a condition on both runs down columns like any other.
//! A passage has a lane for each copy, and the first of them stands for its arrival. A chunk is one
//! block of 64 lanes, unless it is a single passage that needs more.
//!
//! | Module | Job |
//! |---|---|
//! | `columns` | where everything lies in a block |
//! | `load`, `parser` | passages into lanes, and packets into half of a block |
//! | `plain`, `general` | eight packets by a shortcut, or one by the whole parser |
//! | `derived`, `heads` | the columns that one query adds |

pub(crate) mod columns;
mod derived;
mod general;
pub(crate) mod heads;
mod load;
mod parser;
mod plain;

use std::ops::Range;

use columns::{LANE_ORDER_COLUMN, PASSAGE_ORDER_COLUMN, TIME, TIME_COLUMN};
pub(crate) use derived::Derived;
pub(crate) use load::{Cursor, Needs, Progress};
use ofpp_wire::network::{MARKS, mark};
use ofpp_wire::tree::Side;
use ofpp_wire::{Field, Port};
use parser::Parser;

use crate::batch::{Batch, Batches, Content, DropCause, PacketId};
use crate::bits::{self, LANES, each};
use crate::column::{Block, Column, Order, Timing, vectorised};
use crate::names::Bearers;

/// What happens at one event, in order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    /// Runs go on because a deadline has passed, or the passage before has ended.
    Lapse,
    Trigger,
    Blocker,
    /// The runs that the event has advanced come to their next stage, too late to see it there.
    Advance,
}

const PHASES: Order = Phase::Advance as Order + 1;
/// A lane has the phases of its arrival, and then those of its copy.
const LANE_ORDERS: Order = 2 * PHASES;

/// A point in a lane's passage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Point {
    Arrival,
    Copy,
    /// After its last copy, and so in that copy's lane.
    End,
}

impl Point {
    /// When a phase of this point comes, in each lane.
    #[inline(always)]
    pub fn at(self, phase: Phase) -> Timing {
        let (column, phase) = match self {
            Point::Arrival => (PASSAGE_ORDER_COLUMN, phase as Order),
            Point::Copy => (LANE_ORDER_COLUMN, PHASES + phase as Order),
            Point::End => (LANE_ORDER_COLUMN, LANE_ORDERS + Phase::Lapse as Order),
        };
        Timing { column: column as u32, phase }
    }
}

/// A lane's arrival, or its copy. A lane is named by where its cells are: `at` plus an offset.
#[derive(Clone, Copy)]
pub(crate) struct Event {
    pub at: usize,
    pub side: Side,
}

impl Event {
    pub fn cell(self) -> u64 {
        (self.at as u64) << 1 | u64::from(self.side == Side::Egress)
    }

    pub fn from_cell(cell: u64) -> Event {
        Event {
            at: (cell >> 1) as usize,
            side: if cell & 1 == 1 { Side::Egress } else { Side::Ingress },
        }
    }
}

/// Where a lane's passage and its two packets are.
#[derive(Clone, Copy, Default)]
struct Source {
    batch: u32,
    record: u32,
    arrival: PacketId,
    copy: PacketId,
}

impl Source {
    #[inline(always)]
    fn packet<'a>(&self, side: Side, batches: Batches<'a>) -> (&'a Batch, PacketId) {
        (batches[self.batch as usize], if side == Side::Ingress { self.arrival } else { self.copy })
    }
}

/// Columns that each begin a cache line, so that no vector lies across two.
#[derive(Default)]
struct Aligned {
    cells: Vec<u64>,
    skipped: usize,
}

impl Aligned {
    const LINE: usize = 64;

    fn new(columns: usize) -> Aligned {
        let cells = vec![0; columns * LANES + Aligned::LINE / size_of::<u64>()];
        let skipped = cells.as_ptr().addr().wrapping_neg() % Aligned::LINE / size_of::<u64>();
        Aligned { cells, skipped }
    }

    #[inline(always)]
    fn as_ref(&self) -> &[Column] {
        self.cells[self.skipped..].as_chunks().0
    }

    #[inline(always)]
    fn as_mut(&mut self) -> &mut [Column] {
        self.cells[self.skipped..].as_chunks_mut().0
    }
}

#[derive(Default)]
pub(crate) struct Chunk {
    /// The blocks, one after another.
    columns: Aligned,
    block_columns: usize,
    /// One for each lane that there is room for. The first `len` are in use.
    sources: Vec<Source>,
    len: usize,
    passages: usize,
    /// The first lane of each passage.
    arrivals: u64,
    /// How many orders earlier chunks took.
    first_sequence: u64,
    of_arrivals: Parser,
    /// Without one, nothing observes copies, and a passage has one lane.
    of_copies: Option<Parser>,
}

impl Chunk {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Arrivals, and copies if any query observes them.
    #[inline(always)]
    pub fn events(&self) -> usize {
        self.passages + if self.of_copies.is_some() { self.len } else { 0 }
    }

    #[inline(always)]
    pub fn cells(&self) -> &[u64] {
        &self.columns.cells[self.columns.skipped..]
    }

    #[inline(always)]
    pub fn time(&self, at: usize) -> u64 {
        self.cells()[at + TIME]
    }

    #[inline(always)]
    pub fn blocks(&self) -> usize {
        self.len.div_ceil(LANES)
    }

    #[inline(always)]
    pub fn block(&self, number: usize) -> Block<'_> {
        let columns = &self.columns.as_ref()[number * self.block_columns..];
        Block { columns, len: self.lanes_of(number), timing: Timing::default() }
    }

    /// The columns of all the blocks, how many each has, and how many lanes are in use.
    #[inline(always)]
    pub fn all_blocks(&self) -> (&[Column], usize, usize) {
        (self.columns.as_ref(), self.block_columns, self.len)
    }

    #[inline(always)]
    fn lanes_of(&self, block: usize) -> usize {
        (self.len - block * LANES).min(LANES)
    }

    /// The lanes of a block that have events of one kind.
    #[inline(always)]
    pub fn lanes(&self, block: usize, events: Point) -> u64 {
        match events {
            Point::Copy => bits::first(self.lanes_of(block)),
            _ if block == 0 => self.arrivals,
            _ => 0,
        }
    }

    /// Where a block's lane is.
    #[inline(always)]
    pub fn at(&self, block: usize, lane: usize) -> usize {
        block * self.block_columns * LANES + lane
    }

    /// The number of the lane at a place, counted through all the blocks.
    #[inline(always)]
    fn number(&self, at: usize) -> usize {
        if at < LANES { at } else { at / (self.block_columns * LANES) * LANES + at % LANES }
    }

    /// Computes one query's own columns, in place of the last query's.
    #[inline(never)]
    pub fn derive(&mut self, derived: &[Derived], bearers: &Bearers) {
        for number in 0..self.blocks() {
            let len = self.lanes_of(number);
            let block = &mut self.columns.as_mut()[number * self.block_columns..];
            vectorised!(_ => derived::compute(block, len, derived, bearers));
        }
    }

    /// Each passage's first lane.
    pub fn passages(&self) -> impl Iterator<Item = usize> + use<> {
        each(self.arrivals)
    }

    /// The first lane of a lane's passage.
    #[inline(always)]
    pub fn passage(&self, at: usize) -> usize {
        bits::extent(self.arrivals & bits::first(LANES.min(at + 1))) - 1
    }

    /// The numbers of the lanes of a lane's passage.
    #[inline(always)]
    fn span(&self, at: usize) -> Range<usize> {
        let first = self.passage(at);
        first..each(self.arrivals & !bits::first(first + 1)).next().unwrap_or(self.len)
    }

    /// Where each copy of a lane's passage is.
    pub fn copies(&self, at: usize) -> impl ExactSizeIterator<Item = usize> {
        self.span(at).map(|number| self.at(number / LANES, number % LANES))
    }

    /// The first lanes of the passages that some lanes of a block belong to.
    #[inline(always)]
    pub fn passages_of(&self, block: usize, lanes: u64) -> u64 {
        let first = self.lanes(block, Point::Arrival);
        let passage = |lane| 1 << self.passage(self.at(block, lane));
        each(lanes & !first).fold(lanes & first, |all, lane| all | passage(lane))
    }

    /// The last lanes of some passages, in a chunk of one block.
    #[inline(always)]
    pub fn last_lanes(&self, passages: u64) -> u64 {
        let ends = self.arrivals >> 1 | 1 << (self.len - 1);
        // Each passage's bit is carried up through the lanes that do not end it.
        (!ends).wrapping_add(passages) & ends
    }

    /// The lanes of a block that belong to some passages.
    pub fn copies_of(&self, passages: u64, block: usize) -> u64 {
        let (first, all) = (self.lanes(block, Point::Arrival), self.lanes(block, Point::Copy));
        let is_theirs = |lane| passages >> self.passage(self.at(block, lane)) & 1;
        each(all & !first).fold(passages & first, |lanes, lane| lanes | is_theirs(lane) << lane)
    }

    /// The block and the lane in which a point of a lane's passage is.
    #[inline(always)]
    pub fn lane_at(&self, at: usize, point: Point) -> (usize, usize) {
        let number = if point == Point::End { self.span(at).end - 1 } else { self.number(at) };
        (number / LANES, number % LANES)
    }

    #[inline(always)]
    pub fn order(&self, at: usize, point: Point, phase: Phase) -> Order {
        let (block, lane) = self.lane_at(at, point);
        Block { timing: point.at(phase), ..self.block(block) }.order(lane)
    }

    /// Where a deadline passes: before the first passage that is later.
    pub fn order_of_deadline(&self, deadline: u64) -> Order {
        let times = &self.columns.as_ref()[TIME_COLUMN][..self.lanes_of(0)];
        let earlier = times.partition_point(|&it| it <= deadline);
        let earlier = if earlier == times.len() { self.len } else { earlier };
        earlier as Order * LANE_ORDERS + Phase::Lapse as Order
    }

    /// After every order of this chunk.
    #[inline(always)]
    pub fn end(&self) -> Order {
        self.len as Order * LANE_ORDERS + 1
    }

    /// An order as a place in the whole input.
    #[inline(always)]
    pub fn sequence(&self, order: Order) -> u64 {
        self.first_sequence + u64::from(order)
    }

    /// An event's packet.
    #[inline(always)]
    pub fn packet<'a>(&self, event: Event, batches: Batches<'a>) -> (&'a Batch, PacketId) {
        self.sources[self.number(event.at)].packet(event.side, batches)
    }

    /// Whether a lane's packet left nowhere. This works even if no query has asked for `outPt`.
    pub fn is_dropped(&self, at: usize, batches: Batches<'_>) -> bool {
        let source = &self.sources[self.number(at)];
        let batch = batches[source.batch as usize];
        match batch.content(source.copy) {
            Content::Fields(fields) => fields.get(Field::OutPt) == Some(Port::DROP.into()),
            Content::Exported(values, _) => values
                .iter()
                .any(|&(field, [marks, _])| field == MARKS && marks & mark::DROPPED != 0),
            Content::Frame(_) => batch.is_dropped(source.record as usize),
        }
    }

    /// Why a copy was dropped; for an arrival, why the first of its copies to be dropped was.
    pub fn cause(&self, event: Event, batches: Batches<'_>) -> Option<DropCause> {
        let source = &self.sources[self.number(event.at)];
        let (batch, place) = (batches[source.batch as usize], source.record as usize);
        match event.side {
            Side::Ingress => {
                batch.copies(&batch.records()[place]).find_map(|copy| batch.cause(place, copy))
            }
            Side::Egress => batch.cause(place, source.copy),
        }
    }
}
