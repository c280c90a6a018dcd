//! ARP, IPv4 and IPv6.

use ofpp_wire::Field;

use super::numbers::ether::{ARP, IPV4, IPV6};
use super::numbers::ip::{AUTHENTICATION, DESTINATION_OPTIONS, FRAGMENT, HOP_BY_HOP, ROUTING};
use super::{ABOVE_IP, FieldSet, Parsed, Sink, Span, Stop, number, transport};

#[inline(always)]
pub(super) fn parse(ether_type: u64, span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    match ether_type {
        IPV4 => ipv4(span, sink),
        IPV6 => ipv6(span, sink),
        ARP => arp(span, sink),
        _ => Ok(()),
    }
}

#[inline(never)]
fn arp(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    let fixed = span.at::<8>(0)?;
    let (hardware_length, protocol_length) = (usize::from(fixed[4]), usize::from(fixed[5]));
    span.holds(8 + 2 * (hardware_length + protocol_length))?;
    sink.put(Field::ArpOp, number::<2>(fixed, 6));
    if (number::<2>(fixed, 2), hardware_length, protocol_length) == (IPV4, 6, 4) {
        let addresses = span.at::<20>(8)?;
        sink.put(Field::ArpSha, number::<6>(addresses, 0));
        sink.put(Field::ArpSpa, number::<4>(addresses, 6));
        sink.put(Field::ArpTha, number::<6>(addresses, 10));
        sink.put(Field::ArpTpa, number::<4>(addresses, 16));
    }
    Ok(())
}

#[inline(always)]
fn ipv4(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    const MORE_FRAGMENTS: u64 = 0x2000;
    const OFFSET: u64 = 0x1fff;
    const LESSER_FIELDS: FieldSet = FieldSet::only(Field::NwProto)
        .union(FieldSet::only(Field::NwTtl))
        .union(FieldSet::only(Field::NwDscp));

    let header = span.at::<20>(0)?;
    let header_length = usize::from(header[0] & 0x0f) * 4;
    let total = stated_length(number::<2>(header, 2), 0, span);
    if header[0] >> 4 != 4 || header_length < 20 || total.min(span.length) < header_length {
        return Err(Stop::Malformed);
    }
    sink.put(Field::NwSrc, number::<4>(header, 12));
    sink.put(Field::NwDst, number::<4>(header, 16));
    if sink.wants(LESSER_FIELDS) {
        sink.put(Field::NwDscp, u64::from(header[1] >> 2));
        sink.put(Field::NwTtl, header[8].into());
        sink.put(Field::NwProto, header[9].into());
    }
    let fragment = number::<2>(header, 6);
    if sink.enters(ABOVE_IP) && fragment & OFFSET == 0 {
        let payload = span.up_to(total).after(header_length)?;
        let payload = if fragment & MORE_FRAGMENTS == 0 { payload } else { payload.continued() };
        transport::parse(header[9], payload, sink)?;
    }
    span.holds(total)
}

#[inline(never)]
fn ipv6(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    let header = span.at::<40>(0)?;
    if header[0] >> 4 != 6 {
        return Err(Stop::Malformed);
    }
    sink.put(Field::NwDscp, number::<2>(header, 0) >> 6 & 0x3f);
    sink.put(Field::NwTtl, header[7].into());
    sink.put_ipv6(Field::NwSrc, *span.at(8)?);
    sink.put_ipv6(Field::NwDst, *span.at(24)?);

    let total = stated_length(number::<2>(header, 4), 40, span);
    let (mut protocol, mut payload) = (header[6], span.up_to(total).after(40)?);
    let mut later_fragment = false;
    while !later_fragment {
        let length = match protocol {
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => {
                (usize::from(payload.at::<2>(0)?[1]) + 1) * 8
            }
            AUTHENTICATION => (usize::from(payload.at::<2>(0)?[1]) + 2) * 4,
            FRAGMENT => {
                let offset_and_flags = number::<2>(payload.at::<8>(0)?, 2);
                later_fragment = offset_and_flags >> 3 != 0;
                if offset_and_flags & 1 == 1 {
                    payload = payload.continued();
                }
                8
            }
            _ => break,
        };
        (protocol, payload) = (payload.at::<1>(0)?[0], payload.after(length)?);
    }
    sink.put(Field::NwProto, protocol.into());
    if sink.enters(ABOVE_IP) && !later_fragment {
        transport::parse(protocol, payload, sink)?;
    }
    span.holds(total)
}

/// Segmentation offload and jumbograms leave the length field at zero: the packet fills the frame.
#[inline(always)]
fn stated_length(field: u64, uncounted: usize, span: Span<'_>) -> usize {
    if field == 0 { span.length } else { field as usize + uncounted }
}
