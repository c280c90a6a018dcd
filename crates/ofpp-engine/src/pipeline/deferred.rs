//! A window step whose groups have become crowded, and whose join can wait.
//!
//! A trigger that advances every run of a group makes n² runs out of n events. But if the next
//! step's trigger picks out a few runs of the group, few of those are ever looked for. So this step only
//! *notes* the trigger. A row is *settled*, by sending on a run for each note since it last was:
//!
//! - when the next step's trigger is about to look for those runs, which is a *demand*;
//! - before the row is refreshed, and before a note is added that the row is too old for.
//!
//! The next step's blockers must end the runs that have not been sent, so they *retract* notes.

use super::agenda::{Op, Task};
use super::outbox::Incoming;
use super::{Context, Horizon, Work, window};
use crate::cell::pick;
use crate::chunk::columns::TIME;
use crate::chunk::{Phase, Point};
use crate::column::Order;
use crate::criteria::Scope;
use crate::memory::Id;
use crate::plan::{Join, Role, RowSearch, Rule, Step};
use crate::state::{PRIMARY, Windows};

/// A group is crowded if it has more rows than this.
pub(super) const FEW_ROWS: usize = 4;

struct Deferring<'a, 'c> {
    step: &'a Step,
    join: &'a Join,
    runs: &'a mut Windows,
    notes: &'a mut Windows,
    work: &'a mut Work,
    cx: &'a mut Context<'c>,
    found: Vec<Id>,
}

/// Goes up to a horizon, and says whether it got there before its outbox filled.
#[inline(never)]
pub(super) fn run(
    step: &Step,
    runs: &mut Windows,
    work: &mut Work,
    incoming: &Incoming<'_>,
    until: Horizon,
    cx: &mut Context<'_>,
) -> bool {
    let Some((join, mut notes)) = step.join.as_ref().zip(work.notes.take()) else { return true };
    let mut this = Deferring { step, join, runs, notes: &mut notes, work, cx, found: Vec::new() };
    while !this.work.outbox.is_full()
        && let Some(op) = this.work.agenda.next(until.order)
    {
        let (Task::Trigger(number) | Task::Blocker(number)) = op.task else {
            this.admit(op, incoming.run(op.at));
            continue;
        };
        let rule = &step.triggers[usize::from(number)];
        this.cx.budget.begin_search();
        match rule.role {
            Role::Demand => this.demand(rule, op),
            Role::Retraction(number) => this.retract(&join.retractions[number], op),
            Role::Trigger | Role::Observer => this.trigger(rule, op),
        }
    }
    // A row that has timed out may still have to be settled.
    runs.keep_longer(if notes.table.len() > 0 { join.layout.lifetime } else { 0 });
    work.notes = Some(notes);
    !work.outbox.is_full()
}

impl Deferring<'_, '_> {
    fn admit(&mut self, op: Op, run: &[u64]) {
        let step = self.step;
        let cell = |number: usize| run[step.incoming[number]];
        self.cx.budget.begin_search();
        if self.notes.table.len() > 0
            && let Some(id) = self.runs.find(op.hash, (run, &step.incoming))
        {
            self.settle(id, op.order, cell(step.incoming.len() - 1));
        }
        window::admit(step, self.runs, (op, run), self.work, self.cx);
        // A note's older versions are no use to this row, so they cannot stand in for a newer one.
        if self.notes.table.len() > 0
            && let Some(id) = self.runs.find(op.hash, (run, &step.incoming))
        {
            let row = self.runs.row(id);
            let mut notes = self.notes.newest_first(pick(row, &self.join.key));
            let scope = Scope::new(&[], row, &[]);
            let concerns_it = |note| self.join.residual.holds(&scope.with_other(note));
            if notes.next().is_some_and(concerns_it) || notes.next().is_some() {
                drop(notes);
                self.notes.last_shadow = self.cx.chunk.sequence(op.order);
            }
        }
    }

    fn demand(&mut self, rule: &Rule, op: Op) {
        let event = &self.cx.chunk.cells()[op.at as usize..];
        if self.notes.table.len() > 0 {
            let rows = self.runs.table.group(rule.key, op.hash, pick(event, &rule.wanted));
            self.found
                .extend(rows.map(|(id, _)| id).take_while(|_| self.cx.budget.examine(event[TIME])));
        }
        while let Some(id) = self.found.pop() {
            self.settle(id, op.order, event[TIME]);
        }
    }

