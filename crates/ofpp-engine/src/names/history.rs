//! The names that each port bears and has borne. A match may come long after its packets, and by
//! then a port's number may have gone to another.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use ofpp_wire::{Port, Ports};

/// How many ended tenures are kept. A match from before them goes without those names.
const MAX_PAST: usize = 4096;

/// A place in the input: after this many packets, none of them later than this time.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub packets: u64,
    pub time: u64,
}

/// A stretch of the input in which a port keeps its names.
pub(crate) struct Tenure {
    pub names: Arc<[String]>,
    pub since: Moment,
}

#[derive(Default)]
pub(crate) struct History {
    pub ports: Ports,
    current: HashMap<Port, Tenure>,
    /// Each with its port and its last packet, in the order in which they ended.
    past: VecDeque<(Port, u64, Tenure)>,
}

impl History {
    pub fn is_empty(&self) -> bool {
        self.current.is_empty() && self.past.is_empty()
    }

    pub fn change(&mut self, ports: &Ports, now: Moment) {
        let ended = self.current.extract_if(|&port, tenure| *tenure.names != *ports.names(port));
        let saw_packets = ended.filter(|(_, tenure)| tenure.since.packets < now.packets);
        self.past.extend(saw_packets.map(|(port, tenure)| (port, now.packets, tenure)));
        self.past.drain(..self.past.len().saturating_sub(MAX_PAST));
        for (port, names) in ports.iter().filter(|(_, names)| !names.is_empty()) {
            self.current.entry(port).or_insert_with(|| Tenure { names: names.into(), since: now });
        }
        self.ports = ports.clone();
    }

    /// The port's tenure when the packet with this number passed, if it had names then.
    pub fn at(&self, port: Port, packet: u64) -> Option<&Tenure> {
        let recent = self.past.iter().rev().take_while(|(_, last, _)| *last >= packet);
        let earlier = recent.filter(|(own, ..)| *own == port).map(|(.., tenure)| tenure);
        let mut tenures = self.current.get(&port).into_iter().chain(earlier);
        tenures.find(|tenure| tenure.since.packets < packet)
    }
}
