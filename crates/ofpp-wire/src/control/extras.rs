//! The tagged parts of a reply, a match or an install, from version 2 on. A reader skips those that
//! it does not know, so either side can say more without a new version.

use super::wire::{Decoded, Wire, put_list};
use crate::openflow::Reader;

/// The version in which they began.
const SINCE: u16 = 2;

/// The tags. Never reuse one.
pub(super) mod tag {
    /// With statistics: the number of gaps.
    pub const GAPS: u64 = 0;
    /// With a match: the names of one port in its witness.
    pub const PORT_NAMES: u64 = 1;
    /// With a match: why its packet was dropped.
    pub const DROP: u64 = 2;
    /// With statistics: the matches that `report once` held back.
    pub const SUPPRESSED: u64 = 3;
    /// With statistics: the steps of work spent.
    pub const WORK: u64 = 4;
    /// With statistics: the deadlines still pending.
    pub const UNDECIDED: u64 = 5;
    /// With statistics: the events that reached each observation.
    pub const REACHED: u64 = 6;
    /// With an install: the cap on bytes.
    pub const MAX_BYTES: u64 = 7;
    /// With a match: how many were counted, over how long.
    pub const COUNTED: u64 = 8;
    /// With an install: matches are to have sightings.
    pub const WHY: u64 = 9;
    /// With a match: the packet behind one observation.
    pub const SIGHTING: u64 = 10;
    /// With a listed query: its observations.
    pub const OBSERVATIONS: u64 = 11;
    /// With a listed query: why it has stopped.
    pub const STOPPED: u64 = 12;
    /// With a listed query: ports of its own that the switch lacks.
    pub const MISSING_PORTS: u64 = 13;
    /// With an install: the switch is to export the query's events, under this name of its own.
    pub const EXPORT: u64 = 14;
    /// With statistics: the events exported, and their bytes.
    pub const EXPORTED: u64 = 15;
}

#[derive(Default)]
pub(super) struct Extras(Vec<(u64, Vec<u8>)>);

impl Extras {
    pub fn add(&mut self, tag: u64, value: &impl Wire) {
        self.0.push((tag, value.bytes()));
    }

    pub fn add_list(&mut self, tag: u64, values: &[impl Wire]) {
        let mut bytes = Vec::new();
        put_list(values, &mut bytes, Wire::put);
        self.0.push((tag, bytes));
    }

    pub fn add_bytes(&mut self, tag: u64, bytes: Vec<u8>) {
        self.0.push((tag, bytes));
    }

    /// Their bytes, with so many more for each.
    pub fn size(&self, overhead: usize) -> usize {
        self.0.iter().map(|(_, bytes)| bytes.len() + overhead).sum()
    }

    /// Version 1 has no place for them, so there they are left out.
    pub fn put(&self, version: u16, out: &mut Vec<u8>) {
        if version >= SINCE {
            put_list(&self.0, out, |(tag, bytes), out| {
                tag.put(out);
                bytes.len().put(out);
                out.extend(bytes);
            });
        }
    }

    /// Gives `read` each one's tag and bytes.
    pub fn get(
        version: u16,
        r: &mut Reader,
        mut read: impl FnMut(u64, &mut Reader) -> Decoded<()>,
    ) -> Decoded<()> {
        let count = if version >= SINCE { usize::get(r)? } else { 0 };
        for _ in 0..count {
            let (tag, length) = (u64::get(r)?, usize::get(r)?);
            read(tag, &mut r.part(length)?)?;
        }
        Ok(())
    }
}
