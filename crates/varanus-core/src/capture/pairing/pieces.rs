//! Offload cuts up long segments and joins short ones, and routers fragment. Such a sighting has a
//! new fingerprint, and is a copy of every passage that it has some bytes of.

use ofpp_engine::Frame;
use varanus_input::Heading;

use super::Pairer;
use super::copies::RECENT;
use super::open::{Chain, Open, Seen, extent_key};
use crate::capture::outline::Extent;

impl Pairer {
    /// Adds a sighting to each of those passages, and says whether there was one.
    #[inline]
    pub(super) fn join_pieces(&mut self, seen: &Seen, frame: Frame<'_>) -> bool {
        let Extent { whole, mut start, length } = seen.outline.extent;
        let mut left = length;
        while left > 0 {
            let Some(number) = self.whole_of(seen, whole, start) else { break };
            let own = self.opens[number].seen.outline.extent;
            let rest = own.start.wrapping_add(own.length).wrapping_sub(start);
            let taken = rest.min(left);
            (start, left) = (start.wrapping_add(taken), left - taken);
            self.opens.resume(number, (taken < rest).then_some(start));
            self.add_copy(number, seen, frame);
        }
        left < length
    }

    /// The passage that has yet to send these bytes by the sighting's port.
    #[inline]
    fn whole_of(&self, seen: &Seen, whole: u32, start: u32) -> Option<u64> {
        let begins_here = |(_, open): &(u64, &Open)| {
            let own = open.seen.outline.extent;
            (own.whole, own.start) == (whole, start)
                && self.may_be_whole_of(open, seen)
                && (!open.has_left || self.may_leave_again(open, seen))
        };
        let resuming = self.opens.resuming(whole, start);
        resuming.filter(|&number| self.may_be_whole_of(&self.opens[number], seen)).or_else(|| {
            let mut chain = self.opens.chain(Chain::Extents, extent_key(whole, start)).take(RECENT);
            chain.find(begins_here).map(|(number, _)| number)
        })
    }

    fn may_be_whole_of(&self, open: &Open, piece: &Seen) -> bool {
        let (before, after) = (&open.seen.outline, &piece.outline);
        // A later fragment has no ports.
        let is_same_source = before.source.address == after.source.address;
        let is_same_destination = before.destination.address == after.destination.address;
        if open.is_adopted || before.protocol != after.protocol {
            false
        } else if open.is_from_host {
            let is_beneath = open.seen.sighting.port != piece.sighting.port
                || open.upper.is_some()
                || self.is_descending(open, piece);
            piece.heading == Heading::Out && is_same_source && is_same_destination && is_beneath
        } else {
            (is_same_source || is_same_destination || after.ttl < before.ttl)
                && self.likeness(open, piece).is_some()
        }
    }

    fn may_leave_again(&self, open: &Open, piece: &Seen) -> bool {
        let is_new_port = self.assembler[open.id].ports().all(|port| port != piece.sighting.port);
        let is_copy =
            piece.heading == Heading::Out || open.seen.outline.has_ends_of(&piece.outline);
        (is_new_port && is_copy) || self.is_descending(open, piece)
    }
}
