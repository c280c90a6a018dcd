//! The headers between an IP header and its protocol's: IPv6's extensions, and AH in either version.

use super::numbers::ip::{self, AUTHENTICATION, FRAGMENT};
use super::{Parsed, Span, number};

/// An IPv6 fragment header, or what stands for one in IPv4.
#[derive(Clone, Copy)]
pub(super) struct Fragment {
    pub id: u64,
    /// In bytes.
    pub offset: u64,
    pub more: bool,
}

impl Fragment {
    #[inline(always)]
    pub fn of_ipv4(header: &[u8; 20]) -> Fragment {
        let (id, flags_and_offset) = (number::<2>(header, 4), number::<2>(header, 6));
        Fragment {
            id,
            offset: (flags_and_offset & 0x1fff) * 8,
            more: flags_and_offset & 0x2000 != 0,
        }
    }

    fn of_ipv6(header: &[u8; 8]) -> Fragment {
        let (offset_and_flags, id) = (number::<2>(header, 2), number::<4>(header, 4));
        Fragment { id, offset: offset_and_flags & !7, more: offset_and_flags & 1 != 0 }
    }
}

/// What follows all of a packet's IP headers.
#[derive(Clone, Copy)]
pub(super) struct Carried<'a> {
    /// `None` in a later fragment, if the first has further headers before the protocol's.
    pub protocol: Option<u8>,
    pub is_later_fragment: bool,
    pub span: Span<'a>,
}

/// `span` is what follows the header and its options.
#[inline(always)]
pub(super) fn after_ipv4<'a>(header: &[u8; 20], span: Span<'a>) -> Parsed<Carried<'a>> {
    let (mut protocol, fragment) = (header[9], Fragment::of_ipv4(header));
    if fragment.offset != 0 {
        let protocol = (protocol != AUTHENTICATION).then_some(protocol);
        return Ok(Carried { protocol, is_later_fragment: true, span });
    }
    let mut span = if fragment.more { span.continued() } else { span };
    while protocol == AUTHENTICATION {
        (protocol, span) = skip(protocol, span)?;
    }
    Ok(Carried { protocol: Some(protocol), is_later_fragment: false, span })
}

/// `span` is what follows the fixed header, which announced `protocol`.
#[inline(always)]
pub(super) fn after_ipv6<'a>(
    mut protocol: u8,
    mut span: Span<'a>,
    mut meet: impl FnMut(Fragment),
) -> Parsed<Carried<'a>> {
    while is_extension(protocol) {
        let mut is_later_fragment = false;
        if protocol == FRAGMENT {
            let fragment = Fragment::of_ipv6(span.at(0)?);
            meet(fragment);
            is_later_fragment = fragment.offset != 0;
            if fragment.more {
                span = span.continued();
            }
        }
        (protocol, span) = skip(protocol, span)?;
        if is_later_fragment {
            let protocol = (!is_extension(protocol)).then_some(protocol);
            return Ok(Carried { protocol, is_later_fragment, span });
        }
    }
    Ok(Carried { protocol: Some(protocol), is_later_fragment: false, span })
}

#[inline(always)]
fn is_extension(protocol: u8) -> bool {
    ip::extension_length(protocol, 0).is_some()
}

/// The protocol that an extension header announces, and what follows the header.
fn skip(extension: u8, span: Span<'_>) -> Parsed<(u8, Span<'_>)> {
    let &[next, stated] = span.at(0)?;
    Ok((next, span.after(ip::extension_length(extension, stated).unwrap_or_default())?))
}
