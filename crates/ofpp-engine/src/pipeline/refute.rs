//! What can keep a run from going on though its trigger holds: a shadow, or a veto.
//!
//! Out of work, each answers yes. A missed match is reported as an overflow; a false one is worse.

use super::agenda::Op;
use super::{Budget, Context};
use crate::cell::pick;
use crate::chunk::columns::TIME;
use crate::criteria::{Program, Scope};
use crate::memory::{Hash, Id};
use crate::plan::{Follower, RowSearch, Shadows, Step, Veto};
use crate::state::Windows;

/// Remembers a blocker. The op's hash is of the shadows' primary key.
#[inline(always)]
pub(super) fn remember(
    step: &Step,
    (plan, shadows): (&Shadows, &mut Windows),
    op: Op,
    cx: &mut Context<'_>,
) {
    let event = &cx.chunk.cells()[op.at as usize..];
    let (now, sequence) = (event[TIME], cx.chunk.sequence(op.order));
    match shadows.admit((op.hash, None), (event, &plan.kept), sequence, &mut cx.budget.room) {
        Ok(None) => {}
        Ok(Some(new)) => cx.budget.prune(shadows, new, sequence, now),
        Err(cap) => {
            cx.budget.overflow(cap, now);
            cx.budget.doubt(now, step.doubt);
        }
    }
}

/// Whether a blocker that came after the sequence number `began` shadows a trigger from a run.
#[inline(never)]
pub(super) fn is_shadowed(
    searches: &[RowSearch],
    shadows: &mut Windows,
    (scope, began): (&Scope<'_>, u64),
    now: u64,
    budget: &mut Budget,
) -> bool {
    searches.iter().any(|search| {
        let rows = shadows.search(search.key, search.wanted.iter().map(|&place| scope.read(place)));
        let (found, over) =
            any_shadows(rows, shadows, (&search.residual, scope, began), now, budget);
        over.into_iter().for_each(|id| shadows.remove(id, &mut budget.room));
        found
    })
}

/// The same for the first run, whose first search has its hash.
#[inline(always)]
pub(super) fn is_shadowed_at_start(
    plan: &Shadows,
    shadows: &mut Windows,
    (hash, event): (Hash, &[u64]),
    budget: &mut Budget,
) -> bool {
    let (search, scope, now) = (&plan.searches[0], Scope::new(event, &[], &[]), event[TIME]);
    let rows = shadows.group(search.key, hash, pick(event, &search.offsets));
    let (found, over) = any_shadows(rows, shadows, (&search.residual, &scope, 0), now, budget);
    over.into_iter().for_each(|id| shadows.remove(id, &mut budget.room));
    found
        || (plan.searches.len() > 1
            && is_shadowed(&plan.searches[1..], shadows, (&scope, 0), now, budget))
}

/// Also gives the rows that it found to have timed out.
#[inline(always)]
fn any_shadows<'a>(
    rows: impl Iterator<Item = (Id, &'a [u64])>,
    shadows: &Windows,
    (residual, scope, began): (&Program, &Scope<'_>, u64),
    now: u64,
    budget: &mut Budget,
) -> (bool, Vec<Id>) {
    let (sequence, mut over) = (shadows.layout().time + 1, Vec::new());
    for (id, row) in rows {
        let is_within_budget = if shadows.is_over(row, now) {
            over.push(id);
            budget.spend(now)
        } else if row[sequence] > began && residual.holds(&scope.with_other(row)) {
            return (true, over);
        } else {
            budget.examine(now)
        };
        if !is_within_budget {
            return (true, over);
        }
    }
    (false, over)
}

/// Whether another copy of the packet in a lane stops a run.
#[inline(never)]
pub(super) fn is_vetoed(
    step: &Step,
    veto: &Veto,
    at: usize,
    scope: &Scope<'_>,
    cx: &mut Context<'_>,
) -> bool {
    let (chunk, is_blocker) = (cx.chunk, step.follower == Follower::Positive);
    let copies = chunk.copies(at).take_while(|&copy| !is_blocker || copy != at);
    for (number, copy) in copies.enumerate() {
        let is_within_budget = number == 0 || cx.budget.spend(chunk.time(at));
        if !is_within_budget || veto.0.holds(&scope.with_other(&chunk.cells()[copy..])) {
            return true;
        }
    }
    false
}
