//! Random packets as fields.

use std::net::{Ipv4Addr, Ipv6Addr};

use ofpp_engine::{Frame, fingerprint};
use ofpp_wire::{DropReason, Field, Fields, MacAddr, Port, Type, Value};

use super::frame::{Built, build};
use super::{World, pick};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Other,
    Arp,
    Tcp { ipv6: bool },
    Udp { ipv6: bool },
    Echo { ipv6: bool },
    Dns { ipv6: bool },
    NeighbourDiscovery,
    Dhcp,
    IcmpError { ipv6: bool },
    LaterFragment { ipv6: bool },
    Vrrp { ipv6: bool },
    Bfd { ipv6: bool },
    Lacp,
}

impl Kind {
    pub const ALL: &[Kind] = &[
        Kind::Other,
        Kind::Arp,
        Kind::Tcp { ipv6: false },
        Kind::Tcp { ipv6: false },
        Kind::Tcp { ipv6: true },
        Kind::Udp { ipv6: false },
        Kind::Udp { ipv6: true },
        Kind::Echo { ipv6: false },
        Kind::Echo { ipv6: true },
        Kind::Dns { ipv6: false },
        Kind::Dns { ipv6: true },
        Kind::NeighbourDiscovery,
        Kind::Dhcp,
        Kind::IcmpError { ipv6: false },
        Kind::IcmpError { ipv6: true },
        Kind::LaterFragment { ipv6: false },
        Kind::LaterFragment { ipv6: true },
        Kind::Vrrp { ipv6: false },
        Kind::Vrrp { ipv6: true },
        Kind::Bfd { ipv6: false },
        Kind::Bfd { ipv6: true },
        Kind::Lacp,
    ];

    pub fn is_ipv6(self) -> bool {
        match self {
            Kind::Tcp { ipv6 }
            | Kind::Udp { ipv6 }
            | Kind::Echo { ipv6 }
            | Kind::Dns { ipv6 }
            | Kind::IcmpError { ipv6 }
            | Kind::LaterFragment { ipv6 }
            | Kind::Vrrp { ipv6 }
            | Kind::Bfd { ipv6 } => ipv6,
            _ => self == Kind::NeighbourDiscovery,
        }
    }

    /// The fields that vary freely, and those that make a packet this kind.
    fn fields(self) -> (&'static [Field], Vec<(Field, u64)>) {
        use Field::*;
        let ip = |protocol, rest: &[(Field, u64)]| {
            let ether_type = if self.is_ipv6() { 0x86dd } else { 0x0800 };
            [&[(DlTyp, ether_type), (NwProto, protocol)], rest].concat()
        };
        match self {
            Kind::Other => (&[Payload0, Payload31], vec![(DlTyp, 0x88b5)]),
            Kind::Arp => (&[ArpOp, ArpSpa, ArpTpa, ArpSha, ArpTha], vec![(DlTyp, 0x0806)]),
            Kind::Tcp { .. } => (
                &[TpSrc, TpDst, TcpFlags, TcpSeq, TcpAck, TcpWindow, PayloadLength, Payload1],
                ip(6, &[]),
            ),
            Kind::Udp { .. } => (&[TpSrc, TpDst, PayloadLength, Payload0], ip(17, &[])),
            Kind::Echo { ipv6: false } => (&[IcmpId, IcmpSeq, IcmpCode], ip(1, &[(IcmpType, 8)])),
            Kind::Echo { .. } => (&[IcmpId, IcmpSeq, IcmpCode], ip(58, &[(IcmpType, 129)])),
            Kind::Dns { .. } => (&[TpSrc, DnsId, DnsRcode, DnsResponse], ip(17, &[(TpDst, 53)])),
            Kind::NeighbourDiscovery => (&[NdTarget], ip(58, &[(IcmpType, 135), (IcmpCode, 0)])),
            Kind::Dhcp => (
                &[DhcpType, DhcpXid, DhcpChaddr, DhcpYiaddr, DhcpLease],
                ip(17, &[(TpSrc, 68), (TpDst, 67)]),
            ),
            Kind::IcmpError { ipv6 } => (
                &[IcmpCode, QuotedSrc, QuotedDst, QuotedTpSrc, QuotedTpDst],
                ip(if ipv6 { 58 } else { 1 }, &[(IcmpType, 3), (QuotedProto, 17)]),
            ),
            Kind::LaterFragment { .. } => {
                (&[IpId, FragOffset, MoreFragments, Payload0], ip(17, &[]))
            }
            Kind::Vrrp { .. } => (&[VrrpId, VrrpPriority], ip(112, &[])),
            Kind::Bfd { .. } => (&[TpSrc, BfdState, BfdDiscriminator], ip(17, &[(TpDst, 3784)])),
            Kind::Lacp => (&[LacpState], vec![(DlTyp, 0x8809)]),
        }
    }
}

