//! A random flow table, which can be applied here or loaded into a real switch.

use std::fmt::Write;

use fastrand::Rng;
use ofpp_wire::{Field, Fields, Port, Value};

use super::packet::{complete, value};
use super::pick;

/// The only port that floods reach, since a switch's order among several is its own affair.
/// Packets come in at ports 1 to 3.
pub const FLOOD_PORT: u32 = 4;

#[derive(Clone, Copy)]
enum Action {
    Output(u32),
    Flood,
    Controller,
    SetSourceMac(Value),
    /// Of IPv4 packets only.
    SetSourceIp(Value),
}

struct Flow {
    tests: Vec<(Field, Value)>,
    actions: Vec<Action>,
}

/// What the switch does with a packet, by its port and its source and destination MACs.
pub struct Forwarding {
    /// Most specific first. Whatever matches none is dropped.
    flows: Vec<Flow>,
}

impl Forwarding {
    pub(super) fn new(rng: &mut Rng) -> Forwarding {
        let mut flows = Vec::new();
        for (port, source, destination) in (0..27).map(|n| (n % 3, n / 3 % 3, n / 9)) {
            let parts = [(Field::InPt, port), (Field::DlSrc, source), (Field::DlDst, destination)];
            // The third value of each MAC stands for all the others.
            let exact =
                parts.into_iter().filter(|&(field, index)| field == Field::InPt || index < 2);
            let tests = exact.map(|(field, index)| (field, value(field, index, false))).collect();
            let actions = (0..*pick(rng, &[0, 1, 1, 2, 2, 3, 4])).map(|_| action(rng)).collect();
            flows.push(Flow { tests, actions });
        }
        flows.sort_by_key(|flow| std::cmp::Reverse(flow.tests.len()));
        Forwarding { flows }
    }

    /// A packet's egresses.
    pub(super) fn forward(&self, arrival: &Fields) -> Vec<Fields> {
        let applies =
            |tests: &[(Field, Value)]| tests.iter().all(|&(f, v)| arrival.get(f) == Some(v));
        let flow = self.flows.iter().find(|flow| applies(&flow.tests));
        let (mut packet, mut copies) = (arrival.clone(), Vec::new());
        for &action in flow.into_iter().flat_map(|flow| &flow.actions) {
            match action {
                // OpenFlow does not send a packet back by the port's number.
                Action::Output(port)
                    if arrival.get(Field::InPt) == Some(Port::new(port).into()) => {}
                Action::Output(port) => copies.push(packet.egress(Port::new(port))),
                Action::Flood => {
                    copies.push(packet.egress(Port::new(FLOOD_PORT)).with(Field::Flooded, true))
                }
                Action::Controller => copies.push(packet.egress(Port::CONTROLLER)),
                Action::SetSourceMac(mac) => packet = complete(packet.with(Field::DlSrc, mac)),
                Action::SetSourceIp(ip) if packet.get(Field::DlTyp) == Some(0x0800u16.into()) => {
                    packet = packet.with(Field::NwSrc, ip);
                }
                Action::SetSourceIp(_) => {}
            }
        }
        if copies.is_empty() {
            copies.push(arrival.egress(Port::DROP));
        }
        copies
    }

    /// The same table in the syntax of `ovs-ofctl`.
    pub fn flows(&self) -> String {
        let mut text = String::new();
        for (index, Flow { tests, actions }) in self.flows.iter().enumerate() {
            for ipv4 in [true, false] {
                let test = |&(field, value): &(Field, Value)| match field {
                    Field::InPt => format!("in_port={value},"),
                    Field::DlSrc => format!("dl_src={value},"),
                    _ => format!("dl_dst={value},"),
                };
                let action = |action: &Action| match action {
                    Action::Output(port) => Some(format!("output:{port}")),
                    Action::Flood => Some("flood".into()),
                    Action::Controller => Some("controller".into()),
                    Action::SetSourceMac(mac) => Some(format!("mod_dl_src:{mac}")),
                    Action::SetSourceIp(ip) => ipv4.then(|| format!("mod_nw_src:{ip}")),
                };
                let priority = 2 * (self.flows.len() - index) + usize::from(ipv4);
                let tests: String =
                    tests.iter().map(test).chain(ipv4.then(|| "ip,".into())).collect();
                let actions: Vec<String> = actions.iter().filter_map(action).collect();
                let _ = writeln!(text, "priority={priority},{tests}actions={}", actions.join(","));
            }
        }
        text
    }
}

fn action(rng: &mut Rng) -> Action {
    match rng.u8(..10) {
        0 => Action::Flood,
        1 => Action::Controller,
        2 => Action::SetSourceMac(value(Field::DlSrc, rng.usize(..3), false)),
        3 => Action::SetSourceIp(value(Field::NwSrc, rng.usize(..3), false)),
        _ => Action::Output(rng.u32(1..=3)),
    }
}
