//! The headers of eight packets side by side, and which of them are plain.

use fearless_simd::prelude::*;

use crate::batch::Stored;
use crate::column::{GROUP, Truths, Vector};
use crate::packet::number;
use crate::packet::numbers::{ether, icmp, ip, port};
use crate::packet::offsets::{self, arp, dns, ethernet, ipv4, ipv6, ports, tcp, udp};

pub(super) type Packets<'a> = [&'a Stored; GROUP];

/// A value of each packet.
#[inline(always)]
pub(super) fn gather<S: Simd>(
    simd: S,
    packets: Packets<'_>,
    value: impl Fn(&Stored) -> u64,
) -> Vector<S> {
    let [a, b, c, d, e, f, g, h] = packets;
    let values = [value(a), value(b), value(c), value(d), value(e), value(f), value(g), value(h)];
    Vector::load_array(simd, values)
}

/// Bytes of each packet, eight to a word with the first on top.
#[derive(Clone, Copy)]
pub(super) struct Words<S: Simd, const WORDS: usize>([Vector<S>; WORDS]);

impl<S: Simd, const WORDS: usize> Words<S, WORDS> {
    /// The big-endian numbers in `N` bytes at a constant offset.
    #[inline(always)]
    pub fn number<const N: usize>(&self, offset: usize) -> Vector<S> {
        let mut word = self.0[offset / 8] << (offset % 8 * 8) as u32;
        if offset % 8 + N > 8 {
            word |= self.0[offset / 8 + 1] >> (64 - offset % 8 * 8) as u32;
        }
        word >> (64 - 8 * N) as u32
    }
}

impl<S: Simd> Words<S, 1> {
    #[inline(always)]
    pub fn at(simd: S, packets: Packets<'_>, offset: usize) -> Words<S, 1> {
        let word = |packet: &Stored| number::<8>(&packet.head.0, offset).swap_bytes();
        Words([gather(simd, packets, word).swap_bytes()])
    }
}

impl<S: Simd> Words<S, GROUP> {
    /// Those that follow each link header. They are loaded a packet to a vector, and transposed.
    #[inline(always)]
    fn past_link(simd: S, packets: Packets<'_>) -> Words<S, GROUP> {
        let mut words = [Vector::splat(simd, 0); GROUP];
        for (vector, packet) in words.iter_mut().zip(packets) {
            let is_tagged = number::<2>(&packet.head.0, ethernet::TYPE) == ether::VLANS[0];
            let bytes = &packet.head.0[ethernet::END + ethernet::TAG * usize::from(is_tagged)..];
            *vector = Vector::load_array(simd, bytemuck::pod_read_unaligned(&bytes[..8 * GROUP]));
        }
        for _ in 0..GROUP.ilog2() {
            let earlier = words;
            for pair in 0..GROUP / 2 {
                (words[2 * pair], words[2 * pair + 1]) =
                    earlier[pair].interleave(earlier[pair + GROUP / 2]);
            }
        }
        for word in words.iter_mut().filter(|_| cfg!(target_endian = "little")) {
            *word = word.swap_bytes();
        }
        Words(words)
    }
}

/// Ethernet with at most one tag.
pub(super) struct Link<S: Simd> {
    pub is_ipv4: Truths<S>,
    pub is_ipv6: Truths<S>,
    pub is_arp: Truths<S>,
    pub ether_type: Vector<S>,
    pub vlan: Vector<S>,
    /// The frame's length, where this header ends, and how many bytes after it are at hand.
    pub length: Vector<S>,
    pub end: Vector<S>,
    left: Vector<S>,
}

impl<S: Simd> Link<S> {
    #[inline(always)]
    pub fn new(simd: S, packets: Packets<'_>) -> Link<S> {
        let (types, zero) = (Words::at(simd, packets, ethernet::TYPE), Vector::splat(simd, 0));
        let is_tagged = types.number::<2>(0).simd_eq(ether::VLANS[0]);
        let ether_type = is_tagged.select(types.number::<2>(ethernet::TAG), types.number::<2>(0));
        let end = is_tagged.select(zero + ethernet::TAG as u64, zero) + ethernet::END as u64;
        let kept = gather(simd, packets, |packet| packet.ethernet.into());
        let is_whole = kept.simd_ge(end);
        Link {
            is_ipv4: is_whole & ether_type.simd_eq(ether::IPV4),
            is_ipv6: is_whole & ether_type.simd_eq(ether::IPV6),
            is_arp: is_whole & ether_type.simd_eq(ether::ARP),
            ether_type,
            vlan: is_tagged.select(types.number::<2>(2) & 0x0fff, zero),
            length: gather(simd, packets, |packet| packet.length.into()),
            end,
            left: kept - end,
        }
    }
}

/// ARP for IPv4, or IP with no options, extensions or fragments that carries TCP, UDP or ICMP.
pub(super) struct Network<S: Simd> {
    pub is_arp: Truths<S>,
    pub is_ipv6: Truths<S>,
    pub is_tcp: Truths<S>,
    pub is_udp: Truths<S>,
    pub is_icmp: Truths<S>,
    pub header: Words<S, GROUP>,
    pub protocol: Vector<S>,
    /// Where an IP header ends, the length of what follows, and how much of that is at hand.
    pub end: Vector<S>,
    pub carried: Vector<S>,
    left: Vector<S>,
}

