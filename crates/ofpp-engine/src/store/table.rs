//! The runs that wait at one stage, or the blockers that it has seen.
//!
//! Runs that agree on every value that later rules read share one row. A row that has timed out
//! is ignored at once and collected later, by `expiry`; renewing one is a single store. `keys` has
//! the indexes beside the first, and `bulk` the loops over many rows.

use super::Rivalry;
use super::timers::{Position, Timers};
use crate::cell::Addresses;
use crate::memory::{Hash, Hasher, Id, Index, Pair, Slab, some};

mod bulk;
mod expiry;
mod keys;

pub(crate) use bulk::MAX_BULK_KEY;

/// What a table holds, and how it is searched.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    /// How many values a run has.
    pub cells: usize,
    /// How many of them, from the first, later rules read. The rest are only for the witness.
    pub identity: usize,
    /// The cells that may refer to an IPv6 address.
    pub addresses: Vec<usize>,
    /// The cells of each key that several rows may share.
    pub keys: Vec<Vec<usize>>,
    /// How long a row counts, if not for ever.
    pub lifetime: Option<u64>,
    /// How long each run waits on a timer first.
    pub delay: Option<u64>,
    /// Whether a run leaves when its timer comes due, rather than becoming ready.
    pub negative: bool,
    /// Whether the order of events within an instant matters.
    pub sequenced: bool,
    /// The cell with the number of the packet that a match will name.
    pub packet: Option<usize>,
    /// How rows outdo one another, and the key that rivals share.
    pub rivalry: Option<(Rivalry, usize)>,
}

impl Layout {
    /// The cell of a row that has its run's start.
    pub fn start(&self) -> usize {
        if self.negative { self.identity } else { self.cells }
    }
}

/// Which index to search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lookup {
    /// By all of a row's identity.
    Identity,
    /// By one of the layout's keys.
    Key(usize),
}

/// The start of a row whose runs are all still on their timers. Later than any clock.
const WAITING: u64 = 1 << 63;

pub(crate) struct Table {
    layout: Layout,
    hasher: Hasher,
    rows: Slab,
    by_identity: Index,
    /// Each points at the first of a list of rows.
    by_key: Vec<Index>,
    timers: Option<Timers>,
    /// After a row's values come its start, sequence, timers, links and pruning countdown,
    /// each only if needed. These are their cells.
    start: usize,
    timer_ends: usize,
    links: usize,
    lifetime: u64,
    sweeper: expiry::Sweeper,
    rivals: Vec<(Position, Id)>,
}

