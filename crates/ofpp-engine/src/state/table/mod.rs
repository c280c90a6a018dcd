//! Rows that are found by one key or several. The rows that agree on a key are a *group*, chained
//! oldest first, and the key's index has the group's head.
//!
//! The *primary* key is a row's first cells. A key that includes it is *nested*, and its index
//! leaves out the heads of primary groups, which the primary index finds. Most groups are one row,
//! so most rows are in one index however many nested keys there are.
//!
//! `layout` says what the keys are, `groups` keeps their chains and indexes right, and `probe`
//! searches for a whole block's keys.

mod groups;
mod layout;
mod probe;

use layout::Key;
pub(crate) use layout::{KeyId, PRIMARY, TableLayout};
use ofpp_wire::Cap;
pub(crate) use probe::{Probe, Rows};

use super::{Room, chain};
use crate::cell::pick;
use crate::memory::{Account, Hash, Hasher, Id, Index, NONE, Slab};

pub(crate) struct Table {
    layout: TableLayout,
    pub(super) rows: Slab,
    primary: Index,
    /// One for each key after the primary.
    others: Vec<Index>,
    /// The primary key's width and chain, and whether any key is not nested.
    primary_width: usize,
    chain: Option<usize>,
    has_unnested: bool,
    /// Whether it has no other key, or only the whole identity.
    has_only_identity: bool,
    hasher: Hasher,
    removals: u64,
}

/// The cells that a search looks for.
pub(crate) trait Wanted: Iterator<Item = u64> + Clone {}

