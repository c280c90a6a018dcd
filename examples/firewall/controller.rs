//! A stateful firewall for IPv4, as an OpenFlow controller. It knows nothing of the properties.
//!
//! The first packet from an inside host to an outside one comes here. It opens a *hole* for the
//! replies and a shortcut for the packets behind it, so the rest stays in the switch.

use std::net::Ipv4Addr;

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket};
use example_harness::Controller;
use varanus::Port;
use varanus::openflow::{Action, FlowMatch, FlowMod, Message, PacketIn, oxm, port};

use crate::site::{BLOCKED, INSIDE, OUTSIDE, WINDOW};

/// After this many seconds a shortcut goes, so the next packet comes here and renews its hole.
const SHORTCUT_LIFE: u16 = 5;
/// A hole outlives the last packet to take its shortcut by the window. The extra seconds are for
/// the switch, which may remove the shortcut late.
const HOLE_LIFE: u16 = SHORTCUT_LIFE + WINDOW.as_secs() as u16 + 5;

// Priorities: the highest flow that matches a packet applies.
const BLOCK: u16 = 300;
const ALLOW: u16 = 200;
const ASK: u16 = 100;

// A packet's metadata; see `try_again`.
const FIRST_TRY: u64 = 0;
const SECOND_TRY: u64 = 1;

/// A mistake to make on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    BlockRankedLow,
    FirstPacketDropped,
    HoleBackwards,
    HoleTooWide,
}

/// All its state is in the switch's flow table.
pub struct Firewall {
    pub bug: Option<Bug>,
}

impl Controller for Firewall {
    fn connected(&mut self) -> Vec<Message> {
        let block = if self.bug == Some(Bug::BlockRankedLow) { ALLOW - 1 } else { BLOCK };
        let ask = |packets| forward(packets, Port::CONTROLLER).priority(ASK);
        let flows = [
            FlowMod::add(ipv4(OUTSIDE).with(oxm::IPV4_SRC, BLOCKED)).priority(block),
            FlowMod::add(ipv4(INSIDE).with(oxm::IPV4_SRC, BLOCKED)).priority(block),
            forward(from(INSIDE, EtherType::ARP), OUTSIDE),
            forward(from(OUTSIDE, EtherType::ARP), INSIDE),
            ask(ipv4(INSIDE)),
            ask(ipv4(OUTSIDE).with(oxm::METADATA, FIRST_TRY)),
            // The switch drops what matches no flow.
        ];
        flows.map(Message::from).into()
    }

    fn received(&mut self, message: Message) -> Vec<Message> {
        let Message::PacketIn(packet) = message else { return Vec::new() };
        match (packet.in_port(), addresses(&packet.data)) {
            (INSIDE, Some((inner, outer))) => self.let_out(packet, inner, outer),
            (OUTSIDE, _) => vec![try_again(packet)],
            _ => vec![packet.resume([]).into()],
        }
    }
}

impl Firewall {
    fn let_out(&self, packet: PacketIn, inner: Ipv4Addr, outer: Ipv4Addr) -> Vec<Message> {
        let hole = forward(self.replies(inner, outer), INSIDE).hard_timeout(HOLE_LIFE);
        let shortcut = forward(between(INSIDE, inner, outer), OUTSIDE).hard_timeout(SHORTCUT_LIFE);
        let onward = match self.bug {
            Some(Bug::FirstPacketDropped) => packet.resume([]),
            _ => packet.resume([Action::output(OUTSIDE)]),
        };
        // The hole must be open before anything goes out.
        vec![hole.into(), Message::BarrierRequest, shortcut.into(), onward.into()]
    }

    /// The packets that a hole lets in.
    fn replies(&self, inner: Ipv4Addr, outer: Ipv4Addr) -> FlowMatch {
        match self.bug {
            Some(Bug::HoleBackwards) => between(OUTSIDE, inner, outer),
            Some(Bug::HoleTooWide) => ipv4(OUTSIDE).with(oxm::IPV4_DST, inner),
            _ => between(OUTSIDE, outer, inner),
        }
    }
}

/// The switch's flow cache lags behind its table, so the first replies through a new hole may miss
/// it. A packet from the outside is dropped only once the table itself has had its say.
fn try_again(packet: PacketIn) -> Message {
    let mark = Action::set_field(oxm::METADATA, SECOND_TRY);
    packet.resume([mark, Action::output(port::TABLE)]).into()
}

fn from(port: Port, protocol: EtherType) -> FlowMatch {
    FlowMatch::new().with(oxm::IN_PORT, port).with(oxm::ETH_TYPE, protocol.0)
}

fn ipv4(port: Port) -> FlowMatch {
    from(port, EtherType::IPV4)
}

fn between(port: Port, source: Ipv4Addr, destination: Ipv4Addr) -> FlowMatch {
    ipv4(port).with(oxm::IPV4_SRC, source).with(oxm::IPV4_DST, destination)
}

fn forward(packets: FlowMatch, to: Port) -> FlowMod {
    FlowMod::add(packets).priority(ALLOW).apply([Action::output(to)])
}

/// An IPv4 frame's source and destination.
fn addresses(frame: &[u8]) -> Option<(Ipv4Addr, Ipv4Addr)> {
    let network = LaxSlicedPacket::from_ethernet(frame).ok()?.net?;
    let LaxNetSlice::Ipv4(ip) = network else { return None };
    Some((ip.header().source_addr(), ip.header().destination_addr()))
}