/// One of the few values that a field takes. Numbers begin at the top of their range, so that
/// adding one wraps.
pub(super) fn value(field: Field, index: usize, ipv6: bool) -> Value {
    let low = index as u8 + 1;
    match (field, field.value_type()) {
        (Field::TcpFlags, _) => [0x02u16, 0x12, 0x11, 0x0c][index % 4].into(),
        (Field::DlDst, _) if index == 1 => MacAddr::BROADCAST.into(),
        (Field::VlanId | Field::TunId, _) => (index as u64).into(),
        (Field::ArpOp | Field::DhcpType, _) => low.into(),
        (Field::IpId, _) if !ipv6 => (index as u16).wrapping_sub(1).into(),
        (Field::FragOffset, _) => (8 * u16::from(low)).into(),
        (Field::PayloadLength, _) => [4u8, 0, 40, 2][index % 4].into(),
        (_, Type::Port) => Port::new(index as u32 % 3 + 1).into(),
        (_, Type::DropReason) => DropReason::ALL[index * 5 % DropReason::ALL.len()].into(),
        (_, Type::Switch) => super::names::switch(index).into(),
        (_, Type::Flag) => (index % 2 == 1).into(),
        (_, Type::Mac) => MacAddr::new([2, 0, 0, 0, 0, low]).into(),
        (_, Type::Ip) if ipv6 => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, low.into()).into(),
        (_, Type::Ip) => Ipv4Addr::new(10, 0, 0, low).into(),
        (_, number) => ((index as u64).wrapping_sub(1) & number.max().unwrap_or(0)).into(),
    }
}

pub(super) fn arrival(world: &mut World) -> Fields {
    use Field::*;
    let kind = *pick(&mut world.rng, &world.kinds);
    let (free, fixed) = kind.fields();
    let mut fields = Fields::arrival(Port::new(1));
    let is_ip = fixed.iter().any(|(field, _)| *field == NwProto);
    let ip: &[Field] = if is_ip { &[NwSrc, NwDst, NwTtl, NwDscp] } else { &[] };
    let ipv4: &[Field] = if is_ip && !kind.is_ipv6() { &[IpId, DontFragment] } else { &[] };
    let metadata: &[Field] = if world.metadata { &[Injected, TunId] } else { &[] };
    for &field in [&[InPt, DlSrc, DlDst, VlanId], metadata, ip, ipv4, free].concat().iter() {
        fields.set(field, Some(world.value(field, kind.is_ipv6())));
    }
    fixed.into_iter().for_each(|(field, number)| fields.set(field, Some(number.into())));
    if let Some(Value::Number(flags)) = fields.get(TcpFlags) {
        for (field, bit) in Field::TCP_FLAG_BITS {
            fields.set(field, Some((flags & bit != 0).into()));
        }
    }
    complete(fields)
}

/// Sets the fields that follow from the others.
pub(super) fn complete(mut fields: Fields) -> Fields {
    let Built { bytes, payload } = build(&fields);
    fields.set_payload(&bytes[bytes.len() - payload..]);
    if fields.get(Field::TpSrc).is_some() {
        fields.set(Field::PayloadLength, Some((payload as u64).into()));
    }
    if fields.get(Field::IpId).is_some() && fields.get(Field::FragOffset).is_none() {
        fields = fields.with(Field::FragOffset, 0u16).with(Field::MoreFragments, false);
    }
    fields
        .with(Field::Multicast, bytes[0] & 1 == 1)
        .with(Field::Length, bytes.len() as u64)
        .with(Field::Fingerprint, fingerprint(Frame::ethernet(&bytes)))
}
