//! A match for serde, with the keys of the command's JSON.

use serde::{Serialize, Serializer};

use crate::{DropReason, Field, Match, SwitchName, Time};

#[derive(Serialize)]
#[serde(rename = "Match", rename_all = "camelCase")]
struct Form<'a> {
    query: &'a str,
    time: f64,
    packet: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    input: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    switch: Option<SwitchName>,
    bindings: ByObservation<'a, Option<serde_json::Value>>,
    #[serde(skip_serializing_if = "Map::is_empty")]
    port_names: ByObservation<'a, &'a [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    span: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    drop_reason: Option<DropReason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    drop_words: Option<&'a str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    uncertain: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    why: Vec<Seen<'a>>,
}

#[derive(Serialize)]
struct Seen<'a> {
    observation: Option<&'a String>,
    packet: u64,
    time: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    input: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    headers: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    switch: Option<SwitchName>,
}

/// A map that keeps the query's order.
struct Map<'a, T>(Vec<(&'a str, T)>);

type ByObservation<'a, T> = Map<'a, Map<'a, T>>;

impl<T> Map<'_, T> {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T: Serialize> Serialize for Map<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

fn by_observation<'a, T>(
    found: &'a Match,
    entries: impl Iterator<Item = (&'a str, Field, T)>,
) -> ByObservation<'a, T> {
    let names = found.names().observations.iter();
    let mut groups: Vec<_> = names.map(|name| (name.as_str(), Map(Vec::new()))).collect();
    for (observation, field, value) in entries {
        if let Some((_, group)) = groups.iter_mut().find(|(name, _)| *name == observation) {
            group.0.push((field.name(), value));
        }
    }
    groups.retain(|(_, group)| !group.is_empty());
    Map(groups)
}

/// By way of its digits, since a division would round twice.
fn seconds(time: Time) -> f64 {
    time.to_string().parse().expect("a time prints as a decimal number")
}

impl Serialize for Match {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let values = self.bindings().map(|it| (it.0, it.1, it.2.map(|value| value.to_json())));
        let ports = self.bindings().enumerate().map(|(at, it)| (it.0, it.1, self.names_at(at)));
        let why = self.sightings().enumerate().map(|(place, (seen, headers))| Seen {
            observation: self.names().observations.get(usize::from(seen.observation)),
            packet: seen.packet,
            time: seconds(seen.time),
            input: self.input_of(place),
            headers: headers.map(|headers| headers.hex()),
            switch: seen.switch,
        });
        let form = Form {
            query: self.query(),
            time: seconds(self.time()),
            packet: self.packet(),
            input: self.input(),
            switch: self.switch(),
            bindings: by_observation(self, values),
            port_names: by_observation(self, ports.filter(|(.., names)| !names.is_empty())),
            count: self.count(),
            span: self.span().map(|span| seconds(Time::ZERO + span)),
            drop_reason: self.drop_reason(),
            drop_words: self.drop_words(),
            uncertain: self.is_uncertain(),
            why: why.collect(),
        };
        form.serialize(serializer)
    }
}
