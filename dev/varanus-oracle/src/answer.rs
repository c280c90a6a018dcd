//! The matches that a query has on a trace, with every witness that each may carry.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ofpp_wire::{RawMatch, Time, Value};

/// One satisfying choice of events.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Way {
    /// The value for each of the query's labels.
    pub witness: Vec<Option<Value>>,
    /// The packet of each positive observation; empty if the executor does not keep them.
    pub packets: Vec<u64>,
    /// How many the query's `count` counted, and over how long.
    pub counted: Option<(u32, Duration)>,
}

/// The ways to each match, by the match's time and packet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Answer(pub BTreeMap<(Time, Option<u64>), BTreeSet<Way>>);

impl Answer {
    pub(crate) fn add(&mut self, time: Time, packet: Option<u64>, way: Way) {
        self.0.entry((time, packet)).or_default().insert(way);
    }

    /// The matches in order, each as `PACKET@TIME`.
    pub fn list(&self) -> Vec<String> {
        self.0.keys().map(|&(time, packet)| label(time, packet)).collect()
    }

    /// The same answer, with witnesses alone.
    pub fn without_packets(&self) -> Answer {
        let strip = |way: &Way| Way { packets: Vec::new(), ..way.clone() };
        Answer(self.0.iter().map(|(&at, ways)| (at, ways.iter().map(strip).collect())).collect())
    }

    /// Checks that an executor made exactly these matches, in order, each with a true witness.
    pub fn check(&self, matches: &[RawMatch]) -> Result<(), String> {
        let made: Vec<String> = matches.iter().map(|it| label(it.time, it.packet)).collect();
        if made != self.list() {
            return Err(format!("made {made:?}, expected {:?}", self.list()));
        }
        match matches.iter().find(|found| found.uncertain || !self.allows(found)) {
            Some(found) => Err(format!("no choice of events gives {found:?}")),
            None => Ok(()),
        }
    }

    /// Whether this is one of the matches, with a true witness.
    pub fn allows(&self, found: &RawMatch) -> bool {
        let packets: Vec<u64> = found.sightings.iter().map(|sighting| sighting.packet).collect();
        self.0.get(&(found.time, found.packet)).into_iter().flatten().any(|way| {
            way.witness == found.witness
                && way.counted == found.counted.map(|it| (it.count, it.span))
                && (packets.is_empty() || way.packets.is_empty() || way.packets == packets)
        })
    }
}

fn label(time: Time, packet: Option<u64>) -> String {
    format!("{}@{time}", packet.map_or("-".into(), |packet| packet.to_string()))
}
