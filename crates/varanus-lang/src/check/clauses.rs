//! `count` and `report once`: their numbers, and the fields that they may name.

use super::Checker;
use super::lets::used_at;
use super::scope::{Role, trigger_role};
use crate::query::{Count, Once};
use crate::syntax::{self, Atom};

impl Checker<'_> {
    pub(super) fn count(&mut self, query: &syntax::Query) -> Option<Count> {
        let written = query.clauses.count.as_ref()?;
        let at_least = self.threshold(&written.at_least);
        let distinct = self.places(&written.distinct, "distinct", query);
        let per = self.places(&written.per, "per", query);
        let over = self.wait(Some(&written.over), "over");
        Some(Count { span: written.span, at_least: at_least?, distinct, per, over: over? })
    }

    pub(super) fn once(&mut self, query: &syntax::Query) -> Option<Once> {
        let written = query.clauses.once.as_ref()?;
        let per = self.places(&written.per, "per", query);
        Some(Once { span: written.span, per, quiet: self.wait(written.quiet.as_ref(), "for") })
    }

    /// `None` after an error, and `Some(None)` for a number that Rust code has yet to give.
    fn threshold(&mut self, atom: &Atom) -> Option<Option<u32>> {
        let threshold = (self.lets.scalar(atom))
            .and_then(|scalar| Ok(self.binder.threshold(&scalar).map_err(used_at(atom.span()))?));
        self.diagnostics.keep_fault(threshold)
    }

    /// Where these fields are in the witness, each once.
    fn places(
        &mut self,
        fields: &[syntax::Reference],
        keyword: &str,
        query: &syntax::Query,
    ) -> Vec<usize> {
        let (mut places, allowed) = (Vec::new(), of_last_packet(query));
        for field in fields {
            let place = self.scope.clause_field(field, keyword, allowed.as_deref());
            places.extend(self.diagnostics.keep_fault(place).filter(|it| !places.contains(it)));
        }
        places
    }
}

/// The observations that see a candidate's own packet; `None` if an error leaves that in doubt.
fn of_last_packet(query: &syntax::Query) -> Option<Vec<usize>> {
    let all = &query.observations;
    if all.iter().any(|observation| observation.trigger.broken) {
        return None;
    }
    let last = all.iter().rposition(|observation| trigger_role(observation) == Role::Positive);
    let followed = last.filter(|&last| all[last].trigger.same.is_some());
    Some(followed.and_then(|last| last.checked_sub(1)).into_iter().chain(last).collect())
}
