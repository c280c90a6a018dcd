//! Which runs a gap may have let live, so that only their matches are uncertain.
//!
//! A run becomes a *suspect* by getting past a stage at which a lost event could have stopped it,
//! and so do the runs that it leads to. Rows have no room for a mark. Instead each stage keeps the
//! place at which a suspect last came to it, and suspects every run that came no later.

use crate::plan::{Keeping, Plan};
use crate::store::Position;

/// A run that gets past its stage.
pub(super) struct Passing {
    pub stage: usize,
    pub began: Position,
    pub now: Position,
    /// Whether a drop let it pass. That is also what a packet whose copies were lost looks like.
    pub on_drop: bool,
}

pub(super) struct Suspects {
    installed: u64,
    /// Events up to this time may have been lost.
    lost_until: Option<u64>,
    /// From this time on, no suspect can get any further.
    settled: u64,
    /// For each stage, when a suspect last came to it.
    latest: Vec<Option<Position>>,
    /// Whether the run that has just got past the last stage was one.
    pub at_end: bool,
    pub gaps: u64,
}

impl Suspects {
    pub fn new(plan: &Plan, now: u64) -> Suspects {
        let latest = vec![None; plan.stages.len()];
        Suspects { installed: now, lost_until: None, settled: 0, latest, at_end: false, gaps: 0 }
    }

    /// Events up to `until` were lost, and the clock shows `now`.
    pub fn handle_gap(&mut self, plan: &Plan, until: u64, now: u64) {
        if until < self.installed {
            return;
        }
        self.gaps += 1;
        self.lost_until = self.lost_until.max(Some(until));
        self.settled = self.settled.max(until + 1);
        // How long ago the loss began is not known, so a run that is already past such a stage
        // may owe that to it.
        let mut is_past_exposure = false;
        for (index, stage) in plan.stages.iter().enumerate() {
            if is_past_exposure {
                self.suspect(index, Position { time: now, sequence: u64::MAX });
            }
            if stage.keeping != Keeping::Passage && stage.can_be_refuted() {
                is_past_exposure = true;
                let last = until.max(now).saturating_add(plan.doubt_horizon(index));
                self.settled = self.settled.max(last.saturating_add(1));
            }
        }
    }

    /// Whether a run that passes at this time needs [`Suspects::examine`].
    #[inline(always)]
    pub fn are_about(&self, time: u64) -> bool {
        time < self.settled
    }

    /// Whether a passage of this time may lack some of its copies.
    #[inline(always)]
    pub fn is_in_gap(&self, time: u64) -> bool {
        self.lost_until.is_some_and(|until| time <= until)
    }

    pub fn examine(&mut self, plan: &Plan, run: Passing) {
        let stage = &plan.stages[run.stage];
        // The earliest time at which an event could have stopped it here.
        let exposed_from = if stage.can_be_refuted() {
            let reach = stage.blocker_lifetime().unwrap_or(u64::MAX);
            Some(run.began.time.max(run.now.time.saturating_sub(reach)))
        } else {
            None
        };
        let is_suspect = self.latest[run.stage].is_some_and(|latest| run.began <= latest)
            || exposed_from.is_some_and(|time| self.is_in_gap(time))
            || (run.on_drop && self.is_in_gap(run.now.time));
        match plan.stages.get(run.stage + 1) {
            None => self.at_end = is_suspect,
            Some(next) if is_suspect => {
                self.suspect(run.stage + 1, run.now);
                let last = run.now.time.saturating_add(next.horizon);
                self.settled = self.settled.max(last.saturating_add(1));
            }
            Some(_) => {}
        }
    }

    fn suspect(&mut self, stage: usize, at: Position) {
        self.latest[stage] = self.latest[stage].max(Some(at));
    }
}
