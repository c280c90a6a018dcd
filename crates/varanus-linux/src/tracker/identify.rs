//! Which packet an event is about.
//!
//! No one clue will do. A clone has a new `skb`, a rewritten clone a new `head` too, and both are
//! given to other packets as soon as they are free. Contents can repeat, and NAT changes some.

use varanus_assembler::Id;

use super::trail::{Path, Trail};
use super::{Held, Tracker, gap};
use crate::outline::Outline;
use crate::record::{Buffer, Kind, Record, action, flag};

fn shared_pointers(held: &Held, buffer: Buffer) -> u8 {
    match held.spent {
        true => 0,
        false => {
            u8::from(held.buffer.skb == buffer.skb) + u8::from(held.buffer.head == buffer.head)
        }
    }
}

impl Tracker {
    /// The packet of an event, or the fragment that stands for it. If the event is the last that its
    /// buffer will have, that is noted.
    #[inline]
    pub(super) fn identify(&mut self, cpu: usize, record: &Record<'_>) -> Option<Id> {
        let spends = match record.kind {
            Kind::PacketIn | Kind::Upcall => false,
            Kind::Egress => !record.is(flag::BRIDGE),
            _ => true,
        };
        let state = &mut self.cpus[cpu];
        let id = match state.received.last_mut() {
            Some(last)
                if shared_pointers(last, record.buffer) == 2 && record.is(flag::RECEIVED) =>
            {
                last.spent = spends;
                last.id
            }
            _ => {
                let id = self.search(cpu, record)?;
                let state = &mut self.cpus[cpu];
                let mut all = state.received.iter_mut().chain(&mut state.own);
                if let Some(held) =
                    all.rfind(|held| held.id == id && held.buffer.skb == record.buffer.skb)
                {
                    held.spent |= spends;
                }
                id
            }
        };
        self.cpus[cpu].current = Some(id);
        let root = self.root(id);
        let trail = self.trail(root);
        if !trail.followers.is_empty() && matches!(record.kind, Kind::Egress | Kind::NeighbourWait)
        {
            trail.leaving_id = trail.leaving_id.or(Outline::of(record.frame).id);
        }
        Some(root)
    }

    fn resembles(&self, outline: &Outline<'_>, id: Id) -> bool {
        let (arrived, root) = (Outline::of(self.assembler[id].frame()), self.root(id));
        let Trail { followers, leaving_id, .. } = &self.trails[root.index()];
        if followers.is_empty() || !outline.is_fragment() || !outline.is_ipv6() {
            return outline.could_come_from(&arrived);
        }
        // IPv6 gives a reassembled datagram a new id when it cuts it up again.
        match leaving_id {
            Some(_) => outline.id == *leaving_id,
            None => arrived.is_ipv6() && outline.protocol == arrived.protocol,
        }
    }

    #[inline(never)]
    fn search(&mut self, cpu: usize, record: &Record<'_>) -> Option<Id> {
        let outline = Outline::of(record.frame);
        if let Some(id) = self.release_from_neighbour(cpu, record) {
            return Some(id);
        }
        if record.is(flag::RECEIVED) {
            return self.search_received(cpu, record, &outline);
        }
        // IPv6 forgets where a datagram came from when it cuts it up again.
        let is_whole = |held: &&Held| {
            !self.trails[held.id.index()].followers.is_empty() && self.resembles(&outline, held.id)
        };
        let received = self.cpus[cpu].received.iter();
        match received.rev().take_while(|_| outline.is_fragment()).find(is_whole) {
            Some(held) => Some(held.id),
            None => self.search_own(cpu, record, &outline),
        }
    }

