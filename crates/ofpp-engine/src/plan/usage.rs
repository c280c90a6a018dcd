//! How later rules read each stored value, which decides when one row dominates another.

use std::collections::HashSet;

use super::condition::{Condition, IsStored, Operand, Variable};
use super::row::Row;
use crate::state::Dominance;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Need {
    /// Anything might depend on the value.
    Exact,
    /// It must differ from this.
    Unequal(Variable),
    Larger,
    Smaller,
}

/// One place where a stored value is read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Use {
    value: Operand,
    need: Need,
}

/// The uses in conditions that a row is better for satisfying. `variable` names the other side of
/// a comparison.
pub(super) fn wanted<'a>(
    conditions: impl IntoIterator<Item = &'a Condition>,
    is_stored: IsStored,
    variable: impl Fn(Operand) -> Option<Variable>,
) -> Vec<Use> {
    let unequal = |other| variable(other).map_or(Need::Exact, Need::Unequal);
    let of_condition = |condition: &Condition| {
        let needs = match *condition {
            Condition::Lt(a, b) | Condition::Le(a, b) => [(a, Need::Smaller), (b, Need::Larger)],
            Condition::Not(ref inner) if let Condition::Eq(a, b) = **inner => {
                [(a, unequal(b)), (b, unequal(a))]
            }
            _ => return exact([condition], is_stored),
        };
        let stored = needs.into_iter().filter(|&(value, _)| is_stored(value));
        stored.map(|(value, need)| Use { value, need }).collect()
    };
    conditions.into_iter().flat_map(of_condition).collect()
}

/// The uses in conditions of any other kind.
pub(super) fn exact<'a>(
    conditions: impl IntoIterator<Item = &'a Condition>,
    is_stored: IsStored,
) -> Vec<Use> {
    let values = conditions.into_iter().flat_map(Condition::operands).filter(|&it| is_stored(it));
    values.map(|value| Use { value, need: Need::Exact }).collect()
}

/// The distinct values among some uses, in order of first use.
pub(super) fn values(uses: &[Use]) -> Vec<Operand> {
    let mut seen = HashSet::new();
    uses.iter().map(|used| used.value).filter(|&value| seen.insert(value)).collect()
}

/// The values of an identity that are only ever needed in one lenient way, if it has any, and the
/// other values. `is_future` says whether a variable is still unknown when the row is made.
pub(super) fn dominance(
    row: &Row,
    uses: &[Use],
    is_future: impl Fn(Variable) -> bool,
) -> Option<(Dominance, Vec<Operand>)> {
    let (mut dominance, mut futures, mut exact) = (Dominance::default(), Vec::new(), Vec::new());
    for &value in row.identity() {
        let needs = || uses.iter().filter(move |used| used.value == value).map(|used| used.need);
        let future = |need| match need {
            Need::Unequal(other) if is_future(other) => Some(other),
            _ => None,
        };
        if needs().all(|need| need == Need::Larger) {
            dominance.larger.push(row.cell(value));
        } else if needs().all(|need| need == Need::Smaller) {
            dominance.smaller.push(row.cell(value));
        } else if let Some(others) = needs().map(future).collect::<Option<Vec<_>>>() {
            for other in others {
                let index = futures.iter().position(|&known| known == other).unwrap_or_else(|| {
                    futures.push(other);
                    dominance.unequal.push(Vec::new());
                    futures.len() - 1
                });
                dominance.unequal[index].push(row.value(value));
            }
        } else {
            exact.push(value);
        }
    }
    // The search keeps its choices in one word.
    (exact.len() < row.identity().len() && futures.len() <= 64).then_some((dominance, exact))
}
