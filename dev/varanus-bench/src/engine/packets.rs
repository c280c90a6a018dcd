//! Passages as a datapath has them: bytes and ports.

use std::ops::Range;

use ofpp_engine::{Arrival, Egress};
use ofpp_wire::{DropReason, Field, FromValue, Passage, Port, Time};
use varanus_oracle::executors::get;
use varanus_oracle::random::frame;

#[derive(Clone)]
pub struct Packet {
    pub arrival: Arrival,
    pub bytes: Range<usize>,
    /// Its place in [`Packets::copies`]. It is empty for a drop.
    pub copies: Range<usize>,
}

#[derive(Clone, Default)]
pub struct Packets {
    pub packets: Vec<Packet>,
    /// Each with the reason why it was not sent, if it was not.
    pub copies: Vec<(Egress, Option<DropReason>, Range<usize>)>,
    pub bytes: Vec<u8>,
}

impl Packets {
    pub fn push(&mut self, Passage { time, arrival, egress }: &Passage) {
        let (bytes, first_copy) = (self.store(&frame(arrival)), self.copies.len());
        for copy in egress.iter().filter(|copy| get::<Port>(copy, Field::OutPt) != Port::DROP) {
            let leaving = frame(copy);
            let unchanged = leaving == self.bytes[bytes.clone()];
            let leaving = if unchanged { bytes.clone() } else { self.store(&leaving) };
            let flooded = get(copy, Field::Flooded);
            let egress = Egress { flooded, ..Egress::new(get(copy, Field::OutPt)) };
            let unsent = copy.get(Field::DropReason).and_then(DropReason::from_value);
            self.copies.push((egress, unsent, leaving));
        }
        let injected = get(arrival, Field::Injected);
        let arrival = Arrival { injected, ..Arrival::new(*time, get(arrival, Field::InPt)) };
        self.packets.push(Packet { arrival, bytes, copies: first_copy..self.copies.len() });
    }

    fn store(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }

    pub fn clear(&mut self) {
        self.packets.clear();
        self.copies.clear();
        self.bytes.clear();
    }
}

/// Stands for an episode's host, in the low bits of a 32-bit word.
const PLACEHOLDER: u32 = 0x0ab_cdef;
const HOST_MASK: u32 = 0xfff_ffff;

/// A passage that can be stamped out for any host.
pub struct Stamp {
    original: Packets,
    /// Where its bytes have the placeholder.
    places: Vec<usize>,
}

fn for_host(word: u32, host: u32) -> u32 {
    if word & HOST_MASK == PLACEHOLDER { word & !HOST_MASK | host } else { word }
}

impl Stamp {
    pub fn new(passage: &Passage) -> Stamp {
        let mut original = Packets::default();
        original.push(passage);
        let words = original.bytes.array_windows().map(|word| u32::from_be_bytes(*word));
        let places = words.enumerate().filter(|(_, word)| word & HOST_MASK == PLACEHOLDER);
        Stamp { places: places.map(|(at, _)| at).collect(), original }
    }

    pub fn print(&self, host: u32, time: Time, to: &mut Packets) {
        let Packets { packets, copies, bytes } = &self.original;
        let (base, first_copy) = (to.store(bytes).start, to.copies.len());
        for &place in &self.places {
            let word = to.bytes[base + place..].first_chunk_mut().expect("the word was found here");
            *word = for_host(u32::from_be_bytes(*word), host).to_be_bytes();
        }
        let moved = |range: &Range<usize>| base + range.start..base + range.end;
        to.copies
            .extend(copies.iter().map(|(egress, unsent, bytes)| (*egress, *unsent, moved(bytes))));
        let Packet { arrival, bytes, .. } = &packets[0];
        let port = Port::new(for_host(arrival.port.number(), host));
        let arrival = Arrival { time, port, ..*arrival };
        to.packets.push(Packet {
            arrival,
            bytes: moved(bytes),
            copies: first_copy..to.copies.len(),
        });
    }
}
