//! Up to 64 passages, parsed once for all queries into a column for each field.
//!
//! A condition on the packet alone then runs down a column and gives one bit for each event, so
//! the cost of interpreting it is shared by the whole chunk.

use std::net::Ipv6Addr;
use std::ops::Range;

use ofpp_wire::{Field, Headers, Link, Port, tree::Side};

use crate::batch::{Batch, Content};
use crate::cell::{self, Addresses, UNDEFINED};
use crate::packet::{self, FieldSet, Sink, Stop};

/// Events in a block: one for each bit of a mask.
pub(crate) const LANES: usize = 64;
/// A chunk takes no more passages once it has this many copies, so that floods stay in cache.
const ENOUGH_COPIES: usize = 4 * LANES;

/// The columns after the fields: the packet's number and its time.
pub(crate) const PACKET: usize = Field::COUNT;
pub(crate) const TIME: usize = Field::COUNT + 1;
const COLUMNS: usize = Field::COUNT + 2;

/// A packet's first bytes as cells: one for the link and lengths, then the bytes.
pub(crate) const HEADER_CELLS: usize = 1 + Headers::MAX / 8;

pub(crate) type Column = [u64; LANES];

#[repr(align(64))]
pub(crate) struct Block {
    pub columns: [Column; COLUMNS],
    contents: [Content; LANES],
    /// For a block of egresses, each one's passage.
    passages: [u8; LANES],
    pub len: usize,
}

impl Block {
    fn new() -> Block {
        Block {
            columns: [[0; LANES]; COLUMNS],
            contents: [Content::Unchanged; LANES],
            passages: [0; LANES],
            len: 0,
        }
    }

    /// A bit for each lane in use.
    pub fn lanes(&self) -> u64 {
        u64::MAX.checked_shr((LANES - self.len) as u32).unwrap_or(0)
    }

    /// The passages that these egresses belong to.
    #[inline]
    pub fn passages_of(&self, egresses: u64) -> u64 {
        crate::bits(egresses).fold(0, |mask, lane| mask | 1 << (self.passages[lane] % LANES as u8))
    }

    #[inline(always)]
    fn set(&mut self, field: Field, lane: usize, cell: u64) {
        self.columns[field as usize][lane % LANES] = cell;
    }
}

/// One arrival or egress in a chunk.
#[derive(Clone, Copy)]
pub(crate) struct Event<'a> {
    pub block: &'a Block,
    pub lane: usize,
}

impl Event<'_> {
    #[inline(always)]
    pub fn cell(self, column: usize) -> u64 {
        self.block.columns[column][self.lane % LANES]
    }

    /// The packet's first bytes, in the form that a run stores.
    pub fn header_cells(self, batch: &Batch) -> [u64; HEADER_CELLS] {
        let mut cells = [0; HEADER_CELLS];
        if let Some(frame) = batch.frame(self.block.contents[self.lane]) {
            let kept = frame.bytes.len().min(Headers::MAX);
            let mut bytes = [0; Headers::MAX];
            bytes[..kept].copy_from_slice(&frame.bytes[..kept]);
            let link = u64::from(frame.link.link_type());
            cells[0] = u64::from(frame.length) << 32 | link << 16 | (kept as u64) << 8 | 1;
            for (cell, word) in cells[1..].iter_mut().zip(bytes.as_chunks().0) {
                *cell = u64::from_le_bytes(*word);
            }
        }
        cells
    }
}

/// Undoes [`Event::header_cells`].
pub(crate) fn headers_from_cells(cells: &[u64]) -> Option<Headers> {
    let (&summary, words) = cells.split_first().filter(|(summary, _)| **summary != 0)?;
    let kept = usize::from((summary >> 8) as u8);
    let mut bytes = Vec::with_capacity(Headers::MAX);
    words.iter().for_each(|word| bytes.extend_from_slice(&word.to_le_bytes()));
    bytes.truncate(kept);
    let link = Link::from_link_type((summary >> 16) as u16)?;
    Some(Headers { link, length: (summary >> 32) as u32, bytes })
}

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
    egresses: Vec<Block>,
    /// Where each passage's copies start, counted across the egress blocks.
    first_copy: [u32; LANES + 1],
    /// The references that the cells here hold.
    interned: Vec<u64>,
}

