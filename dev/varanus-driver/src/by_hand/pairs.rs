//! Two firewall properties. Both remember who spoke to whom, and look up the other direction.

use super::headers::{Addresses, addresses, packed, paired};
use super::recent::Recent;
use super::{Check, SECOND};
use crate::packets::{Packet, Packets};

const INSIDE: u32 = 1;
const OUTSIDE: u32 = 2;

#[derive(Default)]
struct Pairs<const WINDOW: u64> {
    ipv4: Recent<u64, (), WINDOW>,
    ipv6: Recent<(u128, u128), (), WINDOW>,
}

impl<const WINDOW: u64> Pairs<WINDOW> {
    #[inline(always)]
    fn remember(&mut self, frame: &[u8], now: u64) {
        match addresses(frame) {
            Some(Addresses::V4(from, to)) => *self.ipv4.touch(packed(from, to), now),
            Some(Addresses::V6(from, to)) => *self.ipv6.touch(paired(from, to), now),
            None => {}
        }
    }

    /// `None` if the frame is not IP.
    #[inline(always)]
    fn is_reply(&self, frame: &[u8], now: u64) -> Option<bool> {
        Some(match addresses(frame)? {
            Addresses::V4(from, to) => self.ipv4.has(packed(to, from), now),
            Addresses::V6(from, to) => self.ipv6.has(paired(to, from), now),
        })
    }

    fn expire(&mut self, now: u64) -> u64 {
        self.ipv4.expire(now);
        self.ipv6.expire(now);
        0
    }

    fn held(&self, now: u64) -> (usize, usize) {
        (self.ipv4.live(now) + self.ipv6.live(now), self.ipv4.bytes() + self.ipv6.bytes())
    }
}

/// A reply within ten seconds goes astray. It looks up only those that did.
#[derive(Default)]
pub struct Window(Pairs<{ 10 * SECOND }>);

impl Check for Window {
    #[inline(always)]
    fn packet(&mut self, packet: &Packet, all: &Packets) -> bool {
        if packet.port == INSIDE {
            self.0.remember(all.frame(&packet.bytes), packet.time);
        }
        let copies = all.copies_of(packet);
        packet.port == OUTSIDE
            && (copies.is_empty() || copies.iter().any(|copy| copy.port != INSIDE))
            && self.0.is_reply(all.frame(&packet.bytes), packet.time) == Some(true)
    }

    fn expire(&mut self, now: u64) -> u64 {
        self.0.expire(now)
    }

    fn held(&self, now: u64) -> (usize, usize) {
        self.0.held(now)
    }
}

/// A packet is let in that nobody asked for in the last minute.
#[derive(Default)]
pub struct Until(Pairs<{ 60 * SECOND }>);

impl Check for Until {
    #[inline(always)]
    fn packet(&mut self, packet: &Packet, all: &Packets) -> bool {
        if packet.port == INSIDE {
            self.0.remember(all.frame(&packet.bytes), packet.time);
        }
        packet.port == OUTSIDE
            && all.copies_of(packet).iter().any(|copy| {
                copy.port == INSIDE
                    && self.0.is_reply(all.frame(&copy.bytes), packet.time) == Some(false)
            })
    }

    fn expire(&mut self, now: u64) -> u64 {
        self.0.expire(now)
    }

    fn held(&self, now: u64) -> (usize, usize) {
        self.0.held(now)
    }
}
