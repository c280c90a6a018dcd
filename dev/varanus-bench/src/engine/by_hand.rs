//! The third firewall property as one would write it without Varanus: a hash map and a queue.
//!
//! It reads the packet in place, packs an IPv4 pair into one word, looks a reply up only if it went
//! astray, and touches its queue once in a window for each pair rather than for each packet.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::hash::Hash;

use foldhash::HashMap;
use ofpp_wire::{Port, Statistics, Time};

use super::monitor::Monitor;
use super::packets::{Packet, Packets};

const INSIDE: Port = Port::new(1);
const OUTSIDE: Port = Port::new(2);
const WINDOW_NANOS: u64 = 10_000_000_000;

#[derive(Default)]
pub struct ByHand {
    ipv4: Holes<u64>,
    ipv6: Holes<(u128, u128)>,
    matches: u64,
}

#[derive(Default)]
struct Holes<K> {
    deadlines: HashMap<K, u64>,
    /// When to look at each key again. One that has been renewed goes to the back.
    checks: VecDeque<(u64, K)>,
}

impl<K: Copy + Eq + Hash> Holes<K> {
    #[inline]
    fn open(&mut self, key: K, now: u64) {
        if self.deadlines.insert(key, now + WINDOW_NANOS).is_none() {
            self.checks.push_back((now + WINDOW_NANOS, key));
        }
    }

    fn is_open(&self, key: K, now: u64) -> bool {
        self.deadlines.get(&key).is_some_and(|&deadline| now <= deadline)
    }

    fn expire(&mut self, now: u64) {
        while let Some((_, key)) = self.checks.pop_front_if(|(due, _)| *due < now) {
            match self.deadlines.entry(key) {
                Entry::Occupied(hole) if *hole.get() < now => drop(hole.remove()),
                _ => self.checks.push_back((now + WINDOW_NANOS, key)),
            }
        }
    }

    fn memory(&self) -> usize {
        // A table has a control byte for each slot, and is at most seven eighths full.
        let slots = (self.deadlines.capacity() * 8 / 7).next_power_of_two();
        slots * (size_of::<(K, u64)>() + 1) + self.checks.capacity() * size_of::<(u64, K)>()
    }
}

enum Pair {
    V4(u32, u32),
    V6(u128, u128),
}

#[inline]
fn addresses(frame: &[u8]) -> Option<Pair> {
    let mut rest = frame.get(12..)?;
    while let [0x81, 0x00, _, _, inner @ ..] | [0x88, 0xa8, _, _, inner @ ..] = rest {
        rest = inner;
    }
    match rest {
        [0x08, 0x00, ip @ ..] if ip.first()? >> 4 == 4 => {
            let address = |at| ip.get(at..)?.first_chunk().copied().map(u32::from_ne_bytes);
            Some(Pair::V4(address(12)?, address(16)?))
        }
        [0x86, 0xdd, ip @ ..] if ip.first()? >> 4 == 6 => {
            let address = |at| ip.get(at..)?.first_chunk().copied().map(u128::from_ne_bytes);
            Some(Pair::V6(address(8)?, address(24)?))
        }
        _ => None,
    }
}

fn packed(inside: u32, outside: u32) -> u64 {
    u64::from(inside) << 32 | u64::from(outside)
}

impl Monitor for ByHand {
    fn handle(&mut self, burst: &[Packet], all: &Packets) {
        let mut now = 0;
        for Packet { arrival, bytes, copies } in burst {
            now = arrival.time.as_nanos();
            let pair = || addresses(&all.bytes[bytes.clone()]);
            let went_astray = || {
                let copies = &all.copies[copies.clone()];
                copies.is_empty() || copies.iter().any(|(egress, ..)| egress.port != INSIDE)
            };
            if arrival.port == INSIDE {
                match pair() {
                    Some(Pair::V4(from, to)) => self.ipv4.open(packed(from, to), now),
                    Some(Pair::V6(from, to)) => self.ipv6.open((from, to), now),
                    None => {}
                }
            } else if arrival.port == OUTSIDE && went_astray() {
                self.matches += u64::from(match pair() {
                    Some(Pair::V4(from, to)) => self.ipv4.is_open(packed(to, from), now),
                    Some(Pair::V6(from, to)) => self.ipv6.is_open((to, from), now),
                    None => false,
                });
            }
        }
        self.tick(Time::from_nanos(now));
    }

    fn tick(&mut self, now: Time) {
        self.ipv4.expire(now.as_nanos());
        self.ipv6.expire(now.as_nanos());
    }

    /// Its live runs are exactly those inside their window.
    fn statistics(&mut self, now: Time) -> Statistics {
        let deadlines = self.ipv4.deadlines.values().chain(self.ipv6.deadlines.values());
        let mut statistics = Statistics::default();
        statistics.live_runs = deadlines.filter(|&&it| now.as_nanos() <= it).count() as u64;
        statistics.memory = (self.ipv4.memory() + self.ipv6.memory()) as u64;
        statistics.matches = self.matches;
        statistics
    }
}
