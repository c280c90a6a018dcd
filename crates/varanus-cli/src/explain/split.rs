//! How a network-wide query is divided between the switches and the checker.

use anyhow::Result;
use ofpp_wire::Field;
use ofpp_wire::network::{Part, Split};
use varanus_core::story::Words;

use crate::source::Loaded;

/// A heading and some facts.
type Section = (String, Vec<(&'static str, String)>);

/// One for each part, and one for the checker.
pub fn sections(query: &Loaded) -> Result<Vec<Section>> {
    let split = Split::new(&query.stages)?;
    let words = |part: &Part| match Words::new(query, part.observation) {
        words if part.is_blocker => words.inside_blocker(),
        words => words,
    };
    let of_part = |part: &Part| {
        let (words, fields) = (words(part), split.fields.iter().filter(|it| it.1 & part.mark != 0));
        let tests: Vec<_> = part.local.iter().map(|test| words.test(test)).collect();
        let events = match part.follows {
            _ if part.is_settled_on_switch() => {
                "nothing, and not the arrival either if it has a copy"
            }
            Some(_) => "each copy of such a packet",
            None if part.side == ofpp_wire::tree::Side::Ingress => "each arrival",
            None => "each egress",
        };
        let fields = ["the time".into()].into_iter().chain(fields.map(|it| it.0.to_string()));
        let mut facts = vec![("exports", super::such_that(events.into(), tests))];
        facts.extend((!part.is_settled_on_switch()).then(|| ("with", listed(fields))));
        (format!("on each switch, for {}", words.name_at(part.observation)), facts)
    };
    let key = split.common_key().map(|key| {
        let first = words(&split.parts[0]);
        let field = |field: &Field| format!("{}.{field}", first.name_at(0));
        listed(key[0].1.iter().map(field))
    });
    let rest = vec![
        ("checks", "the times, the conditions between packets, and any count".into()),
        ("shared by", key.unwrap_or("nothing: in a cluster, one process checks it all".into())),
    ];
    Ok(split.parts.iter().map(of_part).chain([("in the checker".into(), rest)]).collect())
}

fn listed(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}
