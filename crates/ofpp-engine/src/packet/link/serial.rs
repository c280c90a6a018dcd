//! PPP, PPPoE and Cisco HDLC.

use super::{Carried, type_or_none};
use crate::packet::numbers::ether::{self, IPV4, IPV6};
use crate::packet::{Parsed, Span, number};

/// A PPPoE session's header, and the IP packet in it if there is one.
pub(super) fn pppoe(span: Span<'_>) -> Parsed<Carried<'_>> {
    const HEADER: usize = 6;
    let stated = number::<2>(span.at::<HEADER>(0)?, 4) as usize;
    let payload = span.after(HEADER)?.up_to(stated);
    Ok(match ppp(payload)? {
        ip @ (IPV4 | IPV6, _) => ip,
        _ => (ether::PPPOE_SESSION, span.up_to(HEADER + payload.length)),
    })
}

/// A frame of a serial line, which the BSDs label as PPP even when it is Cisco's.
pub(super) fn framed_ppp(span: Span<'_>) -> Parsed<Carried<'_>> {
    match span.at(0)? {
        [0xff, 0x03] => ppp(span.after(2)?),
        [0x0f | 0x8f, 0] => cisco_hdlc(span),
        _ => ppp(span),
    }
}

/// PPP's protocol field, which is one byte if that is odd (RFC 1661, section 6.5).
fn ppp(span: Span<'_>) -> Parsed<Carried<'_>> {
    let (protocol, length) = match span.at(0)? {
        &[only] if only & 1 == 1 => (only.into(), 1),
        _ => (number::<2>(span.at::<2>(0)?, 0), 2),
    };
    Ok(match protocol {
        0x0021 => (IPV4, span.after(length)?),
        0x0057 => (IPV6, span.after(length)?),
        0x0281 => (ether::MPLS, span.after(length)?),
        0x0283 => (ether::MPLS_MULTICAST, span.after(length)?),
        _ => (ether::NONE, span),
    })
}

/// An address, a control byte and an Ethernet type.
pub(super) fn cisco_hdlc(span: Span<'_>) -> Parsed<Carried<'_>> {
    /// Cisco's keepalives borrow the type of reverse ARP.
    const KEEPALIVE: u64 = 0x8035;
    let ether_type = match number::<2>(span.at::<4>(0)?, 2) {
        KEEPALIVE => ether::NONE,
        other => type_or_none(other),
    };
    Ok((ether_type, span.after(4)?))
}
