//! A learning switch, as an OpenFlow controller with two tables.
//!
//! The first table knows each source at its port, and sends other frames here. The second knows
//! each destination, and floods other frames.

use etherparse::Ethernet2Header;
use example_harness::Controller;
use varanus::openflow::{Action, FlowMatch, FlowMod, Message, PacketIn, oxm, port};
use varanus::{MacAddr, Port};

const DESTINATIONS: u8 = 1;
/// In seconds. A busy source is learned again this often...
const SOURCE_LIFE: u16 = 60;
/// ...so it stays a destination for at least four minutes after its last frame.
const DESTINATION_LIFE: u16 = 300;

/// A mistake to make on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    ForgetsAtOnce,
    PortOffByOne,
    MissesMoves,
    FloodsBack,
}

pub struct LearningSwitch {
    pub bug: Option<Bug>,
}

impl Controller for LearningSwitch {
    fn connected(&mut self) -> Vec<Message> {
        let mut flood = vec![Action::output(Port::FLOOD)];
        if self.bug == Some(Bug::FloodsBack) {
            flood.push(Action::output(port::IN_PORT));
        }
        let miss = || FlowMod::add(FlowMatch::new()).priority(0);
        vec![
            miss().apply([Action::output(Port::CONTROLLER)]).into(),
            miss().table(DESTINATIONS).apply(flood).into(),
        ]
    }

    fn received(&mut self, message: Message) -> Vec<Message> {
        let Message::PacketIn(packet) = message else { return Vec::new() };
        match Ethernet2Header::from_slice(&packet.data).map(|(it, _)| MacAddr::new(it.source)) {
            Ok(host) if !host.is_multicast() => self.learn(host, packet),
            _ => Vec::new(),
        }
    }
}

impl LearningSwitch {
    fn learn(&self, host: MacAddr, packet: PacketIn) -> Vec<Message> {
        let port = packet.in_port();
        let from_host = FlowMatch::new().with(oxm::ETH_SRC, host);
        let from_its_port = match self.bug {
            Some(Bug::MissesMoves) => from_host.clone(),
            _ => from_host.clone().with(oxm::IN_PORT, port),
        };
        let (way_to_host, life) = match self.bug {
            Some(Bug::PortOffByOne) => (Port::new(port.number() + 1), DESTINATION_LIFE),
            Some(Bug::ForgetsAtOnce) => (port, 1),
            _ => (port, DESTINATION_LIFE),
        };
        let to_host = FlowMod::add(FlowMatch::new().with(oxm::ETH_DST, host)).table(DESTINATIONS);
        vec![
            // If the host moves back to an earlier port, that must be news too.
            FlowMod::delete(from_host).into(),
            Message::BarrierRequest,
            FlowMod::add(from_its_port).hard_timeout(SOURCE_LIFE).goto_table(DESTINATIONS).into(),
            to_host.hard_timeout(life).apply([Action::output(way_to_host)]).into(),
            Message::BarrierRequest,
            packet.resume([Action::output(port::TABLE)]).into(),
        ]
    }
}
