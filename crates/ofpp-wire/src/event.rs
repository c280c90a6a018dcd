//! Passages as field values: what a trace holds, and what the slow executors read.

use std::fmt;

use crate::{Field, Port, Time, Value};

/// The header that a packet's bytes begin with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Link {
    /// Ethernet.
    Ethernet,
    /// None: an IPv4 or IPv6 header comes first.
    RawIp,
    /// Linux cooked capture, version 1.
    LinuxSll,
    /// Linux cooked capture, version 2.
    LinuxSll2,
    /// BSD loopback: an address family, in either byte order.
    Loopback,
}

impl Link {
    /// The `LINKTYPE_` number that pcap and pcapng files use for it.
    pub const fn link_type(self) -> u16 {
        match self {
            Link::Loopback => 0,
            Link::Ethernet => 1,
            Link::RawIp => 101,
            Link::LinuxSll => 113,
            Link::LinuxSll2 => 276,
        }
    }

    /// The link for a `LINKTYPE_` number, if it is one that we read.
    pub const fn from_link_type(link_type: u16) -> Option<Link> {
        match link_type {
            0 | 108 => Some(Link::Loopback),
            1 => Some(Link::Ethernet),
            // 12 and 14 are the platforms' own numbers for raw IP, found in old files.
            12 | 14 | 101 | 228 | 229 => Some(Link::RawIp),
            113 => Some(Link::LinuxSll),
            276 => Some(Link::LinuxSll2),
            _ => None,
        }
    }
}

/// The fields of one event. `locPt` is not stored: it reads `outPt` if there is one, else `inPt`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Fields([Option<Value>; Field::COUNT]);

impl Fields {
    /// An arrival with only the fields that every arrival has: untagged, in no tunnel, not injected.
    pub fn arrival(port: Port) -> Fields {
        Fields([None; Field::COUNT])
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
        match field {
            Field::LocPt => self.get(Field::OutPt).or(self.get(Field::InPt)),
            _ => self.0[field as usize],
        }
    }

    /// Sets a field, or makes it undefined.
    pub fn set(&mut self, field: Field, value: Option<Value>) {
        self.0[field as usize] = value;
    }

    /// These fields with one changed.
    pub fn with(mut self, field: Field, value: impl Into<Value>) -> Fields {
        self.set(field, Some(value.into()));
        self
    }

    /// The stored fields that are defined.
    pub fn iter(&self) -> impl Iterator<Item = (Field, Value)> {
        Field::ALL.iter().zip(&self.0).filter_map(|(&field, &value)| Some((field, value?)))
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
