//! The cells of up to 64 events, by column.

use ofpp_wire::tree::Side;
use ofpp_wire::{Field, Headers, Link, Port};

use crate::batch::{Batch, Changed, Content, DropCause, Record, Stored};
use crate::bits::LANES;
use crate::cell::UNDEFINED;
use crate::names::Bearers;
use crate::packet::FieldSet;

/// The column after the fields.
pub(crate) const TIME: usize = Field::COUNT;
/// Stands for the packet's number where a column is named, though none is stored.
pub(crate) const PACKET: usize = Field::COUNT + 1;

/// A packet's first bytes as cells: one for the link and lengths, then the bytes.
pub(crate) const HEADER_CELLS: usize = 1 + Headers::MAX / 8;

/// The fields that come from the switch rather than from the packet's bytes.
pub(super) const METADATA: FieldSet = FieldSet::only(Field::InPt)
    .union(FieldSet::only(Field::OutPt))
    .union(FieldSet::only(Field::Flooded))
    .union(FieldSet::only(Field::Injected))
    .union(FieldSet::only(Field::TunId))
    .union(FieldSet::only(Field::DropReason));

#[repr(C, align(64))]
pub(crate) struct Block {
    pub columns: [[u64; LANES]; TIME + 1],
    /// Each event's passage in the chunk, and its packet if that is not the one that arrived.
    passages: [u8; LANES],
    changed: [Changed; LANES],
    pub len: usize,
    /// Fields that are known to be defined in every lane.
    pub(super) complete: FieldSet,
    /// The chunk's first passage: its place in the batch, and its packet's number.
    pub(super) first_record: usize,
    pub(super) first_packet: u64,
    /// The ports that bear the rules' names. Names change only between batches.
    pub bearers: Bearers,
}

impl Block {
    /// A block in which each lane is its own passage, as it is for arrivals.
    pub(super) fn new(bearers: Bearers) -> Block {
        Block {
            columns: [[0; LANES]; TIME + 1],
            passages: std::array::from_fn(|lane| lane as u8),
            changed: [Changed::NO; LANES],
            len: 0,
            complete: FieldSet::default(),
            first_record: 0,
            first_packet: 0,
            bearers,
        }
    }

    /// A bit for each lane in use.
    #[inline(always)]
    pub fn lanes(&self) -> u64 {
        u64::MAX.checked_shr((LANES - self.len) as u32).unwrap_or(0)
    }

    #[inline(always)]
    pub fn is_complete(&self, column: usize) -> bool {
        Field::ALL.get(column).is_some_and(|&field| self.complete.meets(FieldSet::only(field)))
    }

    #[inline(always)]
    pub(super) fn passage(&self, lane: usize) -> usize {
        usize::from(self.passages[lane % LANES]) % LANES
    }

    #[inline(always)]
    pub(super) fn set(&mut self, field: Field, lane: usize, cell: u64) {
        self.columns[field as usize][lane % LANES] = cell;
    }

    /// Makes a lane an egress, and the last in use.
    #[inline(always)]
    pub(super) fn place(&mut self, lane: usize, passage: usize, changed: Changed) {
        (self.passages[lane], self.changed[lane], self.len) = (passage as u8, changed, lane + 1);
    }

    /// Sets the wanted metadata of arrivals, and of each one's first egress.
    #[inline(always)]
    pub(super) fn set_columns(&mut self, wanted: FieldSet, records: &[Record]) {
        macro_rules! column {
            ($field:ident, |$record:ident| $cell:expr) => {
                if wanted.meets(FieldSet::only(Field::$field)) {
                    let cells = self.columns[Field::$field as usize].iter_mut();
                    cells.zip(records).for_each(|(cell, $record)| *cell = $cell.into());
                }
            };
        }
        column!(InPt, |record| record.arrival.port.number());
        column!(Injected, |record| record.arrival.injected);
        column!(TunId, |record| record.arrival.tunnel_id);
        column!(OutPt, |record| record.first.egress.port.number());
        column!(Flooded, |record| record.first.egress.flooded);
    }

