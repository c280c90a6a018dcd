//! Reads a plain packet's fields into its lane. A test holds this equal to the general parser.

use std::hint::select_unpredictable as select;

use ofpp_wire::{Field, Layer};

use super::columns::{Half, of_field};
use super::general::put_payload;
use crate::batch::plain::{self, Link, Network, Transport, ipv4, ipv6, tcp, udp};
use crate::batch::{Batch, Content, Stored};
use crate::bits::{LANES, each};
use crate::cell::{IPV4, IPV6_MASK, UNDEFINED};
use crate::packet::numbers::ether;
use crate::packet::{FieldSet, dns_fields, fingerprint, number};

const fn set_of(fields: &[Field]) -> FieldSet {
    match fields {
        [] => FieldSet::of(&[]),
        [first, rest @ ..] => FieldSet::only(*first).union(set_of(rest)),
    }
}

/// Fields that are read together, if any of them is wanted.
const FRAME: FieldSet = set_of(&[Field::Length, Field::DlTyp, Field::VlanId]);
const ETHERNET: FieldSet = FieldSet::of(&[Layer::Ethernet]);
const ADDRESSES: FieldSet = set_of(&[Field::NwSrc, Field::NwDst]);
const FORWARDING: FieldSet = set_of(&[Field::NwTtl, Field::NwDscp]);
const FLAGS: FieldSet =
    set_of(&[Field::TcpFlags, Field::Syn, Field::Ack, Field::Fin, Field::Rst, Field::Psh]);
const NUMBERS: FieldSet = set_of(&[Field::TcpSeq, Field::TcpAck, Field::TcpWindow]);
const FRAGMENTATION: FieldSet = FieldSet::of(&[Layer::Fragment, Layer::Ipv4]);
const PAYLOAD: FieldSet = FieldSet::of(&[Layer::Payload]);
const CONTENTS: FieldSet = PAYLOAD.union(FieldSet::only(Field::PayloadLength));
const FINGERPRINT: FieldSet = FieldSet::only(Field::Fingerprint);
const TRANSPORT: FieldSet =
    FieldSet::of(&[Layer::Transport]).union(FLAGS).union(NUMBERS).union(CONTENTS);
const NETWORK: FieldSet = TRANSPORT.union(FRAGMENTATION).union(FieldSet::of(&[Layer::Ip]));
const APPLICATION: FieldSet = FieldSet::of(&[Layer::Dns, Layer::Dhcp, Layer::Bfd]);
const OF_LINK: FieldSet = FRAME.union(ETHERNET).union(FINGERPRINT);

/// The fields that every plain packet is given.
pub(super) const FIELDS: FieldSet = OF_LINK.union(NETWORK);

/// Which groups of fields to read, and how deep to check a packet.
#[derive(Clone, Copy, Default)]
pub(super) struct Reader {
    frame: bool,
    ethernet: bool,
    addresses: bool,
    forwarding: bool,
    flags: bool,
    numbers: bool,
    fragmentation: bool,
    contents: bool,
    fingerprint: bool,
    network: bool,
    transport: bool,
    application: bool,
    ipv6_mask: u64,
}

impl Reader {
    pub fn new(wanted: FieldSet, check_all: bool) -> Reader {
        let application = check_all || wanted.meets(APPLICATION);
        let transport = application || wanted.meets(TRANSPORT);
        let of_arp = FieldSet::of(&[Layer::Arp, Layer::Lacp]);
        Reader {
            frame: wanted.meets(FRAME),
            ethernet: wanted.meets(ETHERNET),
            addresses: wanted.meets(ADDRESSES),
            forwarding: wanted.meets(FORWARDING),
            flags: wanted.meets(FLAGS),
            numbers: wanted.meets(NUMBERS),
            fragmentation: wanted.meets(FRAGMENTATION),
            contents: wanted.meets(CONTENTS),
            fingerprint: wanted.meets(FINGERPRINT),
            network: transport || wanted.without(OF_LINK).meets(FieldSet::ALL.without(of_arp)),
            transport,
            application,
            ipv6_mask: *IPV6_MASK,
        }
    }

    /// Reads the packets of some lanes, and gives those that are not plain, which may hold anything.
    ///
    /// Each kind of packet has a loop of its own, in which every offset is a constant.
    #[inline(never)]
    pub fn read_all(
        self,
        packets: &[&Stored; LANES],
        lanes: u64,
        batch: &Batch,
        half: &mut Half,
    ) -> u64 {
        const KINDS: [Link; 4] = [
            Link::new(false, ether::IPV4),
            Link::new(false, ether::IPV6),
            Link::new(true, ether::IPV4),
            Link::new(true, ether::IPV6),
        ];
        let (mut ipv4, mut ipv6) = (0, 0);
        for packet in packets[..LANES - lanes.leading_zeros() as usize].iter().rev() {
            let ether_type = number::<2>(&packet.head, plain::ETHER_TYPE);
            ipv4 = 2 * ipv4 + u64::from(ether_type == ether::IPV4);
            ipv6 = 2 * ipv6 + u64::from(ether_type == ether::IPV6);
        }
        let mut of_kinds = [ipv4 & lanes, ipv6 & lanes, 0, 0];
        for lane in each(lanes & !(ipv4 | ipv6)) {
            let (link, is_plain) = plain::link(packets[lane]);
            of_kinds[2 + usize::from(link.ether_type == ether::IPV6)] |=
                u64::from(is_plain) << lane;
        }
        let mut others = lanes & !of_kinds.iter().fold(0, |all, lanes| all | lanes);
        macro_rules! read_kinds {
            ($($kind:literal)*) => {$(
                for lane in each(of_kinds[$kind]) {
                    if self.read(packets[lane], KINDS[$kind], batch, half, lane).is_none() {
                        others |= 1 << lane;
                    }
                }
            )*};
        }
        read_kinds!(0 1 2 3);
        others
    }

