//! Reads one line of a trace. Values stay text until their field is known, so no digit is lost.

use std::borrow::Cow;
use std::fmt;

use ofpp_wire::{Field, FromValue, Passage, Port, Ports, Time, Type, Value};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Given, Line, MAX_EGRESS};

pub(super) fn line(text: &str) -> Result<Line, String> {
    let mut time = None;
    let mut egress = None;
    let mut ports = None;
    let mut given = Given::default();
    let members = object(text, r#"a line is one JSON object, such as {"time": 1, "inPt": 2}"#)?;
    for (Text(name), value) in &members {
        let repeated = match Key::named(name)? {
            Key::Time => time.replace(read_time(value)?).is_some(),
            Key::Egress => egress.replace(*value).is_some(),
            Key::Ports => ports.replace(*value).is_some(),
            Key::Payload => given.add_payload(&read_payload(value)?).map(|()| false)?,
            Key::Field(field) => {
                given.add(field, read_value(field, value)?, Field::InPt)?;
                false
            }
        };
        if repeated {
            return Err(format!("`{name}` is given twice"));
        }
    }
    let time = time.ok_or("this line has no `time`")?;
    let switch = given.0.iter().find(|(field, _)| *field == Field::Switch).map(|(_, name)| *name);
    let switch_name = switch.flatten().and_then(FromValue::from_value);
    if let Some(table) = ports.map(RawValue::get).filter(|table| *table != "null") {
        // A table of data saves each column on each line, with `null` where it has no value.
        if members.iter().filter(|(_, value)| value.get() != "null").count()
            > 2 + usize::from(switch_name.is_some())
        {
            return Err(
                "a line with `ports` is not a packet, so it has only `time` and `switch` beside"
                    .into(),
            );
        }
        return Ok(Line::Ports(time, switch_name, read_ports(table)?));
    }
    if members.len() == 1 + usize::from(ports.is_some()) + usize::from(switch.is_some()) {
        return Ok(Line::Clock(time));
    }
    let arrival = given.arrival()?;
    let egress = match egress.map(RawValue::get) {
        None | Some("null") => Vec::new(),
        Some(list) => given.leaving(&arrival, read_egress(list)?)?,
    };
    Ok(Line::Passage(Passage { time, arrival, egress }))
}

fn read_egress(list: &str) -> Result<Vec<Given>, String> {
    const SHAPE: &str =
        r#"`egress` is a list of objects, such as [{"outPt": 2}], or [] for a drop"#;
    let entries: Vec<&RawValue> = serde_json::from_str(list).map_err(|_| SHAPE)?;
    if entries.len() > MAX_EGRESS {
        return Err(format!("`egress` has more entries than the limit of {MAX_EGRESS}"));
    }
    let read_entry = |entry: &RawValue| {
        let mut changes = Given::default();
        for (Text(name), value) in object(entry.get(), SHAPE)? {
            match Key::named(&name)? {
                Key::Field(field) => changes.add(field, read_value(field, value)?, Field::OutPt)?,
                Key::Payload => changes.add_payload(&read_payload(value)?)?,
                _ => return Err(format!("`{name}` belongs to the line, not to an egress entry")),
            }
        }
        Ok(changes)
    };
    entries.into_iter().map(read_entry).collect()
}

fn read_ports(table: &str) -> Result<Ports, String> {
    let mut ports = Ports::default();
    for (Text(name), number) in
        object(table, r#"`ports` is an object, such as {"lan": 1, "wan": 2}"#)?
    {
        let fault = |cause: &dyn fmt::Display| format!("the port `{}`: {cause}", shown(&name));
        let number = scalar(number);
        let port = whole(&number).parse().map_err(|cause| fault(&cause))?;
        if matches!(port, Port::DROP | Port::FLOOD) {
            return Err(fault(&format_args!("`{port}` is no port of a switch, and has no name")));
        } else if name.is_empty() {
            return Err("a port's name is empty".into());
        } else if ports.bearing(&name).next().is_some() {
            return Err(fault(&"it is given twice"));
        }
        ports.add(port, [name]);
    }
    Ok(ports)
}

/// Spreadsheets and data frames write whole numbers as 80.0 once a column has a gap.
fn whole(text: &str) -> &str {
    text.strip_suffix(".0").unwrap_or(text)
}

fn read_time(value: &RawValue) -> Result<Time, String> {
    let text = scalar(value);
    text.parse().map_err(|cause| format!("`time` cannot be `{}`: {cause}", shown(&text)))
}

fn read_value(field: Field, raw: &RawValue) -> Result<Option<Value>, String> {
    (raw.get() != "null").then(|| value(field, &scalar(raw))).transpose()
}

/// Hex as `tshark`, `xxd` and Python print it: with colons, with spaces, or after `0x`.
fn read_payload(raw: &RawValue) -> Result<Vec<u8>, String> {
    const SHAPE: &str = r#"it is a string with two hex digits for each byte, such as "0a1b""#;
    if raw.get() == "null" {
        return Ok(Vec::new());
    }
    let text = scalar(raw);
    let digits = text.to_ascii_lowercase().replace([':', ' '], "");
    let bytes = hex::decode(digits.strip_prefix("0x").unwrap_or(&digits)).ok();
    let bytes = bytes.filter(|_| raw.get().starts_with('"'));
    bytes.ok_or_else(|| format!("`payload` cannot be `{}`: {SHAPE}", shown(&text)))
}

/// Reads a field's value as a trace may write it.
pub fn value(field: Field, text: &str) -> Result<Value, String> {
    let text =
        if matches!(field.value_type(), Type::Ip | Type::Switch) { text } else { whole(text) };
    if field == Field::VlanId && Value::parse(Type::Number(16), text) == Ok(Value::Number(0xffff)) {
        return Ok(Value::Number(0));
    }
    Value::parse(field.value_type(), text).map_err(|cause| format!("`{field}`: {cause}"))
}

/// A string's content, or anything else as written.
fn scalar(value: &RawValue) -> Cow<'_, str> {
    let raw = value.get();
    match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(content) if !content.contains('\\') => content.trim().into(),
        Some(_) => serde_json::from_str(raw).map_or(raw.into(), |text: String| text.into()),
        None => raw.into(),
    }
}

