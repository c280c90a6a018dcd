//! 802.11 and radiotap. A data frame is read as the Ethernet frame that it stands for.

use super::{Carried, Stated, type_or_none};
use crate::packet::numbers::ether;
use crate::packet::{Parsed, Span, Stop, number};

/// In the first byte of a frame.
const VERSION_AND_TYPE: u8 = 0x0f;
const DATA: u8 = 0x08;
const EMPTY: u8 = 0x40;
const QOS: u8 = 0x80;

/// In the second.
const TO_NETWORK: u8 = 0x01;
const FROM_NETWORK: u8 = 0x02;
const MORE_FRAGMENTS: u8 = 0x04;
const ENCRYPTED: u8 = 0x40;
const HT_CONTROL: u8 = 0x80;

/// In the first byte of the QoS field.
const AGGREGATE: u8 = 0x80;

/// The offsets of the four addresses. The last is there only between two stations of the network.
const ADDRESS: [usize; 4] = [4, 10, 16, 24];
const FRAGMENT_NUMBER: usize = 22;
const SHORTEST_HEADER: usize = 24;

pub(super) fn radiotap<'a>(span: Span<'a>, stated: &mut Stated) -> Parsed<Carried<'a>> {
    const HAS_CHECKSUM: u8 = 0x10;
    const PADDED: u8 = 0x20;
    const BAD_CHECKSUM: u8 = 0x40;
    let &[0, _, low, high] = span.at(0)? else { return Err(Stop::Malformed) };
    let length = usize::from(u16::from_le_bytes([low, high]));
    let (flags, rest) = (radiotap_flags(span.up_to(length))?, span.after(length)?);
    if flags & BAD_CHECKSUM != 0 {
        return Err(Stop::Malformed);
    }
    let checksum = if flags & HAS_CHECKSUM != 0 { 4 } else { 0 };
    frame(rest.up_to(rest.length.saturating_sub(checksum)), flags & PADDED != 0, stated)
}

/// Words of bits say which fields follow them. The flags come first, unless a timer does.
fn radiotap_flags(header: Span<'_>) -> Parsed<u8> {
    const TIMER: u32 = 1;
    const FLAGS: u32 = 2;
    const ANOTHER_WORD: u32 = 1 << 31;
    let word = |offset| header.at(offset).map(|bytes| u32::from_le_bytes(*bytes));
    let (present, mut last) = (word(4)?, 4);
    while word(last)? & ANOTHER_WORD != 0 {
        last += 4;
    }
    let fields = last + 4;
    let offset = if present & TIMER != 0 { fields.next_multiple_of(8) + 8 } else { fields };
    Ok(if present & FLAGS != 0 { header.at::<1>(offset)?[0] } else { 0 })
}

/// `is_padded` says that the driver put the body at a multiple of four bytes.
pub(super) fn frame<'a>(
    span: Span<'a>,
    is_padded: bool,
    stated: &mut Stated,
) -> Parsed<Carried<'a>> {
    let &[kind, flags] = span.at(0)?;
    if kind & (VERSION_AND_TYPE | EMPTY) != DATA {
        return Ok((ether::NONE, span));
    }
    let (destination, source, mut length) = match (flags & TO_NETWORK, flags & FROM_NETWORK) {
        (0, 0) => (ADDRESS[0], ADDRESS[1], SHORTEST_HEADER),
        (0, _) => (ADDRESS[0], ADDRESS[2], SHORTEST_HEADER),
        (_, 0) => (ADDRESS[2], ADDRESS[1], SHORTEST_HEADER),
        _ => (ADDRESS[2], ADDRESS[3], SHORTEST_HEADER + 6),
    };
    stated.set_addresses(span.at::<6>(destination)?, span.at::<6>(source)?);
    let is_fragment = flags & MORE_FRAGMENTS != 0 || span.at::<1>(FRAGMENT_NUMBER)?[0] & 0x0f != 0;
    let mut is_aggregate = false;
    if kind & QOS != 0 {
        is_aggregate = span.at::<1>(length)?[0] & AGGREGATE != 0;
        length += if flags & HT_CONTROL != 0 { 6 } else { 2 };
    }
    let mut body = span.after(if is_padded { length.next_multiple_of(4) } else { length })?;
    if flags & ENCRYPTED != 0 || is_fragment {
        return Ok((ether::NONE, body));
    }
    if is_aggregate {
        // One record is one packet, so only the first of several is read.
        let header = body.at::<14>(0)?;
        stated.set_addresses(header, &header[6..]);
        body = body.after(14)?.up_to(number::<2>(header, 12) as usize);
    }
    let packet = match snap(body)? {
        None if kind & QOS != 0 && flags & FROM_NETWORK != 0 => beneath_mesh(body, stated)?,
        plain => plain,
    };
    Ok(packet.unwrap_or((ether::NONE, body)))
}

/// A SNAP header that holds an Ethernet type, as RFC 1042 or 802.1H has it.
fn snap(span: Span<'_>) -> Parsed<Option<Carried<'_>>> {
    match span.at(0) {
        Ok(header @ [0xaa, 0xaa, 0x03, 0, 0, 0 | 0xf8, _, _]) => {
            Ok(Some((type_or_none(number::<2>(header, 6)), span.after(header.len())?)))
        }
        Err(Stop::Cut) => Err(Stop::Cut),
        _ => Ok(None),
    }
}

/// A mesh's header may add the source, or both ends, of a frame from beyond the mesh.
fn beneath_mesh<'a>(body: Span<'a>, stated: &mut Stated) -> Parsed<Option<Carried<'a>>> {
    const FIXED: usize = 6;
    let Some(&addresses @ 0..=2) = body.bytes.first() else { return Ok(None) };
    let Ok(rest) = body.after(FIXED + 6 * usize::from(addresses)) else { return Ok(None) };
    let packet = snap(rest)?;
    match addresses {
        1 if packet.is_some() => stated.source = Some(number::<6>(body.bytes, FIXED)),
        2 if packet.is_some() => {
            stated.set_addresses(&body.bytes[FIXED..], &body.bytes[FIXED + 6..])
        }
        _ => {}
    }
    Ok(packet)
}
