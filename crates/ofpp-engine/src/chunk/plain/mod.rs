//! Reads the commonest packets eight at a time, with vector instructions. `layers` says which are
//! *plain* enough. A test holds this equal to the general parser.
//!
//! Real traffic mixes versions and protocols unpredictably, so nothing here branches on a packet.
//! Every way of reading a field is computed, and each lane selects its own.

mod layers;

use fearless_simd::prelude::*;
use layers::{Link, Network, Packets, Transport, Words, gather};
use ofpp_wire::{Field, Layer};

use super::columns::{Half, PAYLOAD, of_field};
use crate::cell::{self, IPV4, IPV6_MASK};
use crate::column::{Truths, Vector, store};
use crate::packet::numbers::icmp;
use crate::packet::offsets::{self, arp, dns, ethernet, ipv4, ipv6, ports, tcp, udp};
use crate::packet::{self, ABOVE_IP, ABOVE_LINK, FINGERPRINT, FRAGMENTATION, FieldSet};

const SITE: FieldSet = FieldSet::all(&[Field::OutPt, Field::Flooded, Field::TunId]);
const LINK: FieldSet = FieldSet::all(&[Field::Length, Field::DlTyp, Field::VlanId]).union(ETHERNET);
const ETHERNET: FieldSet = FieldSet::of(&[Layer::Ethernet]);
const ARP: FieldSet = FieldSet::of(&[Layer::Arp]);
const IP: FieldSet = FieldSet::of(&[Layer::Ip]);
const TCP: FieldSet = FieldSet::of(&[Layer::Tcp]);
const ICMP: FieldSet = FieldSet::of(&[Layer::Icmp, Layer::NeighbourDiscovery]);
const DNS: FieldSet = FieldSet::of(&[Layer::Dns]);
const QUOTED: FieldSet = FieldSet::of(&[Layer::Quoted]);
const DHCP_OR_BFD: FieldSet = FieldSet::of(&[Layer::Dhcp, Layer::Bfd]);

/// The fields whose columns it fills, in every lane.
pub(super) const FIELDS: FieldSet = (SITE.union(LINK).union(ARP).union(IP).union(FRAGMENTATION))
    .union(TCP.union(ICMP).union(DNS).union(FieldSet::of(&[Layer::Transport, Layer::TcpOrUdp])));

#[derive(Clone, Copy, Default)]
pub(super) struct Reader {
    wanted: FieldSet,
    /// The fields whose headers must be sound.
    checked: FieldSet,
    ipv6_mask: u64,
}

/// Eight lanes of a half. Those that are not plain get no values.
struct Lanes<'a, S: Simd> {
    simd: S,
    half: &'a mut Half,
    group: usize,
    reader: &'a Reader,
    are_plain: Truths<S>,
}

impl Reader {
    pub fn new(mut wanted: FieldSet, check_all: bool) -> Reader {
        if wanted.meets(packet::PAYLOAD) {
            wanted = wanted.union(FieldSet::only(Field::PayloadLength));
        }
        let unchecked = QUOTED.union(packet::PAYLOAD);
        let checked = if check_all { FieldSet::ALL.without(unchecked) } else { wanted };
        Reader { wanted, checked: checked.union(wanted), ipv6_mask: *IPV6_MASK }
    }

    #[inline(always)]
    pub fn reads_bytes(&self) -> bool {
        self.checked.meets(const { LINK.union(ABOVE_LINK).union(FINGERPRINT) })
    }

    /// Fills a group of lanes, and gives a bit for each that is plain. If the payload is wanted, it
    /// leaves the offset of that in the payload's first column.
    #[inline(always)]
    pub fn read<S: Simd>(
        &self,
        simd: S,
        packets: Packets<'_>,
        half: &mut Half,
        group: usize,
    ) -> u64 {
        let are_plain = Truths::splat(simd, true);
        let mut lanes = Lanes { simd, half, group, reader: self, are_plain };
        lanes.put_site(packets);
        if !self.reads_bytes() {
            return 0;
        }
        let link = Link::new(simd, packets);
        lanes.are_plain = link.is_ipv4 | link.is_ipv6 | link.is_arp;
        if self.checked.meets(ABOVE_LINK) {
            let network = Network::new(simd, packets, &link);
            lanes.are_plain = network.is_arp | network.is_ip();
            if self.checked.meets(ABOVE_IP) {
                let transport = Transport::new(simd, &network);
                lanes.are_plain = self.sound(&network, &transport);
                lanes.put_transport(&network, &transport);
            }
            lanes.put_network(&network);
        }
        lanes.put_link(packets, &link);
        lanes.are_plain.to_bitmask()
    }

