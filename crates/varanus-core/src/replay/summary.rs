//! What a replay saw.

use std::fmt;

use ofpp_engine::{Engine, QueryId};
use ofpp_wire::{Field, RuleTree};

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

impl Summary {
    pub(super) fn new(
        tree: &RuleTree,
        engine: &Engine,
        id: QueryId,
        unknown_ports: Vec<String>,
        unexplained_drops: u64,
    ) -> Summary {
        const INSTALLED: &str = "the query is installed, in an engine that counts";
        let statistics = engine.statistics(id).expect(INSTALLED);
        let coverage = engine.coverage(id).expect(INSTALLED);
        let stages = tree.stages().expect(INSTALLED);
        let observations = stages.stages.iter().enumerate().map(|(index, stage)| Observation {
            name: tree.names().observations[index].clone(),
            negative: stage.negative,
            events: coverage.triggers[index],
            blockers: stage.blocker.as_ref().map(|_| coverage.blockers[index]),
        });
        Summary {
            query: tree.name().into(),
            packets: engine.packets(),
            malformed: engine.malformed(),
            matches: statistics.matches,
            suppressed: stages.once.as_ref().map(|_| statistics.suppressed),
            undecided: coverage.undecided,
            overflows: statistics.overflows,
            unknown_ports,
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
