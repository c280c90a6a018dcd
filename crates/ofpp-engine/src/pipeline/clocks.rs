//! Marks a network-wide query's candidates and counts that depend on how the clocks lie.

use crate::plan::{Report, Skew};

pub(super) struct Clocks {
    /// When the query started.
    start: u64,
    /// The switch and the time of the latest candidate.
    latest: Option<(Option<u64>, u64)>,
    /// The time of the latest from any other switch.
    elsewhere: Option<u64>,
}

impl Clocks {
    pub fn new(start: u64) -> Clocks {
        Clocks { start, latest: None, elsewhere: None }
    }

    /// Takes each candidate in turn.
    #[inline(never)]
    pub fn doubts_candidate(&mut self, plan: &Report, skew: &Skew, run: &[u64]) -> bool {
        let switches = plan.switches.iter().map(|switch| switch.cells(run)[0]);
        let switch = switches.clone().next_back();
        if let Some((_, time)) =
            self.latest.replace((switch, run[plan.time])).filter(|it| it.0 != switch)
        {
            self.elsewhere = Some(time);
        }
        let times = plan.sightings.iter().flat_map(|&(.., time)| time).map(|time| run[time]);
        !skew.is_sure_of(self.start, times.zip(switches))
    }

    /// For the latest candidate, whose count looked back `span` of the `over` that it may. One from
    /// another switch that came just before may really have come after.
    pub fn doubts_count(&self, skew: &Skew, now: u64, span: u64, over: u64) -> bool {
        let is_near = |time: u64| now - time <= skew.bound;
        let is_at_edge = |time: u64| now - time <= span && span.saturating_add(skew.bound) > over;
        !skew.counts_by_switch
            && self.elsewhere.is_some_and(|time| is_near(time) || is_at_edge(time))
    }
}
