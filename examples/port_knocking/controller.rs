//! Port knocking, as an OpenFlow controller. A host that sends to three ports in turn, and to no
//! other in between, may then reach the service.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use etherparse::{EtherType, IpNumber, NetSlice, SlicedPacket, TransportSlice};
use example_harness::Controller;
use varanus::Port;
use varanus::openflow::{Action, FlowMatch, FlowMod, Message, oxm};

pub const INSIDE: u16 = 1;
pub const OUTSIDE: u16 = 2;
/// TCP or UDP ports.
pub const KNOCKS: [u16; 3] = [7000, 8000, 9000];
/// A TCP port.
pub const SERVICE: u16 = 22;
/// The longest gap between knocks.
const GAP: Duration = Duration::from_secs(60);
/// The service closes to a host that has not used it for this many seconds.
const IDLE: u16 = 30;

/// A mistake to make on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    KnocksPass,
    NoFreshStart,
    SharedProgress,
}

pub struct Doorman {
    /// How many right knocks each host has made in a row, and when it made the last.
    progress: HashMap<Ipv4Addr, (usize, Instant)>,
    bug: Option<Bug>,
}

impl Controller for Doorman {
    fn connected(&mut self) -> Vec<Message> {
        let arp = from(OUTSIDE).with(oxm::ETH_TYPE, EtherType::ARP.0);
        let ask = FlowMod::add(ipv4_from_outside()).priority(0);
        vec![
            FlowMod::add(from(INSIDE)).apply([output(OUTSIDE)]).into(),
            FlowMod::add(arp).apply([output(INSIDE)]).into(),
            ask.apply([Action::output(Port::CONTROLLER)]).into(),
        ]
    }

    fn received(&mut self, message: Message) -> Vec<Message> {
        let Message::PacketIn(packet) = message else { return Vec::new() };
        let Some((host, port)) = host_and_port(&packet.data) else {
            return vec![packet.resume([]).into()];
        };
        let opening = self.knock(host, port).then(|| open_to(host).into());
        let passes = self.bug == Some(Bug::KnocksPass) && KNOCKS.contains(&port);
        let verdict = packet.resume(passes.then(|| output(INSIDE)));
        opening.into_iter().chain([verdict.into()]).collect()
    }
}

impl Doorman {
    pub fn new(bug: Option<Bug>) -> Doorman {
        Doorman { progress: HashMap::new(), bug }
    }

    /// Notes a knock, and says whether it ends the sequence.
    fn knock(&mut self, host: Ipv4Addr, port: u16) -> bool {
        let host = if self.bug == Some(Bug::SharedProgress) { Ipv4Addr::UNSPECIFIED } else { host };
        self.progress.retain(|_, (_, last)| last.elapsed() < GAP);
        let before = self.progress.remove(&host).map_or(0, |(count, _)| count);
        let count = if port == KNOCKS[before] {
            before + 1
        } else {
            usize::from(port == KNOCKS[0] && self.bug != Some(Bug::NoFreshStart))
        };
        if (1..KNOCKS.len()).contains(&count) {
            self.progress.insert(host, (count, Instant::now()));
        }
        count == KNOCKS.len()
    }
}

fn open_to(host: Ipv4Addr) -> FlowMod {
    let tcp = ipv4_from_outside().with(oxm::IPV4_SRC, host).with(oxm::IP_PROTO, IpNumber::TCP.0);
    FlowMod::add(tcp.with(oxm::TCP_DST, SERVICE)).idle_timeout(IDLE).apply([output(INSIDE)])
}

fn from(port: u16) -> FlowMatch {
    FlowMatch::new().with(oxm::IN_PORT, Port::new(port.into()))
}

fn ipv4_from_outside() -> FlowMatch {
    from(OUTSIDE).with(oxm::ETH_TYPE, EtherType::IPV4.0)
}

fn output(port: u16) -> Action {
    Action::output(u32::from(port))
}

/// The source address and destination port of TCP or UDP over IPv4.
fn host_and_port(frame: &[u8]) -> Option<(Ipv4Addr, u16)> {
    let packet = SlicedPacket::from_ethernet(frame).ok()?;
    let NetSlice::Ipv4(ip) = packet.net? else { return None };
    let port = match packet.transport? {
        TransportSlice::Tcp(segment) => segment.destination_port(),
        TransportSlice::Udp(datagram) => datagram.destination_port(),
        _ => return None,
    };
    Some((ip.header().source_addr(), port))
}
