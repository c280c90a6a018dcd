//! Recognises the commonest packets: Ethernet with at most one tag, IPv4 or IPv6 with no options or
//! fragments, and TCP or UDP. Their fields can be read without the general parser.
//!
//! Real traffic mixes versions and protocols unpredictably, so little here branches on either.

use std::hint::select_unpredictable as select;

use ofpp_wire::Field;

use super::Stored;
use crate::packet::number;
use crate::packet::numbers::{ether, ip};

pub(crate) const ETHER_TYPE: usize = 12;
pub(crate) const UNTAGGED: usize = 14;
const TAG: usize = 4;

/// Offsets in each header.
pub(crate) mod ipv4 {
    pub const SERVICE: usize = 1;
    pub const LENGTH: usize = 2;
    pub const ID: usize = 4;
    pub const FRAGMENT: usize = 6;
    pub const TTL: usize = 8;
    pub const PROTOCOL: usize = 9;
    pub const SOURCE: usize = 12;
    pub const DESTINATION: usize = 16;
    pub const END: usize = 20;
}

pub(crate) mod ipv6 {
    pub const LENGTH: usize = 4;
    pub const PROTOCOL: usize = 6;
    pub const TTL: usize = 7;
    pub const SOURCE: usize = 8;
    pub const DESTINATION: usize = 24;
    pub const END: usize = 40;
}

pub(crate) mod tcp {
    pub const SEQUENCE: usize = 4;
    pub const ACKNOWLEDGEMENT: usize = 8;
    pub const OFFSET_AND_FLAGS: usize = 12;
    pub const WINDOW: usize = 14;
    pub const END: usize = 20;
}

pub(crate) mod udp {
    pub const LENGTH: usize = 4;
    pub const END: usize = 8;
}

/// A frame's link header.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub is_tagged: bool,
    pub ether_type: u64,
    /// Where it ends.
    pub end: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Network {
    pub is_ipv6: bool,
    pub protocol: u8,
    /// Where the header ends in the frame, and the length of what follows it.
    pub end: usize,
    pub carried: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Transport {
    pub is_tcp: bool,
    pub length: u64,
}

impl Link {
    #[inline(always)]
    pub const fn new(is_tagged: bool, ether_type: u64) -> Link {
        Link { is_tagged, ether_type, end: UNTAGGED + TAG * is_tagged as usize }
    }
}

/// The link header, and whether it is plain.
#[inline(always)]
pub(crate) fn link(packet: &Stored) -> (Link, bool) {
    let is_tagged = number::<2>(&packet.head, ETHER_TYPE) == ether::VLANS[0];
    let ether_type = number::<2>(&packet.head, ETHER_TYPE + TAG * usize::from(is_tagged));
    let is_known = (ether_type == ether::IPV4) | (ether_type == ether::IPV6);
    let link = Link::new(is_tagged, ether_type);
    (link, is_known & (usize::from(packet.ethernet) >= link.end))
}

/// The IP header after a plain link header, if it is plain.
#[inline(always)]
pub(crate) fn network(packet: &Stored, link: Link) -> Option<Network> {
    const MORE_AND_OFFSET: u64 = 0x3fff;
    let (header, is_ipv6) = (&packet.head[link.end..], link.ether_type == ether::IPV6);
    let (protocol, length, carried) = if is_ipv6 {
        let carried = (header[0] >> 4 == 6).then(|| number::<2>(header, ipv6::LENGTH))?;
        (header[ipv6::PROTOCOL], ipv6::END, carried)
    } else if header[0] == 0x45 && number::<2>(header, ipv4::FRAGMENT) & MORE_AND_OFFSET == 0 {
        let carried = number::<2>(header, ipv4::LENGTH).checked_sub(ipv4::END as u64)?;
        (header[ipv4::PROTOCOL], ipv4::END, carried)
    } else {
        return None;
    };
    let end = link.end + length;
    let is_plain = IS_TCP_OR_UDP[usize::from(protocol)]
        && end as u64 + carried <= packet.length.into()
        && usize::from(packet.ethernet) >= end;
    is_plain.then_some(Network { is_ipv6, protocol, end, carried })
}

/// A table, since two comparisons would be compiled into a branch between the two.
static IS_TCP_OR_UDP: [bool; 256] = {
    let mut table = [false; 256];
    (table[ip::TCP as usize], table[ip::UDP as usize]) = (true, true);
    table
};

/// The header after a plain IP header, if it is plain.
#[inline(always)]
pub(crate) fn transport(packet: &Stored, network: Network) -> Option<Transport> {
    let (header, is_tcp) = (&packet.head[network.end..], network.protocol == ip::TCP);
    let stated = u64::from(header[tcp::OFFSET_AND_FLAGS] >> 4) * 4;
    let (least, length) = select(is_tcp, (tcp::END, stated), (udp::END, udp::END as u64));
    let is_plain = least as u64 <= length
        && length <= network.carried
        && usize::from(packet.ethernet) >= network.end + least;
    is_plain.then_some(Transport { is_tcp, length })
}

/// Whether a plain packet may be DNS, DHCP or BFD.
#[inline(always)]
pub(crate) fn has_application(packet: &Stored, network: Network) -> bool {
    let [source, destination] = [0, 2].map(|at| number::<2>(&packet.head, network.end + at));
    let is_near_dns_or_dhcp = source.wrapping_sub(53).min(destination.wrapping_sub(53)) <= 68 - 53;
    let is_bfd = (destination == 3784) | (destination == 4784) | (destination == 6784);
    (network.protocol == ip::UDP) & (is_near_dns_or_dhcp | is_bfd)
}

/// The header of the DNS message in such a packet, if it is one and is whole.
#[inline(always)]
pub(crate) fn dns(packet: &Stored, network: Network) -> Option<&[u8]> {
    const END: usize = udp::END + 12;
    let is_dns = [0, 2].iter().any(|at| number::<2>(&packet.head, network.end + at) == 53)
        && network.carried >= END as u64
        && usize::from(packet.ethernet) >= network.end + END;
    is_dns.then(|| &packet.head[network.end + udp::END..])
}

/// Where a long packet's fields lie.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    FirstBytes,
    /// As in DHCP.
    Further,
    /// Only the general parser can tell.
    Unknown,
}

/// The packet need not be sound.
#[inline(always)]
pub(super) fn reach(packet: &Stored) -> Reach {
    let (link, is_plain) = link(packet);
    let (header, is_ipv6) = (&packet.head[link.end..], link.ether_type == ether::IPV6);
    let protocol = header[select(is_ipv6, ipv6::PROTOCOL, ipv4::PROTOCOL)];
    let transport = &header[select(is_ipv6, ipv6::END, ipv4::END)..];
    let tcp_end = || usize::from(transport[tcp::OFFSET_AND_FLAGS] >> 4) * 4;
    let is_dhcp = || [0, 2].iter().any(|&at| matches!(number::<2>(transport, at), 67 | 68));
    match protocol {
        _ if !(is_plain & (is_ipv6 | (header[0] == 0x45))) => Reach::Unknown,
        ip::TCP if tcp_end() + Field::PAYLOAD_BYTES <= transport.len() => Reach::FirstBytes,
        ip::UDP if is_dhcp() => Reach::Further,
        ip::UDP => Reach::FirstBytes,
        _ => Reach::Unknown,
    }
}