    fn search_received(
        &mut self,
        cpu: usize,
        record: &Record<'_>,
        outline: &Outline<'_>,
    ) -> Option<Id> {
        let state = &self.cpus[cpu];
        let sharing = |count| {
            state
                .received
                .iter()
                .rev()
                .filter(move |held| shared_pointers(held, record.buffer) == count)
        };
        let alike = |held: &&Held| self.resembles(outline, held.id);
        let finishes_alone = |held: &&Held| {
            matches!(self.trails[held.id.index()].path, Path::Bridged | Path::Datapath)
                && !state.has_strangers
        };
        let current = state.received.last().filter(finishes_alone);
        if let Some(held) =
            sharing(2).find(alike).or(current.filter(alike)).or_else(|| sharing(1).find(alike))
        {
            return Some(held.id);
        }
        if record.kind == Kind::Drop {
            // It may be an old packet that a queue has given up, so nothing less will do.
            return sharing(2).next().map(|held| held.id);
        }

        // A copy that shares no memory, as `nft dup` makes.
        let mut candidates: Vec<&Held> = state.received.iter().filter(alike).collect();
        let narrowings: [&dyn Fn(&&Held) -> bool; 2] = [&|held| !held.spent, &|held| {
            outline.has_addresses_of(&Outline::of(self.assembler[held.id].frame()))
        }];
        for narrowing in narrowings {
            if candidates.iter().any(narrowing) {
                candidates.retain(narrowing);
            }
        }
        let mut roots: Vec<Id> = candidates.iter().map(|held| self.root(held.id)).collect();
        roots.dedup();
        match roots[..] {
            [only] if !state.has_strangers => return Some(only),
            // Rewritten beyond recognition, as by MPLS or IPsec.
            [] => {
                let certain = sharing(2).next().or(current).or_else(|| sharing(1).next());
                return certain
                    .map(|held| held.id)
                    .or_else(|| self.take_from_other_cpu(cpu, record, outline));
            }
            _ => {}
        }
        for &root in &roots {
            self.trail(root).doubt = Some(gap::IDENTITY);
        }
        roots.first().copied()
    }

    /// A neighbour's answer can release a packet before the CPU that queued it has said so.
    fn take_from_other_cpu(
        &mut self,
        cpu: usize,
        record: &Record<'_>,
        outline: &Outline<'_>,
    ) -> Option<Id> {
        let mut all = self.cpus.iter().flat_map(|state| &state.received);
        let is_same = |held: &&Held| {
            shared_pointers(held, record.buffer) == 2 && self.resembles(outline, held.id)
        };
        let id = all.find(is_same)?.id;
        self.hold_on(cpu, id, record.buffer, true, true);
        Some(id)
    }

    /// A packet that never arrived is new, unless a bridge or the datapath has one like it in hand.
    fn search_own(&mut self, cpu: usize, record: &Record<'_>, outline: &Outline<'_>) -> Option<Id> {
        let path = match record.kind {
            Kind::Egress if record.is(flag::OVS_PORT) => Some(Path::Datapath),
            Kind::Egress if record.is(flag::BRIDGE_PORT) => Some(Path::SentToBridge),
            Kind::Upcall | Kind::PacketIn | Kind::ToInternal => Some(Path::Datapath),
            Kind::Drop => None,
            _ => return None,
        };
        let own = &self.cpus[cpu].own;
        let on_path = |place: &usize| {
            path.is_none_or(|path| self.trails[own[*place].id.index()].path == path)
        };
        let places = || (0..own.len()).rev().filter(on_path);
        let is_from_datapath = record.ovs_action != 0 && record.kind != Kind::Egress
            || record.ovs_action == action::OUTPUT
            || record.kind == Kind::Upcall;
        let place = (places().find(|&place| self.resembles(outline, own[place].id)))
            .or_else(|| {
                places().find(|&place| {
                    is_from_datapath && shared_pointers(&own[place], record.buffer) > 0
                })
            })
            .or_else(|| {
                places().next().filter(|_| is_from_datapath && !self.cpus[cpu].has_strangers)
            })?;
        // Whatever was begun since has ended, and is the first to make room.
        self.cpus[cpu].own[place..].rotate_left(1);
        self.cpus[cpu].own.last().map(|held| held.id)
    }

    /// An event belongs to a packet that was never seen to arrive.
    #[cold]
    pub(super) fn handle_stranger(&mut self, cpu: usize, record: &Record<'_>) {
        let is_watched = record.is(flag::NO_PORT) || self.is_watched(record);
        if is_watched {
            self.doubt_the_silent(cpu, gap::IDENTITY);
            self.assembler.gap(gap::IDENTITY, record.time);
        }
    }
}
