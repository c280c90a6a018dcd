//! Protocol words. Each stands for a test on fields, so no executor needs to know them.

use std::fmt;

use crate::tree::{Deferral, FieldRef, Term, Test};
use crate::{Field, Layer, Member, Set, Value};

/// A word that narrows an observation to packets of one protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names are the protocols'")]
pub enum Protocol {
    Eth,
    Arp,
    Ip,
    Ipv4,
    Ipv6,
    Tcp,
    Udp,
    Icmp,
    Icmp6,
    Dns,
    Dhcp,
    Vrrp,
    Bfd,
    Lacp,
}

impl Protocol {
    /// Every protocol with its word.
    pub const WORDS: [(&str, Protocol); 14] = [
        ("eth", Protocol::Eth),
        ("arp", Protocol::Arp),
        ("ip", Protocol::Ip),
        ("ipv4", Protocol::Ipv4),
        ("ipv6", Protocol::Ipv6),
        ("tcp", Protocol::Tcp),
        ("udp", Protocol::Udp),
        ("icmp", Protocol::Icmp),
        ("icmp6", Protocol::Icmp6),
        ("dns", Protocol::Dns),
        ("dhcp", Protocol::Dhcp),
        ("vrrp", Protocol::Vrrp),
        ("bfd", Protocol::Bfd),
        ("lacp", Protocol::Lacp),
    ];

    /// The test that the packet with this deferral is of this protocol.
    pub fn test(self, deferral: Deferral) -> Test {
        let term = |field| Term::Field(FieldRef::new(field, deferral));
        let is = |field, number| Test::Eq(term(field), Term::Value(Value::Number(number)));
        // Any field will do, since a trace may give only some of them. But with `dhcpLease`,
        // every query that says `dhcp` would need version 2, which older switches refuse.
        let has_any = |layer| {
            let fields = Field::ALL.iter().filter(|field| field.layer() == layer);
            let fields = fields.filter(|&&field| field != Field::DhcpLease);
            Test::Any(fields.map(|&field| Test::Has(term(field))).collect())
        };
        match self {
            Protocol::Eth => has_any(Layer::Ethernet),
            Protocol::Arp => is(Field::DlTyp, 0x0806),
            Protocol::Ip => {
                let types = [0x0800, 0x86dd].map(|number| Member::Value(Value::Number(number)));
                Test::In(term(Field::DlTyp), Set(types.to_vec()))
            }
            Protocol::Ipv4 => is(Field::DlTyp, 0x0800),
            Protocol::Ipv6 => is(Field::DlTyp, 0x86dd),
            Protocol::Tcp => is(Field::NwProto, 6),
            Protocol::Udp => is(Field::NwProto, 17),
            Protocol::Icmp => is(Field::NwProto, 1),
            Protocol::Icmp6 => is(Field::NwProto, 58),
            Protocol::Dns => has_any(Layer::Dns),
            Protocol::Dhcp => has_any(Layer::Dhcp),
            Protocol::Vrrp => has_any(Layer::Vrrp),
            Protocol::Bfd => has_any(Layer::Bfd),
            Protocol::Lacp => has_any(Layer::Lacp),
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Protocol::WORDS[*self as usize].0)
    }
}
