//! Whether a capture has both directions of its conversations, and their beginnings.

use std::time::Duration;

use foldhash::HashMap;
use ofpp_engine::Frame;
use ofpp_wire::{Port, Time};

use super::outline::{ACK, End, Outline, SYN, Scope, TCP, UDP};

/// Only this many packets are looked at, so that a long replay pays nothing.
const SAMPLE: u32 = 20_000;
/// An answer that comes this soon after the start may be to something that was asked before it.
const SLOWEST_ANSWER: Duration = Duration::from_secs(5);
const DNS: u16 = 53;

/// What the first packets say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sample {
    /// Conversations between two IP addresses and ports, and those that went both ways.
    pub all: u32,
    pub two_way: u32,
    /// Packets in them.
    pub packets: u32,
    /// TCP connections that acknowledge something, which proves that there is another direction.
    pub acknowledging: u32,
    /// Those of them in which it was not seen.
    pub half_seen: u32,
    /// Conversations that begin with TCP but no SYN, or near the start with an answer.
    pub under_way: u32,
    /// Packets at another port than the first that went the same way.
    pub repeated: u32,
}

#[derive(Default)]
struct Conversation {
    /// Where each direction was first seen.
    directions: [Option<Port>; 2],
    acknowledges: bool,
}

impl Conversation {
    fn is_two_way(&self) -> bool {
        self.directions.iter().all(Option::is_some)
    }
}

#[derive(Default)]
pub struct Conversations {
    seen: u32,
    start: Option<Time>,
    table: HashMap<(u8, End, End), Conversation>,
    pub sample: Sample,
}

impl Conversations {
    #[inline(always)]
    pub fn note(&mut self, time: Option<Time>, port: Port, frame: Frame<'_>) {
        if !self.has_enough() {
            self.seen += 1;
            self.add(time.unwrap_or_default(), port, frame);
        }
    }

    #[inline(always)]
    pub fn has_enough(&self) -> bool {
        self.seen >= SAMPLE
    }

    #[inline(never)]
    fn add(&mut self, time: Time, port: Port, frame: Frame<'_>) {
        let is_early = time.since(*self.start.get_or_insert(time)) < SLOWEST_ANSWER;
        let Outline { source, destination, protocol, tcp_flags, is_ip, scope, .. } =
            Outline::of(frame, 0);
        // A later fragment, or a header that was cut off, has no flags.
        if !is_ip || scope == Scope::Group || (protocol == TCP && tcp_flags == 0) {
            return;
        }
        let sample = &mut self.sample;
        let key = (protocol, source.min(destination), source.max(destination));
        let conversation = self.table.entry(key).or_insert_with(|| {
            sample.all += 1;
            sample.under_way += u32::from(match protocol {
                TCP => tcp_flags & (SYN | ACK) != SYN && (is_early || tcp_flags & SYN == 0),
                UDP => is_early && source.port == DNS && destination.port != DNS,
                _ => false,
            });
            Conversation::default()
        });
        let counts = |it: &Conversation| {
            [it.is_two_way(), it.acknowledges, it.acknowledges && !it.is_two_way()].map(u32::from)
        };
        let before = counts(conversation);
        let first = conversation.directions[usize::from(source < destination)].get_or_insert(port);
        sample.repeated += u32::from(*first != port);
        conversation.acknowledges |= tcp_flags & ACK != 0;
        let totals = [&mut sample.two_way, &mut sample.acknowledging, &mut sample.half_seen];
        for ((total, before), after) in totals.into_iter().zip(before).zip(counts(conversation)) {
            *total = *total + after - before;
        }
        sample.packets += 1;
    }
}
