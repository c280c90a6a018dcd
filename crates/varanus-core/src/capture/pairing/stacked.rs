//! Bridges, bonds and VLAN devices, which show a packet that the port beneath them shows too.

use std::time::Duration;

use varanus_input::Heading;

use super::Pairer;
use super::copies::RECENT;
use super::open::{Chain, Open, Seen};
use crate::capture::outline::ACK;

/// The longest that a packet takes between such a device and its port, unless it is held up.
const STEP: Duration = Duration::from_millis(1);

impl Pairer {
    /// Takes an arrival for one that has been shown already, if it is.
    #[inline]
    pub(super) fn join_second_showing(&mut self, seen: &Seen) -> bool {
        let mut alike = self.alike(Chain::All, RECENT, seen);
        let first = alike.find(|(_, open)| self.is_shown_again(open, seen)).map(|it| it.0);
        drop(alike);
        let Some(number) = first else {
            self.host.note_entrance(seen.sighting.port);
            return false;
        };
        let open = &mut self.opens[number];
        // Only the upper device knows whether the address is the host's.
        (open.seen.heading, open.shown_at) = (seen.heading, Some(seen.sighting.port));
        self.host.note_stacked(seen.sighting.port);
        true
    }

    fn is_shown_again(&self, open: &Open, Seen { sighting, outline, .. }: &Seen) -> bool {
        let (earlier, port) = (&open.seen, sighting.port);
        let is_same = !open.is_from_host
            && (earlier.sighting.port != port || sighting.is_anywhere)
            && earlier.sighting.place.input == sighting.place.input
            && (earlier.outline.sender, earlier.outline.ttl) == (outline.sender, outline.ttl)
            && earlier.outline.source == outline.source;
        // Most packets keep the stamp that they got on arriving. TCP from a container has none.
        let delay = sighting.time.since(earlier.sighting.time);
        if !is_same || delay.is_zero() {
            return is_same;
        }
        let (is_soon, is_stacked) = (delay < STEP, self.host.is_stacked(port));
        let is_likely = if sighting.is_anywhere {
            // With no port to go by, only an id tells this from the same bytes sent again.
            (is_soon || is_stacked) && outline.tcp_flags & ACK != 0 && outline.has_id
        } else {
            let signs = [is_soon, is_stacked, !self.host.is_entrance(port)];
            signs.into_iter().filter(|&sign| sign).count() >= 2
        };
        // One that has left and comes back is a new arrival.
        is_likely && !open.has_left && open.shown_at != Some(port)
    }

    /// Whether a passage's latest copy was only on its way to this sighting: what the host sends by
    /// such a device is shown there first.
    #[inline]
    pub(super) fn is_descending(&self, open: &Open, seen: &Seen) -> bool {
        let Some(last) = self.assembler[open.id].ports().next_back() else { return false };
        let is_hosts = open.is_from_host || seen.outline.ttl < open.seen.outline.ttl;
        let is_first_again = open.upper.is_none() && open.last_sender == seen.outline.sender;
        let is_stacked = self.host.is_stacked(last);
        is_hosts
            && seen.sighting.heading == Heading::Out
            && if seen.sighting.is_anywhere {
                is_first_again && is_stacked && seen.sighting.time.since(open.last_time) < STEP
            } else {
                last != seen.sighting.port && (is_first_again || is_stacked)
            }
    }
}
