//! A step at which runs wait for a deadline, unless an event ends them first.
//!
//! Any number of deadlines can pass together, so only so many pass in one call. The rest are
//! *overdue*: no event ends them, and they pass in later calls. That only delays a match. A run
//! that is too late for a further step is lost, and counts as an overflow.

use ofpp_wire::Cap;

use super::ops::{Incoming, Next, Op};
use super::{Context, Horizon, Work};
use crate::cell::pick;
use crate::chunk::columns::TIME;
use crate::criteria::Scope;
use crate::memory::Id;
use crate::plan::Step;
use crate::state::Absences;

/// Goes up to a horizon, and says whether it got there before its outbox filled.
#[inline(never)]
pub(super) fn run(
    step: &Step,
    absences: &mut Absences,
    work: &mut Work,
    incoming: &mut Incoming<'_>,
    until: Horizon,
    cx: &mut Context<'_>,
) -> bool {
    let mut ended = Vec::new();
    while let Some(next) = work.selection.next(incoming, until.order) {
        match next {
            Next::Run(op) => {
                let run = &incoming.cells[op.at as usize..];
                let now = run[step.incoming[step.incoming.len() - 1]];
                // The runs that are due give their room to this one.
                if absences.deadline() < now && !lapse(step, absences, now, work, cx) {
                    return false;
                }
                incoming.taken += 1;
                if op.is_suspect {
                    cx.suspects.comes_to(work.number, now);
                }
                admit(step, absences, (op, run), now, cx);
            }
            Next::Trigger(op) | Next::Blocker(op) => {
                work.selection.triggers_done += 1;
                find(step, absences, op, &mut ended, cx);
                if !ended.is_empty() {
                    work.count(op, false, cx.chunk);
                }
                while let Some(id) = ended.pop() {
                    end(absences, id, cx);
                }
            }
        }
    }
    absences.deadline() >= until.time || lapse(step, absences, until.time, work, cx)
}

#[inline(always)]
fn admit(
    step: &Step,
    absences: &mut Absences,
    (op, run): (Op, &[u64]),
    now: u64,
    cx: &mut Context<'_>,
) {
    let (cell, place) = (|number: usize| run[step.incoming[number]], absences.layout().headers);
    let headers = place.map(cell);
    match absences.admit(op.hash, (run, &step.incoming), &mut cx.budget.room) {
        Ok(Some((id, row))) => {
            let Some(place) = place else { return };
            match cx.evidence.keep(row[place], (now, step.horizon), cx.chunk, cx.batch) {
                Some(kept) => row[place] = kept,
                None => {
                    end(absences, id, cx);
                    cx.budget.overflow(Cap::Bytes, now);
                }
            }
        }
        outcome => {
            outcome.err().into_iter().for_each(|cap| cx.budget.overflow(cap, now));
            headers.into_iter().for_each(|cell| cx.evidence.release(cell));
        }
    }
}

/// Lists the runs that a trigger ends.
#[inline(always)]
fn find(step: &Step, absences: &Absences, op: Op, ended: &mut Vec<Id>, cx: &mut Context<'_>) {
    let (rule, event) = (&step.triggers[usize::from(op.rule)], &cx.chunk.cells()[op.at as usize..]);
    cx.budget.begin_search();
    for (id, row) in absences.table.group(rule.key, op.hash, pick(event, &rule.wanted)) {
        let now = event[TIME];
        let is_within_budget = if absences.deadline_of(row) < now {
            cx.budget.spend(now)
        } else if rule.residual.holds_apart(event, row) {
            ended.push(id);
            cx.budget.spend(now)
        } else {
            cx.budget.examine(now)
        };
        if !is_within_budget {
            return cx.budget.doubt(now, step.horizon);
        }
    }
}

fn end(absences: &mut Absences, id: Id, cx: &mut Context<'_>) {
    if let Some(headers) = absences.remove(id, &mut cx.budget.room) {
        cx.evidence.release(headers);
    }
}

/// Passes the deadlines before a time, as far as the budget goes. It says whether it stopped for
/// any reason but a full outbox.
#[inline(never)]
fn lapse(
    step: &Step,
    absences: &mut Absences,
    before: u64,
    work: &mut Work,
    cx: &mut Context<'_>,
) -> bool {
    let is_last = work.number + 1 == cx.plan.steps.len();
    while absences.deadline() < before && cx.budget.may_pass_deadline(is_last) {
        let (deadline, (id, row)) = (absences.deadline(), absences.oldest());
        if deadline < work.reached && !is_last {
            end(absences, id, cx);
            cx.budget.overflow(Cap::Time, before);
            continue;
        }
        let began = row[absences.layout().time];
        let is_suspect = cx.suspects.are_about(deadline)
            && cx.suspects.examine(cx.plan, (work.number, began), deadline, None);
        let scope = Scope::new(&[], row, &row[step.identity..]);
        let cells = step.onward.iter().map(|&place| scope.read(place));
        work.outbox.push(cx.chunk.order_of_deadline(deadline), is_suspect, cells, deadline);
        // Its headers go on with it.
        absences.remove(id, &mut cx.budget.room);
        if work.outbox.is_full() {
            return false;
        }
    }
    true
}
