//! Passages as field values: what a trace holds, and what the slow executors read.

use std::fmt;

use crate::{Field, FromValue, Port, Time, Value};

/// The fields of one event. `locPt` is not stored: it reads `outPt` if there is one, else `inPt`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Fields {
    named: [Option<Value>; NAMED],
    /// The payload's fields overlap, so they are all read from its bytes.
    payload: [Option<u8>; Field::PAYLOAD_BYTES],
}

const NAMED: usize = Field::COUNT - Field::PAYLOAD.len();

/// The place of a field that is not of the payload.
fn place(field: Field) -> usize {
    field as usize - if field > Field::Payload0 { Field::PAYLOAD.len() } else { 0 }
}

impl Fields {
    /// An arrival with only the fields that every arrival has: untagged, in no tunnel, not injected.
    pub fn arrival(port: Port) -> Fields {
        Fields { named: [None; NAMED], payload: [None; Field::PAYLOAD_BYTES] }
            .with(Field::InPt, port)
            .with(Field::Injected, false)
            .with(Field::TunId, 0u32)
            .with(Field::VlanId, 0u16)
    }

    /// This packet leaving by a port, unchanged and not by a flood.
    pub fn egress(&self, port: Port) -> Fields {
        self.clone().with(Field::OutPt, port).with(Field::Flooded, false)
    }

    /// The field's value, or `None` if it is undefined.
    pub fn get(&self, field: Field) -> Option<Value> {
        match (field, field.payload_bytes()) {
            (Field::LocPt, _) => self.get(Field::OutPt).or(self.get(Field::InPt)),
            (_, Some(bytes)) => (self.payload[bytes].iter())
                .try_fold(0, |number, &byte| Some(number << 8 | u64::from(byte?)))
                .map(Value::Number),
            (_, None) => self.named[place(field)],
        }
    }

    /// Sets a field, or makes it undefined.
    pub fn set(&mut self, field: Field, value: Option<Value>) {
        let Some(bytes) = field.payload_bytes() else {
            self.named[place(field)] = value;
            return;
        };
        let number = value.and_then(u64::from_value);
        for (from_end, byte) in self.payload[bytes].iter_mut().rev().enumerate() {
            *byte = number.map(|number| (number >> (8 * from_end)) as u8);
        }
    }

    /// Sets all the payload's fields from its first bytes.
    pub fn set_payload(&mut self, bytes: &[u8]) {
        self.payload = std::array::from_fn(|at| bytes.get(at).copied());
    }

    /// These fields with one changed.
    pub fn with(mut self, field: Field, value: impl Into<Value>) -> Fields {
        self.set(field, Some(value.into()));
        self
    }

    /// The stored fields that are defined. Of the payload's, those are the single bytes.
    pub fn iter(&self) -> impl Iterator<Item = (Field, Value)> {
        let (earlier, rest) = Field::ALL.split_at(Field::Payload0 as usize);
        let named = earlier.iter().chain(&rest[Field::PAYLOAD.len()..]).zip(self.named);
        let bytes = Field::PAYLOAD.iter().zip(self.payload.map(|byte| byte.map(Value::from)));
        named.chain(bytes).filter_map(|(&field, value)| Some((field, value?)))
    }
}

impl fmt::Debug for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.iter().map(|(field, value)| format!("{field}={value}"));
        write!(f, "{{{}}}", entries.collect::<Vec<_>>().join(" "))
    }
}

/// One packet's arrival, and an egress for each copy that leaves.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Passage {
    /// When all of it happens.
    pub time: Time,
    /// The packet as it came in.
    pub arrival: Fields,
    /// Each copy as it left, with all its fields. A drop is one egress to [`Port::DROP`].
    /// Empty only where the source records no egress.
    pub egress: Vec<Fields>,
}
