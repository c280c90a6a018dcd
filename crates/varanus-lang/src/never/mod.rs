//! Finds predicates that cannot hold.
//!
//! The search is sound but not complete: it refuses only what it has proved impossible, and gives
//! up quietly when it has done too much work. `domain` holds the values that a field may still
//! have, `facts` narrows them, and `layers` says what one header implies about those below it.

mod domain;
mod facts;
mod layers;

use ofpp_wire::{Field, Member, Set};

use crate::query::{Condition, Pattern, Reference, Subject, Term};
use crate::{CheckedQuery, Diagnostic, Span, syntax};
use facts::Facts;

/// Steps for a whole file. A condition takes a few hundred, and a set member a few.
const FUEL: usize = 20_000_000;

/// The most other conditions that an error points at.
const MAX_RELATED: usize = 4;

pub(crate) struct Prover {
    fuel: usize,
}

impl Default for Prover {
    fn default() -> Prover {
        Prover { fuel: FUEL }
    }
}

/// Something that a match requires, and the place that says so.
struct Claim {
    condition: Condition,
    span: Span,
}

impl Prover {
    /// An error for each predicate that cannot hold.
    ///
    /// A positive one is taken together with those before it. A negative one or a blocker's is
    /// taken alone, since a query can match even if its context keeps such a packet from coming.
    pub fn refute(&mut self, query: &CheckedQuery, written: &syntax::Query) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        let mut positives = Vec::new();
        for (index, (observation, written)) in
            query.observations.iter().zip(&written.observations).enumerate()
        {
            if let (Some(blocker), Some(parsed)) = (&observation.blocker, &written.blocker) {
                let protocol = parsed.protocol.or(written.trigger.protocol).map(|(_, span)| span);
                let claims = claims(&blocker.pattern, Subject::Blocker, protocol);
                errors.extend(self.contradiction(claims.iter().collect(), &blocker.pattern));
            }
            let protocol = written.trigger.protocol.map(|(_, span)| span);
            let mut own = claims(&observation.trigger, Subject::Observation(index), protocol);
            if observation.negative {
                errors.extend(self.contradiction(own.iter().collect(), &observation.trigger));
                continue;
            }
            if let (Some(span), 1..) = (written.trigger.same, index) {
                own.insert(0, Claim { condition: same_passage(index), span });
            }
            positives.push((own, &observation.trigger));
        }
        if !self.refutes(&positives.iter().flat_map(|(own, _)| own).collect::<Vec<_>>()) {
            return errors;
        }
        let mut context: Vec<&Claim> = Vec::new();
        for (own, pattern) in &positives {
            match self.contradiction(context.iter().copied().chain(own).collect(), pattern) {
                Some(error) => errors.push(error),
                None => context.extend(own),
            }
        }
        errors
    }

    fn refutes(&mut self, claims: &[&Claim]) -> bool {
        Facts::refute(claims.iter().map(|claim| &claim.condition), &mut self.fuel)
    }

    /// An error that points at the few claims which are enough to conflict.
    fn contradiction(&mut self, mut claims: Vec<&Claim>, pattern: &Pattern) -> Option<Diagnostic> {
        if !self.refutes(&claims) {
            return None;
        }
        let lengths: Vec<_> = (1..claims.len()).collect();
        let possible = lengths.partition_point(|&length| !self.refutes(&claims[..length]));
        claims.truncate(possible + 1);
        for index in (0..possible).rev() {
            let claim = claims.remove(index);
            if self.fuel == 0 || !self.refutes(&claims) {
                claims.insert(index, claim);
            }
        }
        let (last, others) = claims.split_last()?;
        if let Condition::In(Term::Value(value), Set(members)) = &last.condition
            && let [Member::Range(low, high)] = members[..]
        {
            let message = format!("{value} is out of range: it must be from {low} to {high}");
            let help = "with this value the query could never match";
            return Some(Diagnostic::error(last.span, message).help(help));
        }
        let message = format!("this can never hold, so no packet is ever `{}`", pattern.name);
        let error = Diagnostic::error(last.span, message).help(advice(last, others));
        let others = others.iter().rev().take(MAX_RELATED).rev();
        Some(others.fold(error, |error, other| error.related(other.span, "it conflicts with this")))
    }
}

fn claims(pattern: &Pattern, own: Subject, protocol: Option<Span>) -> Vec<Claim> {
    let protocol = pattern.protocol.zip(protocol);
    let protocol = protocol.map(|(it, span)| Claim { condition: layers::protocol(it, own), span });
    let conjuncts = pattern.conjuncts.iter();
    let conjuncts = conjuncts.map(|it| Claim { condition: it.condition.clone(), span: it.span });
    protocol.into_iter().chain(conjuncts).collect()
}

/// Headers may be rewritten on the way out, but where a packet came in stays.
fn same_passage(egress: usize) -> Condition {
    let port = |index| Term::Field(Reference::new(Subject::Observation(index), Field::InPt));
    Condition::Eq(port(egress), port(egress - 1))
}

fn advice(last: &Claim, others: &[&Claim]) -> &'static str {
    match (&last.condition, others) {
        (
            Condition::Eq(a, Term::Value(_)),
            [Claim { condition: Condition::Eq(b, Term::Value(_)), .. }],
        ) if a == b => "a comma means \"and\": to allow either value, write `in [a, b]`",
        (_, []) => "no packet has such a value, so correct or remove the condition",
        _ => "correct or remove one of them, or join alternatives with `or`",
    }
}
