//! Fills a lane from a packet that is not plain: by the general parser, or from given fields.

use ofpp_wire::network::MARKS;
use ofpp_wire::{Field, Fields, Type};

use super::columns::{Half, ORIGIN, PAYLOAD, PAYLOAD_PRESENT, of_field};
use crate::bits::LANES;
use crate::cell::{self, Cells};
use crate::packet::{self, FieldSet, Sink};

pub(super) struct Lane<'a> {
    pub half: &'a mut Half,
    pub lane: usize,
    pub wanted: FieldSet,
    /// Whether to go through the layers that have no wanted field, too.
    pub check_all: bool,
}

impl Lane<'_> {
    pub fn set_fields(&mut self, fields: &Fields) {
        for field in self.wanted.without(packet::PAYLOAD).iter() {
            self.set(field, fields.get(field).map_or(cell::absent(field), cell::of_value));
        }
        if self.wanted.meets(packet::PAYLOAD) {
            let byte =
                |at: usize| fields.get(Field::PAYLOAD[at]).map(|it| cell::of_value(it)[0] as u8);
            let bytes: [_; Field::PAYLOAD_BYTES] = std::array::from_fn(byte);
            put_payload(self.half, self.lane, &bytes.map(Option::unwrap_or_default));
            let present =
                bytes.iter().enumerate().map(|(at, byte)| u64::from(byte.is_some()) << at);
            self.half[PAYLOAD_PRESENT][self.lane] = present.sum();
        }
    }

    pub fn set_exported(&mut self, values: &[(Field, Cells)]) {
        let lane = self.lane % LANES;
        for &(field, cells) in values {
            match field.payload_bytes() {
                None if field == MARKS => {
                    [self.half[of_field(MARKS)][lane], self.half[ORIGIN][lane]] = cells;
                }
                None => self.set(field, cells),
                Some(_) if cells[0] == cell::UNDEFINED => {}
                Some(places) => {
                    for (at, byte) in places.rev().zip(cells[0].to_le_bytes()) {
                        self.half[PAYLOAD + at / 8][lane] |= u64::from(byte) << (56 - at % 8 * 8);
                        self.half[PAYLOAD_PRESENT][lane] |= 1 << at;
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn set(&mut self, field: Field, cells: Cells) {
        for (part, cell) in cells.into_iter().enumerate().take(cell::width(field.value_type())) {
            self.half[of_field(field) + part][self.lane % LANES] = cell;
        }
    }
}

impl Sink for Lane<'_> {
    #[inline(always)]
    fn wants(&self, fields: FieldSet) -> bool {
        self.wanted.meets(fields)
    }

    #[inline(always)]
    fn enters(&self, layers: FieldSet) -> bool {
        self.check_all || self.wants(layers)
    }

    #[inline(always)]
    fn put(&mut self, field: Field, number: u64) {
        let is_address = matches!(field.value_type(), Type::Ip);
        self.set(field, if is_address { [cell::IPV4, number] } else { [number, 0] });
    }

    #[inline(always)]
    fn put_ipv6(&mut self, field: Field, address: [u8; 16]) {
        self.set(field, cell::of_ipv6(u128::from_be_bytes(address)));
    }

    fn put_payload(&mut self, bytes: &[u8], _: usize) {
        put_payload(self.half, self.lane, bytes);
    }
}

#[inline(always)]
pub(super) fn put_payload(half: &mut Half, lane: usize, bytes: &[u8]) {
    let (mut first, len) = ([0; Field::PAYLOAD_BYTES], bytes.len().min(Field::PAYLOAD_BYTES));
    first[..len].copy_from_slice(&bytes[..len]);
    for (word, bytes) in first.as_chunks().0.iter().enumerate() {
        half[PAYLOAD + word][lane % LANES] = u64::from_be_bytes(*bytes);
    }
    half[PAYLOAD_PRESENT][lane % LANES] = (1 << len) - 1;
}
