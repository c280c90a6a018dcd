//! A network-wide query's parcels, until its owner's connection has room for them.
//!
//! None is acknowledged or sent twice. The checker sees from their numbers when some are missing,
//! and takes that for a gap.

use std::collections::VecDeque;

use ofpp_wire::network::Parcel;

#[derive(Default)]
pub struct Exports {
    parcels: VecDeque<Parcel>,
    bytes: usize,
}

fn size(parcel: &Parcel) -> usize {
    /// About what a port and its names take.
    const PORT: usize = 256;
    let ports = parcel.ports.as_ref().map_or(0, |ports| ports.iter().count());
    size_of::<Parcel>() + parcel.records.capacity() + PORT * ports
}

impl Exports {
    /// Keeps the newest that fit in `room` bytes, since the checker does not wait long for old ones.
    pub fn push(&mut self, parcel: Parcel, room: usize) {
        self.bytes += size(&parcel);
        self.parcels.push_back(parcel);
        while self.bytes > room && self.parcels.len() > 1 {
            self.pop();
        }
    }

    pub fn pop(&mut self) -> Option<Parcel> {
        self.parcels.pop_front().inspect(|parcel| self.bytes -= size(parcel))
    }

    pub fn is_empty(&self) -> bool {
        self.parcels.is_empty()
    }
}
