//! A step at which runs wait for a deadline, unless an event ends them first.
//!
//! Any number of deadlines can pass together, so only so many pass in one call. The rest are
//! *overdue*: no event ends them, and they pass in later calls. That only delays a match. A run
//! that is too late for a further step is lost, and counts as an overflow.

use ofpp_wire::Cap;

use super::agenda::{Op, Task};
use super::outbox::Incoming;
use super::select::Selection;
use super::{Context, Horizon, Work, sift};
use crate::bits::each;
use crate::cell::pick;
use crate::chunk::columns::TIME;
use crate::column::Order;
use crate::criteria::Scope;
use crate::memory::{Hash, Id};
use crate::plan::{Rule, Step};
use crate::state::Absences;

/// Stores the runs ahead of their orders, and then drops the events that can end none.
///
/// It leaves the rest to the agenda if room is short, since a run may need that of one which an
/// earlier event ends. So too at a run that repeats another, which such an event may end.
#[inline(never)]
pub(super) fn sift(
    step: &Step,
    absences: &mut Absences,
    work: &mut Work,
    (selection, incoming): (&mut Selection, &Incoming<'_>),
    cx: &mut Context<'_>,
) {
    let (events, runs) = selection.parts();
    if cx.budget.room < runs.len() * crate::bits::LANES {
        return;
    }
    for (number, lot) in runs.iter_mut().enumerate() {
        let block = incoming.block(number);
        for lane in each(lot.probe.lanes) {
            let (hash, run) = (lot.probe.hashes.of(lane), block.lane(lane));
            let Some(head) = absences.place_for(hash, (run, &step.incoming)) else { return };
            let id = store(step, absences, (hash, head), run, cx);
            work.early.extend(id.map(|id| (id, block.order(lane))));
            lot.probe.lanes ^= 1 << lane;
        }
    }
    for events in events {
        let rule = events.rule(step);
        events.probe.lanes &= sift::may_act(rule, events, &absences.table, |_, _| true, cx);
    }
}

/// Goes up to a horizon, and says whether it got there before its outbox filled.
#[inline(never)]
pub(super) fn run(
    step: &Step,
    absences: &mut Absences,
    work: &mut Work,
    incoming: &Incoming<'_>,
    until: Horizon,
    cx: &mut Context<'_>,
) -> bool {
    let mut ended = std::mem::take(&mut work.found);
    while let Some(op) = work.agenda.peek(until.order) {
        match op.task {
            Task::Run { is_suspect, .. } => {
                let run = incoming.run(op.at);
                let now = run[step.incoming[absences.layout().time]];
                // The runs that are due give their room to this one.
                if absences.deadline() < now && !lapse(step, absences, now, work, cx) {
                    return false;
                }
                if is_suspect {
                    cx.suspects.comes_to(work.number, now);
                }
                match absences.place_for(op.hash, (run, &step.incoming)) {
                    Some(head) => _ = store(step, absences, (op.hash, head), run, cx),
                    None => forget(step, absences, run, cx),
                }
            }
            Task::Trigger(number) | Task::Blocker(number) => {
                let rule = &step.triggers[usize::from(number)];
                find((step, rule), absences, (op, &work.early), &mut ended, cx);
                if !ended.is_empty() {
                    work.count(op, false, cx.chunk);
                }
                let hash = absences.table.layout().is_nested(rule.key).then_some(op.hash);
                while let Some(id) = ended.pop() {
                    end(absences, (id, hash), cx);
                }
            }
        }
        work.agenda.take(op);
    }
    work.found = ended;
    absences.deadline() >= until.time || lapse(step, absences, until.time, work, cx)
}

/// Stores a run in the group with some hash and head, and gives its row.
#[inline(always)]
fn store(
    step: &Step,
    absences: &mut Absences,
    group: (Hash, Option<Id>),
    run: &[u64],
    cx: &mut Context<'_>,
) -> Option<Id> {
    let (place, now) = (absences.layout().headers, run[step.incoming[absences.layout().time]]);
    let cap = match absences.add(group, (run, &step.incoming), &mut cx.budget.room) {
        Ok((id, row)) => {
            let Some(place) = place else { return Some(id) };
            if let Some(kept) =
                cx.evidence.keep(row[place], (now, step.horizon), cx.chunk, cx.batches)
            {
                row[place] = kept;
                return Some(id);
            }
            end(absences, (id, Some(group.0)), cx);
            Cap::Bytes
        }
        Err(cap) => {
            forget(step, absences, run, cx);
            cap
        }
    };
    cx.budget.overflow(cap, now);
    None
}

/// Lets go of the headers of a run that is not stored.
fn forget(step: &Step, absences: &Absences, run: &[u64], cx: &mut Context<'_>) {
    if let Some(place) = absences.layout().headers {
        cx.evidence.release(run[step.incoming[place]]);
    }
}

/// Lists the runs that a trigger ends. `early` has those that were stored ahead of their orders.
#[inline(always)]
fn find(
    (step, rule): (&Step, &Rule),
    absences: &Absences,
    (op, early): (Op, &[(Id, Order)]),
    ended: &mut Vec<Id>,
    cx: &mut Context<'_>,
) {
    let event = &cx.chunk.cells()[op.at as usize..];
    let (now, later) = (event[TIME], early.iter().rev().take_while(|it| it.1 >= op.order));
    cx.budget.begin_search();
    for (id, row) in absences.table.group(rule.key, op.hash, pick(event, &rule.wanted)) {
        if row[absences.layout().time] >= now && later.clone().any(|it| it.0 == id) {
            continue;
        }
        let is_within_budget = if absences.deadline_of(row) < now {
            cx.budget.spend(now)
        } else if rule.residual.holds_apart(event, row) {
            ended.push(id);
            cx.budget.spend_on_ending(&absences.table, now)
        } else {
            cx.budget.examine(now)
        };
        if !is_within_budget {
            return cx.budget.doubt(now, step.horizon);
        }
    }
}

/// With the hash of the run's primary key, if that is known.
#[inline(always)]
fn end(absences: &mut Absences, run: (Id, Option<Hash>), cx: &mut Context<'_>) {
    if let Some(headers) = absences.remove(run, &mut cx.budget.room) {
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
            end(absences, (id, None), cx);
            cx.budget.overflow(Cap::Time, before);
            continue;
        }
        let began = row[absences.layout().time];
        let is_suspect = cx.suspects.are_about(deadline)
            && cx.suspects.examine(cx.plan, (work.number, began), deadline, None);
        let scope = Scope::new(&[], row, &row[step.identity..]);
        let cells = step.onward.iter().map(|&place| scope.read(place));
        work.outbox.push((cx.chunk.order_of_deadline(deadline), deadline), is_suspect, cells);
        // Its headers go on with it.
        absences.remove((id, None), &mut cx.budget.room);
        if work.outbox.is_full() {
            return false;
        }
    }
    true
}
