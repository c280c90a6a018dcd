//! Link headers and VLAN tags.

use ofpp_wire::{Field, Layer, Link};

use super::network::{IPV4, IPV6};
use super::{FieldSet, Parsed, Sink, Span, Stop, number};

/// Below this, the type field of an Ethernet header is an 802.3 length.
const SMALLEST_TYPE: u64 = 0x0600;
/// 802.1Q, 802.1ad, and the number used for outer tags before 802.1ad.
const VLAN_TYPES: [u64; 3] = [0x8100, 0x88a8, 0x9100];
/// An LLC header that announces SNAP, and the organisation code that means "an Ethernet type".
const SNAP: [u8; 6] = [0xaa, 0xaa, 0x03, 0, 0, 0];

/// The type and bytes of the payload, unless it has no Ethernet type.
#[inline(always)]
pub(super) fn parse<'a>(
    link: Link,
    span: Span<'a>,
    sink: &mut impl Sink,
) -> Parsed<Option<(u64, Span<'a>)>> {
    let (mut ether_type, mut payload) = match link {
        Link::Ethernet => ethernet(span, sink)?,
        _ => match other_link(link, span)? {
            Some(typed) => typed,
            None => return Ok(None),
        },
    };
    if ether_type != IPV4 {
        let mut outermost = true;
        while VLAN_TYPES.contains(&ether_type) {
            let tag = payload.at::<4>(0)?;
            if std::mem::take(&mut outermost) {
                sink.put(Field::VlanId, number::<2>(tag, 0) & 0x0fff);
            }
            (ether_type, payload) = (number::<2>(tag, 2), payload.after(4)?);
        }
        if ether_type < SMALLEST_TYPE {
            match payload.at::<8>(0) {
                Ok(llc) if llc.starts_with(&SNAP) && number::<2>(llc, 6) >= SMALLEST_TYPE => {
                    (ether_type, payload) = (number::<2>(llc, 6), payload.after(8)?);
                }
                Err(Stop::Cut) => return Err(Stop::Cut),
                _ => return Ok(None),
            }
        }
    }
    sink.put(Field::DlTyp, ether_type);
    Ok(Some((ether_type, payload)))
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
fn other_link(link: Link, span: Span<'_>) -> Parsed<Option<(u64, Span<'_>)>> {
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
                _ => return Ok(None),
            }
        }
        Link::RawIp | Link::Ethernet => match span.at::<1>(0)?[0] >> 4 {
            4 => (IPV4, 0),
            6 => (IPV6, 0),
            _ => return Err(Stop::Malformed),
        },
    };
    Ok(Some((ether_type, span.after(header)?)))
}
