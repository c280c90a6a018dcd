//! The heads of one index's groups, looked up by hash alone.

use super::{KeyId, Table};
use crate::memory::{Hash, Id, Index, NONE, Slab};
use crate::state::chain;

pub(crate) struct Heads<'a> {
    index: &'a Index,
    rows: &'a Slab,
    chain: Option<usize>,
}

impl Table {
    /// Those of the index in which a search by a key begins.
    #[inline(always)]
    pub fn heads(&self, key: KeyId) -> Heads<'_> {
        let entry = self.layout.entry(key);
        Heads { index: self.index(entry), rows: &self.rows, chain: self.layout.keys[entry].chain }
    }
}

impl Heads<'_> {
    /// A head with this hash that is accepted.
    #[inline(always)]
    pub fn find(&self, hash: Hash, accept: impl Fn(&[u64]) -> bool) -> Option<Id> {
        self.index.find(
            hash,
            #[inline(always)]
            |id| accept(&self.rows[id]).then_some(id),
        )
    }

    /// Whether a head is not the only row of its group.
    #[inline(always)]
    pub fn has_company(&self, head: &[u64]) -> bool {
        self.chain.is_some_and(|cell| chain::next(head[cell]) != NONE)
    }

    /// Starts loading the bucket that a search begins in.
    #[inline(always)]
    pub fn prefetch_bucket(&self, hash: Hash) {
        self.index.prefetch(hash);
    }

    /// Once that has come, starts loading the row that the search will find there.
    #[inline(always)]
    pub fn prefetch_row(&self, hash: Hash) {
        self.rows.prefetch(self.index.guess(hash));
    }
}