impl Table {
    pub fn new(layout: Layout, hasher: Hasher) -> Table {
        let start = layout.start();
        let timer_ends = start + 1 + usize::from(layout.sequenced);
        let links = timer_ends + usize::from(layout.delay.is_some());
        Table {
            hasher,
            rows: Slab::new(
                links + layout.keys.len() + usize::from(layout.rivalry.is_some()),
                start,
            ),
            by_identity: Index::default(),
            by_key: layout.keys.iter().map(|_| Index::default()).collect(),
            timers: layout.delay.map(|_| Timers::new(layout.cells - layout.identity)),
            start,
            timer_ends,
            links,
            lifetime: layout.lifetime.unwrap_or(WAITING - 1),
            sweeper: expiry::Sweeper::default(),
            rivals: Vec::new(),
            layout,
        }
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// What counts against the cap on live runs.
    pub fn held(&self) -> usize {
        let timers = self.timers.as_ref().map_or(0, Timers::len);
        if self.layout.negative { timers } else { timers + self.rows.len() }
    }

    pub fn memory(&self) -> usize {
        let indexes: usize = self.by_key.iter().chain([&self.by_identity]).map(Index::memory).sum();
        indexes + self.rows.memory() + self.timers.as_ref().map_or(0, Timers::memory)
    }

    #[inline(always)]
    pub fn row(&self, id: Id) -> &[u64] {
        &self.rows[id]
    }

    /// Whether the row has a run that is past its grace period and inside its window.
    #[inline(always)]
    pub fn is_ready(&self, row: &[u64], now: u64) -> bool {
        now.wrapping_sub(row[self.start]) <= self.lifetime
    }

    /// The row's place among events, in a sequenced table.
    #[inline(always)]
    pub fn sequence(&self, row: &[u64]) -> u64 {
        if self.layout.sequenced { row[self.start + 1] } else { 0 }
    }

    /// The first row with this key.
    #[inline(always)]
    pub fn first(&self, lookup: Lookup, key: &[u64]) -> Option<Id> {
        let hash = self.hash(key.iter().copied());
        match lookup {
            Lookup::Identity => self.find(hash, key),
            Lookup::Key(index) => {
                let cells = &self.layout.keys[index];
                self.by_key[index].find(
                    hash,
                    #[inline(always)]
                    |id| {
                        let row = &self.rows[id];
                        cells.iter().zip(key).all(|(&cell, &value)| row[cell] == value)
                    },
                )
            }
        }
    }

    /// The next row with the same key.
    #[inline(always)]
    pub fn next(&self, lookup: Lookup, row: &[u64]) -> Option<Id> {
        match lookup {
            Lookup::Identity => None,
            Lookup::Key(index) => some(Pair::read(row[self.links + index]).1),
        }
    }

    /// Adds a run, or renews the one that it subsumes. `room` is how many more may be held;
    /// without any, a run that needs some is refused.
    #[inline(always)]
    #[must_use]
    pub fn admit(
        &mut self,
        values: &[u64],
        at: Position,
        room: &mut usize,
        addresses: &mut Addresses,
    ) -> bool {
        let identity = &values[..self.layout.identity];
        let hash = self.hash(identity.iter().copied());
        let found = self.find(hash, identity);
        self.sweeper.newest = self.sweeper.newest.max(at.time);
        match found {
            _ if self.timers.is_some() => self.delay(hash, found, values, at, room, addresses),
            Some(id) => {
                self.renew(id, &values[identity.len()..], at, addresses);
                true
            }
            None if *room == 0 => false,
            None => {
                *room -= 1;
                self.add(hash, values, at, addresses);
                true
            }
        }
    }

    #[inline(always)]
    fn renew(&mut self, id: Id, payload: &[u64], at: Position, addresses: &mut Addresses) {
        let (row, identity) = (&mut self.rows[id], self.layout.identity);
        row[self.start] = at.time;
        if self.layout.sequenced {
            row[self.start + 1] = at.sequence;
        }
        if !payload.is_empty() {
            for &cell in self.layout.addresses.iter().filter(|&&cell| cell >= identity) {
                addresses.retain(payload[cell - identity]);
                addresses.release(row[cell]);
            }
            row[identity..self.start].copy_from_slice(payload);
        }
    }

    #[inline(always)]
    fn add(&mut self, hash: Hash, values: &[u64], at: Position, addresses: &mut Addresses) -> Id {
        let id = self.rows.allocate();
        let row = &mut self.rows[id];
        for (cell, &value) in row[..self.start].iter_mut().zip(values) {
            *cell = value;
        }
        row[self.start] = at.time;
        if self.layout.sequenced {
            row[self.start + 1] = at.sequence;
        }
        self.by_identity.insert(hash, id);
        if !self.is_bare(addresses) {
            self.attach(id, addresses);
        }
        id
    }

    /// Ends every run of a row.
    #[inline(always)]
    pub fn remove(&mut self, id: Id, addresses: &mut Addresses) {
        if !self.is_bare(addresses) {
            self.detach(id, addresses);
        }
        self.by_identity.remove(self.identity_hash(id), id);
        self.rows.free(id);
    }

    /// Whether a row has nothing to it but its cells and its place in one index.
    #[inline(always)]
    fn is_bare(&self, addresses: &Addresses) -> bool {
        self.rows.width() == self.timer_ends && addresses.is_empty()
    }

    /// Gives a new row its timers, its references and its place under each key.
    #[inline(never)]
    fn attach(&mut self, id: Id, addresses: &mut Addresses) {
        let row = &mut self.rows[id];
        if self.timers.is_some() {
            row[self.timer_ends] = Pair::EMPTY;
        }
        if !addresses.is_empty() {
            let stored = self.layout.addresses.iter().filter(|&&cell| cell < self.start);
            stored.for_each(|&cell| addresses.retain(row[cell]));
        }
        if !self.by_key.is_empty() {
            (0..self.by_key.len()).for_each(|index| self.link(index, id));
            self.count_rival(id, addresses);
        }
    }

    #[inline(never)]
    fn detach(&mut self, id: Id, addresses: &mut Addresses) {
        (0..self.by_key.len()).for_each(|index| self.unlink(index, id));
        self.let_go(id, addresses);
    }

    /// Stops a row's timers, and releases every address that it and they refer to.
    #[inline(always)]
    fn let_go(&mut self, id: Id, addresses: &mut Addresses) {
        while self.timers.is_some() && self.stop_timer(id, addresses) {}
        if !addresses.is_empty() {
            let stored = self.layout.addresses.iter().filter(|&&cell| cell < self.start);
            stored.for_each(|&cell| addresses.release(self.rows[id][cell]));
        }
    }

    #[inline(always)]
    pub fn hasher(&self) -> Hasher {
        self.hasher
    }

    #[inline(always)]
    fn hash(&self, key: impl IntoIterator<Item = u64>) -> Hash {
        self.hasher.hash(key)
    }

    /// Starts loading the slot that a search for this hash reads first.
    #[inline(always)]
    pub fn prefetch_slot(&self, lookup: Lookup, hash: Hash) {
        self.index(lookup).prefetch(hash);
    }

    /// Starts loading the row that the slot leads to. The table must not be empty.
    #[inline(always)]
    pub fn prefetch_row(&self, lookup: Lookup, hash: Hash) {
        self.rows.prefetch(self.index(lookup).guess(hash));
    }

    #[inline(always)]
    fn index(&self, lookup: Lookup) -> &Index {
        match lookup {
            Lookup::Identity => &self.by_identity,
            Lookup::Key(index) => &self.by_key[index],
        }
    }

    #[inline(always)]
    fn find(&self, hash: Hash, identity: &[u64]) -> Option<Id> {
        // Not `==` on slices: a call to memcmp costs more than these few cells do.
        self.by_identity.find(hash, |id| self.rows[id].iter().zip(identity).all(|(a, b)| a == b))
    }

    #[inline(always)]
    fn identity_hash(&self, id: Id) -> Hash {
        self.hash(self.rows[id][..self.layout.identity].iter().copied())
    }
}