    fn retract(&mut self, search: &RowSearch, op: Op) {
        let (event, budget) = (&self.cx.chunk.cells()[op.at as usize..], &mut *self.cx.budget);
        let (scope, now) = (Scope::new(event, &[], &[]), event[TIME]);
        for (id, note) in self.notes.table.search(search.key, pick(event, &search.offsets)) {
            let is_ended =
                self.notes.is_over(note, now) || search.residual.holds(&scope.with_other(note));
            self.found.extend(is_ended.then_some(id));
            if !if is_ended { budget.spend(now) } else { budget.examine(now) } {
                budget.doubt(now, self.step.horizon);
                break;
            }
        }
        self.found.drain(..).for_each(|id| self.notes.remove(id, &mut budget.room));
    }

    fn trigger(&mut self, rule: &Rule, op: Op) {
        let (chunk, join) = (self.cx.chunk, self.join);
        let (event, at) = (&chunk.cells()[op.at as usize..], op.at as usize);
        let (now, wanted) = (event[TIME], || pick(event, &rule.wanted));
        // The group is in order of age, so those that are too old for this note come first.
        while let Some((id, row)) = self.runs.table.group(rule.key, op.hash, wanted()).next()
            && self.runs.is_over(row, now)
        {
            if !self.cx.budget.spend(now) {
                return;
            }
            self.cx.budget.begin_search();
            self.settle(id, chunk.order(at, Point::Arrival, Phase::Lapse), now);
            self.runs.remove(id, &mut self.cx.budget.room);
        }
        let group = || self.runs.table.group(rule.key, op.hash, wanted());
        let hash = self.notes.table.hash(PRIMARY, pick(event, &join.noted));
        self.cx.budget.begin_search();
        if group().nth(FEW_ROWS).is_none()
            && self.notes.table.head(hash, pick(event, &join.noted)).is_none()
        {
            return window::advance(
                (self.step, rule),
                self.runs,
                op,
                self.work,
                &mut self.found,
                self.cx,
            );
        }
        self.work.agenda.note_crowd();
        let mut rows = group().take_while(|_| self.cx.budget.examine(now));
        if rows.any(|(_, row)| rule.residual.holds(&Scope::new(event, row, &[]))) {
            self.work.count(op, false, chunk);
            let noted = self.notes.admit(
                (hash, None),
                (event, &join.noted),
                chunk.sequence(op.order),
                &mut self.cx.budget.room,
            );
            noted.err().into_iter().for_each(|cap| self.cx.budget.overflow(cap, now));
        }
    }

    /// Sends on, at an order, the runs that a row owes to the notes since it was last settled.
    fn settle(&mut self, id: Id, order: Order, now: u64) {
        let Deferring { step, join, runs, notes, work, cx, .. } = self;
        let (row, time) = (runs.row(id), runs.layout().time);
        let (began, settled) = (row[time], row[time + 1]);
        let scope = Scope::new(&[], row, &row[step.identity..]);
        let (in_version, mut owed) = (notes.layout().time_in_version(), Vec::new());
        'notes: for note in notes.newest_first(pick(row, &join.key)) {
            if note[notes.layout().time + 1] < settled
                || notes.is_over(note, now)
                || !cx.budget.examine(now)
            {
                break;
            }
            if join.residual.holds(&scope.with_other(note)) {
                for version in
                    notes.versions_backwards(note).take_while(|it| it[in_version + 1] > settled)
                {
                    owed.push([&note[..notes.layout().identity()], version].concat());
                    if !cx.budget.spend(now) {
                        break 'notes;
                    }
                }
                if join.newest_suffices {
                    break;
                }
            }
        }
        for note in owed.iter().rev() {
            let (scope, seen) = (scope.with_other(note), note[notes.layout().time]);
            let is_suspect = cx.suspects.are_about(seen)
                && cx.suspects.examine(cx.plan, (work.number, began), seen, None);
            let cells = join.onward.iter().map(|&place| scope.read(place));
            work.outbox.push((order, seen), is_suspect, cells);
            cx.budget.count_sent();
        }
        runs.set_sequence(id, cx.chunk.sequence(order));
    }
}
