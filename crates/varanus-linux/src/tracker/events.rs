//! Arrivals, egresses and drops.
//!
//! A port is the lowest device that a packet uses. Bridges, bonds and VLAN devices are within the
//! machine, unless Open vSwitch has them as ports.

use ofpp_engine::{Arrival, DropCause, Egress, Frame};
use ofpp_wire::Port;
use varanus_assembler::Id;

use super::trail::Path;
use super::{Sending, Tracker, gap};
use crate::outline::Outline;
use crate::reasons::Fate;
use crate::record::{Kind, MOVED_PORT, Record, action, flag, untag};
use crate::topology::Way;

impl Tracker {
    pub(super) fn is_watched(&self, record: &Record<'_>) -> bool {
        self.topology.port(record.device, record.tunnel, Way::Out).is_some()
    }

    /// `None` if the port is not watched.
    #[inline]
    pub(super) fn arrival_at(
        &mut self,
        device: u32,
        record: &Record<'_>,
        path: Path,
    ) -> Option<Arrival> {
        let Some(port) = self.topology.port(device, record.tunnel, Way::In) else {
            if path == Path::Datapath && !self.topology.knows(device) {
                self.assembler.gap(gap::PORT, record.time);
            }
            return None;
        };
        let tunnel_id = self.topology.tunnel_id(device, record.tunnel);
        Some(Arrival { tunnel_id, ..Arrival::new(record.time, port) })
    }

    /// In a whole namespace, an internal port that is still there is the host.
    fn is_host(&self, record: &Record<'_>) -> bool {
        !self.topology.is_bridge() && record.device & MOVED_PORT == 0
    }

    #[inline]
    pub(super) fn handle_arrival(&mut self, cpu: usize, record: &Record<'_>) {
        if record.is(flag::BRIDGE) {
            return self.handle_passed_up(cpu, record);
        } else if self.topology.has_stacked_ports() && self.arrive_above(cpu, record) {
            return;
        }
        let path = match record.flags {
            _ if record.is(flag::OVS_PORT) => Path::Datapath,
            _ if record.is(flag::BRIDGE_PORT) => Path::Bridged,
            _ => Path::Routed,
        };
        let arrival = self.arrival_at(record.device, record, path);
        let id = self.begin(cpu, record, record.frame, arrival, path);
        self.trail(id).needs_copy = record.is(flag::OVS_INTERNAL);
    }

    /// The kernel does not say when a bond or a VLAN device takes a packet from the one beneath.
    fn arrive_above(&mut self, cpu: usize, record: &Record<'_>) -> bool {
        let mut scratch = Vec::new();
        let tagged = untag(record.frame, &mut scratch)
            .and_then(|(tag, frame)| Some((self.topology.above(record.device, Some(tag))?, frame)));
        let any = || Some((self.topology.above(record.device, None)?, record.frame));
        let Some((device, frame)) = tagged.or_else(any) else { return false };
        let arrival = self.arrival_at(device, record, Path::Datapath);
        self.begin(cpu, record, frame, arrival, Path::Datapath);
        true
    }

    /// A bridge gives the host a packet, as the last thing that it does with it.
    fn handle_passed_up(&mut self, cpu: usize, record: &Record<'_>) {
        if !record.is(flag::RECEIVED) {
            return;
        }
        let Some(root) = self.identify(cpu, record) else {
            return self.handle_stranger(cpu, record);
        };
        self.trail(root).is_with_host = true;
        self.hold_on(cpu, root, record.buffer, true, false);
    }

    #[inline]
    pub(super) fn handle_egress(
        &mut self,
        cpu: usize,
        record: &Record<'_>,
        sending: Option<Sending>,
    ) {
        let from_above = sending
            .filter(|above| above.flags & flag::STACKED != 0 && above.skb == record.buffer.skb);
        let found = match from_above {
            Some(above) if above.flags & flag::OVS_PORT != 0 => {
                // The copy has left the datapath's port already, but may yet fail beneath it.
                self.cpus[cpu].sending = Some(Sending { device: record.device, ..above });
                return;
            }
            Some(above) => {
                self.for_pieces(above.id, record.frame, |tracker, id| {
                    tracker.assembler[id].retract()
                });
                let trail = self.trail(above.id);
                if trail.path == Path::Sent && record.is(flag::BRIDGE) {
                    trail.path = Path::SentToBridge;
                }
                Some(above.id)
            }
            None => self.identify(cpu, record),
        };
        let is_own = !record.is(flag::RECEIVED);
        let may_be_a_copy =
            self.cpus[cpu].has_strangers && !record.is(flag::BRIDGE | flag::OVS_INTERNAL);
        let root = match found {
            Some(root) => Some(root),
            None if !is_own || record.ovs_action == action::OUTPUT || may_be_a_copy => {
                self.handle_stranger(cpu, record);
                None
            }
            None if record.is(flag::OVS_INTERNAL) => None,
            None => {
                let path = if record.is(flag::BRIDGE) { Path::SentToBridge } else { Path::Sent };
                Some(self.begin(
                    cpu,
                    record,
                    record.frame,
                    Some(Arrival::new(record.time, Port::LOCAL)),
                    path,
                ))
            }
        };
        match root {
            Some(root) if record.is(flag::BRIDGE) => self.trail(root).is_with_host = false,
            Some(_) if is_own && record.is(flag::OVS_INTERNAL) => {}
            Some(root) => {
                let port = self.topology.port(record.device, record.tunnel, Way::Out);
                self.add_copy(root, record, record.device, port, None);
                let &Record { device, flags, .. } = record;
                self.cpus[cpu].sending =
                    Some(Sending { id: root, skb: record.buffer.skb, device, flags });
            }
            None => {}
        }
        if record.is(flag::OVS_INTERNAL) {
            let arrival = match is_own && self.is_host(record) {
                true => Some(Arrival::new(record.time, Port::LOCAL)),
                false => self.arrival_at(record.device, record, Path::Datapath),
            };
            self.cpus[cpu].sending = None;
            self.begin(cpu, record, record.frame, arrival, Path::Datapath);
        }
    }

