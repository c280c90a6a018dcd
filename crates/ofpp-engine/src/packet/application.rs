//! DNS and DHCP, over UDP.

use ofpp_wire::Field;

use super::{Parsed, Sink, Span, number};

#[inline(always)]
pub(super) fn parse(ports: [u64; 2], span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    match ports {
        [53, _] | [_, 53] => dns(span, sink),
        [67 | 68, _] | [_, 67 | 68] => dhcp(span, sink),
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
    let options = span.after(offset::OPTIONS)?;
    let mut message_type = option(options, MESSAGE_TYPE)?;
    if message_type.is_none() {
        // Options may spill into the two name fields.
        let overload = option(options, OVERLOAD)?.unwrap_or(0);
        for (bit, start, end) in
            [(1, offset::FILE, offset::COOKIE), (2, offset::SNAME, offset::FILE)]
        {
            if overload & bit != 0 && message_type.is_none() {
                message_type = option(span.up_to(end).after(start)?, MESSAGE_TYPE)?;
            }
        }
    }
    if let Some(message_type) = message_type {
        sink.put(Field::DhcpType, message_type.into());
    }
    Ok(())
}

/// The value of a one-byte option.
fn option(mut options: Span<'_>, wanted: u8) -> Parsed<Option<u8>> {
    while options.length > 0 {
        let length = match options.at::<1>(0)?[0] {
            END => break,
            PAD => 1,
            _ => match *options.at(0)? {
                [code, 1] if code == wanted => return Ok(Some(options.at::<1>(2)?[0])),
                [_, length] => 2 + usize::from(length),
            },
        };
        options = options.after(length)?;
    }
    Ok(None)
}
