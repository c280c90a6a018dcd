//! Packets that wait for a neighbour's address, or for the other fragments of their datagram.

use std::collections::HashMap;
use std::time::Duration;

use ofpp_engine::{DropCause, Frame};
use ofpp_wire::{DropReason, Time};
use varanus_assembler::Id;

use super::{Tracker, gap};
use crate::outline::{Datagram, Outline};
use crate::record::{Record, flag};

/// By default the kernel gives up on a neighbour in 3 s, and on fragments in 30 or 60.
const LONGEST_WAIT: Duration = Duration::from_secs(65);
const SWEEP: Duration = Duration::from_secs(1);
/// More than fit in the memory that the kernel gives to reassembly by default.
const MOST_DATAGRAMS: usize = 16_384;
/// More than a datagram has on any real path, and few enough to sort at each arrival.
const MOST_FRAGMENTS: usize = 256;

struct Queued {
    id: Id,
    head: u64,
    since: Time,
}

struct Fragments {
    ids: Vec<Id>,
    since: Time,
}

#[derive(Default)]
pub struct Waiting {
    /// By `skb`, which a queued packet keeps.
    neighbours: HashMap<u64, Queued>,
    datagrams: HashMap<Datagram, Fragments>,
    swept: Time,
}

impl Tracker {
    fn outline(&self, id: Id) -> Outline<'_> {
        Outline::of(self.assembler[id].frame())
    }

    pub(super) fn handle_neighbour_wait(&mut self, cpu: usize, record: &Record<'_>) {
        let queued = self.waiting.neighbours.get(&record.buffer.skb);
        if queued.is_some_and(|queued| queued.head == record.buffer.head) {
            return;
        }
        let Some(root) = self.identify(cpu, record) else {
            // Another CPU's packet joined the queue just after ours.
            if record.is(flag::RECEIVED) {
                self.doubt_the_silent(cpu, gap::IDENTITY);
            }
            return;
        };
        self.heard_of(root);
        self.trail(root).parked += 1;
        let queued = Queued { id: root, head: record.buffer.head, since: self.assembler.now() };
        if let Some(Queued { id, .. }) = self.waiting.neighbours.insert(record.buffer.skb, queued) {
            self.give_up(id, gap::FATE);
        }
    }

    pub(super) fn release_from_neighbour(&mut self, cpu: usize, record: &Record<'_>) -> Option<Id> {
        let Queued { id, head, .. } = self.waiting.neighbours.remove(&record.buffer.skb)?;
        if head != record.buffer.head
            && !Outline::of(record.frame).could_come_from(&self.outline(id))
        {
            self.give_up(id, gap::FATE);
            return None;
        }
        self.hold_on(cpu, id, record.buffer, true, true);
        self.unpark(id);
        Some(id)
    }

    fn give_up(&mut self, id: Id, cause: &'static str) {
        let root = self.root(id);
        self.trail(root).doubt.get_or_insert(cause);
        self.unpark(id);
    }

    /// Notes a fragment. If no more is heard of those before it and it completes them, the kernel has
    /// kept them for this moment, and what happens to it happens to them all.
    pub(super) fn add_fragment(&mut self, id: Id, outline: &Outline<'_>) {
        self.trail(id).is_fragment = true;
        let (datagram, since) = (outline.datagram(), self.assembler.now());
        let datagrams = &mut self.waiting.datagrams;
        let has_room = match datagrams.get(&datagram) {
            Some(fragments) => fragments.ids.len() < MOST_FRAGMENTS,
            None => datagrams.len() < MOST_DATAGRAMS,
        };
        if !has_room {
            self.trail(id).doubt = Some(gap::FATE);
            return;
        }
        let mut ids = datagrams.get(&datagram).map(|it| it.ids.clone()).unwrap_or_default();
        ids.push(id);
        if !self.are_complete(&ids) {
            self.waiting
                .datagrams
                .entry(datagram)
                .or_insert(Fragments { ids: Vec::new(), since })
                .ids = ids;
            let trail = self.trail(id);
            (trail.awaits_fragments, trail.parked) = (true, 1);
            return;
        }
        self.waiting.datagrams.remove(&datagram);
        ids.pop();
        for &follower in &ids {
            let trail = self.trail(follower);
            let (active, parked) = (trail.active, trail.parked - 1);
            (trail.leader, trail.awaits_fragments) = (Some(id), false);
            let leader = self.trail(id);
            (leader.active, leader.parked) = (leader.active + active, leader.parked + parked);
        }
        self.trail(id).followers = ids;
        self.rejoin_line(id);
    }

    fn are_complete(&self, ids: &[Id]) -> bool {
        let mut pieces: Vec<Outline<'_>> = ids.iter().map(|&id| self.outline(id)).collect();
        pieces.sort_by_key(|piece| piece.span().start);
        let extend = |end: u32, piece: &Outline<'_>| {
            (piece.span().start <= end).then(|| end.max(piece.span().end))
        };
        pieces.iter().any(|piece| !piece.more_fragments)
            && pieces.iter().try_fold(0, extend).is_some()
    }

    /// A fragment has gone on by itself.
    pub(super) fn remove_fragment(&mut self, id: Id) {
        let datagram = self.outline(id).datagram();
        if let Some(fragments) = self.waiting.datagrams.get_mut(&datagram) {
            fragments.ids.retain(|&other| other != id);
            if fragments.ids.is_empty() {
                self.waiting.datagrams.remove(&datagram);
            }
        }
        self.trail(id).awaits_fragments = false;
        self.activate(id);
        self.unpark(id);
        self.deactivate(id);
    }

    /// Does something to the passage of each fragment that a leaving frame stands for: those whose
    /// first byte it carries, and the one that brought its own first byte.
    #[inline]
    pub(super) fn for_pieces(
        &mut self,
        root: Id,
        frame: Frame<'_>,
        mut act: impl FnMut(&mut Tracker, Id),
    ) {
        if !self.trail(root).is_fragment {
            return act(self, root);
        }
        let leaving = Outline::of(frame);
        if self.trail(root).followers.is_empty() {
            let (arrived, span) = (self.outline(root).span(), leaving.span());
            // The kernel had other fragments, which were never seen to arrive.
            if span.start < arrived.start || span.end > arrived.end {
                self.trail(root).doubt = Some(gap::IDENTITY);
            }
            return act(self, root);
        }
        self.for_members(root, |tracker, id| {
            let (arrived, span) = (tracker.outline(id).span(), leaving.span());
            if !leaving.is_fragment()
                || span.contains(&arrived.start)
                || arrived.contains(&span.start)
            {
                act(tracker, id);
            }
        });
    }

    pub(super) fn expire_waiting(&mut self, all: bool) {
        let now = self.assembler.now();
        if !all && now.since(self.waiting.swept) < SWEEP {
            return;
        }
        self.waiting.swept = now;
        let is_over = |since| all || now.since(since) > LONGEST_WAIT;
        let queued = self.waiting.neighbours.extract_if(|_, queued| is_over(queued.since));
        for id in queued.map(|(_, queued)| queued.id).collect::<Vec<_>>() {
            self.give_up(id, gap::FATE);
        }
        let mut incomplete: Vec<_> =
            self.waiting.datagrams.extract_if(|_, it| is_over(it.since)).collect();
        incomplete.sort_by_key(|(_, fragments)| fragments.since);
        for id in incomplete.into_iter().flat_map(|(_, fragments)| fragments.ids) {
            // The kernel has freed it by now, unless it had the others and they were not seen.
            let may_be_complete = now.since(self.last_loss) < 2 * LONGEST_WAIT + SWEEP;
            let trail = self.trail(id);
            trail.doubt = trail.doubt.or(may_be_complete.then_some(gap::FATE));
            (trail.awaits_fragments, trail.is_with_host) = (false, false);
            self.assembler[id]
                .dropped(DropCause::new(DropReason::Other, "the other fragments never came"));
            self.unpark(id);
        }
    }
}