impl<S: Simd> Network<S> {
    #[inline(always)]
    pub fn new(simd: S, packets: Packets<'_>, link: &Link<S>) -> Network<S> {
        let (header, zero) = (Words::past_link(simd, packets), Vector::splat(simd, 0));
        let (start, total) = (header.number::<1>(0), header.number::<2>(ipv4::LENGTH));
        let is_ipv4 = link.is_ipv4
            & start.simd_eq(u64::from(ipv4::USUAL_START))
            & (header.number::<2>(ipv4::FRAGMENT) & ipv4::MORE_AND_OFFSET).simd_eq(0)
            & total.simd_ge(ipv4::END as u64);
        let is_ipv6 = link.is_ipv6 & (start >> 4).simd_eq(6);
        let length = is_ipv6.select(zero + ipv6::END as u64, zero + ipv4::END as u64);
        let carried = is_ipv6.select(header.number::<2>(ipv6::LENGTH), total - ipv4::END as u64);
        let protocol =
            is_ipv6.select(header.number::<1>(ipv6::PROTOCOL), header.number::<1>(ipv4::PROTOCOL));
        let end = link.end + length;
        let is_ip =
            (is_ipv4 | is_ipv6) & link.left.simd_ge(length) & (end + carried).simd_le(link.length);
        let is_icmp =
            protocol.simd_eq(u64::from(ip::ICMP)) | protocol.simd_eq(u64::from(ip::ICMPV6));
        Network {
            is_arp: link.is_arp
                & header.number::<4>(arp::FORMAT).simd_eq(arp::USUAL_FORMAT)
                & link.left.simd_ge(arp::END as u64),
            is_ipv6,
            is_tcp: is_ip & protocol.simd_eq(u64::from(ip::TCP)),
            is_udp: is_ip & protocol.simd_eq(u64::from(ip::UDP)),
            is_icmp: is_ip & is_icmp,
            header,
            protocol,
            end,
            carried,
            left: carried.min(link.left - length),
        }
    }

    #[inline(always)]
    pub fn is_ip(&self) -> Truths<S> {
        self.is_tcp | self.is_udp | self.is_icmp
    }

    /// `N` bytes at one offset in IPv4, or at another in IPv6.
    #[inline(always)]
    pub fn either<const N: usize>(&self, of_ipv4: usize, of_ipv6: usize) -> Vector<S> {
        self.is_ipv6.select(self.header.number::<N>(of_ipv6), self.header.number::<N>(of_ipv4))
    }
}

/// TCP, UDP or ICMP whose header is whole.
pub(super) struct Transport<S: Simd> {
    pub is_tcp: Truths<S>,
    pub is_udp: Truths<S>,
    pub is_icmp: Truths<S>,
    pub header: Words<S, 3>,
    /// The header's own length.
    pub length: Vector<S>,
    protocol: Vector<S>,
    left: Vector<S>,
}

impl<S: Simd> Transport<S> {
    #[inline(always)]
    pub fn new(simd: S, network: &Network<S>) -> Transport<S> {
        let header = Words([
            network.either::<8>(ipv4::END, ipv6::END),
            network.either::<8>(ipv4::END + 8, ipv6::END + 8),
            network.either::<8>(ipv4::END + 16, ipv6::END + 16),
        ]);
        let (stated, left) = (header.number::<1>(tcp::OFFSET_AND_FLAGS) >> 4 << 2, network.left);
        let is_tcp = network.is_tcp
            & stated.min(left).simd_ge(tcp::END as u64)
            & stated.simd_le(network.carried);
        Transport {
            is_tcp,
            is_udp: network.is_udp & left.simd_ge(udp::END as u64),
            is_icmp: network.is_icmp & left.simd_ge(icmp::HEADER as u64),
            header,
            length: is_tcp.select(stated, Vector::splat(simd, udp::END as u64)),
            protocol: network.protocol,
            left,
        }
    }

    #[inline(always)]
    fn has_port(&self, offset: usize, numbers: &[u64]) -> Truths<S> {
        let (port, mut found) = (self.header.number::<2>(offset), self.is_udp & !self.is_udp);
        for &number in numbers {
            found |= port.simd_eq(number);
        }
        self.is_udp & found
    }

    /// Which are meant as DNS, and which of those have a whole header.
    #[inline(always)]
    pub fn dns(&self) -> [Truths<S>; 2] {
        let is_meant = self.has_port(ports::SOURCE, &[port::DNS])
            | self.has_port(ports::DESTINATION, &[port::DNS]);
        [is_meant, is_meant & self.left.simd_ge(dns::END as u64)]
    }

    #[inline(always)]
    pub fn may_be_dhcp_or_bfd(&self) -> Truths<S> {
        self.has_port(ports::SOURCE, &port::DHCP)
            | self.has_port(ports::DESTINATION, &port::DHCP)
            | self.has_port(ports::DESTINATION, &port::BFD)
    }

    /// Which are one of some ICMP messages.
    #[inline(always)]
    pub fn is_message(&self, messages: &[(u8, u8)]) -> Truths<S> {
        let own = self.protocol << 8 | self.header.number::<1>(offsets::icmp::TYPE);
        let mut found = self.is_icmp & !self.is_icmp;
        for &(protocol, message_type) in messages {
            found |= own.simd_eq(u64::from(protocol) << 8 | u64::from(message_type));
        }
        self.is_icmp & found
    }

    /// Which have room for neighbour discovery's target.
    #[inline(always)]
    pub fn has_target(&self) -> Truths<S> {
        self.left.simd_ge(offsets::icmp::TARGET_END as u64)
    }
}
