//! The tags between a switch chip and its CPU, which Linux calls DSA.

use super::Direction::{In, Out};
use super::{Direction, Link, Recorded, at};

const AFTER_ADDRESSES: usize = 12;

pub(super) fn recorded(link: Link, bytes: &[u8]) -> Option<Recorded<'static>> {
    let (direction, port) = match link {
        Link::MarvellDsa => marvell(at(bytes, AFTER_ADDRESSES)?),
        Link::MarvellEdsa => marvell(at(bytes, AFTER_ADDRESSES + 4)?),
        Link::Broadcom => broadcom(at(bytes, AFTER_ADDRESSES)?),
        Link::BroadcomPrepended => broadcom(at(bytes, 0)?),
        _ => return None,
    };
    Some(Recorded { direction, interface: port.map(|port| port + 1), name: None })
}

/// Each chip of a cascade has 32 numbers, and trunks come after them all.
fn marvell([first, second]: [u8; 2]) -> (Option<Direction>, Option<u32>) {
    const TO_CPU: u8 = 0;
    const FROM_CPU: u8 = 1;
    const MIRRORED: u8 = 2;
    let (mode, chip, port) = (first >> 6, u32::from(first & 0x1f), u32::from(second >> 3));
    // For a mirrored frame it means "as it arrived", and for a forwarded one "from a trunk".
    let flag = second & 0x04 != 0;
    let (direction, chip) = match (mode, flag) {
        (FROM_CPU, _) | (MIRRORED, false) => (Out, chip),
        (TO_CPU | MIRRORED, _) | (_, false) => (In, chip),
        (_, true) => (In, 32),
    };
    (Some(direction), Some(32 * chip + port))
}

/// A frame from the CPU has a map of ports, which may name several or leave it to the chip.
fn broadcom([first, _, third, fourth]: [u8; 4]) -> (Option<Direction>, Option<u32>) {
    const TO_CPU: u8 = 0;
    const FROM_CPU: u8 = 1;
    let map = u16::from_be_bytes([third, fourth]) & 0x01ff;
    match first >> 5 {
        TO_CPU => (Some(In), Some(u32::from(fourth & 0x1f))),
        FROM_CPU => (Some(Out), map.is_power_of_two().then(|| map.trailing_zeros())),
        _ => (None, None),
    }
}
