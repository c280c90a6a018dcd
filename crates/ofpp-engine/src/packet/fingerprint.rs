//! A hash of what forwarding leaves alone.
//!
//! The start of the packet is copied, whatever bridges, routers and NAT rewrite is blanked in the
//! copy, and the rest is hashed. Users store these values, so no change here may alter one.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::numbers::{ether, icmp, ip};
use super::{Frame, Ignore, Parsed, Span, Stop, link};

/// How much of a packet counts. A snap length of 128 bytes keeps this much after any link header
/// of up to 32 bytes, such as Ethernet with two tags and PPPoE.
const WINDOW: usize = 96;

/// As many as every reader of JSON keeps exactly.
const BITS: u32 = 53;

/// The `fingerprint` field of a frame: the same on every machine, and in every release.
///
/// It ignores the link header, MPLS labels, padding, addresses, ports, an echo's id, TTL, DSCP, ECN,
/// checksums, IP options, an IPv6 fragment's id and TCP's MSS, in the packet that an ICMP error
/// quotes too. Of ARP it ignores only the hardware addresses, since no router passes ARP on.
pub fn fingerprint(frame: Frame<'_>) -> u64 {
    let (ether_type, packet) = beneath_link(frame).unwrap_or((ether::NONE, frame.span()));
    let mut window = [0; WINDOW];
    match packet.bytes.first_chunk() {
        Some(enough) => window = *enough,
        None => window[..packet.bytes.len()].copy_from_slice(packet.bytes),
    }
    let states_length = match ether_type {
        ether::IPV4 => blank_ipv4(&mut window),
        ether::IPV6 => blank_ipv6(&mut window),
        ether::ARP => blank_arp(&mut window),
        // Padding cannot be told from contents here, so the length must not count.
        _ => true,
    };
    let length = if states_length { 0 } else { packet.length as u64 };
    xxh3_64_with_seed(&window, length << 16 | ether_type) >> (u64::BITS - BITS)
}

/// Whether some byte that counts was on the wire, but is not at hand.
pub(super) fn is_cut(frame: Frame<'_>) -> bool {
    let packet = match beneath_link(frame) {
        Ok((_, packet)) => packet,
        Err(Stop::Cut) => return true,
        Err(Stop::Malformed) => frame.span(),
    };
    packet.bytes.len() < packet.length.min(WINDOW)
}

#[inline(always)]
fn beneath_link(frame: Frame<'_>) -> Parsed<(u64, Span<'_>)> {
    match link::parse(frame.link, frame.span(), &mut Ignore)? {
        (ether::MPLS | ether::MPLS_MULTICAST, labels) => beneath_labels(labels),
        carried => Ok(carried),
    }
}

/// Each hop swaps the labels. Nothing states what they carry, so IP is known by its version.
#[inline(never)]
fn beneath_labels(mut span: Span<'_>) -> Parsed<(u64, Span<'_>)> {
    loop {
        let is_last = span.at::<4>(0)?[2] & 1 == 1;
        span = span.after(4)?;
        if is_last {
            return Ok((link::type_of_ip(span).unwrap_or(ether::MPLS), span));
        }
    }
}

