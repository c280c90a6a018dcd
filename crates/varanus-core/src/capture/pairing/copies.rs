//! Finds the open passage that a sighting belongs to, and adds it there.

use ofpp_engine::{Egress, Frame};
use varanus_input::Heading;

use super::Pairer;
use super::likeness::Likeness;
use super::open::{Chain, Open, Seen};
use crate::capture::Sighting;

/// How many passages of one chain a search looks at: those with no copy yet, and any others.
const WAITING: usize = 256;
pub const RECENT: usize = 16;

/// A passage that a sighting may be a copy of.
#[derive(Clone, Copy)]
struct Candidate {
    number: u64,
    likeness: Likeness,
}

impl Pairer {
    /// Adds a sighting to the passage that it belongs to, if there is one.
    #[inline]
    pub(super) fn join(&mut self, seen: &Seen, frame: Frame<'_>) -> bool {
        if !matches!(seen.heading, Heading::Out | Heading::Unknown) {
            return seen.sighting.heading != Heading::Unknown && self.join_second_showing(seen);
        }
        let first = self.first_copy(seen);
        let is_beyond_doubt = first.is_some_and(|(it, _)| {
            it.likeness == Likeness::BEST && self.opens.is_newest_alike(it.number)
        });
        let further = if is_beyond_doubt { None } else { self.further_copy(seen) };
        // A flood goes on by its other ports, before an earlier twin that may be lost has a turn.
        let further = further.filter(|(further, is_new_port)| {
            first.is_none_or(|(first, _)| {
                (further.likeness, *is_new_port && further.number > first.number)
                    > (first.likeness, false)
            })
        });
        let number = match (further, first) {
            (Some((further, _)), _) => further.number,
            (None, Some((first, is_tied))) => {
                if is_tied {
                    self.mark_rivals(seen, first.likeness);
                }
                first.number
            }
            (None, None) => return seen.outline.extent.length > 0 && self.join_pieces(seen, frame),
        };
        self.pairs_cut_packets |= seen.is_cut;
        self.add_copy(number, seen, frame);
        true
    }

    /// The passages on a chain that have a sighting's fingerprint.
    #[inline]
    pub(super) fn alike(
        &self,
        chain: Chain,
        most: usize,
        seen: &Seen,
    ) -> impl Iterator<Item = (u64, &Open)> {
        let fingerprint = seen.fingerprint;
        let all = self.opens.chain(chain, fingerprint).take(most);
        all.filter(move |(_, open)| open.seen.fingerprint == fingerprint && !open.is_adopted)
    }

    /// The best of the passages with no copy yet, and whether another is as good.
    #[inline]
    fn first_copy(&mut self, seen: &Seen) -> Option<(Candidate, bool)> {
        let (mut best, mut looked_at) = (None::<(Candidate, bool)>, 0);
        for (number, open) in self.alike(Chain::Waiting, WAITING, seen) {
            looked_at += 1;
            let Some(likeness) = self.likeness(open, seen).filter(|_| !open.has_left) else {
                continue;
            };
            let older = Candidate { number, likeness };
            best = match best {
                Some((newer, _)) if newer.likeness > likeness => best,
                // Of identical packets the newest is likeliest, since the others may be lost. Of
                // different ones it is the oldest, since queues keep their order.
                Some((newer, _)) if newer.likeness == likeness => {
                    let is_twin =
                        self.opens[newer.number].seen.outline.has_ends_of(&open.seen.outline);
                    Some((if is_twin { newer } else { older }, true))
                }
                _ => Some((older, false)),
            };
        }
        if looked_at > WAITING / 2 {
            self.opens.crowd(seen);
        }
        best
    }

    #[inline]
    pub(super) fn likeness(&self, open: &Open, seen: &Seen) -> Option<Likeness> {
        Likeness::of(&open.seen, seen, &self.host)
    }

    #[cold]
    fn mark_rivals(&mut self, seen: &Seen, best: Likeness) {
        let waiting = self.alike(Chain::Waiting, WAITING, seen);
        let rivals = waiting.filter(|(_, open)| self.likeness(open, seen) == Some(best));
        for number in rivals.map(|(number, _)| number).collect::<Vec<_>>() {
            self.opens[number].has_rival = true;
        }
    }

