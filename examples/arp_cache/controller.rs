//! An ARP cache at the edge of a network, as an OpenFlow controller. It answers the requests that
//! it can, so that they need not be broadcast. Everything but ARP is left to `NORMAL`.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use etherparse::{
    ArpEthIpv4Packet, ArpOperation, ArpPacket, EtherType, Ethernet2Header, PacketBuilder,
};
use example_harness::Controller;
use varanus::Port;
use varanus::openflow::{Action, FlowMatch, FlowMod, Message, PacketIn, PacketOut, oxm, port};

/// The port that leads to the rest of the network.
pub const CORE: u16 = 1;
/// The ports of the hosts.
pub const EDGE: [u16; 3] = [2, 3, 4];
const LIFETIME: Duration = Duration::from_secs(300);

/// A mistake to make on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    AlsoBroadcasts,
    AnswerFromAskersPort,
    SkipsCore,
    NeverUpdates,
}

struct Entry {
    mac: [u8; 6],
    learned: Instant,
}

pub struct ArpCache {
    entries: HashMap<[u8; 4], Entry>,
    bug: Option<Bug>,
}

impl Controller for ArpCache {
    fn connected(&mut self) -> Vec<Message> {
        let arp = FlowMatch::new().with(oxm::ETH_TYPE, EtherType::ARP.0);
        vec![
            FlowMod::add(arp).apply([Action::output(Port::CONTROLLER)]).into(),
            FlowMod::add(FlowMatch::new()).priority(0).apply([Action::output(port::NORMAL)]).into(),
        ]
    }

    fn received(&mut self, message: Message) -> Vec<Message> {
        let Message::PacketIn(packet) = message else { return Vec::new() };
        let Some(arp) = parse(&packet.data) else { return vec![self.pass_on(packet)] };
        self.learn(&arp);
        match self.answer(&arp, packet.in_port()) {
            Some(answer) if self.bug == Some(Bug::AlsoBroadcasts) => {
                vec![answer, self.pass_on(packet)]
            }
            Some(answer) => vec![answer],
            None => vec![self.pass_on(packet)],
        }
    }
}

impl ArpCache {
    pub fn new(bug: Option<Bug>) -> ArpCache {
        ArpCache { entries: HashMap::new(), bug }
    }

    fn learn(&mut self, arp: &ArpEthIpv4Packet) {
        self.entries.retain(|_, entry| entry.learned.elapsed() < LIFETIME);
        let is_known = self.entries.contains_key(&arp.sender_ipv4);
        if is_probe(arp) || (is_known && self.bug == Some(Bug::NeverUpdates)) {
            return;
        }
        let entry = Entry { mac: arp.sender_mac, learned: Instant::now() };
        self.entries.insert(arp.sender_ipv4, entry);
    }

    /// The cache's own answer. Probes and announcements are for the hosts themselves.
    fn answer(&self, request: &ArpEthIpv4Packet, asker: Port) -> Option<Message> {
        let is_announcement = request.sender_ipv4 == request.target_ipv4;
        if request.operation != ArpOperation::REQUEST || is_probe(request) || is_announcement {
            return None;
        }
        let reply = ArpEthIpv4Packet {
            operation: ArpOperation::REPLY,
            sender_mac: self.entries.get(&request.target_ipv4)?.mac,
            sender_ipv4: request.target_ipv4,
            target_mac: request.sender_mac,
            target_ipv4: request.sender_ipv4,
        };
        let mut frame = Vec::new();
        let ethernet = PacketBuilder::ethernet2(reply.sender_mac, reply.target_mac);
        ethernet.arp(reply.into()).write(&mut frame).ok()?;

        let mut answer = PacketOut::new(frame, [Action::output(asker)]);
        if self.bug == Some(Bug::AnswerFromAskersPort) {
            // A switch silently skips an output to the port that a packet came from.
            answer.in_port = asker;
        }
        Some(answer.into())
    }

    fn pass_on(&self, packet: PacketIn) -> Message {
        match self.bug {
            Some(Bug::SkipsCore) => packet.resume(EDGE.map(|port| Action::output(u32::from(port)))),
            _ => packet.resume([Action::output(port::NORMAL)]),
        }
        .into()
    }
}

/// A host asks whether an address is free.
fn is_probe(arp: &ArpEthIpv4Packet) -> bool {
    arp.sender_ipv4 == [0; 4]
}

/// Untagged ARP for IPv4.
pub fn parse(frame: &[u8]) -> Option<ArpEthIpv4Packet> {
    let (ethernet, payload) = Ethernet2Header::from_slice(frame).ok()?;
    let arp = (ethernet.ether_type == EtherType::ARP).then(|| ArpPacket::from_slice(payload))?;
    arp.ok()?.try_eth_ipv4().ok()
}
