//! What is known of a packet, and what is concluded when nothing holds it any more.

use ofpp_engine::{Arrival, DropCause, Frame};
use ofpp_wire::{DropReason, Port};
use varanus_assembler::Id;

use super::{Held, Tracker, gap};
use crate::outline::Outline;
use crate::record::{Buffer, Record, flag};

/// The most packets of its own that a CPU can have in hand: one within another, through tunnels.
const NESTING: usize = 4;

/// What deals with a packet first, which decides what it means if no more is heard of it.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Path {
    /// The IP stack, which takes a batch of packets through each step together.
    #[default]
    Routed,
    /// A Linux bridge, which finishes one packet before the next.
    Bridged,
    /// Open vSwitch's datapath, which does too.
    Datapath,
    /// The host sends it by a port, or into a Linux bridge.
    Sent,
    SentToBridge,
}

#[derive(Default)]
pub struct Trail {
    pub path: Path,
    pub device: u32,
    /// How many CPUs and upcalls have it, which the passages behind it wait for.
    pub active: u32,
    /// How many queues have it, which they do not.
    pub parked: u32,
    is_out_of_line: bool,
    /// It is followed only so that its events are not taken for another's.
    pub is_muted: bool,
    /// It counts only if it gets a copy: a packet-out for some bridge, or one seen already on its
    /// way to the host.
    pub needs_copy: bool,
    /// The host's stack has it, and has not been seen to send, queue or drop it.
    pub is_with_host: bool,
    pub doubt: Option<&'static str>,
    pub is_fragment: bool,
    /// It may be waiting for the other fragments.
    pub awaits_fragments: bool,
    /// The last fragment of its datagram, which now stands for them all; and that one's others.
    pub leader: Option<Id>,
    pub followers: Vec<Id>,
    /// The id of the fragments in which such a datagram is leaving.
    pub leaving_id: Option<u32>,
    /// Only the first of its segments is followed, which is shorter by this.
    pub further_segments: u32,
}

impl Tracker {
    #[inline]
    pub(super) fn trail(&mut self, id: Id) -> &mut Trail {
        &mut self.trails[id.index()]
    }

    #[inline]
    pub(super) fn root(&self, id: Id) -> Id {
        self.trails[id.index()].leader.unwrap_or(id)
    }

    /// Does something to the passage of each fragment that a trail stands for, its own last.
    #[inline]
    pub(super) fn for_members(&mut self, root: Id, mut act: impl FnMut(&mut Tracker, Id)) {
        for index in 0..self.trails[root.index()].followers.len() {
            let follower = self.trails[root.index()].followers[index];
            act(self, follower);
        }
        act(self, root);
    }

    /// Begins a passage that a CPU then holds. Without a port it is muted.
    #[inline]
    pub(super) fn begin(
        &mut self,
        cpu: usize,
        record: &Record<'_>,
        frame: Frame<'_>,
        arrival: Option<Arrival>,
        path: Path,
    ) -> Id {
        let is_wanted = path == Path::Datapath || !self.topology.is_bridge();
        let arrival = arrival.filter(|_| is_wanted);
        let id =
            self.assembler.arrival(arrival.unwrap_or(Arrival::new(record.time, Port::DROP)), frame);
        if arrival.is_none() {
            self.assembler.hold(id);
        }
        let outline = Outline::of(frame);
        let trail = Trail {
            path,
            device: record.device,
            is_muted: arrival.is_none(),
            is_with_host: matches!(path, Path::Routed | Path::Bridged),
            doubt: match path {
                Path::Datapath if self.is_blind_to_ovs => Some(gap::PROBES),
                _ => outline.hides_fields(frame).then_some(gap::HEADERS),
            },
            ..Trail::default()
        };
        match self.trails.get_mut(id.index()) {
            Some(earlier) => *earlier = trail,
            None => self.trails.push(trail),
        }
        let is_received = matches!(path, Path::Routed | Path::Bridged)
            || (path == Path::Datapath
                && (record.is(flag::RECEIVED) || record.kind == crate::record::Kind::Arrival));
        self.hold_on(
            cpu,
            id,
            record.buffer,
            is_received,
            matches!(path, Path::Sent | Path::SentToBridge),
        );
        if outline.is_fragment() && !matches!(path, Path::Sent | Path::SentToBridge) {
            self.add_fragment(id, &outline);
        }
        id
    }

