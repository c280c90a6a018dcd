//! Matches, grouped by cause and by host, in bounded memory.

use std::collections::HashMap;

use ofpp_wire::{Field, Match, Value};

use super::selection::Property;

/// Past this many hosts, a cause's further matches make one finding with no host.
const MOST_HOSTS: usize = 10_000;

/// Whom a match is about, and the field that says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Host {
    pub field: Field,
    pub value: Value,
}

/// The matches of one property that are about one host.
pub struct Finding {
    pub host: Option<Host>,
    pub count: u64,
    pub first: Match,
    /// Where the first was made, in a live scan.
    pub switch: Option<String>,
}

/// A property, and what it has found.
pub struct Cause {
    pub property: Property,
    pub findings: Vec<Finding>,
    /// Matches that its `report once` held back.
    pub repeats: u64,
    /// Matches that are in no finding, since lost events could have ruled them out.
    pub uncertain: u64,
    /// Each host's place among the findings, while matches still come.
    places: HashMap<Option<Host>, usize>,
}

impl Cause {
    pub fn new(property: Property) -> Cause {
        Cause { property, findings: Vec::new(), repeats: 0, uncertain: 0, places: HashMap::new() }
    }

    pub fn add(&mut self, found: &Match, switch: Option<&str>) {
        // A clue only ever argues for caution, so a doubtful one counts too.
        if found.is_uncertain() && !self.property.is_clue() {
            self.uncertain += 1;
            return;
        }
        let host = self.property.check.host_of(found);
        let host =
            host.filter(|_| self.places.len() < MOST_HOSTS || self.places.contains_key(&host));
        let place = *self.places.entry(host).or_insert_with(|| {
            let (first, switch) = (found.clone(), switch.map(String::from));
            self.findings.push(Finding { host, count: 0, first, switch });
            self.findings.len() - 1
        });
        self.findings[place].count += 1;
    }

    pub fn count(&self) -> u64 {
        self.findings.iter().map(|finding| finding.count).sum()
    }
}
