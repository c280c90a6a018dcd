//! Up to 64 passages, parsed once for all queries into a column for each field.
//!
//! A condition on the packet alone then runs down a column and gives one bit for each event, so
//! the cost of interpreting it is shared by the whole chunk. `block` is the columns, and `fill`
//! parses packets into them.

mod block;
mod fill;

use std::ops::Range;

pub(crate) use block::{Block, Event, HEADER_CELLS, PACKET, TIME, headers_from_cells};
use fill::{Filler, Pending};
use ofpp_wire::Field;
use ofpp_wire::tree::Side;

use crate::batch::{Batch, Record};
pub(crate) use crate::bits::LANES;
use crate::cell::Addresses;
use crate::names::Bearers;
use crate::packet::FieldSet;

/// A chunk takes no more passages once it has this many copies, so that floods stay in cache.
const ENOUGH_COPIES: usize = 4 * LANES;

/// What the installed queries read.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    pub arrival: FieldSet,
    /// `None` if nothing observes egress.
    pub egress: Option<FieldSet>,
    /// Whether to check every layer, wanted or not, so as to count all malformed packets.
    pub check_all: bool,
}

impl Needs {
    pub fn union(self, other: Needs) -> Needs {
        let egress = self.egress.into_iter().chain(other.egress).reduce(FieldSet::union);
        let check_all = self.check_all || other.check_all;
        Needs { arrival: self.arrival.union(other.arrival), egress, check_all }
    }
}

/// How far the input has come.
#[derive(Default)]
pub(crate) struct Progress {
    pub now: u64,
    pub packets: u64,
    pub malformed: u64,
}

pub(crate) struct Chunk {
    arrivals: Box<Block>,
    /// Whether each passage has one egress, unchanged. The block of arrivals then serves for both.
    is_simple: bool,
    egresses: Vec<Block>,
    /// Where each passage's copies start, counted across the egress blocks.
    first_copy: [u32; LANES + 1],
    pending: Vec<Pending>,
    /// The references that the cells here hold.
    interned: Vec<u64>,
}

impl Chunk {
    pub fn new() -> Chunk {
        Chunk {
            arrivals: Box::new(Block::new(Bearers::default())),
            is_simple: true,
            egresses: Vec::new(),
            first_copy: [0; LANES + 1],
            pending: Vec::new(),
            interned: Vec::new(),
        }
    }

    pub fn set_bearers(&mut self, bearers: &Bearers) {
        for block in self.egresses.iter_mut().chain([&mut *self.arrivals]) {
            block.bearers = bearers.clone();
        }
    }

    pub fn len(&self) -> usize {
        self.arrivals.len
    }

    #[inline(always)]
    pub fn blocks(&self, side: Side) -> &[Block] {
        match side {
            Side::Egress if !self.is_simple => {
                &self.egresses[..(self.first_copy[self.len()] as usize).div_ceil(LANES)]
            }
            _ => std::slice::from_ref(&self.arrivals),
        }
    }

    /// Whether the egresses are the arrivals' own lanes.
    #[inline(always)]
    pub fn is_simple(&self) -> bool {
        self.is_simple
    }

    /// The block that has each passage's copy in the passage's own lane, if each has only one.
    #[inline(always)]
    pub fn only_copies(&self) -> Option<&Block> {
        let is_aligned = self.is_simple || self.first_copy[self.len()] as usize == self.len();
        self.blocks(Side::Egress).first().filter(|_| is_aligned)
    }

    /// The passages that some egresses of a block belong to.
    #[inline]
    pub fn passages_of(&self, block: &Block, egresses: u64) -> u64 {
        if self.only_copies().is_some() {
            return egresses;
        }
        crate::bits::each(egresses).fold(0, |mask, lane| mask | 1 << block.passage(lane))
    }

