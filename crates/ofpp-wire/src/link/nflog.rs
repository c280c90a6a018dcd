//! A message of Linux's netfilter log: a short header, then attributes, of which one is the packet.

use std::ops::Range;

use super::{Direction, Recorded, at};

const HEADER: usize = 4;
/// A length and a type.
const ATTRIBUTE_HEADER: usize = 4;

const PROTOCOL_AND_HOOK: u16 = 1;
const IN_DEVICE: u16 = 4;
const OUT_DEVICE: u16 = 5;
const IN_BRIDGE_PORT: u16 = 6;
const OUT_BRIDGE_PORT: u16 = 7;
const PACKET: u16 = 9;
const HARDWARE_TYPE: u16 = 15;
const HARDWARE_HEADER: u16 = 16;

const POST_ROUTING: u8 = 4;
const ETHERNET: [u8; 2] = [0, 1];

/// What a message says, up to its packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nflog {
    /// The packet's Ethernet type, or 0.
    pub ether_type: u16,
    /// Where in the message the packet lies, without its link header. It may end past the bytes
    /// that were captured, and is empty if the rule logged none.
    pub packet: Range<usize>,
    /// The destination and source with which the packet arrived, unless it is now leaving.
    pub addresses: Option<[u8; 12]>,
    /// A packet between two interfaces has the first, and no direction.
    pub recorded: Recorded<'static>,
}

impl Nflog {
    /// `None` if the message is damaged, or the bytes end inside an attribute before the packet.
    pub fn read(bytes: &[u8]) -> Option<Nflog> {
        let [family, 0, ..] = at::<HEADER>(bytes, 0)? else { return None };
        let mut values: [&[u8]; HARDWARE_HEADER as usize + 1] = Default::default();
        let mut offset = HEADER;
        let packet = loop {
            if offset >= bytes.len() {
                break offset..offset;
            }
            let (kind, length) = attribute(at(bytes, offset)?)?;
            let value = offset + ATTRIBUTE_HEADER..offset + length;
            if kind == PACKET {
                break value;
            }
            if let Some(known) = values.get_mut(usize::from(kind)) {
                *known = bytes.get(value)?;
            }
            offset += length.next_multiple_of(4);
        };

        let value = |kind: u16| values[usize::from(kind)];
        let device = |kind| at(value(kind), 0).map(u32::from_be_bytes).filter(|&index| index != 0);
        let [high, low, hook] = at(value(PROTOCOL_AND_HOOK), 0).unwrap_or_default();
        let from = device(IN_BRIDGE_PORT).or(device(IN_DEVICE));
        let to = device(OUT_BRIDGE_PORT).or(device(OUT_DEVICE));
        let (direction, interface) = match (from, to) {
            (_, Some(_)) if from.is_none() || hook == POST_ROUTING => (Some(Direction::Out), to),
            (Some(_), None) => (Some(Direction::In), from),
            _ => (None, from),
        };
        let has_addresses = value(HARDWARE_TYPE) == ETHERNET && direction != Some(Direction::Out);
        Some(Nflog {
            // The host's own packets have no protocol yet, but the family tells.
            ether_type: match family {
                2 => 0x0800,
                3 => 0x0806,
                10 => 0x86dd,
                _ => u16::from_be_bytes([high, low]),
            },
            packet,
            addresses: at(value(HARDWARE_HEADER), 0).filter(|_| has_addresses),
            recorded: Recorded { direction, interface, name: None },
        })
    }
}

/// An attribute's type and whole length. They are in the capturing host's byte order, which shows
/// in the type: it is small, and never 0.
fn attribute(header: [u8; ATTRIBUTE_HEADER]) -> Option<(u16, usize)> {
    const WITHOUT_FLAGS: u16 = 0x3fff;
    let [length, kind] = [[header[0], header[1]], [header[2], header[3]]];
    let is_little =
        u16::from_le_bytes(kind) & WITHOUT_FLAGS <= u16::from_be_bytes(kind) & WITHOUT_FLAGS;
    let read = if is_little { u16::from_le_bytes } else { u16::from_be_bytes };
    let length = usize::from(read(length));
    (length >= ATTRIBUTE_HEADER).then_some((read(kind) & WITHOUT_FLAGS, length))
}
