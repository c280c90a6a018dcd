//! Searches a table for many lanes at once. Each pass does one thing for all of them, so that its
//! loop is short and has no branch that depends on a key.

use super::{KeyId, Table};
use crate::bits::{LANES, each};
use crate::column::{Block, Picked, by_width};
use crate::memory::{Found, Hashes, Id, NONE};
use crate::state::chain;

/// Some lanes of a block, with what is known of their keys.
#[derive(Clone)]
pub(crate) struct Probe {
    pub hashes: Hashes,
    /// Whichever row a pass has last given to each lane.
    pub rows: [Id; LANES],
    pub lanes: u64,
}

impl Default for Probe {
    fn default() -> Probe {
        Probe { hashes: Hashes::default(), rows: [NONE; LANES], lanes: 0 }
    }
}

impl Table {
    /// Gives some lanes the heads that have their hashes, in the index where a search by a key begins.
    #[inline(always)]
    pub fn look_up(&self, key: KeyId, probe: &mut Probe, lanes: u64) -> Found {
        self.index(self.layout.entry(key)).look_up(&probe.hashes, lanes, &mut probe.rows)
    }

    /// Starts loading the buckets that such a search begins in.
    #[inline(never)]
    pub fn prefetch_buckets(&self, key: KeyId, probe: &Probe) {
        let index = self.index(self.layout.entry(key));
        each(probe.lanes).for_each(|lane| index.prefetch(probe.hashes.of(lane)));
    }

    /// Once those have come, starts loading the rows that it will find there.
    #[inline(never)]
    pub fn prefetch_rows(&self, key: KeyId, probe: &mut Probe) {
        let found = self.look_up(key, probe, probe.lanes);
        each(found.one).for_each(|lane| self.rows.prefetch(probe.rows[lane]));
    }

    #[inline(always)]
    pub fn row(&self, id: Id) -> &[u64] {
        &self.rows[id]
    }

    /// Those of some lanes whose rows begin with their own cells at some offsets.
    #[inline(never)]
    pub fn matching(&self, probe: &Probe, lanes: u64, block: Block<'_>, offsets: &[usize]) -> u64 {
        by_width!(offsets.len(), W => {
            let picked = Picked::<W>::new(block, offsets);
            let matches = |lane: usize| picked.begin(lane, &self.rows[probe.rows[lane]]);
            each(lanes).fold(0, |all, lane| all | u64::from(matches(lane)) << lane)
        })
    }

    /// Those of some lanes whose rows are alone in their groups of a key, and repeat in some cells
    /// what the lanes have at some offsets.
    #[inline(never)]
    pub fn repeating(
        &self,
        (key, probe, lanes): (KeyId, &Probe, u64),
        block: Block<'_>,
        (offsets, cells): (&[usize], &[usize]),
    ) -> u64 {
        let chain = self.layout.keys[self.layout.entry(key)].chain;
        by_width!(offsets.len(), W => {
            let picked = Picked::<W>::new(block, offsets);
            let repeats = |lane: usize| {
                let row = &self.rows[probe.rows[lane]];
                chain.is_none_or(|cell| chain::next(row[cell]) == NONE) & picked.repeat(lane, row, cells)
            };
            each(lanes).fold(0, |all, lane| all | u64::from(repeats(lane)) << lane)
        }, 1 2 3 4 5 6 7 8)
    }

    /// Whether a head that a search by a key begins with is not the only row of its group.
    #[inline(always)]
    pub fn has_company_by(&self, key: KeyId, head: &[u64]) -> bool {
        let chain = self.layout.keys[self.layout.entry(key)].chain;
        chain.is_some_and(|cell| chain::next(head[cell]) != NONE)
    }
}
