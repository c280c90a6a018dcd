//! Four queries as one would write them without Varanus, each for itself alone.
//!
//! They read packets in place, and only those that can matter. They keep IPv4 keys apart from IPv6
//! ones so that most are small, use a fast hash, and touch a queue once in a window for each key
//! rather than for each packet. They only count their matches. `rivals.sq` in `varanus-bench` has
//! the queries.
//!
//! | Module | Holds |
//! |---|---|
//! | `headers` | the fields that they read |
//! | `recent` | keys that expire |
//! | `pairs` | a window and an `until`, which both remember pairs of addresses |
//! | `absence`, `distinct` | the other two |

mod absence;
mod distinct;
mod headers;
mod pairs;
mod recent;

use ofpp_wire::Statistics;

pub use self::absence::Absence;
pub use self::distinct::Distinct;
pub use self::pairs::{Until, Window};
use crate::monitor::Monitor;
use crate::packets::{Packet, Packets};

const SECOND: u64 = 1_000_000_000;

pub trait Check: Default {
    /// Says whether the packet matches.
    fn packet(&mut self, packet: &Packet, all: &Packets) -> bool;
    /// Says how many matches the time alone makes.
    fn expire(&mut self, now: u64) -> u64;
    /// The runs that are inside their windows, and the bytes of all its state.
    fn held(&self, now: u64) -> (usize, usize);
}

#[derive(Default)]
pub struct ByHand<C> {
    check: C,
    matches: u64,
    now: u64,
}

impl<C: Check> Monitor for ByHand<C> {
    fn handle(&mut self, burst: &[Packet], all: &Packets) {
        for packet in burst {
            self.matches += u64::from(self.check.packet(packet, all));
        }
        self.tick(burst.last().map_or(self.now, |packet| packet.time));
    }

    fn tick(&mut self, now: u64) -> bool {
        self.now = now;
        self.matches += self.check.expire(now);
        false
    }

    fn statistics(&self) -> Vec<Statistics> {
        let (runs, bytes) = self.check.held(self.now);
        let mut statistics = Statistics::default();
        (statistics.live_runs, statistics.memory) = (runs as u64, bytes as u64);
        statistics.matches = self.matches;
        vec![statistics]
    }
}

fn map_bytes<K, V>(map: &foldhash::HashMap<K, V>) -> usize {
    // A table has a control byte for each slot, and is at most seven eighths full.
    (map.capacity() * 8 / 7).next_power_of_two() * (size_of::<(K, V)>() + 1)
}
