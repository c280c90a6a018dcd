//! The two commonest things that packets do to a table, for many packets in one tight loop.
//!
//! Each is compiled for every small key width, so that hashing and comparing have no loops. A
//! first pass has no unpredictable branch either, so the loads of many packets overlap.

use std::hint::select_unpredictable;

use super::{Hash, Id, Position, Table};
use crate::bits;
use crate::cell::{Addresses, UNDEFINED};
use crate::chunk::{Block, LANES, TIME};

/// The widest key that has a loop of its own.
pub(crate) const MAX_BULK_KEY: usize = 6;

macro_rules! by_width {
    ($columns:expr, $table:ident.$method:ident($($argument:expr),*)) => {
        match *$columns {
            [a] => $table.$method([a], $($argument),*),
            [a, b] => $table.$method([a, b], $($argument),*),
            [a, b, c] => $table.$method([a, b, c], $($argument),*),
            [a, b, c, d] => $table.$method([a, b, c, d], $($argument),*),
            [a, b, c, d, e] => $table.$method([a, b, c, d, e], $($argument),*),
            [a, b, c, d, e, f] => $table.$method([a, b, c, d, e, f], $($argument),*),
            _ => unreachable!("a bulk key has 1 to {MAX_BULK_KEY} cells"),
        }
    };
}

impl Table {
    /// Whether a run is nothing but a key and a start, so that [`Table::admit_lanes`] will do.
    pub fn admits_in_bulk(&self) -> bool {
        let layout = &self.layout;
        layout.cells == layout.identity
            && layout.delay.is_none()
            && (1..=MAX_BULK_KEY).contains(&layout.cells)
    }

    /// Admits a run for each of some lanes, with the values in these columns, and returns the lanes
    /// that it has not done. It leaves the rare cases: an undefined value, and a cap that is near.
    #[inline]
    pub fn admit_lanes(
        &mut self,
        columns: &[usize],
        (block, lanes): (&Block, u64),
        sequence: &mut u64,
        room: &mut usize,
        addresses: &mut Addresses,
    ) -> u64 {
        by_width!(columns, self.admit_keys(block, lanes, sequence, room, addresses))
    }

    /// Those of the lanes for whose values there is a ready row.
    #[inline]
    pub fn ready_lanes(&self, columns: &[usize], block: &Block, lanes: u64) -> u64 {
        by_width!(columns, self.ready_keys(block, lanes))
    }

    #[inline(never)]
    fn admit_keys<const N: usize>(
        &mut self,
        columns: [usize; N],
        block: &Block,
        lanes: u64,
        sequence: &mut u64,
        room: &mut usize,
        addresses: &mut Addresses,
    ) -> u64 {
        if *room < LANES || self.rows.len() == 0 {
            return lanes;
        }
        let columns = columns.map(|column| &block.columns[column]);
        let (times, sequenced, first) =
            (&block.columns[TIME], self.layout.sequenced, *sequence + 1);
        *sequence += LANES as u64;
        self.sweeper.newest = times[lanes.ilog2() as usize].max(self.sweeper.newest);

        // Renewals first. All lanes with one key go the same way, so no key's order changes.
        let mut missed = 0;
        for lane in bits(lanes).map(|lane| lane % LANES) {
            let key = columns.map(|column| column[lane]);
            let (likely, id) = self.by_identity.guess(self.hasher.hash(key));
            let Some((stored, [start, rest @ ..])) = self.rows[id].split_first_chunk_mut() else {
                return lanes;
            };
            let found = likely & (differences(stored, &key) == 0);
            *start = select_unpredictable(found, times[lane], *start);
            if let (true, [sequence, ..]) = (sequenced, rest) {
                *sequence = select_unpredictable(found, first + lane as u64, *sequence);
            }
            missed |= u64::from(!found) << lane;
        }
        for lane in bits(missed).map(|lane| lane % LANES) {
            let key = columns.map(|column| column[lane]);
            let at = Position { time: times[lane], sequence: first + lane as u64 };
            let hash = self.hash(key);
            match self.find_key(hash, &key) {
                Some(id) => self.renew(id, &[], at, addresses),
                None if key.contains(&UNDEFINED) => return missed >> lane << lane,
                None => {
                    *room -= 1;
                    self.add(hash, &key, at, addresses);
                }
            }
        }
        0
    }

    #[inline(never)]
    fn ready_keys<const N: usize>(&self, columns: [usize; N], block: &Block, lanes: u64) -> u64 {
        if self.rows.len() == 0 {
            return 0;
        }
        let columns = columns.map(|column| &block.columns[column]);
        let times = &block.columns[TIME];
        let mut missed = 0;
        for lane in bits(lanes).map(|lane| lane % LANES) {
            let key = columns.map(|column| column[lane]);
            let (likely, id) = self.by_identity.guess(self.hash(key));
            let row = &self.rows[id];
            let found =
                likely & row.first_chunk().is_some_and(|stored| differences(stored, &key) == 0);
            missed |= u64::from(!(found & self.is_ready(row, times[lane]))) << lane;
        }
        bits(missed).map(|lane| lane % LANES).fold(lanes & !missed, |ready, lane| {
            let key = columns.map(|column| column[lane]);
            let found = self.find_key(self.hash(key), &key);
            ready
                | u64::from(found.is_some_and(|id| self.is_ready(&self.rows[id], times[lane])))
                    << lane
        })
    }

    #[inline(always)]
    fn find_key<const N: usize>(&self, hash: Hash, key: &[u64; N]) -> Option<Id> {
        self.by_identity.find(hash, |id| {
            self.rows[id].first_chunk().is_some_and(|stored| differences(stored, key) == 0)
        })
    }
}

/// Zero if the two are equal. Comparing arrays would first spill the key to the stack.
#[inline(always)]
fn differences<const N: usize>(a: &[u64; N], b: &[u64; N]) -> u64 {
    (0..N).fold(0, |bits, cell| bits | (a[cell] ^ b[cell]))
}