fn shown(text: &str) -> String {
    text.chars().take(64).flat_map(char::escape_debug).collect()
}

enum Key {
    Time,
    Egress,
    Ports,
    Payload,
    Field(Field),
}

impl Key {
    fn named(name: &str) -> Result<Key, String> {
        if name.eq_ignore_ascii_case("time") {
            return Ok(Key::Time);
        }
        if name.eq_ignore_ascii_case("egress") {
            return Ok(Key::Egress);
        }
        if name.eq_ignore_ascii_case("ports") {
            return Ok(Key::Ports);
        }
        if name.eq_ignore_ascii_case("payload") {
            return Ok(Key::Payload);
        }
        // Nearly every key is a first name, and comparing those is much the quicker search.
        let exact = Field::ALL.iter().copied().find(|field| field.name() == name);
        exact.or_else(|| Field::from_name(name)).map(Key::Field).ok_or_else(|| unknown_key(name))
    }
}

fn unknown_key(name: &str) -> String {
    let name = shown(name);
    let letters = name.replace('_', "").to_lowercase();
    let aliases = Field::ALL.iter().flat_map(|field| field.aliases()).copied();
    let nearest = (Field::ALL.iter().map(|field| field.name()))
        .chain(aliases)
        .chain(["time", "egress", "ports", "payload"])
        .map(|known| (strsim::osa_distance(&letters, &known.to_lowercase()), known))
        .min_by_key(|&(distance, _)| distance)
        .filter(|&(distance, known)| distance <= known.len().div_ceil(3));
    match nearest {
        Some((_, known)) => format!("unknown key `{name}`; did you mean `{known}`?"),
        None => format!(
            "unknown key `{name}`; the keys are `time`, `egress`, `ports` and the field names"
        ),
    }
}

/// An object's members in order, repeats included. `shape` says what was expected instead.
fn object<'a>(text: &'a str, shape: &str) -> Result<Vec<(Text<'a>, &'a RawValue)>, String> {
    if !text.trim_start().starts_with('{') {
        return Err(shape.into());
    }
    serde_json::from_str(text).map(|Members(members)| members).map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        match error.is_eof() {
            true => "this line ends before its JSON object does; each takes one whole line".into(),
            false => format!("invalid JSON at column {}: {cause}", error.column()),
        }
    })
}

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

struct Members<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Members<'a>, D::Error> {
        deserializer.deserialize_map(Members(Vec::with_capacity(16)))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Members<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Members<'a>, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
