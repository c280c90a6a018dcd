//! Fills one half of a block with the fields that queries read.

use fearless_simd::prelude::*;
use ofpp_wire::Field;
use ofpp_wire::network::MARKS;
use ofpp_wire::tree::Side;

use super::columns::{Half, ORIGIN, PAYLOAD, PAYLOAD_PRESENT, of_field};
use super::general::{self, put_payload};
use super::{Source, plain};
use crate::batch::{Batches, Content, Stored};
use crate::bits::{self, LANES, each};
use crate::cell::{self, UNDEFINED};
use crate::column::{GROUP, GROUPS, Vector, groups, store, vectorised};
use crate::packet::{self, FINGERPRINT, FieldSet, Stop, fingerprint};

/// The fields that the chunk sets itself.
const OF_CHUNK: FieldSet = FieldSet::all(&[Field::InPt, Field::Injected, Field::DropReason]);

#[derive(Default)]
pub(super) struct Parser {
    wanted: FieldSet,
    check_all: bool,
    plain: plain::Reader,
    /// The wanted columns that the plain reader leaves alone, each with its cell for a packet that
    /// lacks the field.
    others: Vec<(usize, u64)>,
}

impl Parser {
    pub fn new(wanted: FieldSet, check_all: bool) -> Parser {
        let of_field = |field: Field| {
            (of_field(field)..).zip(cell::absent(field)).take(cell::width(field.value_type()))
        };
        let rare = wanted.without(plain::FIELDS.union(OF_CHUNK).union(packet::PAYLOAD));
        let mut others: Vec<_> = rare.iter().flat_map(of_field).collect();
        if wanted.meets(packet::PAYLOAD) {
            others.extend((PAYLOAD..=PAYLOAD_PRESENT).map(|column| (column, 0)));
        }
        others.extend(wanted.has(MARKS).then_some((ORIGIN, 0)));
        Parser { wanted, check_all, plain: plain::Reader::new(wanted, check_all), others }
    }

    #[inline(always)]
    pub fn wants(&self, field: Field) -> bool {
        self.wanted.has(field)
    }

    /// Parses one side's packet in each lane, and gives the lanes that are malformed.
    #[inline(never)]
    pub fn parse(
        &self,
        half: &mut Half,
        (packets, sources): (&[&Stored; LANES], &[Source]),
        side: Side,
        batches: Batches<'_>,
    ) -> u64 {
        let content = |lane: usize| {
            let (batch, packet) = sources[lane].packet(side, batches);
            batch.content(packet)
        };
        let all = bits::first(sources.len());
        let plain = all
            & vectorised!(simd => {
                for &(column, absent) in &self.others {
                    for group in groups(sources.len()) {
                        store(Vector::splat(simd, absent), &mut half[column], group);
                    }
                }
                let mut plain = 0;
                for group in groups(sources.len()) {
                    let packets = packets.as_chunks().0[group % GROUPS];
                    plain |= self.plain.read(simd, packets, half, group) << (group * GROUP);
                }
                plain
            });
        if self.wanted.meets(const { packet::PAYLOAD.union(FINGERPRINT) }) {
            each(plain).for_each(|lane| self.read_contents(half, lane, content(lane)));
        }
        let has_fields = || batches.iter().any(|batch| batch.has_fields());
        let others = if self.plain.reads_bytes() || has_fields() { all & !plain } else { 0 };
        each(others).fold(0, |malformed, lane| {
            malformed | u64::from(self.parse_other(half, lane, content(lane))) << lane
        })
    }

    /// The fields of a plain packet that lie at no fixed place.
    fn read_contents(&self, half: &mut Half, lane: usize, content: Content<'_>) {
        let (Content::Frame(frame), lane) = (content, lane % LANES) else { return };
        if self.wanted.meets(packet::PAYLOAD) {
            let length = half[of_field(Field::PayloadLength)][lane];
            debug_assert_ne!(length, UNDEFINED);
            let payload = frame.bytes.get(half[PAYLOAD][lane] as usize..).unwrap_or_default();
            put_payload(half, lane, &payload[..payload.len().min(length as usize)]);
        }
        if self.wanted.meets(FINGERPRINT) {
            half[of_field(Field::Fingerprint)][lane] = fingerprint(frame);
        }
    }

    /// Says whether the packet is malformed.
    #[inline(never)]
    fn parse_other(&self, half: &mut Half, lane: usize, content: Content<'_>) -> bool {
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
}
