//! The first step of most queries. Its one run never ends, so every event that passes the filter
//! begins a run at the next step, unless it is shadowed. Nothing is copied: the next step reads
//! those runs from the chunk's columns.

use super::agenda::Task;
use super::outbox::{Incoming, Sent};
use super::select::Selection;
use super::{Context, Horizon, Work, refute, sift};
use crate::bits::each;
use crate::chunk::columns::TIME;
use crate::chunk::{Phase, Point};
use crate::criteria::Scope;
use crate::plan::{Role, Step};

/// The first run. A trigger must come after this time, if it has a grace period.
pub(super) struct Start {
    pub ready_after: Option<u64>,
}

/// Goes up to a horizon. Its outbox has at most a run for each lane, so it never stops early.
#[inline(always)]
pub(super) fn run(
    (step, start): (&Step, &Start),
    work: &mut Work,
    (until, selection): (Horizon, &mut Selection),
    cx: &mut Context<'_>,
) {
    if work.agenda.renew(work.seen.observed, false, cx) {
        let is_ready = start.ready_after.is_none_or(|time| time < cx.chunk.time(0));
        let may_sift = is_ready && cx.is_at_hand(until);
        match may_sift && step.shadows.is_none() && step.veto.is_none() {
            true => send_all(step, work, cx),
            false => select(step, work, (may_sift, selection), cx),
        }
    }
    if !work.agenda.is_done() {
        examine((step, start), work, until, cx);
    }
    if !work.outbox.is_empty() && cx.suspects.are_about(cx.chunk.time(0)) {
        mark_suspects(work, cx);
    }
}

/// Where the events that pass the filter need nothing more.
#[inline(always)]
fn send_all(step: &Step, work: &mut Work, cx: &mut Context<'_>) {
    let mut sent = 0;
    for (rule, outlets) in step.triggers.iter().zip(&work.outlets.rules) {
        let lanes = outlets.lanes(rule, 0, cx);
        if rule.role == Role::Observer {
            work.seen.observed += u64::from(lanes.count_ones());
        } else {
            sent = lanes;
        }
    }
    if sent != 0 {
        cx.budget.count_ops(sent.count_ones() as usize);
        send(step, work, sent, cx);
    }
}

/// Begins a run for each of some triggers in the first block.
#[inline(always)]
fn send(step: &Step, work: &mut Work, triggers: u64, cx: &Context<'_>) {
    let lanes =
        if step.advances_at == Point::End { cx.chunk.last_lanes(triggers) } else { triggers };
    work.outbox.mark(0, Sent { lanes, suspects: 0 });
    work.seen.triggers += u64::from(lanes.count_ones());
}

#[inline(never)]
fn select(
    step: &Step,
    work: &mut Work,
    (may_sift, selection): (bool, &mut Selection),
    cx: &mut Context<'_>,
) {
    if step.shadows.is_none() {
        // Without a search to spare, the count may as well be exact.
        work.agenda.observer_weight = 1;
    }
    selection.clear();
    selection.add_events((step, &work.outlets), &work.agenda, cx);
    if let Some((plan, shadows)) = step.shadows.as_ref().zip(work.shadows.as_deref_mut()) {
        selection.prefetch(&shadows.table);
        if may_sift {
            let sifted = sift::shadows((step, plan), shadows, selection, cx);
            work.seen.blockers += sifted.blockers;
            if sifted.unshadowed != 0 {
                send(step, work, sifted.unshadowed, cx);
            }
        }
    }
    selection.list(&mut work.agenda, &Incoming::default(), cx);
}

#[inline(never)]
fn examine((step, start): (&Step, &Start), work: &mut Work, until: Horizon, cx: &mut Context<'_>) {
    let Work { agenda, shadows, outbox, seen, .. } = work;
    let (chunk, mut shadows) = (cx.chunk, step.shadows.as_ref().zip(shadows.as_deref_mut()));
    while let Some(op) = agenda.next(until.order) {
        let (at, event) = (op.at as usize, &chunk.cells()[op.at as usize..]);
        let rule = match (op.task, &mut shadows) {
            (Task::Trigger(number), _) => &step.triggers[usize::from(number)],
            (_, shadows) => {
                shadows
                    .iter_mut()
                    .for_each(|(plan, it)| refute::remember(step, (plan, it), op, cx));
                seen.blockers += 1;
                continue;
            }
        };
        if start.ready_after.is_some_and(|time| event[TIME] <= time) {
            continue;
        }
        cx.budget.begin_search();
        if let Some((plan, table)) = &mut shadows
            && refute::is_shadowed_at_start(plan, table, (op.hash, event), cx.budget)
        {
            continue;
        }
        let is_vetoed = |veto| refute::is_vetoed(step, veto, at, &Scope::new(event, &[], &[]), cx);
        if rule.role == Role::Observer {
            seen.observed += agenda.observer_weight;
        } else if step.veto.as_ref().is_some_and(is_vetoed) {
            seen.vetoes += 1;
        } else {
            let (block, lane) = chunk.lane_at(at, step.advances_at);
            outbox.mark(block, Sent { lanes: 1 << lane, suspects: 0 });
            seen.triggers += 1;
        }
    }
}

#[cold]
fn mark_suspects(work: &mut Work, cx: &mut Context<'_>) {
    for (block, sent) in work.outbox.blocks_mut().iter_mut().enumerate() {
        for lane in each(sent.lanes) {
            let at = cx.chunk.at(block, lane);
            let event = Some((at, cx.chunk, cx.batches));
            let is_suspect = cx.suspects.examine(cx.plan, (0, 0), cx.chunk.time(at), event);
            sent.suspects |= u64::from(is_suspect) << lane;
        }
    }
}

/// The runs that it has sent on.
#[inline(always)]
pub(super) fn sent<'a>(step: &Step, work: &'a Work, cx: &Context<'a>) -> Incoming<'a> {
    work.outbox.as_lanes_of(cx.chunk, step.advances_at.at(Phase::Advance))
}
