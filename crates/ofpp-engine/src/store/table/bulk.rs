//! The commonest things that happen to a table, for many rows in one tight loop.
//!
//! Each is compiled for every small key width, so that hashing and comparing have no loops. The
//! first passes are short and have no unpredictable branch, so the loads of many packets overlap.

use super::{Hash, Hasher, Id, Index, Position, Table};
use crate::bits::{each, mask};
use crate::cell::{Addresses, UNDEFINED};
use crate::chunk::{Block, LANES, TIME};
use crate::memory::{FREE, Fronts};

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
        let (times, first) = (&block.columns[TIME], *sequence + 1);
        *sequence += LANES as u64;
        self.sweeper.newest = times[lanes.ilog2() as usize].max(self.sweeper.newest);

        // Renewals first. All lanes with one key go the same way, so no key's order changes.
        let at = |lane: usize| Position { time: times[lane], sequence: first + lane as u64 };
        let guesses = Guesses::new(&self.by_identity, self.hasher, columns, lanes);
        let missed = match self.layout.sequenced {
            false => guesses.renew(self.rows.fronts(), columns, |lane| [times[lane]]),
            true => {
                guesses.renew(self.rows.fronts(), columns, |lane| [times[lane], at(lane).sequence])
            }
        };
        let is_key_and_time = self.rows.width() == N + 1 && addresses.is_empty();
        for lane in each(missed) {
            let (key, hash) = (columns.map(|column| column[lane]), guesses.hashes[lane]);
            if let Some(id) = self.find_key(hash, &key) {
                self.renew(id, &[], at(lane), addresses);
                continue;
            }
            if key.contains(&UNDEFINED) {
                return missed >> lane << lane;
            }
            *room -= 1;
            if !is_key_and_time {
                self.add(hash, &key, at(lane), addresses);
                continue;
            }
            let id = self.rows.allocate();
            self.by_identity.insert(hash, id);
            if let Some((stored, start)) = self.rows.fronts().get(id) {
                (*stored, *start) = (key, [times[lane]]);
            }
        }
        0
    }

    /// Collects the rows of one stride that began before `oldest`. False if it has left them,
    /// because they are not just a key and a start.
    #[inline(always)]
    pub(super) fn collect_bare(
        &mut self,
        first: usize,
        oldest: u64,
        addresses: &Addresses,
    ) -> bool {
        macro_rules! widths {
            ($($key:literal)*) => {
                match (self.layout.identity, self.rows.width()) {
                    $(($key, width) if width == $key + 1 => self.collect::<$key, { $key + 1 }>(first, oldest),
                    ($key, width) if width == $key + 2 => self.collect::<$key, { $key + 2 }>(first, oldest),)*
                    _ => return false,
                }
            };
        }
        if !self.is_bare(addresses) || self.start != self.layout.identity {
            return false;
        }
        widths!(1 2 3 4 5 6);
        true
    }

    #[inline(never)]
    fn collect<const N: usize, const WIDTH: usize>(&mut self, first: usize, oldest: u64) {
        let (rows, free) = self.rows.rest_of_page(first);
        let rows = &mut rows.as_chunks_mut::<WIDTH>().0[..LANES];
        let spent = mask(LANES, |row| rows[row][N] < oldest);
        let mut hashes = [Hash::default(); LANES];
        for row in each(spent) {
            hashes[row] = self.hasher.hash(rows[row][..N].iter().copied());
            self.by_identity.prefetch(hashes[row]);
        }
        for row in each(spent) {
            self.by_identity.remove(hashes[row], (first + row) as Id);
            free.push((first + row) as Id, &mut rows[row][N]);
        }
    }

    #[inline(never)]
    fn ready_keys<const N: usize>(&self, columns: [usize; N], block: &Block, lanes: u64) -> u64 {
        if self.rows.len() == 0 {
            return 0;
        }
        let columns = columns.map(|column| &block.columns[column]);
        let times = &block.columns[TIME];
        let guesses = Guesses::new(&self.by_identity, self.hasher, columns, lanes);
        let missed = each(lanes).fold(0, |missed, lane| {
            let (key, row) = (columns.map(|column| column[lane]), &self.rows[guesses.ids[lane]]);
            let found = row.first_chunk().is_some_and(|stored| differences(stored, &key) == 0);
            let is_ready = (row[self.start] < FREE) & self.is_ready(row, times[lane]);
            missed | u64::from(!(found & is_ready)) << lane
        });
        each(missed).fold(lanes & !missed, |ready, lane| {
            let found = self.find_key(guesses.hashes[lane], &columns.map(|column| column[lane]));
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

/// For some lanes, each key's hash and the row that it probably has.
struct Guesses {
    lanes: u64,
    hashes: [Hash; LANES],
    ids: [Id; LANES],
}

impl Guesses {
    #[inline(always)]
    fn new<const N: usize>(
        index: &Index,
        hasher: Hasher,
        columns: [&[u64; LANES]; N],
        lanes: u64,
    ) -> Guesses {
        let mut guesses = Guesses { lanes, hashes: [Hash::default(); LANES], ids: [0; LANES] };
        for lane in each(lanes) {
            guesses.hashes[lane] = hasher.hash(columns.map(|column| column[lane]));
        }
        for lane in each(lanes) {
            guesses.ids[lane] = index.guess(guesses.hashes[lane]);
        }
        guesses
    }

    /// Gives a new start to each row that was guessed rightly, and returns the other lanes.
    #[inline(always)]
    fn renew<const N: usize, const M: usize>(
        &self,
        mut rows: Fronts<'_>,
        columns: [&[u64; LANES]; N],
        start: impl Fn(usize) -> [u64; M],
    ) -> u64 {
        let mut missed = 0;
        for lane in each(self.lanes) {
            let Some((stored, old)) = rows.get::<N, M>(self.ids[lane]) else { return self.lanes };
            let key = columns.map(|column| column[lane]);
            // A row that is not in use still has its last key.
            let found = (differences(stored, &key) == 0) & (old[0] < FREE);
            missed |= u64::from(!found) << lane;
        }
        // Apart from the comparison: a store that depended on it would be compiled as a branch.
        for lane in each(self.lanes & !missed) {
            if let Some((_, old)) = rows.get::<N, M>(self.ids[lane]) {
                *old = start(lane);
            }
        }
        missed
    }
}

/// Zero if the two are equal. Comparing arrays would first spill the key to the stack.
#[inline(always)]
fn differences<const N: usize>(a: &[u64; N], b: &[u64; N]) -> u64 {
    (0..N).fold(0, |bits, cell| bits | (a[cell] ^ b[cell]))
}
