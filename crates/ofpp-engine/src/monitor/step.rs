//! Shows events to stages, one at a time.

use std::ops::ControlFlow;

use ofpp_wire::tree::{Role, Side};

use super::select::{Rule, Selection};
use super::suspects::Passing;
use super::tally::Tally;
use super::{Runs, State};
use crate::Batch;
use crate::cell::{Addresses, UNDEFINED};
use crate::chunk::{Chunk, Event, PACKET, TIME};
use crate::memory::Id;
use crate::plan::{Condition, Keeping, MAX_KEY, Plan, Probe, Scope, Search, Shadows, all_hold};
use crate::store::{Position, Table};

/// Everything but the stages' states, which are borrowed one by one.
pub(super) struct Step<'a> {
    pub plan: &'a Plan,
    pub batch: &'a Batch,
    pub tally: &'a mut Tally,
    pub addresses: &'a mut Addresses,
}

impl Step<'_> {
    /// Shows a passage's selected events to their rules.
    #[inline(never)]
    pub fn passage(
        &mut self,
        states: &mut [State],
        selection: &Selection,
        chunk: &Chunk,
        passage: usize,
    ) {
        let arrival = chunk.arrival(passage);
        let now = arrival.cell(TIME);
        if self.tally.deadline < now {
            self.pass_deadlines(states, now, arrival);
        }
        self.tally.begin_event(now);
        for rule in selection.rules(Side::Ingress) {
            if rule.passages >> passage & 1 == 0 {
                continue;
            }
            if rule.has_foresight {
                self.show_with_copies(states, rule.stage, chunk, passage);
            } else {
                self.show(states, rule, arrival);
            }
        }
        if selection.egress_passages() >> passage & 1 == 1 || self.tally.in_passage {
            for copy in chunk.copies(passage) {
                self.tally.begin_event(now);
                for rule in selection.rules(Side::Egress).iter().filter(|rule| rule.has_copy(copy))
                {
                    self.show(states, rule, chunk.copy(copy));
                }
            }
            self.end_passage(states, arrival);
        }
    }

    #[inline(always)]
    fn show(&mut self, states: &mut [State], rule: &Rule, event: Event<'_>) {
        let (index, stage) = (rule.stage, &self.plan.stages[rule.stage]);
        let Some((state, later)) = states[index..].split_first_mut() else { return };
        match (rule.role, &stage.blocker) {
            (Role::Blocker, Some(blocker)) => {
                let runs = &blocker.watch.runs;
                state.blockers_seen += u64::from(match &blocker.shadows {
                    Some(shadows) => self.remember_blocker(index, state, runs, shadows, event),
                    None => self.end_runs(index, &mut state.runs, runs, event),
                });
            }
            _ if stage.layout.negative => {
                let ended = self.end_runs(index, &mut state.runs, &stage.trigger.runs, event);
                state.triggers_seen += u64::from(ended);
            }
            _ => {
                let advanced = match state.runs {
                    Runs::Always => {
                        self.try_run(index, &mut state.shadows, later, &Scope::of(event), 0)
                    }
                    _ => self.advance_runs(index, state, later, &Scope::of(event), &[]),
                };
                state.triggers_seen += u64::from(advanced);
            }
        }
    }

    /// Advances the runs that a positive trigger satisfies. They also stay, as no event is used up.
    #[inline(never)]
    pub fn advance_runs(
        &mut self,
        index: usize,
        state: &mut State,
        later: &mut [State],
        events: &Scope<'_>,
        foreseen: &[Condition],
    ) -> bool {
        let stage = &self.plan.stages[index];
        let (search, shadows) = (&stage.trigger.runs, &mut state.shadows);
        let mut advanced = false;
        let mut visit = |step: &mut Self, run: &[u64], began: u64| {
            let scope = Scope { run, ..*events };
            if !step.tally.spend_work() {
                return ControlFlow::Break(());
            }
            if all_hold(&search.residual, &scope, step.addresses)
                && all_hold(foreseen, &scope, step.addresses)
                && step.try_run(index, shadows, later, &scope, began)
            {
                advanced = true;
                if stage.first_suffices {
                    return ControlFlow::Break(());
                }
            }
            ControlFlow::Continue(())
        };
        let _ = match &mut state.runs {
            Runs::Always => visit(self, &[], 0),
            // Not `chunks_exact`, which divides.
            Runs::Passage(rows) => rows
                .chunks(stage.layout.cells + 1)
                .try_for_each(|run| visit(self, run, run[stage.layout.cells])),
            Runs::Table(table) => self.for_each_ready(table, search, events, visit),
        };
        advanced
    }

    /// Visits the ready rows that a search reaches, and removes the spent ones that it meets.
    #[inline(always)]
    pub fn for_each_ready(
        &mut self,
        table: &mut Table,
        search: &Search,
        scope: &Scope<'_>,
        mut visit: impl FnMut(&mut Self, &[u64], u64) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let now = self.tally.position.time;
        for probe in &search.probes {
            let mut cursor = first(table, probe, scope);
            while let Some(id) = cursor {
                let row = table.row(id);
                cursor = table.next(probe.lookup, row);
                if table.is_ready(row, now) {
                    visit(self, row, table.sequence(row))?;
                } else if table.is_spent(row, now) {
                    self.remove(table, id);
                } else if !self.tally.spend_work() {
                    return ControlFlow::Break(());
                }
            }
        }
        ControlFlow::Continue(())
    }

    /// Advances a run that satisfies the trigger, unless a blocker shadows it.
    #[inline(always)]
    fn try_run(
        &mut self,
        index: usize,
        shadows: &mut Option<Table>,
        later: &mut [State],
        scope: &Scope<'_>,
        began: u64,
    ) -> bool {
        if shadows.as_mut().is_some_and(|table| self.is_shadowed(index, table, scope, began)) {
            return false;
        }
        self.go_on(index, later, scope);
        true
    }

    /// Out of work it answers yes: a missed match is reported as an overflow, a false one is worse.
    #[inline(never)]
    pub fn is_shadowed(
        &mut self,
        index: usize,
        table: &mut Table,
        scope: &Scope<'_>,
        began: u64,
    ) -> bool {
        let blocker = self.plan.stages[index].blocker.as_ref();
        let Some(Shadows { search, .. }) = blocker.and_then(|b| b.shadows.as_ref()) else {
            return false;
        };
        let found = self.for_each_ready(table, search, scope, |step, blocker, seen| {
            let scope = Scope { blocker, ..*scope };
            let shadows = seen > began && all_hold(&search.residual, &scope, step.addresses);
            if shadows || !step.tally.spend_work() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        found.is_break()
    }

    /// Makes the run that follows one of this stage, or its match.
    #[inline(always)]
    pub fn go_on(&mut self, index: usize, later: &mut [State], scope: &Scope<'_>) {
        if self.tally.suspects.are_about(self.tally.position.time) {
            self.examine(index, scope.run, scope.event);
        }
        let stage = &self.plan.stages[index];
        if stage.takes_headers && self.batch.has_causes() {
            self.note_drop(index, scope.event);
        }
        let append = |values: &mut Vec<u64>| {
            values.extend(stage.onward.iter().map(|operand| operand.read(scope)));
            if stage.takes_headers {
                values.extend(scope.event.header_cells(self.batch));
            }
        };
        let next = later.first_mut().map(|next| &mut next.runs);
        if let Some(Runs::Passage(rows)) = next {
            append(rows);
            rows.push(self.tally.position.sequence);
            self.tally.in_passage = true;
            return;
        }
        let values = &mut self.tally.values;
        values.clear();
        append(values);
        match next {
            Some(Runs::Table(table)) => {
                let required = &self.plan.stages[index + 1].required;
                if required.iter().all(|&cell| values[cell] != UNDEFINED) {
                    // A lost run can only lose matches.
                    let _ = self.tally.admit(table, self.addresses);
                }
            }
            _ => self.tally.report(&self.plan.report, scope.event, self.addresses),
        }
    }

    /// Keeps the cause, if the packet that a match would name was dropped.
    #[inline(never)]
    fn note_drop(&mut self, index: usize, event: Event<'_>) {
        if let Some(cause) = event.cause(self.plan.stages[index].trigger.side, self.batch) {
            let delay = self.plan.stages.get(index + 1).map_or(0, |next| next.horizon);
            self.tally.drops.note(event.cell(PACKET), cause, self.tally.position.time, delay);
        }
    }

    /// Notes whether a gap may be why this run goes on.
    #[cold]
    fn examine(&mut self, index: usize, run: &[u64], event: Event<'_>) {
        let (stage, now) = (&self.plan.stages[index], self.tally.position);
        let layout = &stage.layout;
        let since = |time| Position { time, sequence: 0 };
        let began = match stage.keeping {
            Keeping::Always => since(0),
            Keeping::Passage => Position { sequence: run[layout.cells], ..now },
            Keeping::Table if layout.negative => since(now.time - layout.delay.unwrap_or(0)),
            Keeping::Table => since(run[layout.start()]),
        };
        let on_drop =
            !layout.negative && stage.trigger.side == Side::Egress && event.is_dropped(self.batch);
        self.tally.suspects.examine(self.plan, Passing { stage: index, began, now, on_drop });
    }

    /// Ends the runs that a negative trigger satisfies, or a blocker shadows for good.
    #[inline(never)]
    fn end_runs(
        &mut self,
        index: usize,
        runs: &mut Runs,
        search: &Search,
        event: Event<'_>,
    ) -> bool {
        let stage = &self.plan.stages[index];
        let mut ended = false;
        match runs {
            Runs::Always => {}
            Runs::Passage(rows) => {
                let width = stage.layout.cells + 1;
                let (mut start, mut kept) = (0, 0);
                while start < rows.len() {
                    let scope = Scope { run: &rows[start..], ..Scope::of(event) };
                    if all_hold(&search.residual, &scope, self.addresses) {
                        ended = true;
                    } else {
                        rows.copy_within(start..start + width, kept);
                        kept += width;
                    }
                    start += width;
                }
                rows.truncate(kept);
            }
            Runs::Table(table) => {
                let now = self.tally.position.time;
                for probe in &search.probes {
                    let mut cursor = first(table, probe, &Scope::of(event));
                    while let Some(id) = cursor {
                        let run = table.row(id);
                        cursor = table.next(probe.lookup, run);
                        let spent = table.is_spent(run, now);
                        let scope = Scope { run, ..Scope::of(event) };
                        if spent || all_hold(&search.residual, &scope, self.addresses) {
                            ended |= !spent;
                            self.remove(table, id);
                        } else if !self.tally.spend_work() {
                            self.tally.doubt(stage.horizon);
                            return ended;
                        }
                    }
                }
            }
        }
        ended
    }

    #[inline(never)]
    fn remove(&mut self, table: &mut Table, id: Id) {
        let held = table.held();
        table.remove(id, self.addresses);
        self.tally.give_room(held - table.held());
    }

    /// Remembers a blocker, if there is a run that it might shadow.
    #[inline(always)]
    fn remember_blocker(
        &mut self,
        index: usize,
        state: &mut State,
        guard: &Search,
        shadows: &Shadows,
        event: Event<'_>,
    ) -> bool {
        let scope = Scope::of(event);
        let concerns_a_run = match &state.runs {
            Runs::Always => true,
            Runs::Passage(rows) => !rows.is_empty(),
            Runs::Table(table) => {
                table.rows() > 0
                    && guard.probes.iter().all(|probe| first(table, probe, &scope).is_some())
            }
        };
        let Some(table) = state.shadows.as_mut().filter(|_| concerns_a_run) else { return false };
        self.tally.values.clear();
        self.tally.values.extend(shadows.values.iter().map(|operand| operand.read(&scope)));
        if !self.tally.admit(table, self.addresses) {
            self.tally.doubt(self.plan.doubt_horizon(index));
        }
        true
    }
}

#[inline(always)]
fn first(table: &Table, probe: &Probe, scope: &Scope<'_>) -> Option<Id> {
    if table.rows() == 0 {
        return None;
    }
    let mut key = [0; MAX_KEY];
    for (cell, operand) in key.iter_mut().zip(&probe.key) {
        *cell = operand.read(scope);
        if *cell == UNDEFINED {
            return None;
        }
    }
    table.first(probe.lookup, &key[..probe.key.len()])
}
