//! A network-wide query's parcels from one switch, until its checker takes them.

use ofpp_wire::network::Parcel;

/// Past so many bytes they are dropped, which the checker sees as a gap.
const MOST_BYTES: usize = 8 << 20;
/// What a parcel is taken to need beside its records.
const OVERHEAD: usize = 1024;

#[derive(Default)]
pub struct Exported {
    parcels: Vec<Parcel>,
    bytes: usize,
    /// Whether the switch has said that the last has come.
    pub is_complete: bool,
}

impl Exported {
    pub fn push(&mut self, parcel: Parcel) {
        if self.bytes < MOST_BYTES {
            self.bytes += parcel.records.len() + OVERHEAD;
            self.parcels.push(parcel);
        }
    }

    pub fn take(&mut self) -> Vec<Parcel> {
        self.bytes = 0;
        std::mem::take(&mut self.parcels)
    }
}
