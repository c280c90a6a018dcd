//! Up to 64 passages, parsed once for all queries into a column for each field.
//!
//! A lane holds a copy beside its arrival, so a condition on both runs down columns like any other.
//! The first block has each passage with its first copy. Later blocks have the *further* copies.
//!
//! | Module | Job |
//! |---|---|
//! | `columns` | where everything lies in a block |
//! | `load`, `parser` | passages into blocks, and packets into half of one |
//! | `plain`, `general` | one packet into a lane, by a shortcut or by the whole parser |
//! | `derived`, `heads` | the columns that one query adds |

pub(crate) mod columns;
mod derived;
mod general;
pub(crate) mod heads;
mod load;
mod parser;
mod plain;

use std::ops::Range;

use columns::{Column, TIME, TIME_COLUMN};
pub(crate) use derived::Derived;
pub(crate) use load::{Needs, Progress};
use ofpp_wire::network::{MARKS, mark};
use ofpp_wire::tree::Side;
use ofpp_wire::{Field, Port};
use parser::Parser;

use crate::batch::{Batch, Content, Copy, DropCause, Stored};
use crate::bits::LANES;
use crate::names::Bearers;

/// A place in the order of what happens in a chunk.
pub(crate) type Order = u32;

/// What happens at one event, in order.
#[derive(Clone, Copy)]
pub(crate) enum Phase {
    /// Runs go on because a deadline has passed, or the passage before has ended.
    Lapse,
    Trigger,
    Blocker,
    /// The runs that the event has advanced come to their next stage, too late to see it there.
    Advance,
}

const PHASES: Order = Phase::Advance as Order + 1;

/// A point in a lane's passage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Point {
    Arrival,
    Copy,
    /// After its last copy.
    End,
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

/// A copy that is not its passage's first.
struct Further {
    passage: usize,
    /// How many copies of the passage come before it.
    earlier: u32,
    copy: Copy,
}

#[derive(Default)]
pub(crate) struct Chunk {
    /// The blocks, one after another.
    columns: Vec<Column>,
    block_columns: usize,
    /// Passages, and the place of the first in its batch.
    len: usize,
    first_record: usize,
    further: Vec<Further>,
    /// A bit for each passage that has further copies.
    with_further: u64,
    /// How many orders each passage takes.
    passage_orders: Order,
    /// How many orders earlier chunks took.
    first_sequence: u64,
    arrivals: Parser,
    copies: Option<Parser>,
}

impl Chunk {
    /// How many passages it holds.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Arrivals, and copies if any query observes them.
    pub fn events(&self) -> usize {
        self.len + if self.copies.is_some() { self.len + self.further.len() } else { 0 }
    }

    #[inline(always)]
    pub fn cells(&self) -> &[u64] {
        self.columns.as_flattened()
    }

    #[inline(always)]
    pub fn time(&self, at: usize) -> u64 {
        self.cells()[at + TIME]
    }

    #[inline(always)]
    pub fn blocks(&self) -> usize {
        1 + self.further.len().div_ceil(LANES)
    }

    /// A block's columns, and how many of its lanes are in use.
    #[inline(always)]
    pub fn block(&self, number: usize) -> (&[Column], usize) {
        (&self.columns[number * self.block_columns..][..self.block_columns], self.lanes_of(number))
    }

    #[inline(always)]
    fn lanes_of(&self, block: usize) -> usize {
        block.checked_sub(1).map_or(self.len, |full| (self.further.len() - full * LANES).min(LANES))
    }

    /// Where a block's lane is.
    #[inline(always)]
    pub fn at(&self, block: usize, lane: usize) -> usize {
        block * self.block_columns * LANES + lane
    }

    /// Computes one query's own columns, in place of the last query's.
    #[inline(always)]
    pub fn derive(&mut self, derived: &[Derived], bearers: &Bearers) {
        for number in (0..self.blocks()).filter(|_| !derived.is_empty()) {
            let len = self.lanes_of(number);
            derived::compute(
                &mut self.columns[number * self.block_columns..],
                len,
                derived,
                bearers,
            );
        }
    }

