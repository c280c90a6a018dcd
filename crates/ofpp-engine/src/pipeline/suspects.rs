//! Which runs a gap may have let live, so that only their matches are uncertain.
//!
//! A run becomes a *suspect* by getting past a step at which a lost event could have stopped it,
//! and so do the runs that it leads to. Rows have no room for a mark. Instead each step keeps the
//! time at which a suspect last came to it, and suspects every run that came no later.

use crate::batch::Batches;
use crate::chunk::{Chunk, Point};
use crate::plan::{Follower, Plan};

pub(crate) struct Suspects {
    /// Events up to this time may have been lost.
    lost_until: Option<u64>,
    /// From this time on, no suspect can get any further.
    settled: u64,
    /// For each step, when a suspect last came to it.
    latest: Vec<Option<u64>>,
}

impl Suspects {
    pub fn new(plan: &Plan) -> Suspects {
        Suspects { lost_until: None, settled: 0, latest: vec![None; plan.steps.len()] }
    }

    /// Events up to `until` were lost, and the clock shows `now`.
    pub fn handle_gap(&mut self, plan: &Plan, until: u64, now: u64) {
        self.lost_until = self.lost_until.max(Some(until));
        self.settled = self.settled.max(until.saturating_add(1));
        // How long ago the loss began is not known, so a run that is already past such a step
        // may owe that to it.
        let mut is_past_exposure = false;
        for (number, step) in plan.steps.iter().enumerate() {
            if is_past_exposure {
                self.comes_to(number, now);
            }
            if step.refutation.is_some() {
                is_past_exposure = true;
                self.unsettle(until.max(now), step.doubt);
            }
        }
    }

    /// Whether a run that goes on at this time needs [`Suspects::examine`].
    #[inline(always)]
    pub(super) fn are_about(&self, time: u64) -> bool {
        time < self.settled
    }

    pub(super) fn comes_to(&mut self, step: usize, time: u64) {
        self.latest[step] = self.latest[step].max(Some(time));
    }

    /// Whether a run that began at a step at some time, and now gets past it, is a suspect. `lane`
    /// is where its trigger is, unless a deadline let it pass.
    #[cold]
    pub(super) fn examine(
        &mut self,
        plan: &Plan,
        (number, began): (usize, u64),
        now: u64,
        lane: Option<(usize, &Chunk, Batches<'_>)>,
    ) -> bool {
        let step = &plan.steps[number];
        let is_in_gap = |time: u64| self.lost_until.is_some_and(|until| time <= until);
        // A passage in a gap may lack some of its copies, and with none it looks like a drop.
        let rests_on_missing_copy = step.follower == Follower::Negative
            || step.veto.is_some()
            || lane.is_some_and(|(at, chunk, batches)| {
                step.advances_at == Point::Copy && chunk.is_dropped(at, batches)
            });
        let is_suspect = self.latest[number].is_some_and(|latest| began <= latest)
            || step.refutation.is_some_and(|reach| is_in_gap(began.max(now.saturating_sub(reach))))
            || (rests_on_missing_copy && is_in_gap(now));
        if let Some(next) = plan.steps.get(number + 1).filter(|_| is_suspect) {
            self.unsettle(now, next.horizon);
        }
        is_suspect
    }

    fn unsettle(&mut self, from: u64, length: u64) {
        self.settled = self.settled.max(from.saturating_add(length).saturating_add(1));
    }
}
