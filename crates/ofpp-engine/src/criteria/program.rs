//! A criterion as a flat list of comparisons, each of which says which comes next.

use super::{Comparison, Criterion, Scope};

/// Where a program ends.
const HOLDS: usize = usize::MAX;
const FAILS: usize = usize::MAX - 1;

#[derive(Debug)]
pub(crate) struct Program {
    branches: Vec<Branch>,
    first: usize,
}

#[derive(Debug)]
struct Branch {
    comparison: Comparison,
    if_true: usize,
    if_false: usize,
}

impl Program {
    pub fn new(criterion: Criterion) -> Program {
        let mut program = Program { branches: Vec::new(), first: HOLDS };
        program.first = program.add(criterion, HOLDS, FAILS);
        program
    }

    /// Gives the criterion's first branch.
    fn add(&mut self, criterion: Criterion, if_true: usize, if_false: usize) -> usize {
        match criterion {
            Criterion::Compare(comparison) => {
                self.branches.push(Branch { comparison, if_true, if_false });
                self.branches.len() - 1
            }
            Criterion::Named(..) => unreachable!("a program reads names from a derived column"),
            Criterion::Not(inner) => self.add(*inner, if_false, if_true),
            Criterion::All(parts) => {
                parts.into_iter().rfold(if_true, |rest, part| self.add(part, rest, if_false))
            }
            Criterion::Any(parts) => {
                parts.into_iter().rfold(if_false, |rest, part| self.add(part, if_true, rest))
            }
        }
    }

    #[inline(always)]
    pub fn holds(&self, scope: &Scope<'_>) -> bool {
        let mut next = self.first;
        while let Some(branch) = self.branches.get(next) {
            let holds = branch.comparison.holds(|place| scope.read(place));
            next = if holds { branch.if_true } else { branch.if_false };
        }
        next == HOLDS
    }

    /// The same for an event and a run's identity, by a call, which keeps a tight loop small.
    #[inline(always)]
    pub fn holds_apart(&self, event: &[u64], run: &[u64]) -> bool {
        #[inline(never)]
        fn call(program: &Program, event: &[u64], run: &[u64]) -> bool {
            program.holds(&Scope::new(event, run, &[]))
        }
        self.first == HOLDS || call(self, event, run)
    }

    /// How many comparisons it has.
    pub fn size(&self) -> usize {
        self.branches.len()
    }
}
