//! Fills one half of a block with the fields that queries read.

use ofpp_wire::Field;
use ofpp_wire::network::MARKS;

use super::columns::{Half, ORIGIN, PAYLOAD, PAYLOAD_PRESENT, of_field};
use super::{general, plain};
use crate::batch::{Arrival, Batch, Content, Egress, Stored};
use crate::bits::{LANES, each};
use crate::cell;
use crate::packet::{self, FieldSet, Stop};

/// The fields that come from the switch rather than from the packet's bytes.
pub(super) const METADATA: FieldSet = FieldSet::only(Field::InPt)
    .union(FieldSet::only(Field::OutPt))
    .union(FieldSet::only(Field::Flooded))
    .union(FieldSet::only(Field::Injected))
    .union(FieldSet::only(Field::TunId))
    .union(FieldSet::only(Field::DropReason));

#[derive(Default)]
pub(super) struct Parser {
    wanted: FieldSet,
    check_all: bool,
    plain: plain::Reader,
    /// The columns of the wanted fields that come from bytes, each with its cell for a packet
    /// that lacks the field. Those that every plain packet is given come first.
    columns: Vec<(usize, u64)>,
    plain_columns: usize,
    metadata_columns: Vec<usize>,
}

impl Parser {
    pub fn new(wanted: FieldSet, check_all: bool) -> Parser {
        let of_bytes = wanted.without(METADATA);
        let of_field = |field: Field| {
            (of_field(field)..).zip(cell::absent(field)).take(cell::width(field.value_type()))
        };
        let columns_of = |set: FieldSet| set.without(packet::PAYLOAD).iter().flat_map(of_field);
        let mut columns: Vec<_> = columns_of(of_bytes.intersection(plain::FIELDS)).collect();
        if wanted.meets(packet::PAYLOAD) {
            columns.extend((PAYLOAD..=PAYLOAD_PRESENT).map(|column| (column, 0)));
        }
        let plain_columns = columns.len();
        columns.extend(columns_of(of_bytes.without(plain::FIELDS)));
        columns.extend(wanted.meets(FieldSet::only(MARKS)).then_some((ORIGIN, 0)));
        let metadata_columns = columns_of(wanted.intersection(METADATA)).map(|it| it.0).collect();
        let plain = plain::Reader::new(of_bytes, check_all);
        Parser { wanted, check_all, plain, columns, plain_columns, metadata_columns }
    }

    #[inline(always)]
    pub fn wants(&self, field: Field) -> bool {
        self.wanted.meets(FieldSet::only(field))
    }

    /// Sets the wanted metadata, but for `dropReason`.
    #[inline(always)]
    pub fn set_metadata(
        &self,
        half: &mut Half,
        events: impl Iterator<Item = (Arrival, Egress)> + Clone,
    ) {
        macro_rules! column {
            ($field:ident, |$event:pat_param| $cell:expr) => {
                if self.wants(Field::$field) {
                    let cells = half[of_field(Field::$field)].iter_mut();
                    cells.zip(events.clone()).for_each(|(cell, $event)| *cell = $cell.into());
                }
            };
        }
        column!(InPt, |(arrival, _)| arrival.port.number());
        column!(Injected, |(arrival, _)| arrival.injected);
        column!(TunId, |(_, egress)| egress.tunnel_id);
        column!(OutPt, |(_, egress)| egress.port.number());
        column!(Flooded, |(_, egress)| egress.flooded);
    }

    /// Parses the packets of some lanes, after their metadata is set. It gives how many are
    /// malformed. Other lanes may change too.
    #[inline(always)]
    pub fn parse<'a>(
        &self,
        half: &mut Half,
        lanes: u64,
        batch: &Batch,
        packet: impl Fn(usize) -> &'a Stored,
    ) -> u64 {
        if lanes == 0 || (self.columns.is_empty() && !self.check_all && !batch.has_fields()) {
            return 0;
        }
        for &(column, absent) in &self.columns[self.plain_columns..] {
            half[column] = [absent; LANES];
        }
        let mut packets = [packet(0); LANES];
        let used = packets.iter_mut().take(LANES - lanes.leading_zeros() as usize);
        used.enumerate().for_each(|(lane, slot)| *slot = packet(lane));
        let others = self.plain.read_all(&packets, lanes, batch, half);
        let is_malformed =
            |&lane: &usize| self.parse_other(half, lane, batch.content(packets[lane]));
        each(others).filter(is_malformed).count() as u64
    }

    /// Says whether the packet is malformed.
    #[inline(never)]
    fn parse_other(&self, half: &mut Half, lane: usize, content: Content<'_>) -> bool {
        for &(column, absent) in &self.columns[..self.plain_columns] {
            half[column][lane % LANES] = absent;
        }
        let mut lane = general::Lane { half, lane, wanted: self.wanted, check_all: self.check_all };
        match content {
            Content::Frame(frame) => packet::parse(frame, &mut lane) == Err(Stop::Malformed),
            Content::Fields(fields) => {
                lane.set_fields(fields);
                false
            }
            Content::Exported(values, _) => {
                lane.set_exported(values);
                false
            }
        }
    }

    /// The columns of the wanted fields that come from a packet's bytes.
    #[inline(always)]
    pub fn packet_columns(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().map(|&(column, _)| column)
    }

    pub fn all_columns(&self) -> impl Iterator<Item = usize> {
        self.packet_columns().chain(self.metadata_columns.iter().copied())
    }
}
