//! What a field's being there says about the rest of its packet.

use ofpp_wire::tree::{self, Deferral, Test};
use ofpp_wire::{Field, Layer, Protocol, Value};

use super::domain::Domain;
use crate::query::{Condition, Reference, Subject, Term};

/// Roughly the work of [`implications`], in steps of fuel.
pub(super) const COST: usize = 100;

const IPV4: u32 = 0x0800;
const IPV6: u32 = 0x86dd;
const ARP: [u32; 2] = [0x0806, 0x8035];
const GROUP_BIT: u128 = 1 << 40;

/// A protocol word as a condition, read off the test that the compiler will emit for it.
pub(super) fn protocol(protocol: Protocol, subject: Subject) -> Condition {
    fn condition(test: &Test, subject: Subject) -> Condition {
        let field = |it: &tree::FieldRef| Reference::new(subject, it.field);
        match test {
            Test::Eq(tree::Term::Field(it), tree::Term::Value(value)) => {
                Condition::Eq(Term::Field(field(it)), Term::Value(*value))
            }
            Test::In(tree::Term::Field(it), set) => {
                Condition::In(Term::Field(field(it)), set.clone())
            }
            Test::Has(tree::Term::Field(it)) => Condition::Has(field(it)),
            Test::Any(tests) => {
                Condition::Any(tests.iter().map(|it| condition(it, subject)).collect())
            }
            _ => Condition::All(Vec::new()),
        }
    }
    condition(&protocol.test(Deferral(0)), subject)
}

/// The field that announces this one's header, and the values with which it does.
fn announcer(field: Field) -> Option<(Field, &'static [u32])> {
    Some(match (field, field.layer()) {
        (Field::IcmpId | Field::IcmpSeq, _) => (Field::IcmpType, &[0, 8, 128, 129]),
        (Field::QuotedTpSrc | Field::QuotedTpDst, _) => (Field::QuotedProto, &[6, 17, 132]),
        (_, Layer::Arp) => (Field::DlTyp, &ARP),
        (_, Layer::Ip | Layer::Fragment) => (Field::DlTyp, &[IPV4, IPV6]),
        (_, Layer::Transport) => (Field::NwProto, &[6, 17, 132]),
        (_, Layer::Tcp) => (Field::NwProto, &[6]),
        (_, Layer::Icmp) => (Field::NwProto, &[1, 58]),
        (_, Layer::NeighbourDiscovery) => (Field::IcmpType, &[135, 136]),
        (_, Layer::Dns | Layer::Dhcp | Layer::Bfd) => (Field::NwProto, &[17]),
        (_, Layer::Ipv4) => (Field::DlTyp, &[IPV4]),
        (_, Layer::TcpOrUdp) => (Field::NwProto, &[6, 17]),
        (_, Layer::Quoted) => (Field::IcmpType, &[1, 2, 3, 4, 5, 11, 12]),
        (_, Layer::Vrrp) => (Field::NwProto, &[112]),
        (_, Layer::Lacp) => (Field::DlTyp, &[0x8809]),
        _ => return None,
    })
}

/// What the other fields of an event must be, given the values that this one may have.
pub(super) fn implications(known: Field, values: &Domain) -> Vec<(Field, Domain)> {
    let mut implied = Vec::new();
    if !values.is_defined() {
        return implied;
    }
    let mut narrow = |field, allowed| implied.push((field, allowed));
    let mut field = known;
    while let Some((below, announcing)) = announcer(field) {
        narrow(below, Domain::of_numbers(announcing));
        field = below;
    }
    let only = |family: Domain| values.intersection(&family.complement()).is_empty();
    let single = values.bounds().filter(|_| values.is_single()).map(|(value, _)| value);
    let flag = |set: bool| Domain::of_value(Value::Flag(set));
    match (known, single) {
        (Field::NwSrc | Field::NwDst, _) if only(Domain::ipv4()) => {
            narrow(Field::DlTyp, Domain::of_numbers(&[IPV4]))
        }
        (Field::NwSrc | Field::NwDst, _) if only(Domain::ipv6()) => {
            narrow(Field::DlTyp, Domain::of_numbers(&[IPV6]))
        }
        (Field::NdTarget, _) => narrow(Field::NwProto, Domain::of_numbers(&[58])),
        (Field::DlDst, Some(address)) => narrow(Field::Multicast, flag(address & GROUP_BIT != 0)),
        (Field::TcpFlags, Some(bits)) => Field::TCP_FLAG_BITS
            .into_iter()
            .for_each(|(field, bit)| narrow(field, flag(bits & u128::from(bit) != 0))),
        _ => {}
    }
    implied
}