    /// The best of the passages that have left already, and whether by other ports only.
    #[inline]
    fn further_copy(&self, seen: &Seen) -> Option<(Candidate, bool)> {
        let Sighting { port, is_anywhere, .. } = seen.sighting;
        let is_out = seen.heading == Heading::Out;
        if !is_out && self.ports <= 2 {
            return None;
        }
        let rank = |(number, open): (u64, &Open)| {
            let is_same = open.seen.outline.has_ends_of(&seen.outline);
            let likeness = if open.is_from_host {
                (is_out && is_same && open.seen.outline.ttl == seen.outline.ttl)
                    .then_some(Likeness::BEST)?
            } else {
                self.likeness(open, seen).filter(|_| open.has_left)?
            };
            let is_new_port = match is_anywhere {
                true => self.is_descending(open, seen),
                false => {
                    open.upper != Some(port) && self.assembler[open.id].ports().all(|it| it != port)
                }
            };
            // The host may have sent a forwarded packet twice, but what it sends of its own is new.
            let is_possible = match (is_new_port, is_out) {
                (true, true) => true,
                (true, false) => is_same,
                (false, true) => !open.is_from_host && (is_same || is_anywhere),
                (false, false) => false,
            };
            // Of identical packets that are flooded, the oldest is the next to leave.
            let turn = if is_new_port { u64::MAX - number } else { number };
            is_possible.then_some((likeness, is_new_port, turn, number))
        };
        let best = self.alike(Chain::All, RECENT, seen).filter_map(rank).max();
        best.map(|(likeness, is_new_port, _, number)| (Candidate { number, likeness }, is_new_port))
    }

    #[inline]
    pub(super) fn add_copy(&mut self, number: u64, seen: &Seen, frame: Frame<'_>) {
        let is_descending = self.is_descending(&self.opens[number], seen);
        let (open, port) = (&mut self.opens[number], seen.sighting.port);
        let passage = &mut self.assembler[open.id];
        if is_descending {
            open.upper = open.upper.or(passage.ports().next_back());
            passage.retract();
        }
        passage.egress(Egress { tunnel_id: seen.sighting.tunnel_id, ..Egress::new(port) }, frame);
        (open.last_sender, open.last_time) = (seen.outline.sender, seen.sighting.time);
        if !open.is_from_host {
            self.host.forwarded(&open.seen, seen);
            let (before, after) = (&open.seen.outline, &seen.outline);
            self.fates.translated += u64::from(!open.has_left && !before.has_ends_of(after));
        }
        self.opens.mark_left(number, WAITING);
    }

    /// A passage that is really a copy of this arrival, stamped earlier by a clock that differs.
    #[inline]
    pub(super) fn early_copy(&self, seen: &Seen) -> Option<u64> {
        if matches!(seen.heading, Heading::Out | Heading::Looped) {
            return None;
        }
        let is_copy = |(_, open): &(u64, &Open)| {
            let (copy, arrival) = (&open.seen, seen);
            let is_routed = copy.outline.ttl < arrival.outline.ttl;
            !open.has_left
                && copy.sighting.place.input != arrival.sighting.place.input
                && match copy.heading {
                    Heading::Out => is_routed || copy.outline.has_ends_of(&arrival.outline),
                    Heading::Unknown => is_routed,
                    _ => false,
                }
                && Likeness::of(arrival, copy, &self.host).is_some()
        };
        self.alike(Chain::All, RECENT, seen).find(is_copy).map(|(number, _)| number)
    }

    /// Makes such a passage a copy of the newest.
    #[cold]
    pub(super) fn adopt(&mut self, early: u64) {
        let open = &mut self.opens[early];
        open.is_adopted = true;
        self.open_strays -= usize::from(open.is_stray);
        let (id, seen) = (open.id, open.seen);
        let Frame { link, bytes, length } = self.assembler[id].frame();
        let bytes = &bytes.to_vec();
        self.assembler.withdraw(id);
        self.add_copy(self.opens.newest(), &seen, Frame { link, bytes, length });
    }
}
