//! Whether the bytes at hand are enough for some fields.

use ofpp_wire::Field;

use super::{FINGERPRINT, FieldSet, Frame, PAYLOAD, Sink, Stop, fingerprint, parse};

/// Whether some field of the packet lies past the bytes at hand.
pub fn is_cut(frame: Frame<'_>) -> bool {
    hides(frame, FieldSet::ALL)
}

/// Whether one of these fields may lie past the bytes at hand.
#[inline(always)]
pub(crate) fn hides(frame: Frame<'_>, fields: FieldSet) -> bool {
    let mut walk = Walk { wanted: fields.without(FINGERPRINT), is_payload_cut: false };
    parse(frame, &mut walk) == Err(Stop::Cut)
        || walk.is_payload_cut
        || (fields.meets(FINGERPRINT) && fingerprint::is_cut(frame))
}

/// Goes through the headers, and keeps no value.
struct Walk {
    wanted: FieldSet,
    is_payload_cut: bool,
}

impl Sink for Walk {
    #[inline(always)]
    fn wants(&self, fields: FieldSet) -> bool {
        self.wanted.meets(fields)
    }
    #[inline(always)]
    fn put(&mut self, _: Field, _: u64) {}
    #[inline(always)]
    fn put_ipv6(&mut self, _: Field, _: [u8; 16]) {}

    #[inline(always)]
    fn put_payload(&mut self, bytes: &[u8], length: usize) {
        let stretches = self.wanted.intersection(PAYLOAD).iter().filter_map(Field::payload_bytes);
        self.is_payload_cut = bytes.len() < length.min(Field::PAYLOAD_BYTES) && { stretches }
            .any(|stretch| (bytes.len() + 1..=length).contains(&stretch.end));
    }
}
