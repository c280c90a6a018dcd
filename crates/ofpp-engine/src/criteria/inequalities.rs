//! A quick way to fail a residual.
//!
//! Most properties look for a change: another port, another address. On a sound network the event
//! repeats what the run has, and a few comparisons of cells show that.

use crate::cell::UNDEFINED;

/// A cell of the event, by its offset, and one of the run.
pub(crate) type Pair = [usize; 2];

/// The residual holds only if some pair in each list is unequal or undefined.
#[derive(Debug, Default)]
pub(crate) struct Inequalities {
    lists: Vec<Vec<Pair>>,
    /// The two sides of the first list, which is tested for many events at once.
    pub offsets: Vec<usize>,
    pub cells: Vec<usize>,
}

impl Inequalities {
    pub fn new(lists: Vec<Vec<Pair>>) -> Inequalities {
        let (offsets, cells) = lists.first().into_iter().flatten().map(|it| (it[0], it[1])).unzip();
        Inequalities { lists, offsets, cells }
    }

    #[inline(always)]
    pub fn rule_out(&self, event: &[u64], run: &[u64]) -> bool {
        let is_same = |&[offset, cell]: &Pair| event[offset] == run[cell] && run[cell] != UNDEFINED;
        self.lists.iter().any(|pairs| pairs.iter().all(is_same))
    }
}
