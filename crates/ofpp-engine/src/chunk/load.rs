//! From a batch's passages to a chunk's blocks.

use ofpp_wire::Field;
use ofpp_wire::tree::Side;

use super::columns::{
    EVENT, FIRST_HALF, FIXED, HALF, Half, LANE_ORDER_COLUMN, PACKET_COLUMN, PASSAGE_ORDER_COLUMN,
    TIME_COLUMN, in_half, of_field,
};
use super::parser::Parser;
use super::{Aligned, Chunk, Event, LANE_ORDERS, Point, Source};
use crate::batch::{Batches, PacketId, Record, Stored};
use crate::bits::LANES;
use crate::cell::UNDEFINED;
use crate::column::Column;
use crate::packet::FieldSet;

/// The fields of a passage that its copies have too.
const OF_PASSAGE: [Field; 2] = [Field::InPt, Field::Injected];

/// What the installed queries read.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    pub arrival: FieldSet,
    /// `None` if nothing observes egress.
    pub egress: Option<FieldSet>,
    /// The most derived columns of any one query.
    pub derived: usize,
}

impl Needs {
    pub fn union(self, other: Needs) -> Needs {
        Needs {
            arrival: self.arrival.union(other.arrival),
            egress: self.egress.into_iter().chain(other.egress).reduce(FieldSet::union),
            derived: self.derived.max(other.derived),
        }
    }
}

/// How far the input has come.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    pub now: u64,
    pub packets: u64,
    pub malformed: u64,
}

/// The next passage of some batches.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cursor {
    batch: usize,
    record: usize,
}

impl Cursor {
    pub fn is_at_end(self, batches: Batches<'_>) -> bool {
        self.batch == batches.len()
    }

    #[inline(always)]
    fn source(self, record: &Record, copy: PacketId) -> Source {
        Source {
            batch: self.batch as u32,
            record: self.record as u32,
            arrival: record.packet,
            copy,
        }
    }
}

/// A block's arrivals and copies. Lanes past its end have any packet.
type Packets<'a> = [[&'a Stored; LANES]; 2];

impl Chunk {
    /// Says what to parse from now on. With `check_all`, every malformed packet is counted.
    pub fn set_needs(&mut self, needs: Needs, check_all: bool) {
        self.of_arrivals = Parser::new(needs.arrival, check_all);
        self.of_copies = needs.egress.map(|wanted| Parser::new(wanted, false));
        if self.block_columns != FIXED + needs.derived {
            self.block_columns = FIXED + needs.derived;
            self.make_blocks(1);
        }
    }

    /// Holds no passage, for when only time passes.
    #[inline(always)]
    pub fn unload(&mut self) {
        self.first_sequence += u64::from(self.end());
        (self.len, self.passages, self.arrivals) = (0, 0, 0);
    }

    /// Parses as many passages as it can hold, and moves the cursor past them.
    pub fn load(&mut self, batches: Batches<'_>, next: &mut Cursor, progress: &mut Progress) {
        self.unload();
        let (before, mut packets) = (progress.packets, [[&Stored::EMPTY; LANES]; 2]);
        self.list(batches, next, progress, &mut packets);
        if self.len > 0 || next.is_at_end(batches) {
            progress.malformed += self.parse(0, &packets, batches);
        } else {
            self.load_wide(batches, *next, progress, &mut packets);
            next.record += 1;
        }
        self.passages = (progress.packets - before) as usize;
    }

