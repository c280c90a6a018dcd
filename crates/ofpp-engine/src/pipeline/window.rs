//! A step at which runs wait for an event.

use super::agenda::{Op, Task};
use super::deferred::FEW_ROWS;
use super::outbox::Incoming;
use super::{Context, Horizon, Work, refute};
use crate::cell::pick;
use crate::chunk::Phase;
use crate::chunk::columns::TIME;
use crate::criteria::Scope;
use crate::memory::{Id, NONE};
use crate::plan::{Role, Rule, Step};
use crate::state::{PRIMARY, Standing, Windows};

/// Goes up to a horizon, and says whether it got there before its outbox filled.
#[inline(never)]
pub(super) fn run(
    step: &Step,
    windows: &mut Windows,
    work: &mut Work,
    incoming: &Incoming<'_>,
    until: Horizon,
    cx: &mut Context<'_>,
) -> bool {
    let mut found = Vec::new();
    while let Some(op) = work.agenda.next(until.order) {
        match op.task {
            Task::Run { .. } => admit(step, windows, (op, incoming.run(op.at)), work, cx),
            Task::Trigger(number) => {
                let rule = &step.triggers[usize::from(number)];
                advance((step, rule), windows, op, work, &mut found, cx);
                while let Some(id) = found.pop() {
                    windows.tidy(id, cx.chunk.time(op.at as usize), &mut cx.budget.room);
                }
                if work.outbox.is_full() {
                    return false;
                }
            }
            Task::Blocker(number) => {
                let rule = &step.blockers[usize::from(number)];
                let served = match step.shadows {
                    None => end((step, rule), windows, op, &mut found, cx),
                    Some(_) => shadow((step, rule), windows, op, work, cx),
                };
                work.seen.blockers += u64::from(served);
                while let Some(id) = found.pop() {
                    windows.remove(id, &mut cx.budget.room);
                }
            }
        }
    }
    true
}

#[inline(always)]
pub(super) fn admit(
    step: &Step,
    windows: &mut Windows,
    (op, run): (Op, &[u64]),
    work: &Work,
    cx: &mut Context<'_>,
) {
    let (cells, sequence) = ((run, &step.incoming[..]), cx.chunk.sequence(op.order));
    let now = || run[step.incoming[step.incoming.len() - 1]];
    let Task::Run { row, is_suspect } = op.task else { return };
    if is_suspect {
        cx.suspects.comes_to(work.number, now());
    }
    let known = (row != NONE && work.agenda.removals == windows.table.removals()).then_some(row);
    let outcome = windows.admit((op.hash, known), cells, sequence, &mut cx.budget.room);
    match outcome {
        Ok(None) => {}
        Ok(Some(new)) => cx.budget.prune(windows, new, sequence, now()),
        // A lost run can only lose matches.
        Err(cap) => cx.budget.overflow(cap, now()),
    }
}

/// Advances the runs that a trigger satisfies. They also stay, as no event is used up. It lists the
/// rows that need tidying.
#[inline(never)]
pub(super) fn advance(
    (step, rule): (&Step, &Rule),
    windows: &Windows,
    op: Op,
    work: &mut Work,
    untidy: &mut Vec<Id>,
    cx: &mut Context<'_>,
) {
    let event = &cx.chunk.cells()[op.at as usize..];
    let (now, mut has_advanced) = (event[TIME], false);
    cx.budget.begin_search();
    for (id, row) in windows.candidates(rule.key, op.hash, pick(event, &rule.wanted)) {
        let (standing, is_untidy) = windows.standing(row, now);
        if is_untidy {
            untidy.push(id);
        }
        let version = match standing {
            Standing::Over if cx.budget.spend(now) => continue,
            Standing::Waiting if cx.budget.examine(now) => continue,
            Standing::Ready(version) if cx.budget.examine(now) => version,
            _ => break,
        };
        let scope = Scope::new(event, row, version);
        if !rule.residual.holds(&scope) {
            continue;
        }
        let began = &version[windows.layout().time_in_version()..];
        if let Some((plan, shadows)) = step.shadows.as_ref().zip(work.shadows.as_deref_mut())
            && refute::is_shadowed(&plan.searches, shadows, (&scope, began[1]), now, cx.budget)
        {
            continue;
        }
        if rule.role == Role::Observer {
            return work.count(op, true, cx.chunk);
        }
        if step
            .veto
            .as_ref()
            .is_some_and(|veto| refute::is_vetoed(step, veto, op.at as usize, &scope, cx))
        {
            work.seen.vetoes += 1;
            continue;
        }
        send(step, op, (&scope, began[0]), work, cx);
        has_advanced = true;
        if step.first_suffices {
            break;
        }
    }
    if has_advanced {
        if step.join.is_some() && cx.budget.examined() > FEW_ROWS {
            work.agenda.note_crowd();
        }
        work.count(op, false, cx.chunk);
    }
}

/// Sends on a run that began at some time.
#[inline(never)]
fn send(
    step: &Step,
    op: Op,
    (scope, began): (&Scope<'_>, u64),
    work: &mut Work,
    cx: &mut Context<'_>,
) {
    let (at, chunk) = (op.at as usize, cx.chunk);
    let now = chunk.time(at);
    let is_suspect = cx.suspects.are_about(now)
        && cx.suspects.examine(cx.plan, (work.number, began), now, Some((at, chunk, cx.batches)));
    let cells = step.onward.iter().map(|&place| scope.read(place));
    work.outbox.push((chunk.order(at, step.advances_at, Phase::Advance), now), is_suspect, cells);
    cx.budget.count_sent();
}

/// Lists the rows that a blocker ends or finds timed out, and says whether it ended any.
#[inline(never)]
fn end(
    (step, rule): (&Step, &Rule),
    windows: &Windows,
    op: Op,
    ended: &mut Vec<Id>,
    cx: &mut Context<'_>,
) -> bool {
    let event = &cx.chunk.cells()[op.at as usize..];
    let (now, mut has_ended) = (event[TIME], false);
    cx.budget.begin_search();
    for (id, row) in windows.group(rule.key, op.hash, pick(event, &rule.wanted)) {
        let is_over = windows.is_over(row, now);
        let is_within_budget = if is_over || rule.residual.holds_apart(event, row) {
            ended.push(id);
            has_ended |= !is_over;
            cx.budget.spend_on_ending(now)
        } else {
            cx.budget.examine(now)
        };
        if !is_within_budget {
            cx.budget.doubt(now, step.horizon);
            break;
        }
    }
    has_ended
}

/// Remembers a blocker, if there is a run that it might shadow.
#[inline(never)]
fn shadow(
    (step, rule): (&Step, &Rule),
    windows: &mut Windows,
    op: Op,
    work: &mut Work,
    cx: &mut Context<'_>,
) -> bool {
    let event = &cx.chunk.cells()[op.at as usize..];
    let has_run = windows.group(rule.key, op.hash, pick(event, &rule.wanted)).next().is_some();
    let shadows = step.shadows.as_ref().zip(work.shadows.as_deref_mut());
    let Some((plan, shadows)) = shadows.filter(|_| has_run) else { return false };
    let hash = shadows.table.hash(PRIMARY, pick(event, &plan.kept));
    refute::remember(step, (plan, shadows), Op { hash, ..op }, cx);
    windows.last_shadow = cx.chunk.sequence(op.order);
    true
}