    /// The packets that have nothing above IP which only the general parser can read.
    #[inline(always)]
    fn sound<S: Simd>(&self, network: &Network<S>, transport: &Transport<S>) -> Truths<S> {
        let mut sound = transport.is_tcp | transport.is_udp;
        if self.checked.meets(DNS) {
            let [is_meant, is_whole] = transport.dns();
            sound &= is_whole | !is_meant;
        }
        if self.checked.meets(DHCP_OR_BFD) {
            sound &= !transport.may_be_dhcp_or_bfd();
        }
        if !self.wanted.meets(packet::PAYLOAD) {
            sound |= network.is_arp;
            sound |= match self.checked.meets(const { ICMP.union(QUOTED) }) {
                false => transport.is_icmp,
                true => {
                    let is_discovery = transport.is_message(&icmp::NEIGHBOUR_DISCOVERY);
                    transport.is_message(&icmp::ECHOES) | (is_discovery & transport.has_target())
                }
            };
        }
        sound
    }
}

impl<S: Simd> Lanes<'_, S> {
    #[inline(always)]
    fn wants(&self, fields: FieldSet) -> bool {
        self.reader.wanted.meets(fields)
    }

    /// Gives a field its first cell, in the lanes that have it.
    #[inline(always)]
    fn put(&mut self, field: Field, has_it: Truths<S>, cells: Vector<S>) {
        if self.reader.wanted.has(field) {
            let absent = Vector::splat(self.simd, cell::absent(field)[0]);
            let cells = (has_it & self.are_plain).select(cells, absent);
            store(cells, &mut self.half[of_field(field)], self.group);
        }
    }

    #[inline(always)]
    fn put_address(&mut self, field: Field, has_it: Truths<S>, [high, low]: [Vector<S>; 2]) {
        if self.reader.wanted.has(field) {
            self.put(field, has_it, high);
            let low = (has_it & self.are_plain).select(low, Vector::splat(self.simd, 0));
            store(low, &mut self.half[of_field(field) + 1], self.group);
        }
    }

    #[inline(always)]
    fn put_site(&mut self, packets: Packets<'_>) {
        let (simd, all) = (self.simd, self.are_plain);
        if self.reader.wanted.has(Field::OutPt) {
            self.put(Field::OutPt, all, gather(simd, packets, |it| it.port.number().into()));
        }
        if self.reader.wanted.has(Field::Flooded) {
            self.put(Field::Flooded, all, gather(simd, packets, |it| it.flooded.into()));
        }
        if self.reader.wanted.has(Field::TunId) {
            self.put(Field::TunId, all, gather(simd, packets, |it| it.tunnel_id.into()));
        }
    }

    #[inline(always)]
    fn put_link(&mut self, packets: Packets<'_>, link: &Link<S>) {
        let all = self.are_plain;
        self.put(Field::Length, all, link.length);
        self.put(Field::DlTyp, all, link.ether_type);
        self.put(Field::VlanId, all, link.vlan);
        if self.wants(ETHERNET) {
            let destination = Words::at(self.simd, packets, ethernet::DESTINATION);
            self.put(Field::DlDst, all, destination.number::<6>(0));
            self.put(Field::Multicast, all, destination.number::<1>(0) & 1);
            if self.reader.wanted.has(Field::DlSrc) {
                let source = Words::at(self.simd, packets, ethernet::SOURCE);
                self.put(Field::DlSrc, all, source.number::<6>(0));
            }
        }
    }

    #[inline(always)]
    fn put_network(&mut self, network: &Network<S>) {
        let (header, is_ip, is_ipv6) = (&network.header, network.is_ip(), network.is_ipv6);
        let (of_ipv4, zero) = (Vector::splat(self.simd, IPV4), Vector::splat(self.simd, 0));
        if self.wants(IP) {
            self.put_ip_address(Field::NwSrc, network, ipv4::SOURCE, ipv6::SOURCE);
            self.put_ip_address(Field::NwDst, network, ipv4::DESTINATION, ipv6::DESTINATION);
            self.put(Field::NwProto, is_ip, network.protocol);
            self.put(Field::NwTtl, is_ip, network.either::<1>(ipv4::TTL, ipv6::TTL));
            let class = header.number::<2>(0) >> 4 & 0xff;
            let service = is_ipv6.select(class, header.number::<1>(ipv4::SERVICE));
            self.put(Field::NwDscp, is_ip, service >> 2);
        }
        if self.wants(FRAGMENTATION) {
            let (is_ipv4, flags) = (is_ip & !is_ipv6, header.number::<2>(ipv4::FRAGMENT));
            self.put(Field::IpId, is_ipv4, header.number::<2>(ipv4::ID));
            self.put(Field::DontFragment, is_ipv4, flags >> ipv4::DONT_FRAGMENT.ilog2() & 1);
            self.put(Field::FragOffset, is_ipv4, zero);
            self.put(Field::MoreFragments, is_ipv4, zero);
        }
        if self.wants(ARP) {
            let is_arp = network.is_arp;
            self.put(Field::ArpOp, is_arp, header.number::<2>(arp::OPERATION));
            self.put(Field::ArpSha, is_arp, header.number::<6>(arp::SENDER_MAC));
            self.put(Field::ArpTha, is_arp, header.number::<6>(arp::TARGET_MAC));
            self.put_address(Field::ArpSpa, is_arp, [of_ipv4, header.number::<4>(arp::SENDER)]);
            self.put_address(Field::ArpTpa, is_arp, [of_ipv4, header.number::<4>(arp::TARGET)]);
        }
    }

    #[inline(always)]
    fn put_ip_address(&mut self, field: Field, network: &Network<S>, short: usize, long: usize) {
        let Network { header, is_ipv6, .. } = network;
        let high = header.number::<8>(long) ^ self.reader.ipv6_mask;
        let high = is_ipv6.select(high, Vector::splat(self.simd, IPV4));
        let low = is_ipv6.select(header.number::<8>(long + 8), header.number::<4>(short));
        self.put_address(field, network.is_ip(), [high, low]);
    }

    #[inline(always)]
    fn put_transport(&mut self, network: &Network<S>, transport: &Transport<S>) {
        let &Transport { ref header, is_tcp, is_udp, is_icmp, length, .. } = transport;
        self.put(Field::TpSrc, is_tcp | is_udp, header.number::<2>(ports::SOURCE));
        self.put(Field::TpDst, is_tcp | is_udp, header.number::<2>(ports::DESTINATION));
        if self.wants(TCP) {
            let flags = header.number::<2>(tcp::OFFSET_AND_FLAGS) & 0x0fff;
            self.put(Field::TcpFlags, is_tcp, flags);
            for (field, bit) in Field::TCP_FLAG_BITS {
                self.put(field, is_tcp, flags >> bit.ilog2() & 1);
            }
            self.put(Field::TcpSeq, is_tcp, header.number::<4>(tcp::SEQUENCE));
            self.put(Field::TcpAck, is_tcp, header.number::<4>(tcp::ACKNOWLEDGEMENT));
            self.put(Field::TcpWindow, is_tcp, header.number::<2>(tcp::WINDOW));
        }
        if self.reader.wanted.has(Field::PayloadLength) {
            // Segmentation offload leaves UDP's length at zero, which wraps round to more than any.
            let stated = header.number::<2>(udp::LENGTH) - udp::END as u64;
            let carried = network.carried - length;
            let payload = is_tcp.select(carried, carried.min(stated));
            self.put(Field::PayloadLength, is_tcp | is_udp, payload);
            let start = self.are_plain.select(network.end + length, Vector::splat(self.simd, 0));
            store(start, &mut self.half[PAYLOAD], self.group);
        }
        if self.wants(DNS) {
            let ([_, is_dns], flags) = (transport.dns(), header.number::<2>(dns::FLAGS));
            self.put(Field::DnsId, is_dns, header.number::<2>(dns::ID));
            self.put(Field::DnsResponse, is_dns, flags >> 15);
            self.put(Field::DnsRcode, is_dns, flags & 0x0f);
        }
        if self.wants(ICMP) {
            use offsets::icmp::{CODE, ECHO_ID, ECHO_SEQUENCE, TARGET, TYPE};
            let is_echo = transport.is_message(&icmp::ECHOES);
            self.put(Field::IcmpType, is_icmp, header.number::<1>(TYPE));
            self.put(Field::IcmpCode, is_icmp, header.number::<1>(CODE));
            self.put(Field::IcmpId, is_echo, header.number::<2>(ECHO_ID));
            self.put(Field::IcmpSeq, is_echo, header.number::<2>(ECHO_SEQUENCE));
            let target = [
                header.number::<8>(TARGET) ^ self.reader.ipv6_mask,
                header.number::<8>(TARGET + 8),
            ];
            self.put_address(Field::NdTarget, is_icmp & !is_echo, target);
        }
    }
}
