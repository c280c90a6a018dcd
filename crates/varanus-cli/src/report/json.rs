//! A match as one line of JSON. Times are written from their digits, never through a float.

use std::io::{self, Write};

use ofpp_wire::{Counted, Field, Match, Time};
use varanus_core::story::{Origin, wireshark_filter};

pub fn write(out: &mut impl Write, found: &Match, origin: Origin<'_>) -> io::Result<()> {
    object(out, found, origin)?;
    out.write_all(b"\n")
}

/// The same without the line's end.
pub fn object(out: &mut impl Write, found: &Match, origin: Origin<'_>) -> io::Result<()> {
    let (names, raw) = (found.names(), found.raw());
    member(out, r#"{"query": "#, found.query())?;
    write!(out, r#", "time": {}"#, found.time())?;
    member(out, r#", "packet": "#, found.packet())?;
    if let Some(input) = found.input() {
        member(out, r#", "input": "#, input)?;
    }

    let values =
        found.bindings().map(|(seen, field, value)| (seen, field, value.map(|it| it.to_json())));
    by_observation(out, "bindings", found, &values.collect::<Vec<_>>())?;
    let ports = found.bindings().enumerate().map(|(place, it)| (it.0, it.1, found.names_at(place)));
    let ports: Vec<_> = ports.filter(|(.., names)| !names.is_empty()).collect();
    if !ports.is_empty() {
        by_observation(out, "portNames", found, &ports)?;
    }
    if let Some(Counted { count, span }) = raw.counted {
        write!(out, r#", "count": {count}, "span": {}"#, Time::ZERO + span)?;
    }
    if let Some(reason) = found.drop_reason() {
        member(out, r#", "dropReason": "#, reason)?;
    }
    if let Some(words) = found.drop_words() {
        member(out, r#", "dropWords": "#, words)?;
    }

    if let Some(switch) = found.switch().as_ref().map(|it| it.as_str()).or(origin.switch()) {
        member(out, r#", "switch": "#, switch)?;
    }
    if found.is_uncertain() {
        member(out, r#", "uncertain": "#, true)?;
    }
    for (index, (seen, headers)) in found.sightings().enumerate() {
        out.write_all(if index == 0 { br#", "why": ["# } else { b", " })?;
        member(out, r#"{"observation": "#, names.observations.get(usize::from(seen.observation)))?;
        write!(out, r#", "packet": {}, "time": {}"#, seen.packet, seen.time)?;
        if let Some(input) = found.input_of(index) {
            member(out, r#", "input": "#, input)?;
        }
        if let Some(switch) = seen.switch {
            member(out, r#", "switch": "#, switch)?;
        }
        if let (Origin::Switch(_), Some(headers)) = (origin, headers) {
            member(out, r#", "headers": "#, headers.hex())?;
        }
        out.write_all(b"}")?;
    }
    if !raw.sightings.is_empty() {
        out.write_all(b"]")?;
    }
    if let Some(filter) = wireshark_filter(found, origin) {
        member(out, r#", "filter": "#, filter)?;
    }
    out.write_all(b"}")
}

/// A key whose value has an object for each observation, with a key for each of its fields.
fn by_observation(
    out: &mut impl Write,
    key: &str,
    found: &Match,
    entries: &[(&str, Field, impl serde::Serialize)],
) -> io::Result<()> {
    write!(out, r#", "{key}": {{"#)?;
    let mut before_observation = "";
    for observation in &found.names().observations {
        let mut own = entries.iter().filter(|entry| entry.0 == observation).peekable();
        if own.peek().is_none() {
            continue;
        }
        member(out, std::mem::replace(&mut before_observation, ", "), observation)?;
        for (index, (_, field, value)) in own.enumerate() {
            member(out, if index == 0 { ": {" } else { ", " }, field.name())?;
            member(out, ": ", value)?;
        }
        out.write_all(b"}")?;
    }
    out.write_all(b"}")
}

/// A value, after the text that leads up to it.
pub fn member(out: &mut impl Write, before: &str, value: impl serde::Serialize) -> io::Result<()> {
    out.write_all(before.as_bytes())?;
    Ok(serde_json::to_writer(out, &value)?)
}
