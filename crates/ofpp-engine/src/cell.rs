//! Every value as one 64-bit cell, so that comparing and hashing need no types.
//!
//! An IPv6 address does not fit, so its cell is a counted reference into [`Addresses`]. Equal
//! addresses share one entry, which keeps equality of cells and of values the same thing.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ofpp_wire::{DropReason, Field, MacAddr, Port, Type, Value};

use crate::memory::{Hasher, Id, Index, PREFETCH_FROM, Slab};

/// A field that the packet does not have. No field is wide enough to have this value.
pub(crate) const UNDEFINED: u64 = u64::MAX;

/// What a field's cell holds if the packet does not give it.
pub(crate) fn absent(field: Field) -> u64 {
    if field.always_defined() { 0 } else { UNDEFINED }
}

const IPV6_TAG: u64 = 1 << 32;

/// The value of a cell that is defined and is not an IPv6 address.
pub(crate) fn plain_value(cell: u64, value_type: Type) -> Value {
    match value_type {
        Type::Port => Port::new(cell as u32).into(),
        Type::Flag => (cell != 0).into(),
        Type::Ip => Ipv4Addr::from(cell as u32).into(),
        Type::Mac => {
            let [_, _, octets @ ..] = cell.to_be_bytes();
            MacAddr::new(octets).into()
        }
        Type::DropReason => DropReason::from_code(cell as u8).unwrap_or(DropReason::Other).into(),
        _ => cell.into(),
    }
}

/// The cell of a value, or the IPv6 address that has none without [`Addresses`].
pub(crate) fn plain_cell(value: Value) -> Result<u64, Ipv6Addr> {
    Ok(match value {
        Value::Number(number) => number,
        Value::Port(port) => port.number().into(),
        Value::Flag(flag) => flag.into(),
        Value::DropReason(reason) => reason.code().into(),
        Value::Mac(mac) => mac.octets().iter().fold(0, |cell, &octet| cell << 8 | u64::from(octet)),
        Value::Ip(IpAddr::V4(address)) => address.to_bits().into(),
        Value::Ip(IpAddr::V6(address)) => return Err(address),
        _ => UNDEFINED,
    })
}

/// The IPv6 addresses that rules, runs and the packets at hand refer to.
pub(crate) struct Addresses {
    /// Each entry is the two halves of an address, then its count of references.
    entries: Slab,
    index: Index,
    hasher: Hasher,
    /// Entries whose count has reached zero. A run in the making may yet take one up again.
    unused: Vec<Id>,
}

const REFERENCES: usize = 2;

impl Addresses {
    pub fn new(hasher: Hasher) -> Addresses {
        Addresses {
            entries: Slab::new(3, REFERENCES),
            index: Index::default(),
            hasher,
            unused: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.len() == 0
    }

    /// Starts loading what interning these will read.
    pub fn prefetch(&self, addresses: impl Iterator<Item = Ipv6Addr> + Clone) {
        if self.entries.len() >= PREFETCH_FROM {
            let hashes = addresses.map(|address| self.hasher.hash(halves(address)));
            hashes.clone().for_each(|hash| self.index.prefetch(hash));
            hashes.for_each(|hash| self.entries.prefetch(self.index.guess(hash)));
        }
    }

    /// The address's cell, with one reference that the caller must release.
    pub fn intern(&mut self, address: Ipv6Addr) -> u64 {
        let halves = halves(address);
        let hash = self.hasher.hash(halves);
        let id = self.index.find(hash, |id| self.entries[id][..2] == halves).unwrap_or_else(|| {
            let id = self.entries.allocate();
            self.entries[id].copy_from_slice(&[halves[0], halves[1], 0]);
            self.index.insert(hash, id);
            id
        });
        self.entries[id][REFERENCES] += 1;
        IPV6_TAG | u64::from(id)
    }

    /// Counts one more reference, if this cell of an IP field is an IPv6 address.
    #[inline]
    pub fn retain(&mut self, cell: u64) {
        if let Some(id) = entry(cell) {
            self.entries[id][REFERENCES] += 1;
        }
    }

    /// Undoes one [`Addresses::retain`] or [`Addresses::intern`].
    #[inline]
    pub fn release(&mut self, cell: u64) {
        let Some(id) = entry(cell) else { return };
        let entry = &mut self.entries[id];
        entry[REFERENCES] -= 1;
        if entry[REFERENCES] == 0 {
            self.unused.push(id);
        }
    }

    /// Forgets the addresses that nothing refers to. Call it only between chunks.
    #[inline]
    pub fn collect(&mut self) {
        while let Some(id) = self.unused.pop() {
            let entry = &self.entries[id];
            // It may be on the list twice, but freeing it marks this cell.
            if entry[REFERENCES] == 0 {
                self.index.remove(self.hasher.hash([entry[0], entry[1]]), id);
                self.entries.free(id);
            }
            if self.is_empty() && self.entries.is_large() {
                *self = Addresses::new(self.hasher);
            }
        }
    }

    /// The IPv6 address, if this cell of an IP field is one.
    pub fn ipv6(&self, cell: u64) -> Option<Ipv6Addr> {
        let entry = &self.entries[entry(cell)?];
        Some(Ipv6Addr::from_bits(u128::from(entry[0]) << 64 | u128::from(entry[1])))
    }

    pub fn value(&self, cell: u64, value_type: Type) -> Option<Value> {
        match (value_type == Type::Ip).then(|| self.ipv6(cell)).flatten() {
            Some(address) => Some(address.into()),
            None => (cell != UNDEFINED).then(|| plain_value(cell, value_type)),
        }
    }

    pub fn memory(&self) -> usize {
        self.entries.memory() + self.index.memory()
    }
}

fn halves(address: Ipv6Addr) -> [u64; 2] {
    [(address.to_bits() >> 64) as u64, address.to_bits() as u64]
}

#[inline]
fn entry(cell: u64) -> Option<Id> {
    (cell >> 32 == IPV6_TAG >> 32).then_some(cell as Id)
}