impl Chunk {
    pub fn new() -> Chunk {
        Chunk {
            arrivals: Box::new(Block::new()),
            egresses: Vec::new(),
            first_copy: [0; LANES + 1],
            interned: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.arrivals.len
    }

    #[inline(always)]
    pub fn blocks(&self, side: Side) -> &[Block] {
        match side {
            Side::Ingress => std::slice::from_ref(&self.arrivals),
            Side::Egress => {
                &self.egresses[..(self.first_copy[self.len()] as usize).div_ceil(LANES)]
            }
        }
    }

    #[inline(always)]
    pub fn arrival(&self, passage: usize) -> Event<'_> {
        Event { block: &self.arrivals, lane: passage }
    }

    #[inline(always)]
    pub fn copies(&self, passage: usize) -> Range<usize> {
        self.first_copy[passage] as usize..self.first_copy[passage + 1] as usize
    }

    #[inline(always)]
    pub fn copy(&self, copy: usize) -> Event<'_> {
        Event { block: &self.egresses[copy / LANES], lane: copy % LANES }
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
        // An unchanged copy takes its cells from its arrival.
        let wanted = needs.arrival.union(needs.egress.unwrap_or_default());
        let records = &batch.records()[from..];
        let most = records.len().min(LANES);
        for field in wanted.iter() {
            self.arrivals.columns[field as usize][..most].fill(absent(field));
        }
        let mut filler =
            Filler { wanted, check_all: needs.check_all, addresses, interned: &mut self.interned };
        let (mut lane, mut copies, mut taken) = (0, 0, 0);
        let mut any_changed = false;
        for record in records {
            if lane == LANES || copies >= ENOUGH_COPIES {
                break;
            }
            taken += 1;
            if record.withdrawn {
                continue;
            }
            let (block, arrival) = (&mut *self.arrivals, &record.arrival);
            progress.now = progress.now.max(arrival.time.as_nanos());
            progress.packets += 1;
            block.columns[TIME][lane] = progress.now;
            block.columns[PACKET][lane] = progress.packets;
            block.contents[lane] = record.content;
            block.set(Field::InPt, lane, arrival.port.number().into());
            block.set(Field::Injected, lane, arrival.injected.into());
            block.set(Field::TunId, lane, arrival.tunnel_id.into());
            if filler.fill(block, lane, batch) == Err(Stop::Malformed) {
                progress.malformed += 1;
            }
            if needs.egress.is_some() {
                batch.for_each_copy(record, |copy| {
                    if copies / LANES == self.egresses.len() {
                        grow(&mut self.egresses);
                    }
                    let (block, at) = (&mut self.egresses[copies / LANES], copies % LANES);
                    block.len = at + 1;
                    block.passages[at] = lane as u8;
                    block.contents[at] = copy.content;
                    block.set(Field::OutPt, at, copy.egress.port.number().into());
                    block.set(Field::Flooded, at, copy.egress.flooded.into());
                    block.set(Field::TunId, at, copy.egress.tunnel_id.into());
                    any_changed |= !matches!(copy.content, Content::Unchanged);
                    copies += 1;
                });
            }
            lane += 1;
            self.first_copy[lane] = copies as u32;
        }
        self.arrivals.len = lane;
        filler.wanted = needs.egress.unwrap_or_default();
        for block in &mut self.egresses[..copies.div_ceil(LANES)] {
            inherit(block, &self.arrivals, filler.wanted);
            for at in 0..block.len {
                let passage = usize::from(block.passages[at]) % LANES;
                if any_changed || matches!(self.arrivals.contents[passage], Content::Fields(_)) {
                    filler.refill(block, at, &self.arrivals, batch);
                } else {
                    block.contents[at] = self.arrivals.contents[passage];
                }
            }
        }
        from + taken
    }

    /// Lets go of the addresses that only these packets referred to.
    pub fn unload(&mut self, addresses: &mut Addresses) {
        self.interned.drain(..).for_each(|cell| addresses.release(cell));
    }
}

