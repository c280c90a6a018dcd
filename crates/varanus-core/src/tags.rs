//! `vlan_too_many_tags` for any `k`. The language cannot count, so each tag is an observation.

use std::borrow::Cow;
use std::fmt::Write;

use ofpp_wire::{Type, Value};

const MAX_TAGS: u64 = 16;

/// The text to check for a catalogue property, given these overrides.
pub fn shaped<'a>(name: &str, source: &'a str, overrides: &[(String, String)]) -> Cow<'a, str> {
    match overrides.iter().rfind(|(name, _)| name.trim() == "k") {
        Some((_, k)) if name == "vlan_too_many_tags" => with_limit(source, k).into(),
        _ => source.into(),
    }
}

/// The file's text, with observations for the `k` that this text gives.
fn with_limit(source: &str, k: &str) -> String {
    let k = match Value::parse(Type::Number(64), k.trim()) {
        Ok(Value::Number(k @ 1..=MAX_TAGS)) => k,
        // The checks then refuse it, and point at what is allowed.
        _ => return source.replace("| k = 2,", &format!("| k in 1..={MAX_TAGS},")),
    };
    let opening = source.split("see tag2").next().unwrap_or(source);
    let mut text = opening.replace("k = 2", &format!("k = {k}"));
    let mut earlier = vec![String::from("first")];
    for name in (2..=k).map(|number| format!("tag{number}")).chain(["extra".into()]) {
        let differs: Vec<_> =
            earlier.iter().map(|it| format!("{name}.vlanId != {it}.vlanId")).collect();
        let _ = writeln!(
            text,
            "see {name}: arrival within lifetime | {name}.inPt = first.inPt, {name}.vlanId != 0,\n    {}",
            differs.join(", ")
        );
        earlier.push(name);
    }
    text
}