    /// `None` if the packet is not plain.
    #[inline(always)]
    fn read(
        &self,
        packet: &Stored,
        link: Link,
        batch: &Batch,
        half: &mut Half,
        lane: usize,
    ) -> Option<()> {
        let (head, mut lane) = (&packet.head, Lane { half, lane: lane % LANES });
        (usize::from(packet.ethernet) >= link.end).then_some(())?;
        if self.frame {
            let tag = number::<2>(head, plain::UNTAGGED) & 0x0fff;
            lane.put(Field::Length, packet.length.into());
            lane.put(Field::DlTyp, link.ether_type);
            lane.put(Field::VlanId, select(link.is_tagged, tag, 0));
        }
        if self.ethernet {
            lane.put(Field::DlDst, number::<8>(head, 0) >> 16);
            lane.put(Field::DlSrc, number::<8>(head, 6) >> 16);
            lane.put(Field::Multicast, (head[0] & 1).into());
        }
        if self.network {
            let network = plain::network(packet, link)?;
            self.read_network(&head[link.end..], network, &mut lane);
            if self.transport {
                let transport = plain::transport(packet, network)?;
                self.read_transport(&head[network.end..], transport, &mut lane);
                if self.application && plain::has_application(packet, network) {
                    dns_fields(plain::dns(packet, network)?, |it, cell| lane.put(it, cell));
                }
                if self.contents {
                    read_contents(packet, batch, (network, transport), &mut lane);
                }
            }
        }
        if self.fingerprint
            && let Content::Frame(frame) = batch.content(packet)
        {
            lane.put(Field::Fingerprint, fingerprint(frame));
        }
        Some(())
    }

    #[inline(always)]
    fn read_network(&self, header: &[u8], network: Network, lane: &mut Lane<'_>) {
        let either = |of_ipv4: u64, of_ipv6: u64| select(network.is_ipv6, of_ipv6, of_ipv4);
        lane.put(Field::NwProto, network.protocol.into());
        if self.addresses {
            for (field, short, long) in [
                (Field::NwSrc, ipv4::SOURCE, ipv6::SOURCE),
                (Field::NwDst, ipv4::DESTINATION, ipv6::DESTINATION),
            ] {
                let [high, low] = [long, long + 8].map(|at| number::<8>(header, at));
                lane.put(field, either(IPV4, high ^ self.ipv6_mask));
                lane.half[of_field(field) + 1][lane.lane] = either(number::<4>(header, short), low);
            }
        }
        if self.forwarding {
            let (service, class) =
                (header[ipv4::SERVICE].into(), number::<2>(header, 0) >> 4 & 0xff);
            lane.put(Field::NwDscp, either(service, class) >> 2);
            lane.put(Field::NwTtl, either(header[ipv4::TTL].into(), header[ipv6::TTL].into()));
        }
        if self.fragmentation {
            let dont_fragment = u64::from(header[ipv4::FRAGMENT] >> 6 & 1);
            lane.put(Field::IpId, either(number::<2>(header, ipv4::ID), UNDEFINED));
            lane.put(Field::DontFragment, either(dont_fragment, UNDEFINED));
            lane.put(Field::FragOffset, either(0, UNDEFINED));
            lane.put(Field::MoreFragments, either(0, UNDEFINED));
        }
    }

    #[inline(always)]
    fn read_transport(&self, header: &[u8], transport: Transport, lane: &mut Lane<'_>) {
        // ORed into a cell, this leaves it undefined unless the packet is TCP.
        let unless_tcp = select(transport.is_tcp, 0, UNDEFINED);
        lane.put(Field::TpSrc, number::<2>(header, 0));
        lane.put(Field::TpDst, number::<2>(header, 2));
        if self.flags {
            let flags = number::<2>(header, tcp::OFFSET_AND_FLAGS) & 0x0fff;
            lane.put(Field::TcpFlags, flags | unless_tcp);
            for (field, bit) in Field::TCP_FLAG_BITS {
                lane.put(field, u64::from(flags & bit != 0) | unless_tcp);
            }
        }
        if self.numbers {
            lane.put(Field::TcpSeq, number::<4>(header, tcp::SEQUENCE) | unless_tcp);
            lane.put(Field::TcpAck, number::<4>(header, tcp::ACKNOWLEDGEMENT) | unless_tcp);
            lane.put(Field::TcpWindow, number::<2>(header, tcp::WINDOW) | unless_tcp);
        }
    }
}

#[inline(never)]
fn read_contents(
    packet: &Stored,
    batch: &Batch,
    (network, transport): (Network, Transport),
    lane: &mut Lane<'_>,
) {
    let Content::Frame(frame) = batch.content(packet) else { return };
    let carried = network.carried - transport.length;
    // Segmentation offload leaves UDP's length at zero, which wraps round to more than any.
    let stated = number::<2>(&packet.head, network.end + udp::LENGTH).wrapping_sub(udp::END as u64);
    let length = select(transport.is_tcp, carried, stated.min(carried));
    lane.put(Field::PayloadLength, length);
    let payload = frame.bytes.get(network.end + transport.length as usize..).unwrap_or_default();
    put_payload(lane.half, lane.lane, &payload[..payload.len().min(length as usize)]);
}

struct Lane<'a> {
    half: &'a mut Half,
    lane: usize,
}

impl Lane<'_> {
    #[inline(always)]
    fn put(&mut self, field: Field, cell: u64) {
        self.half[of_field(field)][self.lane] = cell;
    }
}
