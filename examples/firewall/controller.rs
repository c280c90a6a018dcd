//! A stateful firewall for IPv4, as an OpenFlow controller. It knows nothing of the properties.
//!
//! The first packet from an inside host to an outside one comes here. It opens a *hole* for the
//! replies and a shortcut for the packets behind it, so the rest stays in the switch.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket};
use example_harness::Controller;
use varanus::Port;
use varanus::openflow::{Action, FlowMatch, FlowMod, Message, PacketIn, oxm};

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

/// A mistake to make on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    BlockRankedLow,
    FirstPacketDropped,
    HoleBackwards,
    HoleTooWide,
}

pub struct Firewall {
    /// The open holes, each with the cookie of its newest flow.
    holes: HashMap<FlowMatch, u64>,
    last_cookie: u64,
    bug: Option<Bug>,
}

impl Controller for Firewall {
    fn connected(&mut self) -> Vec<Message> {
        let block = if self.bug == Some(Bug::BlockRankedLow) { ALLOW - 1 } else { BLOCK };
        let arp = |port| from(port, EtherType::ARP);
        let flows = [
            FlowMod::add(ipv4(OUTSIDE).with(oxm::IPV4_SRC, BLOCKED)).priority(block),
            FlowMod::add(ipv4(INSIDE).with(oxm::IPV4_SRC, BLOCKED)).priority(block),
            forward(arp(INSIDE), OUTSIDE),
            forward(arp(OUTSIDE), INSIDE),
            forward(ipv4(INSIDE), Port::CONTROLLER).priority(ASK),
            // The switch's flow cache lags behind its table, so a drop here would lose the first
            // replies through a new hole.
            forward(ipv4(OUTSIDE), Port::CONTROLLER).priority(ASK),
        ];
        flows.map(Message::from).into()
    }

    fn received(&mut self, message: Message) -> Vec<Message> {
        match message {
            Message::PacketIn(packet) => match (packet.in_port(), addresses(&packet.data)) {
                (INSIDE, Some((inner, outer))) => self.let_out(packet, inner, outer),
                (OUTSIDE, Some((outer, inner))) if self.is_open(inner, outer) => {
                    vec![packet.resume([Action::output(INSIDE)]).into()]
                }
                _ => vec![packet.resume([]).into()],
            },
            Message::FlowRemoved(flow) => {
                self.holes.retain(|_, cookie| *cookie != flow.cookie);
                Vec::new()
            }
            _ => Vec::new(),
        }
    }
}

impl Firewall {
    pub fn new(bug: Option<Bug>) -> Firewall {
        Firewall { holes: HashMap::new(), last_cookie: 0, bug }
    }

    fn let_out(&mut self, packet: PacketIn, inner: Ipv4Addr, outer: Ipv4Addr) -> Vec<Message> {
        let replies = self.replies(inner, outer);
        self.last_cookie += 1;
        self.holes.insert(replies.clone(), self.last_cookie);
        let mut hole = forward(replies, INSIDE).hard_timeout(HOLE_LIFE).report_removal();
        hole.cookie = self.last_cookie;

        let shortcut = forward(between(INSIDE, inner, outer), OUTSIDE).hard_timeout(SHORTCUT_LIFE);
        let onward = match self.bug {
            Some(Bug::FirstPacketDropped) => None,
            _ => Some(Action::output(OUTSIDE)),
        };
        vec![hole.into(), shortcut.into(), packet.resume(onward).into()]
    }

    fn is_open(&self, inner: Ipv4Addr, outer: Ipv4Addr) -> bool {
        self.holes.contains_key(&between(OUTSIDE, outer, inner))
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
