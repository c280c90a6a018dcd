//! Link headers and VLAN tags.

use ofpp_wire::{Field, Layer, Link};

use super::numbers::ether::{self, IPV4, IPV6};
use super::{FieldSet, Parsed, Sink, Span, Stop, number};

/// An LLC header that announces SNAP, and the organisation code that means "an Ethernet type".
const SNAP: [u8; 6] = [0xaa, 0xaa, 0x03, 0, 0, 0];

/// The Ethernet type and the bytes of what the link carries.
#[inline(always)]
pub(super) fn parse<'a>(
    link: Link,
    span: Span<'a>,
    sink: &mut impl Sink,
) -> Parsed<(u64, Span<'a>)> {
    let (mut ether_type, mut payload) = match link {
        Link::Ethernet => ethernet(span, sink)?,
        _ => other_link(link, span)?,
    };
    if ether_type != IPV4 {
        let mut outermost = true;
        while ether::VLANS.contains(&ether_type) {
            let tag = payload.at::<4>(0)?;
            if std::mem::take(&mut outermost) {
                sink.put(Field::VlanId, number::<2>(tag, 0) & 0x0fff);
            }
            (ether_type, payload) = (number::<2>(tag, 2), payload.after(4)?);
        }
        if ether_type < ether::SMALLEST {
            let length = if link == Link::Ethernet { ether_type as usize } else { usize::MAX };
            (ether_type, payload) = llc(payload, length)?;
        }
        if ether_type == ether::PPPOE_SESSION {
            (ether_type, payload) = match pppoe(payload) {
                Err(Stop::Malformed) => (ether_type, payload),
                carried => carried?,
            };
        }
    }
    sink.put(Field::DlTyp, ether_type);
    Ok((ether_type, payload))
}

/// An 802.2 header, in a frame that says how long its payload is.
fn llc(span: Span<'_>, length: usize) -> Parsed<(u64, Span<'_>)> {
    match span.at::<8>(0) {
        Ok(llc) if llc.starts_with(&SNAP) && number::<2>(llc, 6) >= ether::SMALLEST => {
            Ok((number::<2>(llc, 6), span.after(8)?))
        }
        Err(Stop::Cut) => Err(Stop::Cut),
        _ => Ok((ether::NONE, span.up_to(length))),
    }
}

/// A PPPoE session's header, and the IP packet in it if there is one.
fn pppoe(span: Span<'_>) -> Parsed<(u64, Span<'_>)> {
    let payload = span.after(6)?.up_to(number::<2>(span.at::<6>(0)?, 4) as usize);
    Ok(match ppp(payload)? {
        ip @ (IPV4 | IPV6, _) => ip,
        _ => (ether::PPPOE_SESSION, span.up_to(6 + payload.length)),
    })
}

/// PPP's protocol field, which is one byte if that is odd (RFC 1661, section 6.5).
fn ppp(span: Span<'_>) -> Parsed<(u64, Span<'_>)> {
    let length = if span.at::<1>(0)?[0] & 1 == 1 { 1 } else { 2 };
    let protocol =
        if length == 1 { span.bytes[0].into() } else { number::<2>(span.at::<2>(0)?, 0) };
    Ok(match protocol {
        0x0021 => (IPV4, span.after(length)?),
        0x0057 => (IPV6, span.after(length)?),
        0x0281 => (ether::MPLS, span.after(length)?),
        0x0283 => (ether::MPLS_MULTICAST, span.after(length)?),
        _ => (ether::NONE, span),
    })
}

/// The Ethernet type of an IP packet that no header announces.
pub(super) fn type_of_ip(span: Span<'_>) -> Parsed<u64> {
    match span.at::<1>(0)?[0] >> 4 {
        4 => Ok(IPV4),
        6 => Ok(IPV6),
        _ => Err(Stop::Malformed),
    }
}

#[inline(always)]
fn ethernet<'a>(span: Span<'a>, sink: &mut impl Sink) -> Parsed<(u64, Span<'a>)> {
    let header = span.at::<14>(0)?;
    if sink.wants(const { FieldSet::of(&[Layer::Ethernet]) }) {
        sink.put(Field::DlDst, number::<8>(header, 0) >> 16);
        sink.put(Field::DlSrc, number::<8>(header, 6) >> 16);
        sink.put(Field::Multicast, u64::from(header[0] & 1));
    }
    Ok((number::<2>(header, 12), span.after(14)?))
}

/// The links that captures have and switches do not.
fn other_link(link: Link, span: Span<'_>) -> Parsed<(u64, Span<'_>)> {
    let (ether_type, header) = match link {
        Link::LinuxSll => (number::<2>(span.at::<16>(0)?, 14), 16),
        Link::LinuxSll2 => (number::<2>(span.at::<20>(0)?, 0), 20),
        Link::Loopback => {
            let family = span.at::<4>(0)?;
            // The family is small, so the smaller reading has the right byte order.
            match u32::from_le_bytes(*family).min(u32::from_be_bytes(*family)) {
                2 => (IPV4, 4),
                // Linux, Windows, NetBSD and OpenBSD, FreeBSD, and macOS.
                10 | 23 | 24 | 28 | 30 => (IPV6, 4),
                _ => (ether::NONE, 4),
            }
        }
        Link::RawIp | Link::Ethernet => (type_of_ip(span)?, 0),
    };
    Ok((ether_type, span.after(header)?))
}
