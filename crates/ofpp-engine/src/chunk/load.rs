//! From a batch's passages to a chunk's blocks.

use ofpp_wire::Field;
use ofpp_wire::tree::Side;

use super::columns::{
    Column, EVENT, FIRST_HALF, FIXED, HALF, Half, PACKET_COLUMN, TIME_COLUMN, in_half, of_field,
};
use super::parser::{METADATA, Parser};
use super::{Chunk, Event, Further, PHASES};
use crate::batch::{Batch, Content, Copy, Egress, Record};
use crate::bits::{self, LANES, each};
use crate::cell::UNDEFINED;
use crate::packet::FieldSet;

/// A chunk takes no more passages once it has this many further copies, so floods stay in cache.
const ENOUGH_COPIES: usize = 3 * LANES;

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

impl Chunk {
    /// Says what to parse from now on. With `check_all`, every malformed packet is counted.
    pub fn set_needs(&mut self, needs: Needs, check_all: bool) {
        // A copy that left unchanged takes its fields from its arrival.
        let shared = needs.egress.unwrap_or_default().without(METADATA);
        self.arrivals = Parser::new(needs.arrival.union(shared), check_all);
        self.copies = needs.egress.map(|wanted| Parser::new(wanted, false));
        if self.block_columns != FIXED + needs.derived {
            self.block_columns = FIXED + needs.derived;
            self.columns = Vec::new();
            self.make_blocks(1);
        }
    }

    /// Holds no passage, for when only time passes.
    pub fn unload(&mut self) {
        self.first_sequence += u64::from(self.end());
        (self.len, self.with_further, self.passage_orders) = (0, 0, 2 * PHASES);
        self.further.clear();
    }

    /// Parses passages from the given record on, and returns the first one that it left.
    pub fn load(&mut self, batch: &Batch, from: usize, progress: &mut Progress) -> usize {
        self.unload();
        let (from, mut records) = batch.stretch(from, LANES);
        if self.copies.is_some() && batch.has_further_copies() {
            records = self.list_further(batch, records);
        }
        (self.len, self.first_record) = (records.len(), from);

        let (block, Progress { mut now, mut packets, .. }) =
            (&mut self.columns[..FIXED], *progress);
        for (lane, record) in records.iter().enumerate() {
            (now, packets) = (now.max(record.arrival.time.as_nanos()), packets + 1);
            (block[TIME_COLUMN][lane % LANES], block[PACKET_COLUMN][lane % LANES]) = (now, packets);
        }
        (progress.now, progress.packets) = (now, packets);

        let [arrivals, copies] = halves(block);
        let arrived = |it: &Record| Egress { tunnel_id: it.arrival.tunnel_id, ..it.first.egress };
        self.arrivals.set_metadata(arrivals, records.iter().map(|it| (it.arrival, arrived(it))));
        let lanes = bits::first(records.len());
        progress.malformed +=
            self.arrivals.parse(arrivals, lanes, batch, |lane| &records[lane].packet);
        if let Some(parser) = &self.copies {
            let copy = |lane: usize| (from + lane, &records[lane], &records[lane].first);
            load_copies(parser, [arrivals, copies], records.len(), batch, copy);
            self.load_further(batch, records);
        }
        from + records.len()
    }

    /// Lists the copies after each passage's first, and gives the records that it got through.
    #[inline(never)]
    fn list_further<'a>(&mut self, batch: &Batch, records: &'a [Record]) -> &'a [Record] {
        for (passage, record) in records.iter().enumerate().filter(|(_, it)| it.has_further()) {
            for (earlier, &copy) in batch.copies(record).enumerate().skip(1) {
                self.further.push(Further { passage, earlier: earlier as u32, copy });
                self.passage_orders = self.passage_orders.max((earlier as u32 + 2) * PHASES);
            }
            self.with_further |= 1 << passage;
            if self.further.len() >= ENOUGH_COPIES {
                return &records[..=passage];
            }
        }
        records
    }

    #[inline(always)]
    fn load_further(&mut self, batch: &Batch, records: &[Record]) {
        if self.further.is_empty() {
            return;
        }
        self.make_blocks(self.blocks());
        let Some(parser) = &self.copies else { return };
        let (first, rest) = self.columns.split_at_mut(self.block_columns);
        for (block, further) in rest.chunks_mut(self.block_columns).zip(self.further.chunks(LANES))
        {
            let of_arrival = self.arrivals.all_columns().map(|it| in_half(Side::Ingress, it));
            for column in of_arrival.chain([TIME_COLUMN, PACKET_COLUMN]) {
                for (cell, copy) in block[column].iter_mut().zip(further) {
                    *cell = first[column][copy.passage % LANES];
                }
            }
            let copy = |lane: usize| {
                let Further { passage, copy, .. } = &further[lane];
                (self.first_record + passage, &records[*passage], copy)
            };
            load_copies(parser, halves(block), further.len(), batch, copy);
        }
    }

    /// Has room for at least so many blocks.
    fn make_blocks(&mut self, blocks: usize) {
        while self.columns.len() < blocks * self.block_columns {
            let first = self.columns.len();
            self.columns.resize(first + self.block_columns, [0; LANES]);
            for side in [Side::Ingress, Side::Egress] {
                let event = |lane| Event { at: first * LANES + lane, side }.cell();
                self.columns[first + in_half(side, EVENT)] = std::array::from_fn(event);
            }
        }
    }
}

#[inline(always)]
fn halves(block: &mut [Column]) -> [&mut Half; 2] {
    let [arrivals, copies, ..] = block[FIRST_HALF..].as_chunks_mut::<HALF>().0 else {
        unreachable!("a block has two halves")
    };
    [arrivals, copies]
}

/// Fills a block's second half. `copy` gives a lane's place in the batch, its passage and its copy.
#[inline(always)]
fn load_copies<'a>(
    parser: &Parser,
    [arrivals, copies]: [&mut Half; 2],
    len: usize,
    batch: &'a Batch,
    copy: impl Fn(usize) -> (usize, &'a Record, &'a Copy),
) {
    let all = (0..len).map(&copy);
    parser.set_metadata(copies, all.clone().map(|(_, record, copy)| (record.arrival, copy.egress)));
    let packet = |lane| {
        let (_, record, copy) = copy(lane);
        batch.packet(record, copy.changed)
    };
    if parser.wants(Field::DropReason) {
        for (cell, (place, _, copy)) in
            copies[of_field(Field::DropReason)].iter_mut().zip(all.clone())
        {
            *cell = batch.reason(place, copy.changed).map_or(UNDEFINED, |it| it.code().into());
        }
    }
    if parser.packet_columns().next().is_none() && !batch.has_fields() {
        return;
    }
    let changed = all.rfold(0, |mask, (.., copy)| mask << 1 | u64::from(copy.changed.is_some()));
    debug_assert!(
        each(!changed & bits::first(len))
            .all(|it| !matches!(batch.content(packet(it)), Content::Fields(_)))
    );
    parser.parse(copies, changed, batch, packet);
    for column in parser.packet_columns() {
        let (from, to) = (&arrivals[column], &mut copies[column]);
        match changed {
            0 => *to = *from,
            _ => each(!changed & bits::first(len)).for_each(|lane| to[lane] = from[lane]),
        }
    }
}
