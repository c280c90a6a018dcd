//! Finds rows that can never matter, in stages that equalities do not bound.
//!
//! Take "a third distinct tag on this port". Written naively it keeps a row for every pair of
//! tags. But a row only matters if some future packets would satisfy it and none of the newer
//! rows. Few rows can have such a future: with `p` cells that must differ from `q` future values,
//! at most C(p + q, p), by the skew form of Bollobás's two-families theorem. The rest can go, and
//! no match goes with them.

use crate::cell::UNDEFINED;

/// Rivals that a row is held against. More only happen with orderings, where the last is the best.
const MOST_RIVALS: usize = 64;
/// Steps after which a search gives up and keeps its row.
const MOST_STEPS: u32 = 2048;

/// The cells of a row that later rules only hold against values not yet seen.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rivalry {
    /// For each future value, the cells that must differ from it.
    pub unequal: Vec<Vec<usize>>,
    /// Cells that need only be large enough.
    pub larger: Vec<usize>,
    /// Cells that need only be small enough.
    pub smaller: Vec<usize>,
}

impl Rivalry {
    pub fn covers(&self, cell: usize) -> bool {
        let mut cells = self.unequal.iter().flatten().chain(&self.larger).chain(&self.smaller);
        cells.any(|&covered| covered == cell)
    }

    /// Whether every future that satisfies this row satisfies one of its rivals too. The rivals
    /// are newer, and equal to it in every cell that this rivalry does not cover.
    pub(super) fn is_redundant<'a>(
        &self,
        row: &[u64],
        rivals: impl Iterator<Item = &'a [u64]>,
    ) -> bool {
        let as_good = |rival: &&[u64]| {
            let holds = |cell: usize, better: bool| {
                row[cell] == UNDEFINED || (rival[cell] != UNDEFINED && better)
            };
            self.larger.iter().all(|&cell| holds(cell, rival[cell] >= row[cell]))
                && self.smaller.iter().all(|&cell| holds(cell, rival[cell] <= row[cell]))
        };
        let mut held: [&[u64]; MOST_RIVALS] = [&[]; MOST_RIVALS];
        let mut count = 0;
        for rival in rivals.take(MOST_RIVALS).filter(as_good) {
            held[count] = rival;
            count += 1;
        }
        let mut search = Search { rivalry: self, row, rivals: &held[..count], steps: 0 };
        !search.outlives(u64::MAX.checked_shr((MOST_RIVALS - count) as u32).unwrap_or(0), 0)
    }
}

struct Search<'a> {
    rivalry: &'a Rivalry,
    row: &'a [u64],
    rivals: &'a [&'a [u64]],
    steps: u32,
}

impl Search<'_> {
    /// Whether the future values not yet chosen can fail all the standing rivals and spare the row.
    fn outlives(&mut self, standing: u64, chosen: u64) -> bool {
        self.steps += 1;
        if standing == 0 || self.steps > MOST_STEPS {
            return true;
        }
        // Something must fail the first of them: try each way.
        let first = self.rivals[standing.trailing_zeros() as usize];
        for (future, cells) in self.rivalry.unequal.iter().enumerate() {
            if chosen >> future & 1 == 1 {
                continue;
            }
            for value in cells.iter().map(|&cell| first[cell]) {
                let fails = |row: &[u64]| cells.iter().any(|&cell| row[cell] == value);
                if value == UNDEFINED || fails(self.row) {
                    continue;
                }
                let failed = self.rivals.iter().enumerate().filter(|(_, rival)| fails(rival));
                let left = failed.fold(standing, |left, (index, _)| left & !(1 << index));
                if self.outlives(left, chosen | 1 << future) {
                    return true;
                }
            }
        }
        false
    }
}
