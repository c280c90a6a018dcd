//! A step at which runs wait for an event.

use super::deferred::FEW_ROWS;
use super::ops::{Incoming, Next, Op};
use super::probe::{self, Hashes};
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
    incoming: &mut Incoming<'_>,
    until: Horizon,
    cx: &mut Context<'_>,
) -> bool {
    if std::mem::take(&mut work.selection.is_sifted) && !incoming.ops.is_empty() {
        admit_uncontested(step, windows, work, incoming, cx);
    }
    let (mut found, cells) = (Vec::new(), cx.chunk.cells());
    while let Some(next) = work.selection.next(incoming, until.order) {
        match next {
            Next::Run(op) => {
                incoming.taken += 1;
                admit(step, windows, (op, &incoming.cells[op.at as usize..]), work, cx);
            }
            Next::Trigger(op) => {
                work.selection.triggers_done += 1;
                if !may_act(&step.triggers[usize::from(op.rule)], op, windows, cells) {
                    continue;
                }
                advance(step, windows, op, work, &mut found, cx);
                while let Some(id) = found.pop() {
                    windows.tidy(id, cx.chunk.time(op.at as usize), &mut cx.budget.room);
                }
                if work.outbox.is_full() {
                    return false;
                }
            }
            Next::Blocker(op) => {
                work.selection.blockers_done += 1;
                if !may_act(&step.blockers[usize::from(op.rule)], op, windows, cells) {
                    continue;
                }
                let served = match step.shadows {
                    None => end(step, windows, op, &mut found, cx),
                    Some(_) => shadow(step, windows, op, work, cx),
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
fn may_act(rule: &Rule, op: Op, windows: &Windows, cells: &[u64]) -> bool {
    let heads = || windows.table.heads(rule.key);
    op.is_probed || probe::may_act(rule, &heads(), op.hash, &cells[op.at as usize..])
}

/// Takes in the runs whose groups no remaining event concerns, and leaves the others in the list.
/// Nothing can tell that they came early, and a loop of one kind of op runs faster.
#[inline(never)]
fn admit_uncontested(
    step: &Step,
    windows: &mut Windows,
    work: &Work,
    incoming: &mut Incoming<'_>,
    cx: &mut Context<'_>,
) {
    let (selection, mut contested) = (&work.selection, Hashes::default());
    for (events, rules) in
        [(&selection.triggers, &step.triggers), (&selection.blockers, &step.blockers)]
    {
        for op in events {
            if !windows.table.layout().is_nested(rules[usize::from(op.rule)].key) {
                return;
            }
            contested.add(op.hash);
        }
    }
    // The groups of an unnested key mix runs of any hashes, so none may overtake another.
    let is_one_queue = windows.layout().is_ordered && windows.table.has_unnested_keys();
    let (runs, mut left) = (std::mem::take(&mut incoming.ops), 0);
    for place in 0..runs.len() {
        let op = runs[place];
        if contested.has(op.hash) || op.is_suspect {
            contested.add(op.hash);
            runs[left] = op;
            left += 1;
            if is_one_queue {
                contested = Hashes::ALL;
            }
        } else {
            admit(step, windows, (op, &incoming.cells[op.at as usize..]), work, cx);
        }
    }
    incoming.ops = &mut runs[..left];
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
    if op.is_suspect {
        cx.suspects.comes_to(work.number, now());
    }
    let known =
        (op.row != NONE && work.selection.removals == windows.table.removals()).then_some(op.row);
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
    step: &Step,
    windows: &Windows,
    op: Op,
    work: &mut Work,
    untidy: &mut Vec<Id>,
    cx: &mut Context<'_>,
) {
    let (rule, event) = (&step.triggers[usize::from(op.rule)], &cx.chunk.cells()[op.at as usize..]);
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
            work.selection.note_crowd();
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
        && cx.suspects.examine(cx.plan, (work.number, began), now, Some((at, chunk, cx.batch)));
    let cells = step.onward.iter().map(|&place| scope.read(place));
    work.outbox.push(chunk.order(at, step.advances_at, Phase::Advance), is_suspect, cells, now);
    cx.budget.count_sent();
}

/// Lists the rows that a blocker ends or finds timed out, and says whether it ended any.
#[inline(never)]
fn end(step: &Step, windows: &Windows, op: Op, ended: &mut Vec<Id>, cx: &mut Context<'_>) -> bool {
    let (rule, event) = (&step.blockers[usize::from(op.rule)], &cx.chunk.cells()[op.at as usize..]);
    let (now, mut has_ended) = (event[TIME], false);
    cx.budget.begin_search();
    for (id, row) in windows.table.group(rule.key, op.hash, pick(event, &rule.wanted)) {
        let is_over = windows.is_over(row, now);
        let is_within_budget = if is_over || rule.residual.holds_apart(event, row) {
            ended.push(id);
            has_ended |= !is_over;
            cx.budget.spend(now)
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
    step: &Step,
    windows: &mut Windows,
    op: Op,
    work: &mut Work,
    cx: &mut Context<'_>,
) -> bool {
    let (rule, event) = (&step.blockers[0], &cx.chunk.cells()[op.at as usize..]);
    let mut runs = windows.table.group(rule.key, op.hash, pick(event, &rule.wanted));
    let shadows = step.shadows.as_ref().zip(work.shadows.as_deref_mut());
    let Some((plan, shadows)) = shadows.filter(|_| runs.next().is_some()) else { return false };
    let hash = shadows.table.hash(PRIMARY, pick(event, &plan.kept));
    refute::remember(step, (plan, shadows), Op { hash, ..op }, cx);
    windows.last_shadow = cx.chunk.sequence(op.order);
    true
}
