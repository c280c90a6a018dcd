//! A step at which runs wait for a deadline, unless an event ends them first.
//!
//! Any number of deadlines can pass together, so only so many pass in one call. The rest are
//! *overdue*: no event ends them, and they pass in later calls. That only delays a match. A run
//! that is too late for a further step is lost, and counts as an overflow.

use ofpp_wire::Cap;

use super::agenda::{Op, Task};
use super::outbox::Incoming;
use super::select::{Events, Selection};
use super::{Context, Horizon, Work};
use crate::bits::{LANES, each};
use crate::cell::pick;
use crate::chunk::columns::TIME;
use crate::column::{Block, Order, Picked, by_width};
use crate::criteria::Scope;
use crate::memory::{Hash, Id};
use crate::plan::{Rule, Step};
use crate::state::{Absences, Probe, fill_from};

/// Stores the runs ahead of their orders. Then it settles each event that finds no run, or only one.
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
    if cx.budget.room < runs.len() * LANES {
        return;
    }
    for (number, lot) in runs.iter_mut().enumerate() {
        store_early((step, absences), work, (&mut lot.probe, incoming.block(number)), cx);
        if lot.probe.lanes != 0 {
            return;
        }
    }
    events.iter_mut().for_each(|events| end_lone_runs((step, absences), work, events, cx));
}

/// Takes the runs that it stores out of the probe.
#[inline(never)]
fn store_early(
    (step, absences): (&Step, &mut Absences),
    work: &mut Work,
    (probe, block): (&mut Probe, Block<'_>),
    cx: &mut Context<'_>,
) {
    by_width!(step.incoming.len(), W => {
        let picked = Picked::<W>::new(block, &step.incoming);
        for lane in each(probe.lanes) {
            let (hash, run) = (probe.hashes.of(lane), block.lane(lane));
            let Some(head) = absences.place_for(hash, (run, &step.incoming)) else { return };
            let added = absences.add((hash, head), |row| picked.copy(lane, row), &mut cx.budget.room);
            let id = keep_headers(step, absences, (added, hash, run), cx);
            work.early.extend(id.map(|id| (id, block.order(lane))));
            probe.lanes ^= 1 << lane;
        }
    }, 4 5 6 7 8 9 10 11 12);
}

/// Whichever event ends a run, it is gone. So one that is alone in its group needs no order.
#[inline(never)]
fn end_lone_runs(
    (step, absences): (&Step, &mut Absences),
    work: &mut Work,
    events: &mut Events,
    cx: &mut Context<'_>,
) {
    let (rule, block, probe) = (events.rule(step), events.block(cx), &mut events.probe);
    let found = absences.table.look_up(rule.key, probe, probe.lanes);
    probe.lanes = found.one | found.unsure;
    if found.one == 0 {
        return;
    }
    let (table, firsts) = (&absences.table, probe.hashes.distinct(found.one));
    let key = (&rule.wanted[..], table.layout().cells(rule.key));
    let lone = table.repeating((rule.key, probe, firsts), block, key);
    let is_nested = table.layout().is_nested(rule.key);
    for lane in each(lone) {
        let (id, event) = (probe.rows[lane], block.lane(lane));
        let (now, row) = (event[TIME], absences.table.row(id));
        let has_come = row[absences.layout().time] < now
            || !is_stored_early(&work.early, id, block.order(lane));
        if has_come && now <= absences.deadline_of(row) && rule.residual.holds_apart(event, row) {
            end(absences, (id, is_nested.then_some(probe.hashes.of(lane))), cx);
            work.seen.triggers += !work.counted_early >> lane & 1;
            work.counted_early |= 1 << lane;
            cx.budget.charge(1);
        }
    }
    probe.lanes &= !lone;
}

/// Whether a row is here ahead of its run, at some order.
#[inline(always)]
fn is_stored_early(early: &[(Id, Order)], id: Id, order: Order) -> bool {
    early.iter().rev().take_while(|it| it.1 >= order).any(|it| it.0 == id)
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
                    Some(head) => {
                        let fill = fill_from((run, &step.incoming));
                        let added = absences.add((op.hash, head), fill, &mut cx.budget.room);
                        keep_headers(step, absences, (added, op.hash, run), cx);
                    }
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

/// Completes the adding of a run with some hash, and gives its row if all has gone well.
#[inline(never)]
fn keep_headers(
    step: &Step,
    absences: &mut Absences,
    (added, hash, run): (Result<Id, Cap>, Hash, &[u64]),
    cx: &mut Context<'_>,
) -> Option<Id> {
    let (place, now) = (absences.layout().headers, run[step.incoming[absences.layout().time]]);
    let cap = match added {
        Ok(id) => {
            let Some(place) = place else { return Some(id) };
            let cell = absences.cell_mut(id, place);
            if let Some(kept) = cx.evidence.keep(*cell, (now, step.horizon), cx.chunk, cx.batches) {
                *cell = kept;
                return Some(id);
            }
            end(absences, (id, Some(hash)), cx);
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
    let now = event[TIME];
    cx.budget.begin_search();
    for (id, row) in absences.table.group(rule.key, op.hash, pick(event, &rule.wanted)) {
        if row[absences.layout().time] >= now && is_stored_early(early, id, op.order) {
            continue;
        }
        let is_within_budget = if absences.deadline_of(row) < now {
            cx.budget.spend(now)
        } else if rule.residual.holds_apart(event, row) {
            ended.push(id);
            cx.budget.spend_on_ending(now)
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
