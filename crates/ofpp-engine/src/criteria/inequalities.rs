//! A quick way to fail a residual.
//!
//! Most properties look for a change: another port, another address. On a sound network the event
//! repeats what the run has, and a few comparisons of cells show that.

use crate::cell::UNDEFINED;

/// A cell of the event, by its offset, and one of the run.
pub(crate) type Pair = [usize; 2];

/// The residual holds only if some pair in each list is unequal or undefined.
#[derive(Debug, Default)]
pub(crate) struct Inequalities(pub Vec<Vec<Pair>>);

impl Inequalities {
    #[inline(always)]
    pub fn rule_out(&self, event: &[u64], run: &[u64]) -> bool {
        let is_same = |&[offset, cell]: &Pair| event[offset] == run[cell] && run[cell] != UNDEFINED;
        self.0.iter().any(|pairs| pairs.iter().all(is_same))
    }
}
