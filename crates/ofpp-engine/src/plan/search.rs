//! Splits a rule's conditions into a key that a hash can serve, and the rest.

use super::condition::{Condition, IsStored, Operand};

/// The most alternatives of an `or` that each get a search.
const MOST_ALTERNATIVES: usize = 8;

/// How to find some rows.
#[derive(Clone, Debug, Default)]
pub(super) struct Search {
    /// Each stored value, with what it must equal.
    pub key: Vec<(Operand, Operand)>,
    pub rest: Vec<Condition>,
}

impl Search {
    pub fn new(conditions: &[Condition], is_stored: IsStored) -> Search {
        Search::default().with(conditions, is_stored)
    }

    fn with(mut self, conditions: &[Condition], is_stored: IsStored) -> Search {
        for condition in conditions {
            match equality(condition, is_stored) {
                Some(part) if self.wanted(part.0).is_none() => self.key.push(part),
                _ => self.rest.push(condition.clone()),
            }
        }
        self
    }

    /// What the key asks of a stored value.
    pub fn wanted(&self, stored: Operand) -> Option<Operand> {
        self.key.iter().find(|part| part.0 == stored).map(|part| part.1)
    }

    pub fn stored(&self) -> Vec<Operand> {
        self.key.iter().map(|part| part.0).collect()
    }

    /// A search for each alternative of an `or`, if that narrows the key. Together they find the
    /// same rows as this one, and some perhaps twice.
    pub fn alternatives(&self, is_stored: IsStored) -> Vec<Search> {
        let split = |(place, condition): (usize, &Condition)| {
            let Condition::Any(branches) = condition else { return None };
            if branches.len() > MOST_ALTERNATIVES || !condition.reads(is_stored) {
                return None;
            }
            let of_branch = |branch: &Condition| {
                let mut common = self.clone();
                common.rest.remove(place);
                match branch {
                    Condition::All(parts) => common.with(parts, is_stored),
                    _ => common.with(std::slice::from_ref(branch), is_stored),
                }
            };
            let searches: Vec<Search> = branches.iter().map(of_branch).collect();
            let narrowed =
                searches.iter().filter(|search| search.key.len() > self.key.len()).count();
            // An alternative that keeps the common key finds all that the others would.
            (narrowed == searches.len() || (narrowed > 0 && self.key.is_empty()))
                .then_some(searches)
        };
        let has_equality = |(_, condition): &(usize, &Condition)| narrows(condition, is_stored);
        let mut candidates = self.rest.iter().enumerate().filter(has_equality);
        candidates.find_map(split).unwrap_or_else(|| vec![self.clone()])
    }
}

/// The stored value and what it must equal, if this is an equality that a hash can serve.
fn equality(condition: &Condition, is_stored: IsStored) -> Option<(Operand, Operand)> {
    let &Condition::Eq(a, b) = condition else { return None };
    let serves = |&(stored, wanted): &(Operand, Operand)| {
        is_stored(stored) && !is_stored(wanted) && wanted.source().is_some()
    };
    [(a, b), (b, a)].into_iter().find(serves)
}

fn narrows(condition: &Condition, is_stored: IsStored) -> bool {
    match condition {
        Condition::All(parts) | Condition::Any(parts) => {
            parts.iter().any(|it| narrows(it, is_stored))
        }
        _ => equality(condition, is_stored).is_some(),
    }
}

/// The key that most of the others include, and of several such the widest.
pub(super) fn primary_key(searches: &[&Search]) -> Option<Vec<Operand>> {
    let keys = searches.iter().map(|search| search.stored()).filter(|key| !key.is_empty());
    keys.rev().max_by_key(|key| {
        let includes = |other: &&&Search| key.iter().all(|&it| other.wanted(it).is_some());
        (searches.iter().filter(includes).count(), key.len())
    })
}