    #[inline(always)]
    fn further_at(&self, at: usize) -> Option<&Further> {
        (at >= LANES)
            .then(|| &self.further[(at / (self.block_columns * LANES) - 1) * LANES + at % LANES])
    }

    /// A lane's passage, which is also where its arrival and first copy are.
    #[inline(always)]
    pub fn passage(&self, at: usize) -> usize {
        self.further_at(at).map_or(at, |further| further.passage)
    }

    /// Where each of a passage's copies is.
    pub fn copies(&self, passage: usize) -> impl Iterator<Item = usize> {
        let further: Range<usize> = match self.with_further >> passage & 1 {
            0 => 0..0,
            _ => {
                let before = |end| self.further.partition_point(|it| it.passage < end);
                before(passage)..before(passage + 1)
            }
        };
        std::iter::once(passage).chain(further.map(|it| self.at(1 + it / LANES, it % LANES)))
    }

    #[inline(always)]
    pub fn order(&self, at: usize, point: Point, phase: Phase) -> Order {
        let (passage, earlier) = self.further_at(at).map_or((at, 0), |it| (it.passage, it.earlier));
        let within = match point {
            Point::Arrival => 0,
            Point::Copy => (1 + earlier) * PHASES,
            Point::End => self.passage_orders,
        };
        let phase = if point == Point::End { Phase::Lapse } else { phase };
        passage as Order * self.passage_orders + within + phase as Order
    }

    /// How far apart the orders of two passages in a row are.
    #[inline(always)]
    pub fn passage_orders(&self) -> Order {
        self.passage_orders
    }

    /// Where a deadline passes: before the first passage that is later.
    pub fn order_of_deadline(&self, deadline: u64) -> Order {
        let earlier = self.columns[TIME_COLUMN][..self.len].partition_point(|&it| it <= deadline);
        earlier as Order * self.passage_orders + Phase::Lapse as Order
    }

    /// After every order of this chunk.
    #[inline(always)]
    pub fn end(&self) -> Order {
        self.len as Order * self.passage_orders + 1
    }

    /// An order as a place in the whole input.
    #[inline(always)]
    pub fn sequence(&self, order: Order) -> u64 {
        self.first_sequence + u64::from(order)
    }

    /// An event's packet.
    #[inline(always)]
    pub fn packet<'a>(&self, event: Event, batch: &'a Batch) -> &'a Stored {
        let record = &batch.records()[self.first_record + self.passage(event.at)];
        match event.side {
            Side::Ingress => &record.packet,
            Side::Egress => {
                let copy = self.further_at(event.at).map_or(&record.first, |it| &it.copy);
                batch.packet(record, copy.changed)
            }
        }
    }

    /// Whether a lane's packet left nowhere. This works even if no query has asked for `outPt`.
    pub fn is_dropped(&self, at: usize, batch: &Batch) -> bool {
        let record = &batch.records()[self.first_record + self.passage(at)];
        match batch.content(self.packet(Event { at, side: Side::Egress }, batch)) {
            Content::Fields(fields) => fields.get(Field::OutPt) == Some(Port::DROP.into()),
            Content::Exported(values, _) => values
                .iter()
                .any(|&(field, [marks, _])| field == MARKS && marks & mark::DROPPED != 0),
            Content::Frame(_) => record.first.egress.port == Port::DROP,
        }
    }

    /// Why a copy was dropped; for an arrival, why the first of its copies to be dropped was.
    pub fn cause(&self, event: Event, batch: &Batch) -> Option<DropCause> {
        let place = self.first_record + self.passage(event.at);
        let (record, of_copy) =
            (&batch.records()[place], |it: &Copy| batch.cause(place, it.changed));
        match event.side {
            Side::Ingress => batch.copies(record).find_map(of_copy),
            Side::Egress => of_copy(self.further_at(event.at).map_or(&record.first, |it| &it.copy)),
        }
    }
}
