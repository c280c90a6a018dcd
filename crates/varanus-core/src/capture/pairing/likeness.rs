//! How well a sighting would do as a copy of a packet with the same fingerprint.
//!
//! Fingerprints ignore addresses, so those of different packets are often the same: two hosts'
//! probes, an echo and its reply, a frame that is sent again.

use varanus_input::Heading;

use super::host::Host;
use super::open::Seen;
use crate::capture::outline::Outline;

/// The most routers between two captures. A TTL that is lower by more had another start.
const MAX_HOPS: u8 = 32;

/// Greater is better. The fields are in order of weight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Likeness {
    /// Whether the TTL is the same, or lower by one.
    is_one_hop: bool,
    /// How much of the addresses and ports is unchanged.
    shared: u8,
    /// Whether it left by another port, as a plain bridge or a router would send it.
    is_ordinary: bool,
}

impl Likeness {
    const SAME_ENDS: u8 = 6;

    pub const BEST: Likeness =
        Likeness { is_one_hop: true, shared: Likeness::SAME_ENDS, is_ordinary: true };

    /// `None` if it cannot be a copy.
    #[inline(always)]
    pub fn of(arrival: &Seen, copy: &Seen, host: &Host) -> Option<Likeness> {
        let (before, after) = (&arrival.outline, &copy.outline);
        let (shared, hops) = (shared(before, after), before.ttl.checked_sub(after.ttl));
        let is_routed = matches!(hops, Some(1..=MAX_HOPS));
        let is_same_port = arrival.sighting.port == copy.sighting.port;
        let is_same_sender = before.sender == after.sender;
        let is_same_receiver = before.receiver == after.receiver;
        let is_translated = shared < Likeness::SAME_ENDS;
        if is_translated && hops != Some(1) {
            let is_answer = before.destination.address == after.source.address
                || before.source.address == after.destination.address;
            let is_bridged = is_same_sender && before.sender != 0;
            if (is_answer && !is_routed) || !(is_bridged || shares_an_end(before, after)) {
                return None;
            }
        }
        let is_possible = match copy.heading {
            // The host sends much the same as its neighbours do, but under its own address.
            Heading::Out if is_same_port => is_routed || !is_translated,
            Heading::Out => true,
            // A copy has its packet's sender, or the host for one.
            _ if !is_same_sender && host.is_neighbour(after.sender) => false,
            _ if is_routed => true,
            // By the same port, it is the same again.
            _ if is_same_port || hops != Some(0) => false,
            _ => is_same_sender || (before.is_ip && !(is_translated && is_same_receiver)),
        };
        is_possible.then_some(Likeness {
            is_one_hop: matches!(hops, Some(0 | 1)),
            shared,
            is_ordinary: !is_same_port && (is_routed || (is_same_sender && is_same_receiver)),
        })
    }
}

/// NAT changes the source or the destination, and seldom both.
#[inline(always)]
fn shares_an_end(before: &Outline, after: &Outline) -> bool {
    before.source == after.source || before.destination == after.destination
}

/// An address counts for more than a port.
#[inline(always)]
fn shared(before: &Outline, after: &Outline) -> u8 {
    let pairs = [(before.source, after.source), (before.destination, after.destination)];
    pairs
        .map(|(a, b)| 2 * u8::from(a.address == b.address) + u8::from(a.port == b.port))
        .iter()
        .sum()
}
