//! Finds an arrival's runs by what the packet will leave with, since its passage is known whole.

use std::ops::ControlFlow;

use super::step::Step;
use super::{Runs, State};
use crate::chunk::Chunk;
use crate::plan::{Scope, Search, all_hold};

impl Step<'_> {
    /// Shows an arrival to a positive trigger, passing over the runs that its copies will fail.
    pub fn show_with_copies(
        &mut self,
        states: &mut [State],
        index: usize,
        chunk: &Chunk,
        passage: usize,
    ) {
        let Some((state, later)) = states[index..].split_first_mut() else { return };
        let (foresight, copies) = (&self.plan.stages[index].foresight, chunk.copies(passage));
        let scope = |copy| Scope { leaving: chunk.copy(copy), ..Scope::of(chunk.arrival(passage)) };
        // One search may stand for several copies, and a run need satisfy only one of them.
        let residual = if copies.len() == 1 { &foresight.residual[..] } else { &[] };
        let mut advanced = false;
        for copy in copies.clone() {
            let has_same_key = |earlier| {
                foresight.key.iter().all(|it| it.read(&scope(earlier)) == it.read(&scope(copy)))
            };
            if !(copies.start..copy).any(has_same_key) {
                advanced |= self.advance_runs(index, state, later, &scope(copy), residual);
            }
        }
        if let Some(search) = &foresight.unaided {
            let arrival = Scope::of(chunk.arrival(passage));
            state.triggers_seen +=
                u64::from(advanced || self.has_run(index, state, search, &arrival));
        }
    }

    /// Whether a positive trigger would advance some run.
    #[inline(never)]
    fn has_run(
        &mut self,
        index: usize,
        state: &mut State,
        search: &Search,
        event: &Scope<'_>,
    ) -> bool {
        let State { runs: Runs::Table(table), shadows, .. } = state else { return false };
        let mut found = false;
        let _ = self.for_each_ready(table, search, event, |step, run, began| {
            let scope = Scope { run, ..*event };
            found = all_hold(&search.residual, &scope, step.addresses)
                && !shadows.as_mut().is_some_and(|it| step.is_shadowed(index, it, &scope, began));
            if found || !step.tally.spend_work() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        found
    }
}
