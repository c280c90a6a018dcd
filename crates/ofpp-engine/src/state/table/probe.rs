//! Searches a table for many lanes at once. Each pass does one thing for all of them, so that its
//! loop is short and has no branch that depends on a key.

use std::hint::select_unpredictable;

use super::{KeyId, PRIMARY, Table};
use crate::bits::{LANES, each};
use crate::column::{Block, Picked, by_width};
use crate::memory::{Found, Hashes, Id, NONE};
use crate::state::chain;

/// Some lanes of a block, with what is known of their keys.
#[derive(Clone, Default)]
pub(crate) struct Probe {
    pub hashes: Hashes,
    pub rows: Rows,
    pub lanes: u64,
}

/// Whichever row a pass has last given to each lane.
#[derive(Clone)]
pub(crate) struct Rows {
    ids: [Id; LANES],
    /// The lanes whose primary heads were found while prefetching, which need no second lookup
    /// unless the table's count of removals has changed.
    known: u64,
    removals: u64,
}

impl Default for Rows {
    fn default() -> Rows {
        Rows { ids: [NONE; LANES], known: 0, removals: 0 }
    }
}

impl Rows {
    #[inline(always)]
    pub fn forget(&mut self) {
        self.known = 0;
    }
}

impl std::ops::Index<usize> for Rows {
    type Output = Id;

    #[inline(always)]
    fn index(&self, lane: usize) -> &Id {
        &self.ids[lane]
    }
}

impl std::ops::IndexMut<usize> for Rows {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut Id {
        &mut self.ids[lane]
    }
}

impl Table {
    /// Gives some lanes the heads that have their hashes, in the index where a search by a key begins.
    #[inline(always)]
    pub fn look_up(&self, key: KeyId, Probe { hashes, rows, .. }: &mut Probe, lanes: u64) -> Found {
        let known = if rows.removals == self.removals { rows.known & lanes } else { 0 };
        if known == lanes {
            return Found { one: known, unsure: 0 };
        }
        let found =
            self.index(self.layout.entry(key)).look_up(hashes, lanes & !known, &mut rows.ids);
        Found { one: found.one | known, ..found }
    }

    /// Starts loading some lanes' buckets, in a key's own index.
    #[inline(never)]
    pub fn prefetch_buckets(&self, key: KeyId, hashes: &Hashes, lanes: u64) {
        let index = self.index(key);
        each(lanes).for_each(|lane| index.prefetch(hashes.of(lane), 0));
    }

    /// Once those have come, starts loading the rows that they have there, and those that
    /// the other lanes may add.
    #[inline(never)]
    pub fn prefetch_rows(
        &self,
        key: KeyId,
        (hashes, lanes): (&Hashes, u64),
        may_add: bool,
        rows: &mut Rows,
    ) {
        let index = self.index(key);
        let found = index.look_at_homes(hashes, lanes, &mut rows.ids);
        (rows.known, rows.removals) = (if key == PRIMARY { found.one } else { 0 }, self.removals);
        each(found.one | found.unsure).for_each(|lane| self.rows.prefetch(rows[lane]));
        each(found.unsure).for_each(|lane| index.prefetch(hashes.of(lane), 1));
        if may_add {
            self.rows.prefetch_vacant((lanes & !found.one).count_ones() as usize);
        }
    }

    #[inline(always)]
    pub fn row(&self, id: Id) -> &[u64] {
        &self.rows[id]
    }

    /// Those of some lanes whose rows begin with their own cells at some offsets, and those whose
    /// rows are the last of their primary groups.
    #[inline(never)]
    pub fn matching(
        &self,
        probe: &Probe,
        lanes: u64,
        block: Block<'_>,
        offsets: &[usize],
    ) -> [u64; 2] {
        let (mut matching, mut last) = (0, if self.chain.is_none() { lanes } else { 0 });
        by_width!(offsets.len(), W => {
            let picked = Picked::<W>::new(block, offsets);
            for lane in each(lanes) {
                let (row, bit) = (&self.rows[probe.rows[lane]], 1 << lane);
                matching |= select_unpredictable(picked.begin(lane, row), bit, 0);
                if let Some(cell) = self.chain {
                    last |= select_unpredictable(chain::next(row[cell]) == NONE, bit, 0);
                }
            }
        });
        [matching, last]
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

    /// The row after this one, in its group of the index where a search by a key begins.
    #[inline(always)]
    pub fn next_by(&self, key: KeyId, row: &[u64]) -> Option<&[u64]> {
        let next = chain::next(row[self.layout.keys[self.layout.entry(key)].chain?]);
        (next != NONE).then(|| &self.rows[next])
    }
}
