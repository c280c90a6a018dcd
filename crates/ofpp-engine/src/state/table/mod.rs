//! Rows that are found by one key or several. The rows that agree on a key are a *group*, chained
//! oldest first, and the key's index has the group's head.
//!
//! The *primary* key is a row's first cells. A key that includes it is *nested*, and its index
//! leaves out the heads of primary groups, which the primary index finds. Most groups are one row,
//! so most rows are in one index however many nested keys there are.
//!
//! `layout` says what the keys are, and `groups` keeps their chains and indexes right.

mod groups;
mod layout;

use layout::Key;
pub(crate) use layout::{ANY_WIDTH, KeyId, PRIMARY, TableLayout, by_width};
use ofpp_wire::Cap;

use super::{Room, chain};
use crate::memory::{Account, Hash, Hasher, Id, Index, NONE, Slab};

pub(crate) struct Table {
    layout: TableLayout,
    pub(super) rows: Slab,
    primary: Index,
    /// One for each key after the primary.
    others: Vec<Index>,
    /// The primary key's chain, and whether any key is not nested.
    chain: Option<usize>,
    has_unnested: bool,
    hasher: Hasher,
    removals: u64,
}

/// The rows of a group, oldest first unless it has been reversed.
pub(crate) struct Group<'a> {
    rows: &'a Slab,
    /// The head of the primary group, if that is one of them, and the next of the others.
    first: Option<(Id, &'a [u64])>,
    rest: Id,
    chain: Option<usize>,
    /// Once reversed, the oldest of those others. Until then, [`NONE`].
    end: Id,
}

impl<'a> Iterator for Group<'a> {
    type Item = (Id, &'a [u64]);

    #[inline(always)]
    fn next(&mut self) -> Option<(Id, &'a [u64])> {
        if self.rest == NONE || (self.first.is_some() && self.end == NONE) {
            return self.first.take();
        }
        let (id, row) = (self.rest, &self.rows[self.rest]);
        self.rest = match self.chain.filter(|_| id != self.end) {
            Some(cell) if self.end == NONE => chain::next(row[cell]),
            Some(cell) => chain::previous(row[cell]),
            None => NONE,
        };
        Some((id, row))
    }
}

impl Table {
    /// Below so many rows a table is in the cache, and prefetching only costs.
    const LARGE: usize = 8192;

    pub fn new(layout: &TableLayout, hasher: Hasher, account: &Account) -> Table {
        Table {
            rows: Slab::new(layout.width, account),
            primary: Index::new(account),
            others: layout.keys[1..].iter().map(|_| Index::new(account)).collect(),
            chain: layout.keys[PRIMARY].chain,
            has_unnested: layout.keys.iter().any(|key| !key.is_nested),
            layout: layout.clone(),
            hasher,
            removals: 0,
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline(always)]
    pub fn layout(&self) -> &TableLayout {
        &self.layout
    }

    #[inline(always)]
    pub fn hasher(&self) -> Hasher {
        self.hasher
    }

    #[inline(always)]
    pub fn is_large(&self) -> bool {
        self.len() >= Table::LARGE
    }

    /// Starts loading the buckets that some searches begin in.
    #[inline(always)]
    pub fn prefetch_buckets(&self, key: KeyId, hashes: impl Iterator<Item = Hash>) {
        let index = self.index(self.layout.entry(key));
        hashes.for_each(|hash| index.prefetch(hash));
    }

    /// Once those have come, starts loading the rows that the searches will find there.
    #[inline(always)]
    pub fn prefetch_rows(&self, key: KeyId, hashes: impl Iterator<Item = Hash>) {
        let index = self.index(self.layout.entry(key));
        hashes.for_each(|hash| self.rows.prefetch(index.guess(hash)));
    }

    /// Whether the head of a primary group is not its only row.
    #[inline(always)]
    pub fn has_company(&self, head: &[u64]) -> bool {
        self.chain.is_some_and(|cell| chain::next(head[cell]) != NONE)
    }

    /// Whether a row is the only one of its primary group.
    #[inline(always)]
    pub(super) fn is_alone(&self, id: Id) -> bool {
        self.chain.is_none_or(|cell| self.rows[id][cell] == chain::links(id, NONE))
    }

    /// How many rows have been removed. While this stays the same, so does each row's id.
    #[inline(always)]
    pub fn removals(&self) -> u64 {
        self.removals
    }

    /// The head of a primary group. `wanted` gives the key's cells by number.
    #[inline(always)]
    pub fn head<const W: usize>(
        &self,
        hash: Hash,
        wanted: impl Fn(usize) -> u64,
    ) -> Option<(Id, &[u64])> {
        let width = if W == ANY_WIDTH { self.layout.primary_width() } else { W };
        self.primary.find(
            hash,
            #[inline(always)]
            |id| {
                let row = &self.rows[id];
                let cells = row[..width].iter().enumerate();
                let difference =
                    cells.fold(0, |bits, (number, cell)| bits | (cell ^ wanted(number)));
                (difference == 0).then_some((id, row))
            },
        )
    }

    /// The rows with a key. The hash is of its first [`TableLayout::hashed_width`] cells.
    #[inline(always)]
    pub fn group<const W: usize>(
        &self,
        key: KeyId,
        hash: Hash,
        wanted: impl Fn(usize) -> u64 + Copy,
    ) -> Group<'_> {
        if key != PRIMARY && !self.layout.keys[key].is_nested {
            let rest = self.indexed_head(key, hash, wanted);
            return Group {
                rows: &self.rows,
                first: None,
                rest,
                chain: self.layout.keys[key].chain,
                end: NONE,
            };
        }
        self.within::<W>(self.head::<W>(hash, wanted), key, wanted)
    }