    /// The datapath sends a packet to the controller, or to an internal port.
    pub(super) fn handle_delivery(&mut self, cpu: usize, record: &Record<'_>) {
        let Some(root) = self.identify(cpu, record) else {
            return self.handle_stranger(cpu, record);
        };
        let port = match record.kind {
            // Nothing says which bridge's controller a packet-out from no port is sent to.
            Kind::PacketIn if self.trail(root).needs_copy && self.topology.is_bridge() => return,
            Kind::PacketIn => Some(Port::CONTROLLER),
            _ if self.is_host(record) => Some(Port::LOCAL),
            _ => self.topology.port(record.device, record.tunnel, Way::Out),
        };
        self.add_copy(root, record, record.device, port, None);
    }

    #[inline]
    fn add_copy(
        &mut self,
        root: Id,
        record: &Record<'_>,
        device: u32,
        port: Option<Port>,
        unsent: Option<DropCause>,
    ) {
        self.heard_of(root);
        let trail = self.trail(root);
        let Some(port) = port else {
            if !trail.needs_copy {
                trail.doubt = Some(gap::PORT);
            }
            return;
        };
        let frame = Frame {
            length: record.frame.length.saturating_add(trail.further_segments),
            ..record.frame
        };
        if record.frame.bytes.len() < record.frame.length as usize
            && Outline::of(record.frame).hides_fields(record.frame)
        {
            trail.doubt = Some(gap::HEADERS);
        }
        let egress = Egress {
            tunnel_id: self.topology.tunnel_id(device, record.tunnel),
            ..Egress::new(port)
        };
        self.for_pieces(root, record.frame, |tracker, id| {
            tracker.assembler[id].egress(egress, frame);
            if let Some(cause) = unsent {
                tracker.assembler[id].unsent(cause);
            }
        });
    }

    /// Something has been done with a packet, so it is neither with the host nor being reassembled.
    #[inline]
    pub(super) fn heard_of(&mut self, root: Id) {
        let trail = self.trail(root);
        trail.is_with_host = false;
        if trail.awaits_fragments {
            self.remove_fragment(root);
        }
    }

    pub(super) fn handle_drop(
        &mut self,
        cpu: usize,
        record: &Record<'_>,
        sending: Option<Sending>,
    ) {
        if let Some(sent) =
            sending.filter(|sent| (sent.skb, sent.device) == (record.buffer.skb, record.device))
        {
            if let Fate::Dropped(cause) | Fate::Unsent(cause) = self.reasons.fate(record, true) {
                self.for_pieces(sent.id, record.frame, |tracker, id| {
                    tracker.assembler[id].unsent(cause)
                });
            }
            return;
        }
        if matches!(self.reasons.fate(record, false), Fate::Unaffected) {
            // A listener's clone may be dropped between an egress and the next step beneath it.
            self.cpus[cpu].sending = sending;
            return;
        }
        let Some(root) = self.identify(cpu, record) else { return };
        let output = self
            .topology
            .output(record.ovs_argument)
            .filter(|_| record.ovs_action == action::OUTPUT);
        let is_leaving = record.is(flag::BRIDGE_PORT) && record.device != self.trail(root).device;
        let (device, cause) = match (output, self.reasons.fate(record, is_leaving)) {
            (Some(output), _) => {
                (output.device, self.reasons.of_output(record, output.mtu, output.is_up))
            }
            (_, Fate::Unsent(cause)) => (record.device, cause),
            (_, Fate::Dropped(cause)) => {
                self.heard_of(root);
                return self.assembler[root].dropped(cause);
            }
            (_, Fate::Unaffected) => return,
        };
        let port = self.topology.port(device, record.tunnel, Way::Out);
        self.add_copy(root, record, device, port, Some(cause));
    }
}
