//! What happens without an event: a passage ends, or a deadline passes.

use super::step::Step;
use super::{Runs, State};
use crate::chunk::Event;
use crate::plan::Scope;
use crate::store::Table;

impl Step<'_> {
    /// Runs that waited for an absence in this passage go on, and its other runs end.
    /// No rule reads the event that is passed here and below.
    pub fn end_passage(&mut self, states: &mut [State], unread: Event<'_>) {
        if !std::mem::take(&mut self.tally.in_passage) {
            return;
        }
        for (index, stage) in self.plan.stages.iter().enumerate() {
            let Some((state, later)) = states[index..].split_first_mut() else { return };
            let Runs::Passage(rows) = &mut state.runs else { continue };
            if stage.layout.negative {
                for run in rows.chunks(stage.layout.cells + 1) {
                    self.go_on(index, later, &Scope { run, ..Scope::of(unread) });
                }
            }
            rows.clear();
            if let Some(shadows) = &mut state.shadows {
                shadows.clear(self.addresses);
            }
        }
    }

    /// Passes every deadline before `now`. No event lies between them, so it can go stage by
    /// stage: each still receives its runs in the order of their times.
    #[inline(never)]
    pub fn pass_deadlines(&mut self, states: &mut [State], now: u64, unread: Event<'_>) {
        let mut run = std::mem::take(&mut self.tally.leaving);
        self.tally.on_deadline = true;
        for (index, stage) in self.plan.stages.iter().enumerate() {
            let Some((state, later)) = states[index..].split_first_mut() else { break };
            let Runs::Table(table) = &mut state.runs else { continue };
            while let Some(deadline) = table.deadline().filter(|&deadline| deadline < now) {
                table.read_oldest(&mut run);
                if stage.layout.negative {
                    self.tally.position.time = deadline;
                    self.tally.give_room(1);
                    self.go_on(index, later, &Scope { run: &run, ..Scope::of(unread) });
                }
                table.end_oldest(&run, self.addresses);
            }
        }
        self.tally.on_deadline = false;
        self.tally.leaving = run;
        let deadlines = states.iter().filter_map(State::table).filter_map(Table::deadline);
        self.tally.deadline = deadlines.min().unwrap_or(u64::MAX);
        self.tally.count_room(states);
    }
}