    /// Adds a packet to those that a CPU is working on.
    #[inline]
    pub(super) fn hold_on(
        &mut self,
        cpu: usize,
        id: Id,
        buffer: Buffer,
        is_received: bool,
        endless: bool,
    ) {
        self.activate(id);
        let held = Held { id, buffer, spent: false, endless };
        if is_received {
            self.cpus[cpu].received.push(held);
        } else {
            self.hold_own(cpu, held);
        }
        self.cpus[cpu].current = Some(id);
    }

    fn hold_own(&mut self, cpu: usize, held: Held) {
        let own = &mut self.cpus[cpu].own;
        let is_sent = |last: &Held| self.trails[last.id.index()].path == Path::Sent;
        let over = match own.iter().position(is_sent) {
            Some(place) => Some(own.remove(place)),
            None => (own.len() >= NESTING).then(|| own.remove(0)),
        };
        own.push(held);
        if let Some(over) = over {
            self.deactivate(over.id);
        }
    }

    #[inline]
    pub(super) fn activate(&mut self, id: Id) {
        let root = self.root(id);
        let trail = self.trail(root);
        trail.active += 1;
        if std::mem::take(&mut trail.is_out_of_line) {
            self.rejoin_line(root);
        }
    }

    pub(super) fn rejoin_line(&mut self, root: Id) {
        self.for_members(root, |tracker, id| {
            if !tracker.trail(id).is_muted {
                tracker.assembler.release(id);
            }
        });
    }

    #[inline]
    pub(super) fn deactivate(&mut self, id: Id) {
        let root = self.root(id);
        self.trail(root).active -= 1;
        self.settle(root);
    }

    pub(super) fn unpark(&mut self, id: Id) {
        let root = self.root(id);
        self.trail(root).parked -= 1;
        self.settle(root);
    }

    #[inline]
    fn settle(&mut self, root: Id) {
        let trail = self.trail(root);
        match (trail.active, trail.parked) {
            (0, 0) => self.for_members(root, |tracker, id| tracker.conclude(root, id)),
            (0, _) => {
                trail.is_out_of_line = true;
                self.for_members(root, |tracker, id| tracker.assembler.hold(id));
            }
            _ => {}
        }
    }

    #[inline]
    fn conclude(&mut self, root: Id, id: Id) {
        let &Trail { path, is_with_host, doubt, .. } = &self.trails[root.index()];
        let member = &self.trails[id.index()];
        let (cause, has_copies) = (self.assembler[root].cause(), self.assembler[id].has_copies());
        let is_unwanted =
            member.needs_copy && !has_copies && (is_with_host || path == Path::Datapath);
        if member.is_muted || is_unwanted {
            return self.assembler.withdraw(id);
        }
        if let Some(doubt) = doubt.or(member.doubt) {
            return self.assembler.lose(id, doubt);
        }
        match (path, cause) {
            // The kernel says nothing when it hands a packet to a socket.
            _ if is_with_host => self.assembler[id].egress_unchanged(Port::LOCAL),
            _ if has_copies => {}
            (_, Some(cause)) => self.assembler[id].dropped(cause),
            // Nor, before Linux 6.6, when a flow has no actions; nor does ovs-vswitchd.
            (Path::Datapath, None) => {
                self.assembler[id].dropped(DropCause::new(DropReason::Rule, ""))
            }
            // Any copies that come later will be passages of their own.
            (Path::Sent | Path::SentToBridge, None) => return self.assembler.withdraw(id),
            (Path::Routed | Path::Bridged, None) => return self.assembler.lose(id, gap::FATE),
        }
        self.assembler.finish(id);
    }

    /// An event has no packet, so it may belong to one of those of which nothing has been heard.
    pub(super) fn doubt_the_silent(&mut self, cpu: usize, cause: &'static str) {
        let state = &self.cpus[cpu];
        for held in state.received.iter().chain(&state.own) {
            let root = self.trails[held.id.index()].leader.unwrap_or(held.id);
            let passage = &self.assembler[root];
            let trail = &mut self.trails[root.index()];
            if trail.is_with_host
                || (!passage.has_copies() && passage.cause().is_none() && trail.parked == 0)
            {
                trail.doubt = Some(cause);
            }
        }
    }
}
