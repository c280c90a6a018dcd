//! A SYN gets no answer in five seconds.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::hash::Hash;

use foldhash::HashMap;

use super::headers::{Addresses, Segment, packed, paired, segment};
use super::{Check, SECOND, map_bytes};
use crate::packets::{Packet, Packets};

const PATIENCE: u64 = 5 * SECOND;

/// A connection's unanswered SYNs. They are its latest, and the first has this place in the queue.
struct Waiting {
    first: u32,
    count: u32,
}

#[derive(Default)]
struct Syns<K> {
    waiting: HashMap<K, Waiting>,
    /// Every recent SYN, answered or not, with its deadline.
    queue: VecDeque<(u64, K)>,
    /// How many have left the queue.
    passed: u32,
    /// Deadlines that an answer came too late for, but the queue has not yet reached.
    missed: u64,
}

impl<K: Copy + Eq + Hash> Syns<K> {
    #[inline(always)]
    fn segment(&mut self, key: K, reverse: K, opens: bool, now: u64) {
        if self.queue.front().is_some_and(|(deadline, _)| *deadline < now) {
            self.missed = self.expire(now);
        }
        self.waiting.remove(&reverse);
        if opens {
            let first = self.passed.wrapping_add(self.queue.len() as u32);
            self.waiting.entry(key).or_insert(Waiting { first, count: 0 }).count += 1;
            self.queue.push_back((now + PATIENCE, key));
        }
    }

    fn expire(&mut self, now: u64) -> u64 {
        let mut matches = std::mem::take(&mut self.missed);
        while let Some((_, key)) = self.queue.pop_front_if(|(deadline, _)| *deadline < now) {
            if let Entry::Occupied(mut waiting) = self.waiting.entry(key)
                && self.passed.wrapping_sub(waiting.get().first).cast_signed() >= 0
            {
                matches += 1;
                waiting.get_mut().count -= 1;
                if waiting.get().count == 0 {
                    waiting.remove();
                }
            }
            self.passed = self.passed.wrapping_add(1);
        }
        matches
    }

    fn pending(&self) -> usize {
        self.waiting.values().map(|waiting| waiting.count as usize).sum()
    }

    fn bytes(&self) -> usize {
        map_bytes(&self.waiting) + self.queue.capacity() * size_of::<(u64, K)>()
    }
}

/// Keyed by both addresses, and both ports.
#[derive(Default)]
pub struct Absence {
    ipv4: Syns<(u64, u32)>,
    ipv6: Syns<((u128, u128), u32)>,
}

impl Check for Absence {
    #[inline(always)]
    fn packet(&mut self, packet: &Packet, all: &Packets) -> bool {
        let Some(Segment { addresses, from_port, to_port, opens }) =
            segment(all.frame(&packet.bytes))
        else {
            return false;
        };
        let ports = u32::from(from_port) << 16 | u32::from(to_port);
        let (back, now) = (ports.rotate_left(16), packet.time);
        match addresses {
            Addresses::V4(from, to) => {
                self.ipv4.segment((packed(from, to), ports), (packed(to, from), back), opens, now);
            }
            Addresses::V6(from, to) => {
                self.ipv6.segment((paired(from, to), ports), (paired(to, from), back), opens, now);
            }
        }
        false
    }

    fn expire(&mut self, now: u64) -> u64 {
        self.ipv4.expire(now) + self.ipv6.expire(now)
    }

    fn held(&self, _: u64) -> (usize, usize) {
        (self.ipv4.pending() + self.ipv6.pending(), self.ipv4.bytes() + self.ipv6.bytes())
    }
}