impl<Cells: Iterator<Item = u64> + Clone> Wanted for Cells {}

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
    /// Below so many rows a table is in the cache, and prefetching only costs. A debug build
    /// prefetches for nearly all, so that the random tests go that way too.
    const LARGE: usize = if cfg!(debug_assertions) { 2 } else { 4096 };

    pub fn new(layout: &TableLayout, hasher: Hasher, account: &Account) -> Table {
        Table {
            rows: Slab::new(layout.width, account),
            primary: Index::new(layout.width, account),
            others: layout.keys[1..].iter().map(|_| Index::new(layout.width, account)).collect(),
            primary_width: layout.primary_width(),
            chain: layout.keys[PRIMARY].chain,
            has_unnested: layout.keys.iter().any(|key| !key.is_nested),
            has_only_identity: layout.keys[1..].iter().all(|key| key.chain.is_none()),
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
    pub fn is_large(&self) -> bool {
        self.len() >= Table::LARGE
    }

    #[inline(always)]
    pub fn has_unnested_keys(&self) -> bool {
        self.has_unnested
    }

    /// The cell that chains a primary group, unless each has one row.
    #[inline(always)]
    pub(super) fn primary_chain(&self) -> Option<usize> {
        self.chain
    }

    /// Whether the head of a primary group is not its only row.
    #[inline(always)]
    pub fn has_company(&self, head: &[u64]) -> bool {
        self.chain.is_some_and(|cell| chain::next(head[cell]) != NONE)
    }

    /// Whether a row is the newest of its primary group.
    #[inline(always)]
    pub(super) fn is_last(&self, id: Id) -> bool {
        self.chain.is_none_or(|cell| chain::next(self.rows[id][cell]) == NONE)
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

    /// The head of a primary group. Here and below, `wanted` begins with the key's cells.
    #[inline(always)]
    pub fn head(&self, hash: Hash, wanted: impl Wanted) -> Option<(Id, &[u64])> {
        self.primary.find(
            hash,
            #[inline(always)]
            |id| {
                let row = &self.rows[id];
                let mut pairs = row[..self.primary_width].iter().zip(wanted.clone());
                pairs.all(|(&cell, wanted)| cell == wanted).then_some((id, row))
            },
        )
    }

    /// The rows with a key. The hash is of its first [`TableLayout::hashed_width`] cells.
    #[inline(always)]
    pub fn group(&self, key: KeyId, hash: Hash, wanted: impl Wanted) -> Group<'_> {
        if key != PRIMARY && !self.layout.keys[key].is_nested {
            let (rest, chain) = (self.indexed_head(key, hash, wanted), self.layout.keys[key].chain);
            return Group { rows: &self.rows, first: None, rest, chain, end: NONE };
        }
        self.within(self.head(hash, wanted.clone()), key, wanted)
    }

    /// The rows of a primary group that have a nested key.
    #[inline(always)]
    pub fn within<'a>(
        &'a self,
        head: Option<(Id, &'a [u64])>,
        key: KeyId,
        wanted: impl Wanted,
    ) -> Group<'a> {
        let mut group =
            Group { rows: &self.rows, first: head, rest: NONE, chain: self.chain, end: NONE };
        let Some(((_, row), cell)) = head.zip(self.chain) else { return group };
        group.rest = chain::next(row[cell]);
        if key != PRIMARY {
            let Key { cells, chain, .. } = &self.layout.keys[key];
            if !has_cells(row, cells, wanted.clone()) {
                group.first = None;
            }
            if group.rest != NONE {
                let hash = self.hasher.hash(wanted.clone().take(cells.len()));
                (group.rest, group.chain) = (self.indexed_head(key, hash, wanted), *chain);
            }
        }
        group
    }

    /// The hash with which a search by a key begins.
    #[inline(always)]
    pub fn hash(&self, key: KeyId, wanted: impl Wanted) -> Hash {
        self.hasher.hash(wanted.take(self.layout.hashed_width(key)))
    }

    /// The same as [`Table::group`], for a search whose hash was not computed beforehand.
    pub fn search(&self, key: KeyId, wanted: impl Wanted) -> Group<'_> {
        self.group(key, self.hash(key, wanted.clone()), wanted)
    }

    /// The rows that agree with one on a key, oldest first.
    pub(super) fn group_of(&self, key: KeyId, id: Id) -> Group<'_> {
        self.search(key, pick(&self.rows[id], &self.layout.keys[key].cells))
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

    /// Adds a row, and gives it. `fill` sets at least the cells of its keys. `head` is that of its
    /// primary group.
    #[inline(always)]
    pub(super) fn insert(
        &mut self,
        (hash, head): (Hash, Option<Id>),
        room: &mut Room,
        fill: impl FnOnce(&mut [u64]),
    ) -> Result<Id, Cap> {
        if *room == 0 {
            return Err(Cap::Runs);
        }
        if head.is_none() && !self.primary.reserve(hash) {
            return Err(Cap::Bytes);
        }
        let id = self.rows.allocate().ok_or(Cap::Bytes)?;
        let row = &mut self.rows[id];
        fill(row);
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
        self.remove_hashed(id, self.primary_hash(&self.rows[id]), room);
    }

    /// The same, given the hash of its primary key.
    #[inline(always)]
    pub(super) fn remove_hashed(&mut self, id: Id, hash: Hash, room: &mut Room) {
        self.removals += 1;
        let row = &self.rows[id];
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

    /// Starts loading what removing a row will read, and gives the hash for that.
    #[inline(always)]
    pub(super) fn prepare_removal(&self, id: Id) -> Hash {
        let hash = self.primary_hash(&self.rows[id]);
        self.primary.prefetch(hash, 0);
        hash
    }

    #[inline(always)]
    fn primary_hash(&self, row: &[u64]) -> Hash {
        self.hasher.hash(row[..self.primary_width].iter().copied())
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
    fn indexed_head(&self, key: KeyId, hash: Hash, wanted: impl Wanted) -> Id {
        let cells = &self.layout.keys[key].cells;
        let has_key = |id| has_cells(&self.rows[id], cells, wanted.clone());
        self.index(key).find(hash, |id| has_key(id).then_some(id)).unwrap_or(NONE)
    }
}

/// Fills a row's first cells from those at some offsets.
#[inline(always)]
pub(crate) fn fill_from((cells, offsets): (&[u64], &[usize])) -> impl FnOnce(&mut [u64]) {
    move |row| row.iter_mut().zip(offsets).for_each(|(cell, &offset)| *cell = cells[offset])
}

#[inline(always)]
fn has_cells(row: &[u64], cells: &[usize], wanted: impl Wanted) -> bool {
    pick(row, cells).zip(wanted).all(|(cell, wanted)| cell == wanted)
}
