//! Passages as a datapath has them: bytes and ports.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// An arrival.
#[derive(Clone, Serialize, Deserialize)]
pub struct Packet {
    /// In nanoseconds.
    pub time: u64,
    /// Where it came in.
    pub port: u32,
    /// Whether a packet-out sent it.
    pub injected: bool,
    /// Its place in [`Packets::bytes`].
    pub bytes: Range<usize>,
    /// Its place in [`Packets::copies`]. It is empty for a drop.
    pub copies: Range<usize>,
    /// The code of the reason for a drop, if one is given.
    pub dropped: Option<u8>,
}

/// A copy that leaves.
#[derive(Clone, Serialize, Deserialize)]
pub struct Leaving {
    /// Where it leaves.
    pub port: u32,
    /// Whether a flood made it.
    pub flooded: bool,
    /// The code of the reason why its port could not send it.
    pub unsent: Option<u8>,
    /// Its place in [`Packets::bytes`].
    pub bytes: Range<usize>,
}

/// Passages in order.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Packets {
    /// Their arrivals.
    pub packets: Vec<Packet>,
    /// Their egresses.
    pub copies: Vec<Leaving>,
    /// The frames of both.
    pub bytes: Vec<u8>,
}

impl Packets {
    /// Adds a frame's bytes, and gives their place.
    pub fn store(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }

    /// Adds an arrival that has no egress.
    pub fn arrive(&mut self, time: u64, port: u32, frame: &[u8]) {
        let bytes = self.store(frame);
        self.packets.push(Packet {
            time,
            port,
            injected: false,
            bytes,
            copies: 0..0,
            dropped: None,
        });
    }

    /// The frame at a place.
    #[inline]
    pub fn frame(&self, place: &Range<usize>) -> &[u8] {
        &self.bytes[place.clone()]
    }

    /// The copies of a packet.
    #[inline]
    pub fn copies_of(&self, packet: &Packet) -> &[Leaving] {
        &self.copies[packet.copies.clone()]
    }

    pub(crate) fn clear(&mut self) {
        self.packets.clear();
        self.copies.clear();
        self.bytes.clear();
    }
}

/// Stands for an episode's host, in the low bits of a 32-bit word.
const HOST: u32 = 0x0ab_cdef;
const HOST_MASK: u32 = 0xfff_ffff;
/// Stands for a 16-bit number that each episode draws afresh, such as a client's port.
const FLOW: [u8; 2] = 0xc0de_u16.to_be_bytes();

/// One passage, which can be stamped out for any host and flow.
#[derive(Clone, Serialize, Deserialize)]
pub struct Stamp {
    original: Packets,
    host_places: Vec<usize>,
    flow_places: Vec<usize>,
}

fn for_host(word: u32, host: u32) -> u32 {
    if word & HOST_MASK == HOST { word & !HOST_MASK | host } else { word }
}

impl Stamp {
    /// Finds the placeholders in a single passage.
    pub fn new(original: Packets) -> Stamp {
        let places = |is_here: fn(&[u8]) -> bool| {
            (0..original.bytes.len()).filter(|&at| is_here(&original.bytes[at..])).collect()
        };
        let host_places = places(|rest| {
            rest.first_chunk().is_some_and(|word| u32::from_be_bytes(*word) & HOST_MASK == HOST)
        });
        let flow_places = places(|rest| rest.starts_with(&FLOW));
        Stamp { original, host_places, flow_places }
    }

    pub(crate) fn print(&self, host: u32, flow: u16, time: u64, to: &mut Packets) {
        let Packets { packets, copies, bytes } = &self.original;
        let (base, first_copy) = (to.store(bytes).start, to.copies.len());
        for &place in &self.host_places {
            let word = to.bytes[base + place..].first_chunk_mut().expect("the word was found here");
            *word = for_host(u32::from_be_bytes(*word), host).to_be_bytes();
        }
        for &place in &self.flow_places {
            to.bytes[base + place..][..FLOW.len()].copy_from_slice(&flow.to_be_bytes());
        }
        let moved = |range: &Range<usize>| base + range.start..base + range.end;
        to.copies.extend(copies.iter().map(|copy| Leaving { bytes: moved(&copy.bytes), ..*copy }));
        let packet = &packets[0];
        to.packets.push(Packet {
            time,
            port: for_host(packet.port, host),
            bytes: moved(&packet.bytes),
            copies: first_copy..to.copies.len(),
            ..*packet
        });
    }
}
