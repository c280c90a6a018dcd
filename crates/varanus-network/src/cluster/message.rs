//! Steps and reports, as they pass between processes.

use ofpp_engine::Report;
use ofpp_wire::control::{Envelope, QueryKey, Reply, SessionToken, VERSION};
use ofpp_wire::{Port, Ports, SwitchName, Time};
use serde::{Deserialize, Serialize};

use crate::Step;

/// A [`Step`] with its times in nanoseconds. Watermarks travel as timely's frontiers instead.
#[derive(Clone, Serialize, Deserialize)]
pub enum Message {
    Start(u64),
    Records(Option<SwitchName>, u64, Vec<u8>),
    Ports(Option<SwitchName>, u64, Vec<(u32, Vec<String>)>),
    Gap(u64, u64),
    End(u64),
}

impl Message {
    pub fn of(step: Step) -> Option<Message> {
        Some(match step {
            Step::Start(time) => Message::Start(time.as_nanos()),
            Step::Records(switch, since, records) => {
                Message::Records(switch, since.as_nanos(), records)
            }
            Step::Ports(switch, time, ports) => {
                let ports = ports.iter().map(|(port, names)| (port.number(), names.to_vec()));
                Message::Ports(switch, time.as_nanos(), ports.collect())
            }
            Step::Gap(from, until) => Message::Gap(from.as_nanos(), until.as_nanos()),
            Step::End(time) => Message::End(time.as_nanos()),
            Step::Watermark(_) => return None,
        })
    }

    pub fn into_step(self) -> Step {
        let time = Time::from_nanos;
        match self {
            Message::Start(nanos) => Step::Start(time(nanos)),
            Message::Records(switch, since, records) => Step::Records(switch, time(since), records),
            Message::Ports(switch, nanos, listed) => {
                let mut ports = Ports::default();
                listed.into_iter().for_each(|(port, names)| ports.add(Port::exact(port), names));
                Step::Ports(switch, time(nanos), ports)
            }
            Message::Gap(from, until) => Step::Gap(time(from), time(until)),
            Message::End(nanos) => Step::End(time(nanos)),
        }
    }
}

/// As a switch would send it.
pub fn encode(report: Report) -> Vec<u8> {
    let key = QueryKey { session: SessionToken(0), query: 0 };
    let reply = match report {
        Report::Match(found) => Reply::Matches { now: found.time, first: 1, matches: vec![found] },
        Report::Overflow(overflow) => Reply::Overflow(overflow),
    };
    reply.encode(&Envelope { openflow: 4, version: VERSION, xid: 0, key })
}

pub fn decode(message: &[u8]) -> Option<Report> {
    match Reply::decode(message).ok()? {
        Reply::Matches { mut matches, .. } => matches.pop().map(Report::Match),
        Reply::Overflow(overflow) => Some(Report::Overflow(overflow)),
        _ => None,
    }
}
