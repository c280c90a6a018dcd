//! `count` and `report once`, by keeping each group's history in a list.

use std::collections::HashMap;

use ofpp_wire::tree::{Count, Once, Stages};
use ofpp_wire::{Counted, RawMatch, Time, Value};

/// A candidate's values at some places of its witness.
type Values = Vec<Option<Value>>;

/// A query's clauses, with what they remember.
pub(super) struct Clauses {
    count: Option<Count>,
    once: Option<Once>,
    /// Each group's latest candidates, oldest first. With `distinct`, one for each value.
    windows: HashMap<Values, Vec<(Time, Values)>>,
    last_reports: HashMap<Values, Time>,
    /// How many candidates `report once` has held back.
    pub suppressed: u64,
}

impl Clauses {
    pub fn new(Stages { count, once, .. }: Stages) -> Clauses {
        let (windows, last_reports) = Default::default();
        Clauses { count, once, windows, last_reports, suppressed: 0 }
    }

    /// The match that a candidate becomes, if any.
    pub fn admit(&mut self, mut candidate: RawMatch) -> Option<RawMatch> {
        let now = candidate.time;
        let values = |places: &[usize]| places.iter().map(|&at| candidate.witness[at]).collect();
        if let Some(count) = &self.count {
            let value: Values = values(&count.distinct);
            let window = self.windows.entry(values(&count.per)).or_default();
            window.retain(|(time, earlier)| {
                now.since(*time) <= count.over && (value.is_empty() || *earlier != value)
            });
            window.push((now, value));
            let surplus = window.len().checked_sub(count.at_least as usize)?;
            window.drain(..surplus);
            candidate.counted =
                Some(Counted { count: count.at_least, span: now.since(window[0].0) });
        }
        if let Some(once) = &self.once {
            let group = values(&once.per);
            let silences = |last: &Time| once.quiet.is_none_or(|quiet| now.since(*last) <= quiet);
            if self.last_reports.get(&group).is_some_and(silences) {
                self.suppressed += 1;
                return None;
            }
            self.last_reports.insert(group, now);
        }
        Some(candidate)
    }
}
