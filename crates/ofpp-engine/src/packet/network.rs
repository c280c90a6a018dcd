//! ARP, IPv4 and IPv6.

use ofpp_wire::Field;

use super::extensions::{self, Carried, Fragment};
use super::numbers::ether::{ARP, IPV4, IPV6, SLOW_PROTOCOLS};
use super::numbers::ip::AUTHENTICATION;
use super::{
    ABOVE_IP, FRAGMENTATION, FieldSet, Parsed, Sink, Span, Stop, liveness, number, put_payload,
    transport,
};

#[inline(always)]
pub(super) fn parse(ether_type: u64, span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    match ether_type {
        IPV4 => ipv4(span, sink),
        IPV6 => ipv6(span, sink),
        _ => {
            put_payload(span, sink);
            match ether_type {
                ARP => arp(span, sink),
                SLOW_PROTOCOLS => liveness::lacp(span, sink),
                _ => Ok(()),
            }
        }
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
    const DONT_FRAGMENT: u8 = 0x40;
    const LESSER_FIELDS: FieldSet = FieldSet::all(&[Field::NwProto, Field::NwTtl, Field::NwDscp]);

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
        if header[9] != AUTHENTICATION {
            sink.put(Field::NwProto, header[9].into());
        }
    }
    if sink.wants(FRAGMENTATION) {
        sink.put(Field::DontFragment, u64::from(header[6] & DONT_FRAGMENT != 0));
        put_fragment(Fragment::of_ipv4(header), sink);
    }
    if sink.enters(ABOVE_IP) || header[9] == AUTHENTICATION {
        carry(extensions::after_ipv4(header, span.up_to(total).after(header_length)?)?, sink)?;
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
    let payload = span.up_to(total).after(40)?;
    let carried = extensions::after_ipv6(header[6], payload, |it| put_fragment(it, sink))?;
    carry(carried, sink)?;
    span.holds(total)
}

#[inline(always)]
fn put_fragment(fragment: Fragment, sink: &mut impl Sink) {
    sink.put(Field::IpId, fragment.id);
    sink.put(Field::FragOffset, fragment.offset);
    sink.put(Field::MoreFragments, fragment.more.into());
}

#[inline(always)]
fn carry(
    Carried { protocol, is_later_fragment, span }: Carried<'_>,
    sink: &mut impl Sink,
) -> Parsed {
    if let Some(protocol) = protocol {
        sink.put(Field::NwProto, protocol.into());
        if sink.enters(ABOVE_IP) && !is_later_fragment {
            return transport::parse(protocol, span, sink);
        }
    }
    put_payload(span, sink);
    Ok(())
}

/// Segmentation offload and jumbograms leave the length field at zero: the packet fills the frame.
#[inline(always)]
fn stated_length(field: u64, uncounted: usize, span: Span<'_>) -> usize {
    if field == 0 { span.length } else { field as usize + uncounted }
}
