//! The packet that an ICMP or ICMPv6 error is about. Only its start is quoted, so the lengths in
//! its headers say nothing of what is there.

use ofpp_wire::Field;

use super::extensions::{self, Carried};
use super::numbers::ip::{ICMP, SCTP, TCP, UDP};
use super::{Parsed, Sink, Span, Stop, number};

pub(super) fn parse(icmp_version: u8, span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    let carried = if icmp_version == ICMP { ipv4(span, sink)? } else { ipv6(span, sink)? };
    let Some(protocol) = carried.protocol else { return Ok(()) };
    sink.put(Field::QuotedProto, protocol.into());
    if matches!(protocol, TCP | UDP | SCTP) && !carried.is_later_fragment {
        let ports = carried.span.at::<4>(0)?;
        sink.put(Field::QuotedTpSrc, number::<2>(ports, 0));
        sink.put(Field::QuotedTpDst, number::<2>(ports, 2));
    }
    Ok(())
}

fn ipv4<'a>(span: Span<'a>, sink: &mut impl Sink) -> Parsed<Carried<'a>> {
    let header = span.at::<20>(0)?;
    let header_length = usize::from(header[0] & 0x0f) * 4;
    if header[0] >> 4 != 4 || header_length < 20 {
        return Err(Stop::Malformed);
    }
    sink.put(Field::QuotedSrc, number::<4>(header, 12));
    sink.put(Field::QuotedDst, number::<4>(header, 16));
    extensions::after_ipv4(header, span.after(header_length)?)
}

fn ipv6<'a>(span: Span<'a>, sink: &mut impl Sink) -> Parsed<Carried<'a>> {
    let header = span.at::<40>(0)?;
    if header[0] >> 4 != 6 {
        return Err(Stop::Malformed);
    }
    sink.put_ipv6(Field::QuotedSrc, *span.at(8)?);
    sink.put_ipv6(Field::QuotedDst, *span.at(24)?);
    extensions::after_ipv6(header[6], span.after(40)?, drop)
}
