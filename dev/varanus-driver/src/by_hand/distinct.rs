//! One source opens connections to eight ports in ten seconds.

use super::headers::{Addresses, segment};
use super::recent::Recent;
use super::{Check, SECOND};
use crate::packets::{Packet, Packets};

const PORTS: usize = 8;
const WINDOW: u64 = 10 * SECOND;

/// The ports that a source tried last, each with the time at which it stops counting.
#[derive(Default)]
struct Tried {
    ports: [u16; PORTS],
    ends: [u64; PORTS],
}

impl Tried {
    /// Says whether they all count.
    #[inline(always)]
    fn add(&mut self, port: u16, now: u64) -> bool {
        let oldest = || (0..PORTS).min_by_key(|&place| self.ends[place]).unwrap_or(0);
        let place = self.ports.iter().position(|&known| known == port).unwrap_or_else(oldest);
        (self.ports[place], self.ends[place]) = (port, now + WINDOW + 1);
        self.ends.iter().all(|&end| now < end)
    }
}

#[derive(Default)]
pub struct Distinct {
    ipv4: Recent<u32, Tried, WINDOW>,
    ipv6: Recent<u128, Tried, WINDOW>,
}

impl Check for Distinct {
    #[inline(always)]
    fn packet(&mut self, packet: &Packet, all: &Packets) -> bool {
        let Some(syn) = segment(all.frame(&packet.bytes)).filter(|segment| segment.opens) else {
            return false;
        };
        let tried = match syn.addresses {
            Addresses::V4(from, _) => self.ipv4.touch(u32::from_ne_bytes(from), packet.time),
            Addresses::V6(from, _) => self.ipv6.touch(u128::from_ne_bytes(from), packet.time),
        };
        tried.add(syn.to_port, packet.time)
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
