//! TCP, UDP, SCTP, ICMP and ICMPv6.

use ofpp_wire::{Field, Layer};

use super::numbers::ip::{ICMP, ICMPV6, SCTP, TCP, UDP};
use super::{APPLICATION, FieldSet, Parsed, Sink, Span, Stop, application, number};

#[inline(always)]
pub(super) fn parse(protocol: u8, span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    match protocol {
        TCP => tcp(span, sink),
        UDP => {
            let payload = span.after(8)?;
            let ports = ports(span, sink)?;
            if sink.enters(APPLICATION) { application::parse(ports, payload, sink) } else { Ok(()) }
        }
        SCTP => span.holds(12).and_then(|()| ports(span, sink)).map(drop),
        ICMP | ICMPV6 => icmp(protocol, span, sink),
        _ => Ok(()),
    }
}

#[inline(always)]
fn ports(span: Span<'_>, sink: &mut impl Sink) -> Parsed<[u64; 2]> {
    let header = span.at::<4>(0)?;
    let ports = [number::<2>(header, 0), number::<2>(header, 2)];
    sink.put(Field::TpSrc, ports[0]);
    sink.put(Field::TpDst, ports[1]);
    Ok(ports)
}

#[inline(always)]
fn tcp(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    let header_length = span.bytes.get(12).map_or(20, |offset| usize::from(offset >> 4) * 4);
    if header_length < 20 || header_length > span.length {
        return Err(Stop::Malformed);
    }
    ports(span, sink)?;
    if sink.wants(const { FieldSet::of(&[Layer::Tcp]) }) {
        sink.put(Field::TcpSeq, number::<4>(span.at::<4>(4)?, 0));
        sink.put(Field::TcpAck, number::<4>(span.at::<4>(8)?, 0));
        let flags = number::<2>(span.at::<2>(12)?, 0) & 0x0fff;
        sink.put(Field::TcpFlags, flags);
        for (field, bit) in Field::TCP_FLAG_BITS {
            sink.put(field, u64::from(flags & bit != 0));
        }
    }
    Ok(())
}

#[inline(never)]
fn icmp(protocol: u8, span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    span.holds(4)?;
    let &[message_type, code] = span.at(0)?;
    sink.put(Field::IcmpType, message_type.into());
    sink.put(Field::IcmpCode, code.into());
    match (protocol, message_type) {
        // Echo reply and request.
        (ICMP, 0 | 8) | (ICMPV6, 128 | 129) => {
            let echo = span.at::<4>(4)?;
            sink.put(Field::IcmpId, number::<2>(echo, 0));
            sink.put(Field::IcmpSeq, number::<2>(echo, 2));
        }
        // Neighbour solicitation and advertisement.
        (ICMPV6, 135 | 136) => sink.put_ipv6(Field::NdTarget, *span.at(8)?),
        _ => {}
    }
    Ok(())
}
