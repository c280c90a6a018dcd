//! The first step of most queries. Its one run never ends, so every event that passes the filter
//! begins a run at the next step, unless it is shadowed. Nothing is copied: the next step reads
//! those runs from the chunk's columns.

use super::ops::{self, Incoming, Next, Op};
use super::{Context, Horizon, Work, refute, select};
use crate::chunk::Phase;
use crate::criteria::Scope;
use crate::plan::{Role, Shadows, Step};
use crate::state::{PRIMARY, Table, Windows, by_width};

/// Whether the events that pass the filter need nothing more.
#[inline(always)]
fn is_direct(step: &Step) -> bool {
    step.shadows.is_none() && step.veto.is_none()
}

/// Selects the chunk's events, and says whether there are any.
#[inline(always)]
pub(super) fn prepare(step: &Step, work: &mut Work, cx: &mut Context<'_>) -> bool {
    if work.selection.renew(work.seen.observed, cx) {
        select(step, work, cx);
    }
    !(work.selection.triggers.is_empty() && work.selection.blockers.is_empty())
}

fn select(step: &Step, work: &mut Work, cx: &mut Context<'_>) {
    let (selection, cells) = (&mut work.selection, cx.chunk.cells());
    let shadows =
        step.shadows.as_ref().zip(work.shadows.as_deref()).map(|(plan, it)| (plan, &it.table));
    for (number, rule) in step.triggers.iter().enumerate() {
        match shadows {
            None if rule.role == Role::Observer => {
                work.seen.observed +=
                    u64::from(select::filter(&rule.filter, 0, u64::MAX, cx).count_ones());
            }
            _ if is_direct(step) => {
                selection.add((number, rule), (step.advances_at, Phase::Advance), cx, |_| ())
            }
            _ if rule.role == Role::Observer && selection.observer_weight == 0 => {}
            _ => selection.add((number, rule), (rule.shown_at, Phase::Trigger), cx, |ops| {
                if let Some((plan, table)) = shadows {
                    let search = &plan.searches[0];
                    ops::hash(
                        ops,
                        cells,
                        &search.offsets[..table.layout().hashed_width(search.key)],
                        table.hasher(),
                    );
                }
            }),
        }
    }
    if let Some(((plan, table), rule)) = shadows.zip(step.blockers.first()) {
        let key = &plan.kept[..table.layout().primary_width()];
        let hash = |ops: &mut [Op]| ops::hash(ops, cells, key, table.hasher());
        selection.add((0, rule), (rule.shown_at, Phase::Blocker), cx, hash);
        for prefetch in
            [Table::prefetch_bucket, Table::prefetch_row].into_iter().filter(|_| table.is_large())
        {
            selection.triggers.iter().for_each(|op| prefetch(table, plan.searches[0].key, op.hash));
            selection.blockers.iter().for_each(|op| prefetch(table, PRIMARY, op.hash));
        }
    }
    cx.budget.count_ops(selection.triggers.len() + selection.blockers.len());
}

/// Goes up to a horizon. Its outbox has at most an op for each event, so it never stops early.
pub(super) fn run(step: &Step, work: &mut Work, until: Horizon, cx: &mut Context<'_>) -> bool {
    if is_direct(step) {
        let (selection, sent) = (&mut work.selection, &mut work.outbox.ops);
        if selection.triggers_done == 0 && until.order >= cx.chunk.end() {
            std::mem::swap(&mut selection.triggers, sent);
        } else {
            let left = selection.triggers[selection.triggers_done..].iter();
            sent.extend(left.take_while(|op| op.order <= until.order));
            selection.triggers_done += sent.len();
        }
    } else {
        let mut shadows = work.shadows.take();
        let width = shadows.as_ref().map_or(0, |it| it.table.layout().primary_width());
        let with_plan = step.shadows.as_ref().zip(shadows.as_deref_mut());
        by_width!(width, W => examine::<W>(step, with_plan, work, until, cx));
        work.shadows = shadows;
    }
    work.seen.triggers += work.outbox.ops.len() as u64;
    if cx.suspects.are_about(cx.chunk.time(0)) {
        for op in &mut work.outbox.ops {
            let now = cx.chunk.time(op.at as usize);
            op.is_suspect = cx.suspects.examine(
                cx.plan,
                (0, 0),
                now,
                Some((op.at as usize, cx.chunk, cx.batch)),
            );
        }
    }
    true
}

#[inline(never)]
fn examine<const W: usize>(
    step: &Step,
    mut shadows: Option<(&Shadows, &mut Windows)>,
    work: &mut Work,
    until: Horizon,
    cx: &mut Context<'_>,
) {
    let (chunk, none) = (cx.chunk, Incoming::default());
    while let Some(next) = work.selection.next(&none, until.order) {
        let (Next::Trigger(op) | Next::Blocker(op) | Next::Run(op)) = next;
        let (at, event) = (op.at as usize, &chunk.cells()[op.at as usize..]);
        if let (Next::Blocker(_), Some((plan, table))) = (next, &mut shadows) {
            refute::remember::<W>(step, (plan, table), op, cx);
            work.selection.blockers_done += 1;
            work.seen.blockers += 1;
            continue;
        }
        work.selection.triggers_done += 1;
        cx.budget.begin_search();
        let scope = Scope::new(event, &[], &[]);
        if let Some((plan, table)) = &mut shadows
            && refute::is_shadowed_at_start::<W>(plan, table, (op.hash, event), cx.budget)
        {
            continue;
        }
        if step.triggers[usize::from(op.rule)].role == Role::Observer {
            work.seen.observed += work.selection.observer_weight;
        } else if step
            .veto
            .as_ref()
            .is_some_and(|veto| refute::is_vetoed(step, veto, at, &scope, cx))
        {
            work.seen.vetoes += 1;
        } else {
            work.outbox
                .ops
                .push(Op { order: chunk.order(at, step.advances_at, Phase::Advance), ..op });
        }
    }
}
