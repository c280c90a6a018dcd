//! From passages as fields to passages as bytes.

use ofpp_wire::{DropReason, Field, Fields, FromValue, Passage, Port};
use varanus_driver::packets::{Leaving, Packet, Packets, Stamp};
use varanus_oracle::executors::get;
use varanus_oracle::random;

pub fn push(packets: &mut Packets, Passage { time, arrival, egress }: &Passage) {
    let (bytes, first_copy) = (packets.store(&frame(arrival)), packets.copies.len());
    let mut dropped = None;
    for copy in egress {
        let reason = copy.get(Field::DropReason).and_then(DropReason::from_value);
        let (port, reason) = (get::<Port>(copy, Field::OutPt), reason.map(DropReason::code));
        if port == Port::DROP {
            dropped = reason;
            continue;
        }
        let leaving = frame(copy);
        let unchanged = leaving == packets.frame(&bytes);
        let bytes = if unchanged { bytes.clone() } else { packets.store(&leaving) };
        let flooded = get(copy, Field::Flooded);
        packets.copies.push(Leaving { port: port.number(), flooded, unsent: reason, bytes });
    }
    packets.packets.push(Packet {
        time: time.as_nanos(),
        port: get::<Port>(arrival, Field::InPt).number(),
        injected: get(arrival, Field::Injected),
        bytes,
        copies: first_copy..packets.copies.len(),
        dropped,
    });
}

pub fn stamp(passage: &Passage) -> Stamp {
    let mut packets = Packets::default();
    push(&mut packets, passage);
    Stamp::new(packets)
}

/// Offsets in an untagged frame.
mod offset {
    pub const TYPE: usize = 12;
    pub const IPV4_LENGTH: usize = 16;
    pub const IPV4_PROTOCOL: usize = 23;
    pub const IPV4_UDP_LENGTH: usize = 38;
    pub const IPV6_LENGTH: usize = 18;
    pub const IPV6_PROTOCOL: usize = 20;
    pub const IPV6_UDP_LENGTH: usize = 58;
}

const UDP: u8 = 17;

/// The headers, and then zeros up to any `length` that is given.
fn frame(fields: &Fields) -> Vec<u8> {
    let mut frame = random::frame(fields);
    let length = fields.get(Field::Length).and_then(u64::from_value).unwrap_or(0) as usize;
    let added = length.saturating_sub(frame.len());
    frame.resize(frame.len() + added, 0);
    let (ip, protocol, udp) = match frame[offset::TYPE..] {
        [0x08, 0x00, ..] => (offset::IPV4_LENGTH, offset::IPV4_PROTOCOL, offset::IPV4_UDP_LENGTH),
        [0x86, 0xdd, ..] => (offset::IPV6_LENGTH, offset::IPV6_PROTOCOL, offset::IPV6_UDP_LENGTH),
        _ => return frame,
    };
    for at in [ip].into_iter().chain((frame[protocol] == UDP).then_some(udp)) {
        let longer = u16::from_be_bytes([frame[at], frame[at + 1]]) + added as u16;
        frame[at..at + 2].copy_from_slice(&longer.to_be_bytes());
    }
    frame
}
