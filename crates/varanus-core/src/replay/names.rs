//! Which of a query's port names an input bears. A trace lists only the ports that have names, so
//! it cannot say that a number is missing.

use std::collections::BTreeSet;

use ofpp_wire::tree::Stages;
use ofpp_wire::{PortRef, Ports};

pub(super) struct WatchedNames {
    all: Vec<PortRef>,
    missing: BTreeSet<PortRef>,
    never_borne: BTreeSet<PortRef>,
}

impl WatchedNames {
    pub fn new(query: &Stages) -> WatchedNames {
        let all = used(query);
        WatchedNames { never_borne: all.iter().cloned().collect(), missing: BTreeSet::new(), all }
    }

    /// The names that have come or gone, each with whether some port bears it now.
    pub fn update(&mut self, ports: &Ports) -> Vec<(PortRef, bool)> {
        let missing: BTreeSet<_> = self.all.iter().filter(|it| !ports.has(it)).cloned().collect();
        let changed = missing.symmetric_difference(&self.missing);
        let changes = changed.map(|name| (name.clone(), !missing.contains(name))).collect();
        self.never_borne.retain(|name| missing.contains(name));
        self.missing = missing;
        changes
    }

    pub fn was_borne(&self, name: &PortRef) -> bool {
        !self.never_borne.contains(name)
    }
}

/// The names of ports in a query.
pub(super) fn used(query: &Stages) -> Vec<PortRef> {
    query.ports().into_iter().filter(|port| matches!(port, PortRef::Name(_))).collect()
}
