//! The first step of most queries. Its one run never ends, so every event that passes the filter
//! begins a run at the next step, unless it is shadowed. Nothing is copied: the next step reads
//! those runs from the chunk's columns.

use super::ops::{self, Incoming, Next, Op};
use super::{Context, Horizon, Work, probe, refute, select};
use crate::chunk::Phase;
use crate::criteria::Scope;
use crate::plan::{Role, Shadows, Step};
use crate::state::{PRIMARY, Windows};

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
    let shadows = step.shadows.as_ref().zip(work.shadows.as_deref());
    for (place, rule) in step.triggers.iter().chain(&step.blockers).enumerate() {
        let is_blocker = place == step.triggers.len();
        let timing = match (rule.role, shadows) {
            (Role::Observer, None) => {
                work.seen.observed +=
                    u64::from(select::filter(&rule.filter, 0, u64::MAX, cx).count_ones());
                continue;
            }
            (Role::Observer, _) if selection.observer_weight == 0 => continue,
            _ if is_direct(step) => (step.advances_at, Phase::Advance),
            _ => (rule.shown_at, if is_blocker { Phase::Blocker } else { Phase::Trigger }),
        };
        let events = selection.gather((place, place, rule), timing, cx);
        if let Some((plan, Windows { table, .. })) = shadows.filter(|_| !events.is_empty()) {
            let search = &plan.searches[0];
            let (key, offsets) =
                if is_blocker { (PRIMARY, &plan.kept) } else { (search.key, &search.offsets) };
            ops::hash(events, cells, &offsets[..table.layout().hashed_width(key)], table.hasher());
        }
        cx.budget.count_ops(events.len());
    }
    let no_sifting = None::<fn((&[Op], &mut Vec<Op>))>;
    let Some((plan, shadows)) = shadows else {
        return selection.commit(0, Phase::Trigger, no_sifting);
    };
    let (search, triggers) = (&plan.searches[0], step.triggers.len());
    if shadows.table.is_large() {
        let lists = selection.of_rules.iter().enumerate();
        probe::prefetch(
            &shadows.table,
            lists.map(|(place, ops)| {
                (if place < triggers { search.key } else { PRIMARY }, &ops[..])
            }),
        );
    }
    let sift =
        |lists: (&[Op], &mut Vec<Op>)| probe::keep_unshadowed(lists, (search, cells), shadows);
    for place in 0..triggers {
        selection.commit(place, Phase::Trigger, (search.key == PRIMARY).then_some(sift));
    }
    selection.commit(triggers, Phase::Blocker, no_sifting);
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
        let with_plan = step.shadows.as_ref().zip(shadows.as_deref_mut());
        examine(step, with_plan, work, until, cx);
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
fn examine(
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
            refute::remember(step, (plan, table), op, cx);
            work.selection.blockers_done += 1;
            work.seen.blockers += 1;
            continue;
        }
        work.selection.triggers_done += 1;
        cx.budget.begin_search();
        let scope = Scope::new(event, &[], &[]);
        if let Some((plan, table)) = &mut shadows
            && refute::is_shadowed_at_start(plan, table, (op.hash, event), cx.budget)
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
