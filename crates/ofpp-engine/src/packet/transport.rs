//! TCP, UDP, SCTP, ICMP and ICMPv6.

use ofpp_wire::{Field, Layer};

use super::numbers::icmp;
use super::numbers::ip::{ICMP, ICMPV6, SCTP, TCP, UDP, VRRP};
use super::{
    APPLICATION, FieldSet, PAYLOAD, Parsed, Sink, Span, Stop, application, if_present, liveness,
    number, put_payload, quoted,
};

const QUOTED: FieldSet = FieldSet::of(&[Layer::Quoted]);
const CONTENTS: FieldSet = PAYLOAD.union(FieldSet::only(Field::PayloadLength));

#[inline(always)]
pub(super) fn parse(protocol: u8, span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    match protocol {
        TCP => tcp(span, sink),
        UDP => udp(span, sink),
        ICMP | ICMPV6 => icmp(protocol, span, sink),
        _ => {
            put_payload(span, sink);
            match protocol {
                SCTP => span.holds(12).and_then(|()| ports(span, sink)).map(drop),
                VRRP => liveness::vrrp(span, sink),
                _ => Ok(()),
            }
        }
    }
}

#[inline(always)]
fn udp(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    const HEADER: usize = 8;
    let payload = span.after(HEADER)?;
    let ports = ports(span, sink)?;
    if sink.wants(CONTENTS) {
        // Jumbograms and segmentation offload leave the length at zero.
        let stated = (number::<2>(span.at::<2>(4)?, 0) as usize).checked_sub(HEADER);
        let length = stated.map_or(payload.in_this_packet(), |stated| stated.min(payload.length));
        sink.put(Field::PayloadLength, length as u64);
        put_payload(payload.up_to(length.min(payload.in_this_packet())), sink);
    }
    if sink.enters(APPLICATION) { application::parse(ports, payload, sink) } else { Ok(()) }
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
    const OFFSET_AND_FLAGS: usize = 12;
    const WINDOW: usize = 14;
    let header_length =
        span.bytes.get(OFFSET_AND_FLAGS).map_or(20, |offset| usize::from(offset >> 4) * 4);
    if header_length < 20 || header_length > span.length {
        return Err(Stop::Malformed);
    }
    ports(span, sink)?;
    if sink.wants(CONTENTS) && span.bytes.len() > OFFSET_AND_FLAGS {
        let payload = span.after(header_length)?;
        sink.put(Field::PayloadLength, payload.in_this_packet() as u64);
        put_payload(payload, sink);
    }
    if sink.wants(const { FieldSet::of(&[Layer::Tcp]).union(CONTENTS) }) {
        sink.put(Field::TcpSeq, number::<4>(span.at::<4>(4)?, 0));
        sink.put(Field::TcpAck, number::<4>(span.at::<4>(8)?, 0));
        let flags = number::<2>(span.at::<2>(OFFSET_AND_FLAGS)?, 0) & 0x0fff;
        sink.put(Field::TcpFlags, flags);
        for (field, bit) in Field::TCP_FLAG_BITS {
            sink.put(field, u64::from(flags & bit != 0));
        }
        if sink.wants(FieldSet::only(Field::TcpWindow)) {
            sink.put(Field::TcpWindow, number::<2>(span.at::<2>(WINDOW)?, 0));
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
    let body = span.after(icmp::HEADER);
    if let Ok(body) = body {
        put_payload(body, sink);
    }
    match (protocol, message_type) {
        _ if icmp::is_error(protocol, message_type) && sink.wants(QUOTED) => {
            if_present(body.and_then(|body| quoted::parse(protocol, body, sink)))?;
        }
        _ if icmp::is_echo(protocol, message_type) => {
            let echo = span.at::<4>(4)?;
            sink.put(Field::IcmpId, number::<2>(echo, 0));
            sink.put(Field::IcmpSeq, number::<2>(echo, 2));
        }
        message if icmp::NEIGHBOUR_DISCOVERY.contains(&message) => {
            sink.put_ipv6(Field::NdTarget, *span.at(icmp::HEADER)?);
        }
        _ => {}
    }
    Ok(())
}