    /// Gives lanes to as many passages as fit in the first block.
    #[inline(always)]
    fn list<'a>(
        &mut self,
        batches: Batches<'a>,
        cursor: &mut Cursor,
        progress: &mut Progress,
        packets: &mut Packets<'a>,
    ) {
        let (block, sources) = (&mut self.columns.as_mut()[..FIXED], &mut self.sources[..LANES]);
        let (mut len, mut arrivals, mut next, mut here) = (0, 0, *cursor, *progress);
        let has_copies = self.of_copies.is_some();
        'full: while let Some(batch) = batches.get(next.batch) {
            for record in &batch.records()[next.record..] {
                if len >= LANES {
                    break 'full;
                }
                if !record.withdrawn {
                    let first = record.first;
                    let has_more = has_copies && first != record.last;
                    if has_more && batch.copies(record).nth(LANES - len).is_some() {
                        break 'full;
                    }
                    here.pass(record);
                    arrivals |= 1 << len;
                    let (passage, mut copy) =
                        (Passage { record, first_lane: len, progress: here }, first);
                    loop {
                        sources[len % LANES] = next.source(record, copy);
                        packets[0][len % LANES] = batch.packet(record.packet);
                        packets[1][len % LANES] = batch.packet(copy);
                        packets.iter().for_each(|side| side[len % LANES].prefetch());
                        passage.set_cells(block, len);
                        len += 1;
                        if !has_more || copy == record.last {
                            break;
                        }
                        copy = batch.packet(copy).next;
                    }
                }
                next.record += 1;
            }
            next = Cursor { batch: next.batch + 1, record: 0 };
        }
        (self.len, self.arrivals, *cursor, *progress) = (len, arrivals, next, here);
    }

    /// Loads a passage that has more copies than a block holds.
    #[cold]
    fn load_wide<'a>(
        &mut self,
        batches: Batches<'a>,
        place: Cursor,
        progress: &mut Progress,
        packets: &mut Packets<'a>,
    ) {
        let (batch, record) = (batches[place.batch], &batches[place.batch].records()[place.record]);
        (self.len, self.arrivals) = (batch.copies(record).count(), 1);
        if self.sources.len() < self.len {
            self.make_blocks(self.blocks());
        }
        progress.pass(record);
        packets[0] = [batch.packet(record.packet); LANES];
        for (number, copy) in batch.copies(record).enumerate() {
            (self.sources[number], packets[1][number % LANES]) =
                (place.source(record, copy), batch.packet(copy));
            let block = &mut self.columns.as_mut()[number / LANES * self.block_columns..];
            Passage { record, first_lane: 0, progress: *progress }.set_cells(block, number);
            if copy == record.last || (number + 1).is_multiple_of(LANES) {
                progress.malformed += self.parse(number / LANES, packets, batches);
            }
        }
    }

    /// Fills the two halves of a block, and says how many of its arrivals are malformed.
    #[inline(never)]
    fn parse(&mut self, number: usize, packets: &Packets<'_>, batches: Batches<'_>) -> u64 {
        let arrivals = self.lanes(number, Point::Arrival);
        let sources = &self.sources[number * LANES..][..self.lanes_of(number)];
        let [of_arrivals, of_copies] =
            halves(&mut self.columns.as_mut()[number * self.block_columns..]);
        if let Some(parser) = &self.of_copies {
            for field in OF_PASSAGE.into_iter().filter(|&field| parser.wants(field)) {
                of_copies[of_field(field)] = of_arrivals[of_field(field)];
            }
            if parser.wants(Field::DropReason) {
                set_reasons(&mut of_copies[of_field(Field::DropReason)], sources, batches);
            }
            parser.parse(of_copies, (&packets[1], sources), Side::Egress, batches);
        }
        let malformed =
            self.of_arrivals.parse(of_arrivals, (&packets[0], sources), Side::Ingress, batches);
        (malformed & arrivals).count_ones().into()
    }

    /// Makes room for so many blocks, and fills the columns that never change.
    fn make_blocks(&mut self, blocks: usize) {
        self.sources = vec![Source::default(); blocks * LANES];
        self.columns = Aligned::new(blocks * self.block_columns);
        let stride = self.block_columns;
        for (number, block) in self.columns.as_mut().chunks_mut(stride).enumerate() {
            let order = |lane| (number * LANES + lane) as u64 * u64::from(LANE_ORDERS);
            block[LANE_ORDER_COLUMN] = std::array::from_fn(order);
            for side in [Side::Ingress, Side::Egress] {
                let event = |lane| Event { at: number * stride * LANES + lane, side }.cell();
                block[in_half(side, EVENT)] = std::array::from_fn(event);
            }
        }
    }
}

impl Progress {
    #[inline(always)]
    fn pass(&mut self, record: &Record) {
        self.now = self.now.max(record.time.as_nanos());
        self.packets += 1;
    }
}

/// What all of a passage's lanes have alike.
struct Passage<'a> {
    record: &'a Record,
    first_lane: usize,
    progress: Progress,
}

impl Passage<'_> {
    #[inline(always)]
    fn set_cells(&self, block: &mut [Column], lane: usize) {
        let (lane, arrival) = (lane % LANES, self.record);
        let of_arrival = |field| in_half(Side::Ingress, of_field(field));
        block[PASSAGE_ORDER_COLUMN][lane] = self.first_lane as u64 * u64::from(LANE_ORDERS);
        block[TIME_COLUMN][lane] = self.progress.now;
        block[PACKET_COLUMN][lane] = self.progress.packets;
        block[of_arrival(Field::InPt)][lane] = arrival.port.number().into();
        block[of_arrival(Field::Injected)][lane] = arrival.injected.into();
    }
}

#[inline(never)]
fn set_reasons(column: &mut Column, sources: &[Source], batches: Batches<'_>) {
    for (cell, source) in column.iter_mut().zip(sources) {
        let reason = batches[source.batch as usize].reason(source.record as usize, source.copy);
        *cell = reason.map_or(UNDEFINED, |it| it.code().into());
    }
}

#[inline(always)]
fn halves(block: &mut [Column]) -> [&mut Half; 2] {
    let [arrivals, copies, ..] = block[FIRST_HALF..].as_chunks_mut::<HALF>().0 else {
        unreachable!("a block has two halves")
    };
    [arrivals, copies]
}