/// A byte, or 0 past the window.
#[inline(always)]
fn byte(bytes: &[u8], at: usize) -> usize {
    bytes.get(at).map_or(0, |&byte| byte.into())
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> usize {
    byte(bytes, at) << 8 | byte(bytes, at + 1)
}

#[inline(always)]
fn blank(bytes: &mut [u8], range: Range<usize>) {
    let end = range.end.min(bytes.len());
    bytes[range.start.min(end)..end].fill(0);
}

#[inline(always)]
fn rest(bytes: &mut [u8], from: usize) -> &mut [u8] {
    bytes.get_mut(from..).unwrap_or_default()
}

/// This and the next two return whether the header states the packet's length. With segmentation
/// offload it may not.
fn blank_arp(message: &mut [u8]) -> bool {
    const FIXED: usize = 8;
    let (hardware, protocol) = (byte(message, 4), byte(message, 5));
    let (sender, target) = (FIXED, FIXED + hardware + protocol);
    blank(message, sender..sender + hardware);
    blank(message, target..target + hardware);
    rest(message, target + hardware + protocol).fill(0);
    true
}

#[inline(always)]
fn blank_ipv4(packet: &mut [u8]) -> bool {
    const TYPE_OF_SERVICE: Range<usize> = 1..2;
    const TTL: Range<usize> = 8..9;
    const CHECKSUM_AND_ADDRESSES: Range<usize> = 10..20;

    let (header, total) = ((byte(packet, 0) & 0x0f) * 4, word(packet, 2));
    let (is_later_fragment, protocol) = (word(packet, 6) & 0x1fff != 0, byte(packet, 9) as u8);
    for range in [TYPE_OF_SERVICE, TTL, CHECKSUM_AND_ADDRESSES] {
        blank(packet, range);
    }
    // Routers write their addresses and times into options.
    blank(packet, 20..header);
    if total != 0 {
        rest(packet, total).fill(0);
    }
    if !is_later_fragment {
        blank_payload(protocol, rest(packet, header.max(20)));
    }
    total != 0
}

#[inline(always)]
fn blank_ipv6(packet: &mut [u8]) -> bool {
    const HOP_LIMIT_AND_ADDRESSES: Range<usize> = 7..40;

    let (length, protocol) = (word(packet, 4), byte(packet, 6) as u8);
    if let [version_and_class, class_and_label, ..] = packet {
        *version_and_class &= 0xf0;
        *class_and_label &= 0x0f;
    }
    blank(packet, HOP_LIMIT_AND_ADDRESSES);
    if length != 0 {
        rest(packet, 40 + length).fill(0);
    }
    blank_payload(protocol, rest(packet, 40));
    length != 0
}

/// Blanks what follows an IP header.
#[inline(always)]
fn blank_payload(protocol: u8, payload: &mut [u8]) {
    const PORTS: Range<usize> = 0..4;
    const SYN: usize = 0x02;
    match protocol {
        ip::TCP => {
            blank(payload, PORTS);
            blank(payload, 16..18);
            if byte(payload, 13) & SYN != 0 {
                blank_segment_size(payload);
            }
        }
        ip::UDP | ip::UDP_LITE | ip::DCCP => {
            blank(payload, PORTS);
            blank(payload, 6..8);
        }
        ip::SCTP => {
            blank(payload, PORTS);
            blank(payload, 8..12);
        }
        _ if payload.is_empty() => {}
        ip::ICMP | ip::ICMPV6 => blank_icmp(protocol, payload),
        _ => blank_extension(protocol, payload),
    }
}

/// Routers in front of a narrow link clamp the MSS option.
#[inline(never)]
fn blank_segment_size(segment: &mut [u8]) {
    const END: usize = 0;
    const NO_OPERATION: usize = 1;
    const MSS: usize = 2;
    let (mut at, header) = (20, (byte(segment, 12) >> 4) * 4);
    while at < header {
        match byte(segment, at) {
            END => return,
            NO_OPERATION => at += 1,
            MSS => return blank(segment, at + 2..at + 4),
            _ => at += byte(segment, at + 1).max(2),
        }
    }
}

#[inline(never)]
fn blank_icmp(protocol: u8, message: &mut [u8]) {
    const CHECKSUM: Range<usize> = 2..4;
    const ECHO_ID: Range<usize> = 4..6;
    let message_type = byte(message, 0) as u8;
    blank(message, CHECKSUM);
    if icmp::is_echo(protocol, message_type) {
        blank(message, ECHO_ID);
    } else if icmp::is_error(protocol, message_type) {
        let quoted = rest(message, icmp::HEADER);
        if protocol == ip::ICMP {
            blank_ipv4(quoted);
        } else {
            blank_ipv6(quoted);
        }
    }
}

#[inline(never)]
fn blank_extension(protocol: u8, header: &mut [u8]) {
    let Some(length) = ip::extension_length(protocol, byte(header, 1) as u8) else { return };
    match protocol {
        // Routers on the way write into these.
        ip::HOP_BY_HOP | ip::ROUTING => blank(header, 2..length),
        // A router that tracks connections reassembles, and cuts up again under a new id.
        ip::FRAGMENT => blank(header, 4..8),
        _ => {}
    }
    if protocol != ip::FRAGMENT || word(header, 2) >> 3 == 0 {
        blank_payload(byte(header, 0) as u8, rest(header, length));
    }
}
