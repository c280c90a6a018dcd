//! What is legal but surprises people.

use std::collections::HashMap;

use ofpp_wire::Field;
use ofpp_wire::tree::Side;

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
    warnings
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
