//! What a replay saw.

use std::collections::BTreeSet;
use std::fmt;

use ofpp_engine::Coverage;
use ofpp_wire::{Field, PortRef, Statistics, SwitchName};

use super::site::Entry;
use crate::text::{counted, printable};

/// What one query saw. It prints as its part of the summary of `varanus replay`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    query: String,
    /// Packets played.
    pub packets: u64,
    /// Packets with a damaged header.
    pub malformed: u64,
    /// Matches made.
    pub matches: u64,
    /// Matches that `report once` held back, if the query has that clause.
    pub suppressed: Option<u64>,
    /// Deadlines after the last timestamp.
    pub undecided: u64,
    /// How often the query reached a cap.
    pub overflows: u64,
    /// The names in the query that no port ever bore.
    pub unknown_ports: Vec<String>,
    unknown_switches: BTreeSet<SwitchName>,
    /// Drops that gave no reason, if the query asks for it.
    unexplained_drops: u64,
    observations: Vec<Observation>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Observation {
    name: String,
    negative: bool,
    events: u64,
    blockers: Option<u64>,
}

/// What is the same for every query.
#[derive(Clone, Copy)]
pub(super) struct Totals {
    pub packets: u64,
    pub malformed: u64,
    pub unexplained_drops: u64,
}

impl Summary {
    /// Takes the counters of each engine that ran the query, and the names in it that nothing bore.
    pub(super) fn new(
        Entry { query, stages, .. }: &Entry,
        Totals { packets, malformed, unexplained_drops }: Totals,
        counters: Vec<(Statistics, Coverage)>,
        unknown_ports: Vec<PortRef>,
        unknown_switches: BTreeSet<SwitchName>,
    ) -> Summary {
        let sum = |count: &dyn Fn(&Statistics, &Coverage) -> u64| -> u64 {
            counters.iter().map(|(statistics, coverage)| count(statistics, coverage)).sum()
        };
        let observations = stages.stages.iter().enumerate().map(|(index, stage)| Observation {
            name: query.tree().names().observations[index].clone(),
            negative: stage.negative,
            events: sum(&|_, it| it.triggers[index]),
            blockers: stage.blocker.as_ref().map(|_| sum(&|_, it| it.blockers[index])),
        });
        let text = |port| if let PortRef::Name(name) = port { Some(name) } else { None };
        Summary {
            query: query.name().into(),
            packets,
            malformed,
            matches: sum(&|it, _| it.matches),
            suppressed: stages.once.as_ref().map(|_| sum(&|it, _| it.suppressed)),
            undecided: sum(&|_, it| it.undecided),
            overflows: sum(&|it, _| it.overflows),
            unknown_ports: unknown_ports.into_iter().filter_map(text).collect(),
            unknown_switches,
            unexplained_drops: if stages.reads(Field::DropReason) { unexplained_drops } else { 0 },
            observations: observations.collect(),
        }
    }

    /// How many events matched the observation with this identifier, if there is one.
    pub fn events(&self, observation: &str) -> Option<u64> {
        self.observations.iter().find(|known| known.name == observation).map(|known| known.events)
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let matches = counted(self.matches, "match", "matches");
        let undecided = counted(self.undecided, "undecided deadline", "undecided deadlines");
        let suppressed = self.suppressed.map_or(String::new(), |it| format!(", {it} suppressed"));
        write!(f, "{}: {matches}{suppressed}, {undecided}", printable(&self.query))?;
        if self.overflows > 0 {
            let overflows = counted(self.overflows, "overflow", "overflows");
            write!(f, ", {overflows} (matches may be missing)")?;
        }
        let mut reached = true;
        for Observation { name, negative, events, blockers } in &self.observations {
            let verb = if *negative { "not see" } else { "see" };
            write!(f, "\n  {verb} {}: {}", printable(name), counted(*events, "event", "events"))?;
            if let Some(blockers) = blockers {
                write!(f, ", {}", counted(*blockers, "blocker", "blockers"))?;
            }
            if reached && !negative && *events == 0 {
                write!(f, " (no run got past this observation)")?;
                reached = false;
            }
        }
        for name in &self.unknown_ports {
            write!(f, "\n  no port was ever called {name:?}")?;
        }
        for name in &self.unknown_switches {
            write!(f, "\n  no switch was ever called {name:?}")?;
        }
        if self.unexplained_drops > 0 {
            write!(
                f,
                "\n  {} gave no `dropReason`",
                counted(self.unexplained_drops, "drop", "drops")
            )?;
        }
        Ok(())
    }
}
