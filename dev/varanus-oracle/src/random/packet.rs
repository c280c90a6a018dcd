//! Random packets as fields, and the bytes that have those fields.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ofpp_engine::{Frame, fingerprint};
use ofpp_wire::{DropReason, Field, Fields, FromValue, MacAddr, Port, Type, Value};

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
    ];

    pub fn is_ipv6(self) -> bool {
        match self {
            Kind::Tcp { ipv6 } | Kind::Udp { ipv6 } | Kind::Echo { ipv6 } | Kind::Dns { ipv6 } => {
                ipv6
            }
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
            Kind::Other => (&[], vec![(DlTyp, 0x88b5)]),
            Kind::Arp => (&[ArpOp, ArpSpa, ArpTpa, ArpSha, ArpTha], vec![(DlTyp, 0x0806)]),
            Kind::Tcp { .. } => (&[TpSrc, TpDst, TcpFlags, TcpSeq, TcpAck], ip(6, &[])),
            Kind::Udp { .. } => (&[TpSrc, TpDst], ip(17, &[])),
            Kind::Echo { ipv6: false } => (&[IcmpId, IcmpSeq, IcmpCode], ip(1, &[(IcmpType, 8)])),
            Kind::Echo { .. } => (&[IcmpId, IcmpSeq, IcmpCode], ip(58, &[(IcmpType, 129)])),
            Kind::Dns { .. } => (&[TpSrc, DnsId, DnsRcode, DnsResponse], ip(17, &[(TpDst, 53)])),
            Kind::NeighbourDiscovery => (&[NdTarget], ip(58, &[(IcmpType, 135), (IcmpCode, 0)])),
            Kind::Dhcp => {
                (&[DhcpType, DhcpXid, DhcpChaddr, DhcpYiaddr], ip(17, &[(TpSrc, 68), (TpDst, 67)]))
            }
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
        (_, Type::Port) => Port::new(index as u32 % 3 + 1).into(),
        (_, Type::DropReason) => DropReason::ALL[index * 5 % DropReason::ALL.len()].into(),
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
    let metadata: &[Field] = if world.metadata { &[Injected, TunId] } else { &[] };
    for &field in [&[InPt, DlSrc, DlDst, VlanId], metadata, ip, free].concat().iter() {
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
pub(super) fn complete(fields: Fields) -> Fields {
    let bytes = frame(&fields);
    fields
        .with(Field::Multicast, bytes[0] & 1 == 1)
        .with(Field::Length, bytes.len() as u64)
        .with(Field::Fingerprint, fingerprint(Frame::ethernet(&bytes)))
}

/// The Ethernet frame of a random packet. Checksums are zero.
pub fn frame(fields: &Fields) -> Vec<u8> {
    use Field::*;
    let number = |field| fields.get(field).and_then(u64::from_value).unwrap_or(0);
    let put = |field: Field| match (fields.get(field), field.value_type()) {
        (Some(Value::Mac(mac)), _) => mac.octets().to_vec(),
        (Some(Value::Ip(IpAddr::V4(address))), _) => address.octets().to_vec(),
        (Some(Value::Ip(IpAddr::V6(address))), _) => address.octets().to_vec(),
        (_, Type::Number(bits)) => {
            number(field).to_be_bytes()[8 - usize::from(bits.div_ceil(8))..].to_vec()
        }
        _ => unreachable!("a packet of this kind has {field}"),
    };
    let all = |fields: &[Field]| fields.iter().flat_map(|&field| put(field)).collect::<Vec<u8>>();
    let length = |bytes: usize| (bytes as u16).to_be_bytes().to_vec();
    let has = |field| fields.get(field).is_some();

    let application = if has(DnsId) {
        let response = u8::from(fields.get(DnsResponse) == Some(true.into()));
        [put(DnsId), vec![response << 7], put(DnsRcode), vec![0; 8]].concat()
    } else if has(DhcpXid) {
        let addresses = [vec![0; 8], put(DhcpYiaddr), vec![0; 8], put(DhcpChaddr), vec![0; 202]];
        let options = [vec![99, 130, 83, 99, 0, 12, 1, b'h', 53, 1], put(DhcpType), vec![255]];
        [vec![1, 1, 6, 0], put(DhcpXid), addresses.concat(), options.concat()].concat()
    } else {
        vec![0; 4]
    };
    let transport = match number(NwProto) {
        0 => Vec::new(),
        6 => {
            let flags = (0x5000 | number(TcpFlags) as u16).to_be_bytes().to_vec();
            [all(&[TpSrc, TpDst, TcpSeq, TcpAck]), flags, vec![0; 6]].concat()
        }
        17 => {
            [all(&[TpSrc, TpDst]), length(8 + application.len()), vec![0; 2], application].concat()
        }
        _ if has(NdTarget) => [all(&[IcmpType, IcmpCode]), vec![0; 6], put(NdTarget)].concat(),
        _ => [all(&[IcmpType, IcmpCode]), vec![0; 2], all(&[IcmpId, IcmpSeq])].concat(),
    };
    let dscp = number(NwDscp) as u8;
    let network = match number(DlTyp) {
        0x0806 => [vec![0, 1, 8, 0, 6, 4], all(&[ArpOp, ArpSha, ArpSpa, ArpTha, ArpTpa])].concat(),
        0x0800 => {
            let start = [vec![0x45, dscp << 2], length(20 + transport.len()), vec![0; 4]].concat();
            [start, all(&[NwTtl, NwProto]), vec![0; 2], all(&[NwSrc, NwDst]), transport].concat()
        }
        0x86dd => {
            let start = [vec![0x60 | dscp >> 2, dscp << 6, 0, 0], length(transport.len())].concat();
            [start, all(&[NwProto, NwTtl, NwSrc, NwDst]), transport].concat()
        }
        _ => vec![0; 46],
    };
    let tag = if number(VlanId) == 0 { Vec::new() } else { [vec![0x81, 0], put(VlanId)].concat() };
    [all(&[DlDst, DlSrc]), tag, put(DlTyp), network].concat()
}
