//! The protocols by which neighbours say that they are alive: VRRP, BFD and LACP.
//!
//! Others share their numbers, so a message that does not fit is not malformed: it has no fields.

use ofpp_wire::Field;

use super::{Parsed, Sink, Span, number};

/// RFC 3768, section 5.1, and RFC 9568, section 5.1.
#[inline(never)]
pub(super) fn vrrp(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    const ADVERTISEMENT_OF_VERSION_2: u8 = 0x21;
    const ADVERTISEMENT_OF_VERSION_3: u8 = 0x31;
    if span.length < 8 {
        return Ok(());
    }
    let &[kind, id, priority, addresses] = span.at(0)?;
    // CARP begins like version 2, but is too short for the seven addresses that it seems to count.
    let is_carp = addresses == 7 && span.length == 36;
    if kind == ADVERTISEMENT_OF_VERSION_3 || (kind == ADVERTISEMENT_OF_VERSION_2 && !is_carp) {
        sink.put(Field::VrrpId, id.into());
        sink.put(Field::VrrpPriority, priority.into());
    }
    Ok(())
}

/// A control packet (RFC 5880, section 4.1).
#[inline(never)]
pub(super) fn bfd(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    const SHORTEST: usize = 24;
    if span.length < SHORTEST {
        return Ok(());
    }
    let header = span.at::<8>(0)?;
    let &[version_and_diagnostic, state_and_flags, _, length, ..] = header;
    if version_and_diagnostic >> 5 == 1 && (SHORTEST..=span.length).contains(&length.into()) {
        sink.put(Field::BfdState, u64::from(state_and_flags >> 6));
        sink.put(Field::BfdDiscriminator, number::<4>(header, 4));
    }
    Ok(())
}

/// One of the slow protocols, of which LACP is the first (IEEE 802.1AX).
#[inline(never)]
pub(super) fn lacp(span: Span<'_>, sink: &mut impl Sink) -> Parsed {
    const LACP: u8 = 1;
    const ACTOR_STATE: usize = 18;
    if span.length > ACTOR_STATE && span.at(0)? == &[LACP] {
        sink.put(Field::LacpState, span.at::<1>(ACTOR_STATE)?[0].into());
    }
    Ok(())
}
