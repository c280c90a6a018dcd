//! What a query's counters say of it: how far its runs got, and what it costs.

use crate::Statistics;
use crate::tree::{Names, Stages};

/// One of a query's observations. [`Statistics::reached`] has a count for each.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Observation {
    /// Its identifier; for `until`, the trigger's.
    pub name: String,
    /// Whether it is a `not see`. An event that reaches such a one ends a run.
    pub negative: bool,
}

impl Observation {
    #[doc(hidden)]
    pub fn all(names: &Names, query: &Stages) -> Vec<Observation> {
        let named = names.observations.iter().zip(&query.stages);
        named
            .map(|(name, stage)| Observation { name: name.clone(), negative: stage.negative })
            .collect()
    }
}

impl Statistics {
    /// Whether the query with these observations has had anything to check: an event has reached
    /// the first, or that one waits for an absence. `None` if the switch does not say.
    pub fn has_started(&self, observations: &[Observation]) -> Option<bool> {
        Some(*self.reached.first()? > 0 || observations.first()?.negative)
    }

    /// Unlike the work itself, this compares between queries that were installed at different times.
    #[doc(hidden)]
    pub fn work_per_packet(&self) -> f64 {
        if self.packets == 0 { 0.0 } else { self.work as f64 / self.packets as f64 }
    }
}