    /// The rows of a primary group that have a nested key.
    #[inline(always)]
    pub fn within<'a, const W: usize>(
        &'a self,
        head: Option<(Id, &'a [u64])>,
        key: KeyId,
        wanted: impl Fn(usize) -> u64 + Copy,
    ) -> Group<'a> {
        let mut group =
            Group { rows: &self.rows, first: head, rest: NONE, chain: self.chain, end: NONE };
        let Some(((_, row), cell)) = head.zip(self.chain) else { return group };
        group.rest = chain::next(row[cell]);
        if key != PRIMARY {
            let Key { cells, chain, .. } = &self.layout.keys[key];
            let mut further = cells.iter().enumerate().skip(if W == ANY_WIDTH { 0 } else { W });
            if !further.all(|(number, &cell)| row[cell] == wanted(number)) {
                group.first = None;
            }
            if group.rest != NONE {
                let hash = self.hasher.hash(cells.len(), wanted);
                (group.rest, group.chain) = (self.indexed_head(key, hash, wanted), *chain);
            }
        }
        group
    }

    /// The same as [`Table::group`], for a search whose hash was not computed beforehand.
    pub fn search(&self, key: KeyId, wanted: impl Fn(usize) -> u64 + Copy) -> Group<'_> {
        self.group::<ANY_WIDTH>(
            key,
            self.hasher.hash(self.layout.hashed_width(key), wanted),
            wanted,
        )
    }

    /// The rows that agree with one on a key, oldest first.
    pub(super) fn group_of(&self, key: KeyId, id: Id) -> Group<'_> {
        let (cells, row) = (&self.layout.keys[key].cells, &self.rows[id]);
        self.search(key, |number| row[cells[number]])
    }

    /// The rows of a group that has not been iterated, newest first.
    #[inline(always)]
    pub fn backwards<'a>(&'a self, mut group: Group<'a>) -> Group<'a> {
        if let Some(cell) = group.chain.filter(|_| group.rest != NONE) {
            // Only in the primary key's chain is the first row linked to the rest.
            let head =
                group.first.filter(|_| group.chain == self.chain).map_or(group.rest, |it| it.0);
            (group.end, group.rest) = (group.rest, chain::previous(self.rows[head][cell]));
        }
        group
    }

    /// The newest row of the primary group with this head.
    #[inline(always)]
    pub(super) fn tail(&self, (head, row): (Id, &[u64])) -> Id {
        self.chain.map_or(head, |cell| chain::previous(row[cell]))
    }

    /// Adds a row, and gives it. Its first cells are those of `cells` at some offsets. `head` is
    /// that of its primary group.
    #[inline(never)]
    pub(super) fn insert(
        &mut self,
        (hash, head): (Hash, Option<Id>),
        room: &mut Room,
        (cells, offsets): (&[u64], &[usize]),
    ) -> Result<Id, Cap> {
        if *room == 0 {
            return Err(Cap::Runs);
        }
        if head.is_none() && !self.primary.reserve(hash) {
            return Err(Cap::Bytes);
        }
        let id = self.rows.allocate().ok_or(Cap::Bytes)?;
        let row = &mut self.rows[id];
        row.iter_mut().zip(offsets).for_each(|(cell, &offset)| *cell = cells[offset]);
        if let Some(cell) = self.chain {
            row[cell] = chain::links(id, NONE);
        }
        if let Some(cell) = self.layout.size {
            row[cell] = 1;
        }
        if (head.is_some() || self.has_unnested) && !self.join_groups(id, head) {
            self.rows.free(id);
            return Err(Cap::Bytes);
        }
        if head.is_none() {
            self.primary.insert(hash, id);
        }
        *room -= 1;
        Ok(id)
    }

    #[inline(never)]
    pub(super) fn remove(&mut self, id: Id, room: &mut Room) {
        self.removals += 1;
        let row = &self.rows[id];
        let hash = self.hasher.hash(self.layout.primary_width(), |cell| row[cell]);
        let is_alone = self.chain.is_none_or(|cell| row[cell] == chain::links(id, NONE));
        if !is_alone || self.has_unnested {
            self.leave_groups(id, hash);
        }
        if is_alone {
            self.primary.remove(hash, id);
        }
        self.rows.free(id);
        *room += 1;
    }

    /// Starts loading what removing a row will read.
    #[inline(always)]
    pub(super) fn prefetch_removal(&self, id: Id) {
        let row = &self.rows[id];
        self.primary.prefetch(self.hasher.hash(self.layout.primary_width(), |cell| row[cell]));
    }

    /// Gives back the memory of a table that is empty.
    pub(super) fn reset(&mut self) {
        self.rows.reset();
        self.others.iter_mut().chain([&mut self.primary]).for_each(Index::reset);
    }

    #[inline(always)]
    fn index(&self, key: KeyId) -> &Index {
        key.checked_sub(1).map_or(&self.primary, |other| &self.others[other])
    }

    /// The row that a key's own index has, or [`NONE`].
    #[inline(never)]
    fn indexed_head(&self, key: KeyId, hash: Hash, wanted: impl Fn(usize) -> u64) -> Id {
        let cells = &self.layout.keys[key].cells;
        let has_key =
            |row: &[u64]| cells.iter().enumerate().all(|(n, &cell)| row[cell] == wanted(n));
        self.index(key).find(hash, |id| has_key(&self.rows[id]).then_some(id)).unwrap_or(NONE)
    }
}
