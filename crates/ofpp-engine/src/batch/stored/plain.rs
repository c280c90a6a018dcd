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
    let end = UNTAGGED + TAG * usize::from(is_tagged);
    let ether_type = number::<2>(&packet.head, end - 2);
    let is_known = (ether_type == ether::IPV4) | (ether_type == ether::IPV6);
    (Link { is_tagged, ether_type, end }, is_known & (usize::from(packet.ethernet) >= end))
}

/// The IP header after a plain link header, and whether it is plain.
#[inline(always)]
pub(crate) fn network(packet: &Stored, link: Link) -> (Network, bool) {
    const MORE_AND_OFFSET: u64 = 0x3fff;
    let (header, is_ipv6) = (&packet.head[link.end..], link.ether_type == ether::IPV6);
    let is_sound = select(
        is_ipv6,
        header[0] >> 4 == 6,
        (header[0] == 0x45) & (number::<2>(header, ipv4::FRAGMENT) & MORE_AND_OFFSET == 0),
    );
    // A length below the header's wraps round, and so does not fit.
    let of_ipv4 = (number::<2>(header, ipv4::LENGTH) as u32).wrapping_sub(ipv4::END as u32);
    let carried = select(is_ipv6, number::<2>(header, ipv6::LENGTH), of_ipv4.into());
    let protocol = select(is_ipv6, header[ipv6::PROTOCOL], header[ipv4::PROTOCOL]);
    let end = link.end + select(is_ipv6, ipv6::END, ipv4::END);
    let is_plain = is_sound
        & ((protocol == ip::TCP) | (protocol == ip::UDP))
        & (end as u64 + carried <= packet.length.into())
        & (usize::from(packet.ethernet) >= end);
    (Network { is_ipv6, protocol, end, carried }, is_plain)
}

/// The header after a plain IP header, and whether it is plain.
#[inline(always)]
pub(crate) fn transport(packet: &Stored, network: Network) -> (Transport, bool) {
    let (header, is_tcp) = (&packet.head[network.end..], network.protocol == ip::TCP);
    let stated = u64::from(header[tcp::OFFSET_AND_FLAGS] >> 4) * 4;
    let (least, length) = select(is_tcp, (tcp::END, stated), (udp::END, udp::END as u64));
    let is_plain = (least as u64 <= length)
        & (length <= network.carried)
        & (usize::from(packet.ethernet) >= network.end + least);
    (Transport { is_tcp, length }, is_plain)
}

/// Whether a plain packet may be DNS, DHCP or BFD, whose fields only the general parser reads.
#[inline(always)]
pub(crate) fn has_application(packet: &Stored, network: Network) -> bool {
    let [source, destination] = [0, 2].map(|at| number::<2>(&packet.head, network.end + at));
    let is_near_dns_or_dhcp = source.wrapping_sub(53).min(destination.wrapping_sub(53)) <= 68 - 53;
    let is_bfd = (destination == 3784) | (destination == 4784) | (destination == 6784);
    (network.protocol == ip::UDP) & (is_near_dns_or_dhcp | is_bfd)
}

/// Whether a packet is plain DHCP, whose fields lie far in.
pub(super) fn is_dhcp(packet: &Stored) -> bool {
    let (link, is_plain_link) = link(packet);
    let (network, is_plain_network) = network(packet, link);
    is_plain_link
        && is_plain_network
        && network.protocol == ip::UDP
        && has_dhcp_port(&packet.head[network.end..])
}

#[inline(always)]
fn has_dhcp_port(udp: &[u8]) -> bool {
    [0, 2].iter().any(|&at| matches!(number::<2>(udp, at), 67 | 68))
}

/// Whether every field of a packet is sure to lie in its first bytes. It need not be sound.
#[inline(always)]
pub(super) fn has_all_fields(packet: &Stored) -> bool {
    let (link, is_plain) = link(packet);
    let (header, is_ipv6) = (&packet.head[link.end..], link.ether_type == ether::IPV6);
    let protocol = header[select(is_ipv6, ipv6::PROTOCOL, ipv4::PROTOCOL)];
    let end = select(is_ipv6, ipv6::END, ipv4::END);
    let fits = if protocol == ip::TCP {
        let length = usize::from(header[end + tcp::OFFSET_AND_FLAGS] >> 4) * 4;
        end + length + Field::PAYLOAD_BYTES <= header.len()
    } else {
        protocol == ip::UDP && !has_dhcp_port(&header[end..])
    };
    is_plain & fits & (is_ipv6 | (header[0] == 0x45))
}
