//! Finds runs that can never matter, in stages that equalities do not bound.
//!
//! Take "a third distinct tag on this port". Written naively it keeps a row for every pair of
//! tags. But a row only matters if some future packets would satisfy it and none of the newer
//! rows; otherwise those *dominate* it. Few rows can have such a future: with `p` values that must
//! differ from `q` future ones, at most C(p + q, p), by the skew form of Bollobás's two-families
//! theorem. The rest can go, and no match goes with them.

use crate::bits::{self, each};
use crate::cell::{Cells, UNDEFINED};

/// Newer rows that one is held against.
pub(super) const MOST_NEWER: usize = 64;
/// Steps after which a search gives up and keeps its row.
const MOST_STEPS: usize = 16_384;

/// One of a row's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Value {
    pub cell: usize,
    pub is_address: bool,
}

impl Value {
    #[inline(always)]
    fn of(self, row: &[u64]) -> Cells {
        [row[self.cell], row[self.cell + usize::from(self.is_address)]]
    }
}

/// The values of a row that later rules only hold against values not yet seen.
#[derive(Clone, Debug, Default)]
pub(crate) struct Dominance {
    /// For each future value, the values that must differ from it. There are at most 64.
    pub unequal: Vec<Vec<Value>>,
    /// Cells that need only be large enough.
    pub larger: Vec<usize>,
    /// Cells that need only be small enough.
    pub smaller: Vec<usize>,
}

impl Dominance {
    /// The smallest group that is worth pruning. Of two rows that differ only in the order of their
    /// unequal values, such as two tags in turn, each would be removed just before it came again.
    pub(super) fn fewest_rows(&self) -> usize {
        if self.larger.is_empty() && self.smaller.is_empty() { 3 } else { 2 }
    }

    /// Whether a newer row does at least as well as one in every ordering.
    pub(super) fn is_ordered_above(&self, newer: &[u64], row: &[u64]) -> bool {
        let holds = |cell: usize, better: bool| {
            row[cell] == UNDEFINED || (newer[cell] != UNDEFINED && better)
        };
        self.larger.iter().all(|&cell| holds(cell, newer[cell] >= row[cell]))
            && self.smaller.iter().all(|&cell| holds(cell, newer[cell] <= row[cell]))
    }

    /// Whether every future that satisfies a row satisfies one of some newer rows too. They equal
    /// it in every value that is not named here. The search gives up when it has no steps left.
    pub(super) fn dominates(&self, newer: &[&[u64]], row: &[u64], steps: &mut usize) -> bool {
        let as_good = |&number: &usize| self.is_ordered_above(newer[number], row);
        let standing = each(bits::first(newer.len())).filter(as_good).map(|it| 1 << it).sum();
        let allowed = MOST_STEPS.min(*steps);
        let left = allowed.saturating_sub(1 + newer.len() / 4);
        let mut search = Search { unequal: &self.unequal, row, newer, left };
        let is_dominated = !search.finds_future(standing, 0);
        *steps -= allowed - search.left;
        is_dominated
    }
}

struct Search<'a> {
    unequal: &'a [Vec<Value>],
    row: &'a [u64],
    newer: &'a [&'a [u64]],
    left: usize,
}

impl Search<'_> {
    /// Whether the future values not yet chosen can fail all the standing rows and spare this one.
    fn finds_future(&mut self, standing: u64, chosen: u64) -> bool {
        // Something must fail the first of them: try each way.
        let Some(first) = each(standing).next().map(|number| self.newer[number]) else {
            return true;
        };
        for future in each(bits::first(self.unequal.len()) & !chosen) {
            let values = &self.unequal[future];
            for choice in values.iter().map(|value| value.of(first)) {
                let cost = 1 + standing.count_ones() as usize * values.len() / 4;
                let Some(left) = self.left.checked_sub(cost) else {
                    self.left = 0;
                    return true;
                };
                self.left = left;
                let fails = |row: &[u64]| values.iter().any(|value| value.of(row) == choice);
                if choice[0] == UNDEFINED || fails(self.row) {
                    continue;
                }
                let failed: u64 =
                    each(standing).filter(|&it| fails(self.newer[it])).map(|it| 1 << it).sum();
                if self.finds_future(standing & !failed, chosen | 1 << future) {
                    return true;
                }
            }
        }
        false
    }
}
