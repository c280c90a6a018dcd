//! Whether the bytes at hand are enough for some fields.

use std::hint::select_unpredictable as select;

use ofpp_wire::{Field, Headers};

use super::numbers::{ether, ip, port};
use super::offsets::{ethernet, ipv4, ipv6, ports, tcp};
use super::{FINGERPRINT, FieldSet, Frame, PAYLOAD, Sink, Stop, fingerprint, number, parse};

/// Whether some field of the packet lies past the bytes at hand.
pub fn is_cut(frame: Frame<'_>) -> bool {
    hides(frame, FieldSet::ALL)
}

/// Whether one of these fields may lie past the bytes at hand.
#[inline(always)]
pub(crate) fn hides(frame: Frame<'_>, fields: FieldSet) -> bool {
    let mut walk = Walk { wanted: fields.without(FINGERPRINT), is_payload_cut: false };
    parse(frame, &mut walk) == Err(Stop::Cut)
        || walk.is_payload_cut
        || (fields.meets(FINGERPRINT) && fingerprint::is_cut(frame))
}

/// Where a long packet's fields lie.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    FirstBytes,
    /// As in DHCP.
    Further,
    /// Only [`is_cut`] can tell.
    Unknown,
}

/// A quick answer from an Ethernet frame's first bytes. The packet need not be sound.
#[inline(always)]
pub(crate) fn reach(head: &[u8; Headers::MAX]) -> Reach {
    let tag = ethernet::TAG * usize::from(number::<2>(head, ethernet::TYPE) == ether::VLANS[0]);
    let (ether_type, header) =
        (number::<2>(head, ethernet::TYPE + tag), &head[ethernet::END + tag..]);
    let is_ipv6 = ether_type == ether::IPV6;
    let is_ip = is_ipv6 | ((ether_type == ether::IPV4) & (header[0] == ipv4::USUAL_START));
    let protocol = header[select(is_ipv6, ipv6::PROTOCOL, ipv4::PROTOCOL)];
    let transport = &header[select(is_ipv6, ipv6::END, ipv4::END)..];
    let tcp_end = usize::from(transport[tcp::OFFSET_AND_FLAGS] >> 4) * 4;
    let is_dhcp_at = |at| number::<2>(transport, at).wrapping_sub(port::DHCP[0]) < 2;
    let is_dhcp = is_dhcp_at(ports::SOURCE) | is_dhcp_at(ports::DESTINATION);
    // One branch, which is easy to predict. Versions and protocols are not.
    let is_udp = is_ip & (protocol == ip::UDP);
    let is_short_tcp =
        is_ip & (protocol == ip::TCP) & (tcp_end + Field::PAYLOAD_BYTES <= transport.len());
    let otherwise = select(is_udp, Reach::Further, Reach::Unknown);
    select(is_short_tcp | (is_udp & !is_dhcp), Reach::FirstBytes, otherwise)
}

/// Goes through the headers, and keeps no value.
struct Walk {
    wanted: FieldSet,
    is_payload_cut: bool,
}

impl Sink for Walk {
    #[inline(always)]
    fn wants(&self, fields: FieldSet) -> bool {
        self.wanted.meets(fields)
    }
    #[inline(always)]
    fn put(&mut self, _: Field, _: u64) {}
    #[inline(always)]
    fn put_ipv6(&mut self, _: Field, _: [u8; 16]) {}

    #[inline(always)]
    fn put_payload(&mut self, bytes: &[u8], length: usize) {
        let stretches = self.wanted.intersection(PAYLOAD).iter().filter_map(Field::payload_bytes);
        self.is_payload_cut = bytes.len() < length.min(Field::PAYLOAD_BYTES) && { stretches }
            .any(|stretch| (bytes.len() + 1..=length).contains(&stretch.end));
    }
}
