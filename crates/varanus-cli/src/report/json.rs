//! A match as one line of JSON. Times are written from their digits, never through a float.

use std::io::{self, Write};

use ofpp_wire::Match;

use super::{Origin, wireshark_filter};

pub fn write(out: &mut impl Write, found: &Match, origin: Origin<'_>) -> io::Result<()> {
    let (names, raw) = (found.names(), found.raw());
    member(out, r#"{"query": "#, found.query())?;
    write!(out, r#", "time": {}"#, found.time())?;
    member(out, r#", "packet": "#, found.packet())?;

    out.write_all(br#", "bindings": {"#)?;
    let mut before_observation = "";
    for observation in &names.observations {
        let mut bindings = found.bindings().filter(|binding| binding.0 == observation).peekable();
        if bindings.peek().is_none() {
            continue;
        }
        member(out, std::mem::replace(&mut before_observation, ", "), observation)?;
        for (index, (_, field, value)) in bindings.enumerate() {
            member(out, if index == 0 { ": {" } else { ", " }, field.name())?;
            member(out, ": ", value.map(|value| value.to_json()))?;
        }
        out.write_all(b"}")?;
    }
    out.write_all(b"}")?;

    if let Origin::Switch(switch) = origin {
        member(out, r#", "switch": "#, switch)?;
    }
    if found.is_uncertain() {
        member(out, r#", "uncertain": "#, true)?;
    }
    for (index, seen) in raw.sightings.iter().enumerate() {
        out.write_all(if index == 0 { br#", "why": ["# } else { b", " })?;
        member(out, r#"{"observation": "#, names.observations.get(usize::from(seen.observation)))?;
        write!(out, r#", "packet": {}, "time": {}}}"#, seen.packet, seen.time)?;
    }
    if !raw.sightings.is_empty() {
        out.write_all(b"]")?;
    }
    if let Some(filter) = wireshark_filter(found, origin) {
        member(out, r#", "filter": "#, filter)?;
    }
    out.write_all(b"}\n")
}

fn member(out: &mut impl Write, before: &str, value: impl serde::Serialize) -> io::Result<()> {
    out.write_all(before.as_bytes())?;
    Ok(serde_json::to_writer(out, &value)?)
}