#[cold]
fn grow(blocks: &mut Vec<Block>) {
    blocks.push(Block::new());
}

/// What a field's cell holds if the parser does not put it.
fn absent(field: Field) -> u64 {
    if field.always_defined() { 0 } else { UNDEFINED }
}

/// Whether an egress has this field from the switch, rather than from its arrival or its bytes.
fn is_own(field: Field) -> bool {
    matches!(field, Field::OutPt | Field::Flooded | Field::TunId)
}

fn inherit(block: &mut Block, arrivals: &Block, wanted: FieldSet) {
    let fields = wanted.iter().filter(|&field| !is_own(field)).map(|field| field as usize);
    for column in fields.chain([PACKET, TIME]) {
        for (cell, &passage) in block.columns[column][..block.len].iter_mut().zip(&block.passages) {
            *cell = arrivals.columns[column][usize::from(passage) % LANES];
        }
    }
}

struct Filler<'a> {
    wanted: FieldSet,
    check_all: bool,
    addresses: &'a mut Addresses,
    interned: &'a mut Vec<u64>,
}

impl Filler<'_> {
    #[inline(always)]
    fn fill(&mut self, block: &mut Block, lane: usize, batch: &Batch) -> Result<(), Stop> {
        match batch.frame(block.contents[lane]) {
            Some(frame) => packet::parse(
                frame,
                &mut Lane {
                    wanted: self.wanted,
                    check_all: self.check_all,
                    block,
                    lane,
                    filler: self,
                },
            ),
            None => {
                self.fill_from_fields(block, lane, batch);
                Ok(())
            }
        }
    }

    #[inline(never)]
    fn fill_from_fields(&mut self, block: &mut Block, lane: usize, batch: &Batch) {
        let Some(fields) = batch.fields(block.contents[lane]) else { return };
        for field in self.wanted.iter() {
            let cell = match fields.get(field).map(cell::plain_cell) {
                None => absent(field),
                Some(cell) => cell.unwrap_or_else(|address| self.intern(address)),
            };
            block.set(field, lane, cell);
        }
    }

    /// Replaces what an egress inherited, where it differs from its arrival.
    fn refill(&mut self, block: &mut Block, lane: usize, arrivals: &Block, batch: &Batch) {
        let passage = usize::from(block.passages[lane]);
        if let Content::Unchanged = block.contents[lane] {
            block.contents[lane] = arrivals.contents[passage];
            if let Content::Fields(_) = block.contents[lane] {
                // Only a drop leaves a passage of fields unchanged.
                block.set(Field::OutPt, lane, Port::DROP.number().into());
                block.set(Field::TunId, lane, arrivals.columns[Field::TunId as usize][passage]);
            }
            return;
        }
        for field in self.wanted.iter() {
            if !is_own(field) && !matches!(field, Field::InPt | Field::Injected) {
                block.set(field, lane, absent(field));
            }
        }
        // The count of malformed packets is of arrivals.
        let _ = self.fill(block, lane, batch);
    }

    fn intern(&mut self, address: Ipv6Addr) -> u64 {
        let cell = self.addresses.intern(address);
        self.interned.push(cell);
        cell
    }
}

struct Lane<'a, 'f> {
    wanted: FieldSet,
    check_all: bool,
    block: &'a mut Block,
    lane: usize,
    filler: &'a mut Filler<'f>,
}

impl Sink for Lane<'_, '_> {
    #[inline(always)]
    fn wants(&self, fields: FieldSet) -> bool {
        self.wanted.meets(fields)
    }

    #[inline(always)]
    fn enters(&self, layers: FieldSet) -> bool {
        self.check_all || self.wants(layers)
    }

    #[inline(always)]
    fn put(&mut self, field: Field, cell: u64) {
        self.block.set(field, self.lane, cell);
    }

    fn put_ipv6(&mut self, field: Field, address: [u8; 16]) {
        if self.wants(FieldSet::only(field)) {
            let cell = self.filler.intern(address.into());
            self.put(field, cell);
        }
    }
}
