//! Writes passages as lines that read back the same.

use std::fmt::{self, Display, Formatter};

use ofpp_wire::{Field, Fields, FromValue, Layer, Passage, Port, Value};

use super::derive::complete;
use super::{Given, Line};

/// The trace line for a passage, without the newline. It leaves out what a reader will derive.
pub fn passage_line(passage: &Passage) -> String {
    let Passage { time, arrival, egress } = passage;
    let given = differences(&Given::default(), arrival, Field::InPt);
    let entry = |copy| format!("{{{}}}", differences(&given, copy, Field::OutPt));
    let egress = match &egress[..] {
        [] => String::new(),
        [copy] if *copy == arrival.egress(Port::DROP) => r#","egress":[]"#.into(),
        copies => {
            format!(r#","egress":[{}]"#, copies.iter().map(entry).collect::<Vec<_>>().join(","))
        }
    };
    format!(r#"{{"time":{time},{given}{egress}}}"#)
}

/// What must be stated, beginning with the port, for `base` to read as `wanted`.
fn differences(base: &Given, wanted: &Fields, port: Field) -> Given {
    let mut changes = vec![(port, wanted.get(port))];
    let (before, bytes) = (complete(base.changed(&changes)), payload_bytes(wanted));
    if payload_bytes(&before) != bytes {
        changes.extend(bytes);
    }
    loop {
        let read = complete(base.changed(&changes));
        let wrong = |field: &&Field| {
            let read = match field {
                Field::Flooded if port == Field::OutPt => Some(false.into()),
                _ => read.get(**field),
            };
            let stated = changes.iter().any(|change| change.0 == **field);
            **field != Field::LocPt && !stated && read != wanted.get(**field)
        };
        // Sources go first, since they may put the derived fields right.
        let named = Field::ALL.iter().filter(|field| field.layer() != Layer::Payload);
        match named.filter(wrong).min_by_key(|&&field| is_derived(field)) {
            Some(&field) => changes.push((field, wanted.get(field))),
            None => return Given(changes),
        }
    }
}

fn payload_bytes(fields: &Fields) -> [(Field, Option<Value>); Field::PAYLOAD_BYTES] {
    std::array::from_fn(|at| (Field::PAYLOAD[at], fields.get(Field::PAYLOAD[at])))
}

/// The payload, if it is given byte by byte from the first, with no holes.
fn whole_payload(given: &Given) -> Option<Vec<u8>> {
    let stated = given.0.iter().filter(|given| given.0.layer() == Layer::Payload);
    let bytes: Vec<u8> = stated.clone().map_while(|given| u8::from_value(given.1?)).collect();
    let is_whole = stated.clone().map(|given| &given.0).eq(&Field::PAYLOAD[..Field::PAYLOAD_BYTES])
        && stated.skip(bytes.len()).all(|given| given.1.is_none());
    is_whole.then_some(bytes)
}

fn is_derived(field: Field) -> bool {
    field == Field::DlTyp || field.value_type() == ofpp_wire::Type::Flag
}

/// The members of a JSON object, without its braces.
impl Display for Given {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let payload = whole_payload(self);
        let singly = self.0.iter().filter(|it| payload.is_none() || it.0.layer() != Layer::Payload);
        for (index, (field, value)) in singly.enumerate() {
            let value = value.map(|value| value.to_json()).unwrap_or_default();
            write!(f, r#"{}"{field}":{value}"#, if index == 0 { "" } else { "," })?;
        }
        payload.map_or(Ok(()), |bytes| write!(f, r#","payload":"{}""#, hex::encode(bytes)))
    }
}

impl Display for Line {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Line::Passage(passage) => f.write_str(&passage_line(passage)),
            Line::Clock(time) => write!(f, r#"{{"time":{time}}}"#),
            Line::Ports(time, switch, ports) => {
                let switch = switch.map(|it| format!(r#""switch":{},"#, Value::from(it).to_json()));
                let switch = switch.unwrap_or_default();
                let named = ports.iter().flat_map(|(port, names)| {
                    let port = Value::Port(port).to_json();
                    names
                        .iter()
                        .map(move |name| format!("{}:{port}", serde_json::Value::from(&**name)))
                });
                write!(
                    f,
                    r#"{{"time":{time},{switch}"ports":{{{}}}}}"#,
                    named.collect::<Vec<_>>().join(",")
                )
            }
        }
    }
}
