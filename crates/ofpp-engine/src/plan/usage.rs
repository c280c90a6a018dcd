//! How later rules read each stored value, which decides when one row outdoes another.

use super::condition::{Condition, Operand};
use super::search::{CellOf, add_key};
use crate::store::{Layout, Rivalry};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Need {
    /// Anything might depend on the value.
    Exact,
    /// It must differ from this.
    Unequal(Operand),
    Larger,
    Smaller,
}

/// One place where a stored value is read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Use {
    pub variable: usize,
    /// The stage whose rule reads it.
    pub stage: usize,
    pub need: Need,
}

/// The uses in conditions that a row is better for satisfying.
pub(super) fn wanted(conditions: &[Condition], stage: usize, cell_of: CellOf) -> Vec<Use> {
    let mut uses = Vec::new();
    for condition in conditions {
        let needs = match *condition {
            Condition::Lt(a, b) | Condition::Le(a, b) => {
                Some([(a, Need::Smaller), (b, Need::Larger)])
            }
            Condition::Not(ref inner) => match **inner {
                Condition::Eq(a, b) => Some([(a, Need::Unequal(b)), (b, Need::Unequal(a))]),
                _ => None,
            },
            _ => None,
        };
        match needs {
            Some(needs) => uses.extend(needs.into_iter().filter_map(|(operand, need)| {
                Some(Use { variable: cell_of(operand)?, stage, need })
            })),
            None => uses.extend(exact(std::slice::from_ref(condition), stage, cell_of)),
        }
    }
    uses
}

/// The uses in conditions of any other kind.
pub(super) fn exact(conditions: &[Condition], stage: usize, cell_of: CellOf) -> Vec<Use> {
    let variables = conditions.iter().flat_map(Condition::operands).filter_map(cell_of);
    variables.map(|variable| Use { variable, stage, need: Need::Exact }).collect()
}

/// The distinct variables among some uses, in order of first use.
pub(super) fn variables<'a>(uses: impl IntoIterator<Item = &'a Use>) -> Vec<usize> {
    let mut seen = std::collections::HashSet::new();
    uses.into_iter().map(|used| used.variable).filter(|&variable| seen.insert(variable)).collect()
}

/// Lets the table prune on those identity cells that are only ever needed in one lenient way.
/// `future` names the value that a use must differ from, unless the row already fixes it.
pub(super) fn add_rivalry<F: PartialEq>(
    layout: &mut Layout,
    identity: &[usize],
    uses: &[Use],
    future: impl Fn(usize, Operand) -> Option<F>,
) {
    let mut rivalry = Rivalry::default();
    let mut futures = Vec::new();
    for (cell, &variable) in identity.iter().enumerate() {
        let own = || uses.iter().filter(move |used| used.variable == variable);
        let unequal = own().map(|used| match used.need {
            Need::Unequal(other) => future(used.stage, other),
            _ => None,
        });
        if own().all(|used| used.need == Need::Larger) {
            rivalry.larger.push(cell);
        } else if own().all(|used| used.need == Need::Smaller) {
            rivalry.smaller.push(cell);
        } else {
            for other in unequal.collect::<Option<Vec<F>>>().unwrap_or_default() {
                let index = futures.iter().position(|known| *known == other).unwrap_or_else(|| {
                    futures.push(other);
                    rivalry.unequal.push(Vec::new());
                    futures.len() - 1
                });
                rivalry.unequal[index].push(cell);
            }
        }
    }
    let shared: Vec<usize> = (0..identity.len()).filter(|&cell| !rivalry.covers(cell)).collect();
    // The search keeps its choices in one word.
    if shared.len() < identity.len() && futures.len() <= 64 {
        layout.rivalry = Some((rivalry, add_key(layout, &shared)));
    }
}