    #[inline(always)]
    pub fn arrival(&self, passage: usize) -> Event<'_> {
        Event { block: &self.arrivals, lane: passage }
    }

    #[inline(always)]
    pub fn copies(&self, passage: usize) -> Range<usize> {
        if self.is_simple {
            return passage..passage + 1;
        }
        self.first_copy[passage] as usize..self.first_copy[passage + 1] as usize
    }

    #[inline(always)]
    pub fn copy(&self, copy: usize) -> Event<'_> {
        Event { block: &self.blocks(Side::Egress)[copy / LANES], lane: copy % LANES }
    }

    /// Parses passages from the given record on, and returns the first one that it left.
    pub fn load(
        &mut self,
        batch: &Batch,
        from: usize,
        needs: Needs,
        progress: &mut Progress,
        addresses: &mut Addresses,
    ) -> usize {
        let (from, mut records, is_simple) = batch.stretch(from, LANES);
        self.is_simple = is_simple || needs.egress.is_none();
        if !self.is_simple {
            records = self.place_copies(batch, records);
        }

        let arrivals = &mut *self.arrivals;
        (arrivals.len, arrivals.first_record) = (records.len(), from);
        arrivals.first_packet = progress.packets + 1;
        progress.packets += records.len() as u64;
        let mut now = progress.now;
        for (time, record) in arrivals.columns[TIME].iter_mut().zip(records) {
            now = now.max(record.arrival.time.as_nanos());
            *time = now;
        }
        progress.now = now;

        let egress = needs.egress.unwrap_or_default();
        let wanted = if self.is_simple { needs.arrival.union(egress) } else { needs.arrival };
        let (pending, interned) = (&mut self.pending, &mut self.interned);
        let mut filler = Filler { batch, check_all: needs.check_all, addresses, pending, interned };
        arrivals.set_columns(wanted, records);
        progress.malformed +=
            filler.fill(arrivals, wanted, records.iter().map(|record| &record.packet));
        let wants_reasons = egress.meets(FieldSet::only(Field::DropReason));
        if self.is_simple && wants_reasons {
            arrivals.set_reasons(batch);
        }
        if !self.is_simple {
            filler.check_all = false;
            let blocks = (self.first_copy[records.len()] as usize).div_ceil(LANES);
            for block in &mut self.egresses[..blocks] {
                block.inherit(arrivals);
                let packets = block.packets(batch);
                filler.fill(block, egress, packets[..block.len].iter().copied());
                if wants_reasons {
                    block.set_reasons(batch);
                }
            }
        }
        from + records.len()
    }

    /// Gives each copy a lane, and returns the records whose copies all have one.
    #[inline(never)]
    fn place_copies<'a>(&mut self, batch: &Batch, records: &'a [Record]) -> &'a [Record] {
        let mut copies = 0;
        for (passage, record) in records.iter().enumerate() {
            if copies >= ENOUGH_COPIES {
                return &records[..passage];
            }
            for copy in batch.copies(record) {
                if copies / LANES == self.egresses.len() {
                    grow(&mut self.egresses, &self.arrivals.bearers);
                }
                let (block, lane) = (&mut self.egresses[copies / LANES], copies % LANES);
                block.place(lane, passage, copy.changed);
                block.set(Field::InPt, lane, record.arrival.port.number().into());
                block.set(Field::Injected, lane, record.arrival.injected.into());
                block.set(Field::OutPt, lane, copy.egress.port.number().into());
                block.set(Field::Flooded, lane, copy.egress.flooded.into());
                block.set(Field::TunId, lane, copy.egress.tunnel_id.into());
                copies += 1;
            }
            self.first_copy[passage + 1] = copies as u32;
        }
        records
    }

    /// Lets go of the addresses that only these packets referred to.
    pub fn unload(&mut self, addresses: &mut Addresses) {
        while let Some(cell) = self.interned.pop() {
            addresses.release(cell);
        }
    }
}

/// Apart, so that the caller has no block on its stack.
#[cold]
#[inline(never)]
fn grow(blocks: &mut Vec<Block>, bearers: &Bearers) {
    blocks.push(Block::new(bearers.clone()));
}
