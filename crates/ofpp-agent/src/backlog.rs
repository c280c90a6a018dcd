//! A query's matches, numbered from 1 and kept until the owner acknowledges them.
//!
//! A match that finds no room still takes its number, so a loss is a gap in the numbers and needs
//! no memory of its own.

use std::collections::VecDeque;

use ofpp_wire::control::{Envelope, Reply};
use ofpp_wire::{RawMatch, Time};

/// The most memory that one query's waiting matches take: some 25,000 ordinary ones.
pub const BACKLOG_BYTES: usize = 8 << 20;
/// An empty backlog keeps room for this many.
const KEPT_CAPACITY: usize = 256;

#[derive(Default)]
pub struct Backlog {
    held: VecDeque<(u64, RawMatch)>,
    bytes: usize,
    /// These four are sequence numbers, each at most the one before.
    made: u64,
    ever_sent: u64,
    sent: u64,
    acknowledged: u64,
    discarded: u64,
}

fn size(found: &RawMatch) -> usize {
    size_of::<(u64, RawMatch)>()
        + size_of_val(&found.witness[..])
        + found.headers.as_ref().map_or(0, |headers| headers.bytes.len())
        + size_of_val(&found.sightings[..])
        + found.sightings.iter().flat_map(|it| &it.headers).map(|it| it.bytes.len()).sum::<usize>()
        + found.remarks.as_deref().map_or(0, |remarks| {
            let words = remarks.drop.as_ref().map_or(0, |(_, words)| words.len());
            size_of_val(remarks) + size_of_val(&remarks.port_names[..]) + words
        })
}

impl Backlog {
    /// Keeps it, unless the matches would then take more than `room` bytes.
    pub fn push(&mut self, found: RawMatch, room: usize) {
        self.made += 1;
        if self.bytes + size(&found) > room {
            self.discarded += 1;
        } else {
            self.bytes += size(&found);
            self.held.push_back((self.made, found));
        }
    }

    /// Numbers so many matches that were never built.
    pub fn skip(&mut self, count: u64) {
        self.made += count;
        self.discarded += count;
    }

    /// The most matches that could still fit in `room` bytes.
    pub fn vacancies(&self, room: usize) -> u64 {
        (room.saturating_sub(self.bytes) / size_of::<(u64, RawMatch)>()) as u64
    }

    pub fn made(&self) -> u64 {
        self.made
    }

    pub fn held(&self) -> u64 {
        self.held.len() as u64
    }

    pub fn discarded(&self) -> u64 {
        self.discarded
    }

    pub fn all_sent(&self) -> bool {
        self.sent == self.made
    }

    /// Frees the matches up to a sequence number; false if it has not been sent.
    pub fn acknowledge(&mut self, sequence: u64) -> bool {
        if sequence > self.sent {
            return false;
        }
        self.acknowledged = self.acknowledged.max(sequence);
        self.free(sequence);
        true
    }

    /// Sends again what follows `received`, or what is unacknowledged if that is not known.
    /// Gives the number after which it goes on, or `None` if `received` cannot be right.
    pub fn rewind(&mut self, received: Option<u64>) -> Option<u64> {
        let received = received.unwrap_or(self.acknowledged);
        (self.acknowledged..=self.ever_sent).contains(&received).then(|| {
            self.sent = received;
            received
        })
    }

    /// Gives up the matches that a dead owner may have seen, so that none is ever seen twice.
    pub fn discard_unacknowledged(&mut self) {
        self.discarded += self.free(self.ever_sent) as u64;
    }

    fn free(&mut self, through: u64) -> usize {
        let count = self.held_through(through);
        self.bytes -= self.held.drain(..count).map(|(_, found)| size(&found)).sum::<usize>();
        if self.held.is_empty() {
            self.held.shrink_to(KEPT_CAPACITY);
        }
        count
    }

    fn held_through(&self, sequence: u64) -> usize {
        self.held.partition_point(|(number, _)| *number <= sequence)
    }

    pub fn can_send(&self, window: usize) -> bool {
        let window_is_full = self.held.get(window - 1).is_some_and(|last| last.0 <= self.sent);
        !self.all_sent() && !window_is_full
    }

    /// The next matches or the next loss. Call it only if [`Backlog::can_send`].
    pub fn send(&mut self, envelope: &Envelope, window: usize, now: Time) -> Vec<u8> {
        let in_flight = self.held_through(self.sent);
        let first = self.sent + 1;
        let next_held = self.held.get(in_flight).map_or(self.made + 1, |(number, _)| *number);
        let message = if next_held > first {
            self.sent = next_held - 1;
            Reply::Lost(self.sent).encode(envelope)
        } else {
            let unsent = self.held.range(in_flight..).take(window - in_flight).zip(first..);
            let consecutive = unsent
                .map_while(|((number, found), expected)| (*number == expected).then_some(found));
            let (message, count) = Reply::encode_matches(envelope, now, first, consecutive);
            self.sent += count as u64;
            message
        };
        self.ever_sent = self.ever_sent.max(self.sent);
        message
    }
}