    /// Sets the `dropReason` of the egresses that were given as bytes.
    #[inline(never)]
    pub(super) fn set_reasons(&mut self, batch: &Batch) {
        for lane in 0..self.len {
            if let Content::Frame(_) = batch.content(self.packet(lane, batch)) {
                let reason =
                    batch.reason(self.first_record + self.passage(lane), self.changed[lane]);
                self.set(Field::DropReason, lane, reason.map_or(UNDEFINED, |it| it.code().into()));
            }
        }
    }

    /// Gives egresses their passages' times and numbers.
    pub(super) fn inherit(&mut self, arrivals: &Block) {
        (self.first_record, self.first_packet) = (arrivals.first_record, arrivals.first_packet);
        for lane in 0..self.len {
            self.columns[TIME][lane] = arrivals.columns[TIME][self.passage(lane)];
        }
    }

    /// Each lane's packet. Lanes not in use repeat the first.
    pub(super) fn packets<'a>(&self, batch: &'a Batch) -> [&'a Stored; LANES] {
        let mut packets = [self.packet(0, batch); LANES];
        (1..self.len).for_each(|lane| packets[lane] = self.packet(lane, batch));
        packets
    }

    #[inline(always)]
    fn packet<'a>(&self, lane: usize, batch: &'a Batch) -> &'a Stored {
        batch.packet(&batch.records()[self.first_record + self.passage(lane)], self.changed[lane])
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
        match self.block.columns.get(column) {
            Some(cells) => cells[self.lane % LANES],
            None => self.block.first_packet + self.block.passage(self.lane) as u64,
        }
    }

    /// Whether its packet left nowhere. This works even if no query has asked for `outPt`.
    pub fn is_dropped(self, batch: &Batch) -> bool {
        let record = &batch.records()[self.block.first_record + self.block.passage(self.lane)];
        match batch.content(self.block.packet(self.lane, batch)) {
            Content::Fields(fields) => fields.get(Field::OutPt) == Some(Port::DROP.into()),
            Content::Frame(_) => record.first.egress.port == Port::DROP,
        }
    }

    /// Why this copy was dropped; for an arrival, why the first of its copies to be dropped was.
    pub fn cause(self, side: Side, batch: &Batch) -> Option<DropCause> {
        let passage = self.block.first_record + self.block.passage(self.lane);
        match side {
            Side::Egress => batch.cause(passage, self.block.changed[self.lane]),
            Side::Ingress => batch
                .copies(&batch.records()[passage])
                .find_map(|it| batch.cause(passage, it.changed)),
        }
    }

    /// The packet's first bytes, in the form that a run stores.
    pub fn header_cells(self, batch: &Batch) -> [u64; HEADER_CELLS] {
        let (mut cells, packet) = ([0; HEADER_CELLS], self.block.packet(self.lane, batch));
        if let Content::Frame(frame) = batch.content(packet) {
            let (kept, link) = (frame.bytes.len().min(Headers::MAX), frame.link.link_type());
            cells[0] =
                u64::from(frame.length) << 32 | u64::from(link) << 16 | (kept as u64) << 8 | 1;
            for (cell, word) in cells[1..].iter_mut().zip(packet.head.as_chunks().0) {
                *cell = u64::from_le_bytes(*word);
            }
        }
        cells
    }
}

/// Undoes [`Event::header_cells`].
pub(crate) fn headers_from_cells(cells: &[u64]) -> Option<Headers> {
    let (&summary, words) = cells.split_first().filter(|(summary, _)| **summary != 0)?;
    let mut bytes = Vec::with_capacity(Headers::MAX);
    words.iter().for_each(|word| bytes.extend_from_slice(&word.to_le_bytes()));
    bytes.truncate(usize::from((summary >> 8) as u8));
    let link = Link::from_link_type((summary >> 16) as u16)?;
    Some(Headers { link, length: (summary >> 32) as u32, bytes })
}
