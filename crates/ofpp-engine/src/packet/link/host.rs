//! The headers that a capturing host, or the switch chip beside it, adds to a packet.

use ofpp_wire::{Nflog, Pktap};

use super::{Carried, Stated, any_link, llc, type_or_none, wireless};
use crate::packet::numbers::ether::{self, IPV4, IPV6};
use crate::packet::{Parsed, Span, Stop, number};

const ADDRESSES: usize = 12;

/// The parts of a Linux cooked header.
struct Cooked<'a> {
    protocol: u64,
    hardware_type: u64,
    packet_type: u8,
    /// Its length, and the sender's address.
    address: (u8, &'a [u8]),
}

pub(super) fn cooked_1<'a>(span: Span<'a>, stated: &mut Stated) -> Parsed<Carried<'a>> {
    let header = span.at::<16>(0)?;
    let (protocol, hardware_type) = (number::<2>(header, 14), number::<2>(header, 2));
    let (packet_type, address) = (header[1], (header[5], &header[6..]));
    Cooked { protocol, hardware_type, packet_type, address }.open(span.after(16)?, stated)
}

pub(super) fn cooked_2<'a>(span: Span<'a>, stated: &mut Stated) -> Parsed<Carried<'a>> {
    let header = span.at::<20>(0)?;
    let (protocol, hardware_type) = (number::<2>(header, 0), number::<2>(header, 8));
    let (packet_type, address) = (header[10], (header[11], &header[12..]));
    Cooked { protocol, hardware_type, packet_type, address }.open(span.after(20)?, stated)
}

impl Cooked<'_> {
    fn open<'a>(self, payload: Span<'a>, stated: &mut Stated) -> Parsed<Carried<'a>> {
        const ETHERNET: u64 = 1;
        const RADIOTAP: u64 = 803;
        const LLC: u64 = 4;
        const BROADCAST: u8 = 1;
        const MULTICAST: u8 = 2;
        const OUTGOING: u8 = 4;
        match (self.hardware_type, self.address) {
            (RADIOTAP, _) => return wireless::radiotap(payload, stated),
            (ETHERNET, (6, sender)) => {
                stated.source = Some(number::<6>(sender, 0));
                stated.destination = (self.packet_type == BROADCAST).then_some(0xffff_ffff_ffff);
                stated.multicast = (self.packet_type < OUTGOING)
                    .then_some(matches!(self.packet_type, BROADCAST | MULTICAST));
            }
            _ => {}
        }
        match self.protocol {
            LLC => llc(payload, usize::MAX),
            protocol => Ok((type_or_none(protocol), payload)),
        }
    }
}

pub(super) fn loopback(span: Span<'_>) -> Parsed<Carried<'_>> {
    let family = span.at::<4>(0)?;
    // The family is small, so the smaller reading has the right byte order.
    let ether_type = match u32::from_le_bytes(*family).min(u32::from_be_bytes(*family)) {
        2 => IPV4,
        // Linux, Windows, NetBSD and OpenBSD, FreeBSD, and macOS.
        10 | 23 | 24 | 28 | 30 => IPV6,
        _ => ether::NONE,
    };
    Ok((ether_type, span.after(4)?))
}

pub(super) fn nflog<'a>(span: Span<'a>, stated: &mut Stated) -> Parsed<Carried<'a>> {
    let message = Nflog::read(span.bytes).ok_or(unreadable(span))?;
    if message.packet.is_empty() {
        return if is_whole(span) { Ok((ether::NONE, span.up_to(0))) } else { Err(Stop::Cut) };
    }
    if let Some(addresses) = &message.addresses {
        stated.set_addresses(addresses, &addresses[6..]);
    }
    let ether_type = type_or_none(message.ether_type.into());
    let packet = span.up_to(message.packet.end).after(message.packet.start)?;
    // A rule may log only the start of each packet, and then only IP tells how long that was.
    let length_at = |offset| packet.at::<2>(offset).map_or(0, |it| number::<2>(it, 0) as usize);
    let length = match ether_type {
        IPV4 => length_at(2),
        IPV6 => length_at(4) + 40,
        _ => 0,
    };
    Ok((ether_type, Span { length: packet.length.max(length), ..packet }))
}

pub(super) fn pktap<'a>(span: Span<'a>, stated: &mut Stated) -> Parsed<Carried<'a>> {
    let header = Pktap::read(span.bytes).ok_or(unreadable(span))?;
    let packet = span.after(header.length)?;
    header.link.map_or(Ok((ether::NONE, packet)), |link| any_link(link, packet, stated))
}

fn is_whole(span: Span<'_>) -> bool {
    span.bytes.len() == span.length
}

fn unreadable(span: Span<'_>) -> Stop {
    if is_whole(span) { Stop::Malformed } else { Stop::Cut }
}

/// Ethernet with `TAG` bytes between the addresses and the type.
pub(super) fn tagged<'a, const TAG: usize>(
    span: Span<'a>,
    stated: &mut Stated,
) -> Parsed<Carried<'a>> {
    let ether_type = number::<2>(span.at::<2>(ADDRESSES + TAG)?, 0);
    stated.set_addresses(span.bytes, &span.bytes[6..]);
    Ok((ether_type, span.after(ADDRESSES + TAG + 2)?))
}

/// The chip turns a frame's VLAN tag into the last four bytes of its own.
pub(super) fn marvell<'a, const TAG: usize>(
    span: Span<'a>,
    stated: &mut Stated,
) -> Parsed<Carried<'a>> {
    const HAD_VLAN_TAG: u8 = 0x20;
    let tag = span.at::<4>(ADDRESSES + TAG - 4)?;
    stated.vlan = (tag[0] & HAD_VLAN_TAG != 0).then(|| number::<2>(tag, 2) & 0x0fff);
    tagged::<TAG>(span, stated)
}
