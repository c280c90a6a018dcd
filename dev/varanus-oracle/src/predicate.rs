//! Whether an event fits a pattern, straight from the checked query.

use std::time::Duration;

use ofpp_wire::tree::Side;
use ofpp_wire::{Field, Fields, Layer, Ports, Protocol, Value};
use varanus_lang::query::{Condition, Pattern, Reference, Subject, Term, Wait};

/// A field's value and, if it is a port, the names that it bore at that event.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Seen<'a> {
    pub value: Value,
    names: &'a [String],
}

impl<'a> Seen<'a> {
    pub fn of(fields: &Fields, field: Field, ports: Option<&'a Ports>) -> Option<Seen<'a>> {
        let value = fields.get(field)?;
        let names = match (value, ports) {
            (Value::Port(port), Some(ports)) => ports.names(port),
            _ => &[],
        };
        Some(Seen { value, names })
    }
}

/// Gives `subject.field`.
pub(crate) type Lookup<'a> = &'a dyn Fn(Subject, Field) -> Option<Seen<'a>>;

/// Whether an event has the pattern's kind and protocol.
pub(crate) fn is_of_kind(pattern: &Pattern, side: Side, fields: &Fields) -> bool {
    pattern.kind == side && pattern.protocol.is_none_or(|protocol| is_protocol(protocol, fields))
}

pub(crate) fn satisfies(pattern: &Pattern, lookup: Lookup<'_>) -> bool {
    pattern.conditions().all(|condition| holds(condition, lookup))
}

pub(crate) fn duration(wait: Option<Wait>) -> Option<Duration> {
    wait.map(|wait| wait.constant().expect("a query from text has no `{expr}`"))
}

fn is_protocol(protocol: Protocol, fields: &Fields) -> bool {
    let is = |field, number: u64| fields.get(field) == Some(number.into());
    let has =
        |layer| fields.iter().any(|(field, _)| field.layer() == layer && field != Field::DhcpLease);
    match protocol {
        Protocol::Eth => has(Layer::Ethernet),
        Protocol::Arp => is(Field::DlTyp, 0x0806),
        Protocol::Ip => is(Field::DlTyp, 0x0800) || is(Field::DlTyp, 0x86dd),
        Protocol::Ipv4 => is(Field::DlTyp, 0x0800),
        Protocol::Ipv6 => is(Field::DlTyp, 0x86dd),
        Protocol::Tcp => is(Field::NwProto, 6),
        Protocol::Udp => is(Field::NwProto, 17),
        Protocol::Icmp => is(Field::NwProto, 1),
        Protocol::Icmp6 => is(Field::NwProto, 58),
        Protocol::Dns => has(Layer::Dns),
        Protocol::Dhcp => has(Layer::Dhcp),
        Protocol::Vrrp => has(Layer::Vrrp),
        Protocol::Bfd => has(Layer::Bfd),
        Protocol::Lacp => has(Layer::Lacp),
    }
}

pub(crate) fn holds(condition: &Condition, lookup: Lookup<'_>) -> bool {
    let value = |term: &Term| match term {
        Term::Value(value) => Some(*value),
        Term::Field(reference) => read(reference, lookup),
        _ => unreachable!("a query from text has no `{{expr}}`"),
    };
    let both = |a, b| value(a).zip(value(b));
    match condition {
        Condition::Eq(a, b) => both(a, b).is_some_and(|(a, b)| a == b),
        Condition::Lt(a, b) => both(a, b).is_some_and(|(a, b)| a < b),
        Condition::Le(a, b) => both(a, b).is_some_and(|(a, b)| a <= b),
        Condition::Before(a, b, bits) => match both(a, b) {
            Some((Value::Number(a), Value::Number(b))) => {
                let (a, b, range) = (u128::from(a), u128::from(b), 1u128 << bits);
                let ahead = (b + range - a) % range;
                0 < ahead && 2 * ahead < range
            }
            _ => false,
        },
        Condition::In(term, set) => value(term).is_some_and(|value| set.contains(value)),
        Condition::Named(port, names) => lookup(port.subject, port.field)
            .is_some_and(|port| port.names.iter().any(|name| names.contains(name))),
        Condition::Has(reference) => read(reference, lookup).is_some(),
        Condition::Flag(reference) => read(reference, lookup) == Some(Value::Flag(true)),
        Condition::Not(condition) => !holds(condition, lookup),
        Condition::All(conditions) => conditions.iter().all(|condition| holds(condition, lookup)),
        Condition::Any(conditions) => conditions.iter().any(|condition| holds(condition, lookup)),
        Condition::InUnknown(_) => unreachable!("a query from text has no `{{expr}}`"),
    }
}

fn read(reference: &Reference, lookup: Lookup<'_>) -> Option<Value> {
    let value = lookup(reference.subject, reference.field)?.value;
    let (Value::Number(number), Some(max)) = (value, reference.field.value_type().max()) else {
        return Some(value);
    };
    let sum = i128::from(number) + i128::from(reference.offset);
    Some(Value::Number(sum.rem_euclid(i128::from(max) + 1) as u64))
}
