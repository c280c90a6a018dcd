//! DNS, DHCP and BFD, over UDP.

use ofpp_wire::Field;

use super::numbers::port;
use super::{FieldSet, Parsed, Sink, Span, if_present, liveness, number};

#[inline(always)]
pub(super) fn parse(ports: [u64; 2], span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    match ports {
        [port::DNS, _] | [_, port::DNS] => dns(span, sink),
        _ if ports.iter().any(|it| port::DHCP.contains(it)) => dhcp(span, sink),
        [_, destination] if port::BFD.contains(&destination) => liveness::bfd(span, sink),
        _ => Ok(()),
    }
}

fn dns(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    span.holds(12)?;
    let header = span.at::<4>(0)?;
    sink.put(Field::DnsId, number::<2>(header, 0));
    sink.put(Field::DnsResponse, u64::from(header[2] >> 7));
    sink.put(Field::DnsRcode, u64::from(header[3] & 0x0f));
    Ok(())
}

/// Offsets in a DHCP message (RFC 2131, section 2).
mod offset {
    pub const HLEN: usize = 2;
    pub const XID: usize = 4;
    pub const YIADDR: usize = 16;
    pub const CHADDR: usize = 28;
    pub const SNAME: usize = 44;
    pub const FILE: usize = 108;
    pub const COOKIE: usize = 236;
    pub const OPTIONS: usize = 240;
}

const COOKIE: [u8; 4] = [99, 130, 83, 99];
const PAD: u8 = 0;
const LEASE_TIME: u8 = 51;
const OVERLOAD: u8 = 52;
const MESSAGE_TYPE: u8 = 53;
const END: u8 = 255;

#[inline(never)]
fn dhcp(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    span.holds(offset::COOKIE)?;
    sink.put(Field::DhcpXid, number::<4>(span.at::<4>(offset::XID)?, 0));
    sink.put(Field::DhcpYiaddr, number::<4>(span.at::<4>(offset::YIADDR)?, 0));
    if span.at(offset::HLEN)? == &[6] {
        sink.put(Field::DhcpChaddr, number::<6>(span.at::<6>(offset::CHADDR)?, 0));
    }
    // Without the cookie this is plain BOOTP, which has no message type.
    if span.length < offset::OPTIONS || span.at(offset::COOKIE)? != &COOKIE {
        return Ok(());
    }
    if let Some([message_type]) = option(span, MESSAGE_TYPE)? {
        sink.put(Field::DhcpType, message_type.into());
    }
    if sink.wants(FieldSet::only(Field::DhcpLease)) {
        let put = |lease| sink.put(Field::DhcpLease, u32::from_be_bytes(lease).into());
        if_present(option(span, LEASE_TIME).map(|lease| lease.into_iter().for_each(put)))?;
    }
    Ok(())
}

/// The value of a message's option, if it has `N` bytes.
fn option<const N: usize>(message: Span<'_>, wanted: u8) -> Parsed<Option<[u8; N]>> {
    let options = message.after(offset::OPTIONS)?;
    let mut value = find(options, wanted)?;
    if value.is_none() {
        // Options may spill into the two name fields.
        let [overload] = find(options, OVERLOAD)?.unwrap_or_default();
        for (bit, start, end) in
            [(1, offset::FILE, offset::COOKIE), (2, offset::SNAME, offset::FILE)]
        {
            if overload & bit != 0 && value.is_none() {
                value = find(message.up_to(end).after(start)?, wanted)?;
            }
        }
    }
    Ok(value)
}

fn find<const N: usize>(mut options: Span<'_>, wanted: u8) -> Parsed<Option<[u8; N]>> {
    while options.length > 0 {
        let length = match options.at::<1>(0)?[0] {
            END => break,
            PAD => 1,
            _ => match *options.at(0)? {
                [code, length] if code == wanted && usize::from(length) == N => {
                    return Ok(Some(*options.at(2)?));
                }
                [_, length] => 2 + usize::from(length),
            },
        };
        options = options.after(length)?;
    }
    Ok(None)
}
