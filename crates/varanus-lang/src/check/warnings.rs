//! What is legal but surprises people.

use std::collections::{BTreeSet, HashMap};

use ofpp_wire::tree::{Label, Side};
use ofpp_wire::{Field, Type};

use crate::query::{Condition, Conjunct, Pattern, Reference, Subject, distinct_fields};
use crate::{CheckedQuery, Diagnostic, Span, syntax};

pub(super) fn surprises(query: &CheckedQuery, written: &syntax::Query) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    for (index, (observation, written)) in
        query.observations.iter().zip(&written.observations).enumerate()
    {
        let own = Subject::Observation(index);
        let untimed = observation.within.is_none() && !observation.same;
        let name_of = |subject| match (subject, &observation.blocker) {
            (Subject::Observation(index), _) => query.observations[index].trigger.name.as_str(),
            (Subject::Blocker, blocker) => blocker.as_ref().map_or("", |it| &it.pattern.name),
        };
        let growth = |span, what: &str, fields: Vec<Reference>, help: &str| {
            let names = fields.iter().map(|it| format!("`{}.{}`", name_of(it.subject), it.field));
            let names = names.collect::<Vec<_>>().join(", ");
            let message = format!("state can only grow: {what} remembers {names} for ever");
            (untimed && !names.is_empty()).then(|| Diagnostic::warning(span, message).help(help))
        };
        if let (Some(blocker), Some(written)) = (&observation.blocker, &written.blocker) {
            let tied = blocker.pattern.conditions().filter(|condition| condition.names(own));
            let fields =
                tied.flat_map(Condition::references).filter(|it| it.subject == Subject::Blocker);
            if blocker.lifetime.is_none() {
                let help = "let it expire, with a kind and `for`: `not see b: arrival for 60s`";
                warnings.extend(growth(
                    written.head,
                    "this blocker",
                    distinct_fields(fields),
                    help,
                ));
            }
            warnings.extend(sees_drops(&blocker.pattern, Subject::Blocker, written.head));
        }
        let head = written.trigger.head;
        let help = "give it a deadline with `within`";
        warnings.extend(growth(head, "this wait", query.remembered(index), help));
        warnings.extend(sees_drops(&observation.trigger, own, head));
        warnings.extend(observation.patterns().filter_map(two_names));
    }
    warnings.extend(unreachable_count(query));
    warnings.extend(endless_silence(query));
    warnings
}

fn endless_silence(query: &CheckedQuery) -> Option<Diagnostic> {
    let once = query.once.as_ref().filter(|once| once.quiet.is_none() && !once.per.is_empty())?;
    let names = once.per.iter().map(|&place| {
        let Label { observation, field } = query.witness[place];
        format!("`{}.{field}`", query.observations[usize::from(observation)].trigger.name)
    });
    let names = names.collect::<Vec<_>>().join(", ");
    let message = format!("state can only grow: `report once` remembers {names} for ever");
    Some(Diagnostic::warning(once.span, message).help("let it expire, as with `for 10min`"))
}

/// A `count` that asks for more than any group could hold.
fn unreachable_count(query: &CheckedQuery) -> Option<Diagnostic> {
    let count = query.count.as_ref()?;
    let field = |&place: &usize| {
        let label = &query.witness[place];
        (label.observation, query.field_of(label))
    };
    let (most, cause) = if query.observations.iter().all(|observation| observation.negative) {
        (1, "a query with no positive observation has one candidate at most".into())
    } else if count.distinct.is_empty() {
        return None;
    } else {
        let mut varying: BTreeSet<_> = count.distinct.iter().map(field).collect();
        varying.retain(|it| !count.per.iter().map(field).any(|fixed| fixed == *it));
        let most = varying.iter().map(|&(_, field)| values_of(field)).fold(1, u64::saturating_mul);
        let cause = match varying.is_empty() {
            true => "`per` fixes every field after `distinct`".into(),
            false => format!("the fields after `distinct` have {most} values at most"),
        };
        (most, cause)
    };
    let message = format!("this count is never reached: {cause}");
    (u64::from(count.at_least?) > most).then(|| Diagnostic::warning(count.span, message))
}

/// At most how many values a field has, with "undefined" as one of them.
fn values_of(field: Field) -> u64 {
    let highest = match field.value_type() {
        Type::Flag => 1,
        other => other.max().unwrap_or(u64::MAX),
    };
    highest.saturating_add(1 + u64::from(!field.always_defined()))
}

/// With two numbers this is an error, but one port may bear two names.
fn two_names(pattern: &Pattern) -> Option<Diagnostic> {
    let mut first_names = HashMap::new();
    pattern.conjuncts.iter().find_map(|Conjunct { span, condition }| {
        let Condition::Named(port, names) = condition else { return None };
        let &mut (first, earlier) = first_names.entry(port).or_insert((*span, names));
        (earlier != names && names.len() == 1 && earlier.len() == 1).then(|| {
            Diagnostic::warning(*span, "this can never hold unless one port bears both names")
                .related(first, "this is the other")
                .help("a comma means \"and\": to allow either port, write `in [a, b]`")
        })
    })
}

fn sees_drops(pattern: &Pattern, own: Subject, head: Span) -> Option<Diagnostic> {
    let on_port = |it: Reference| {
        it.subject == own && matches!(it.field, Field::OutPt | Field::Flooded | Field::DropReason)
    };
    if pattern.kind != Side::Egress
        || pattern.conditions().flat_map(Condition::references).any(on_port)
    {
        return None;
    }
    let name = &pattern.name;
    let message = format!("`{name}` has no condition on its port, so it also sees drops");
    let help = format!("add `{name}.outPt != drop` to see only packets that leave");
    Some(Diagnostic::warning(head, message).help(help))
}
