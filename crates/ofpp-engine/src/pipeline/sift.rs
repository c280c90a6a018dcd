//! Settles most of a chunk's events and runs in tight loops, before the step goes through the rest
//! in order.
//!
//! On a sound network most events do nothing to a step: they find no row, or one that fails their
//! residual. Those are dropped here. A run is *contested* if its group has an event that is left, or
//! a run that has no row. Nothing can tell when the others came, so they are stored here.

use std::hint::select_unpredictable;

use super::Context;
use super::deferred::FEW_ROWS;
use super::outbox::Incoming;
use super::outlets::Outlets;
use super::select::{Events, Selection};
use crate::bits::each;
use crate::chunk::columns::TIME;
use crate::column::{Block, Order};
use crate::criteria::Scope;
use crate::plan::{Role, Rule, Shadows, Step};
use crate::state::{PRIMARY, Probe, Table, Windows};

/// For a step at which runs wait for an event.
#[inline(never)]
pub(super) fn window(
    (step, outlets): (&Step, &Outlets),
    windows: &mut Windows,
    selection: &mut Selection,
    incoming: &Incoming<'_>,
    cx: &mut Context<'_>,
) {
    let (events, runs) = selection.parts();
    let (mut has_rowless, mut alone) = (false, 0);
    for (number, lot) in runs.iter_mut().enumerate() {
        let (block, room) = (incoming.block(number), &mut cx.budget.room);
        let placed = windows.find_rows(&mut lot.probe, block, &step.incoming, room);
        (lot.rowless, alone) = (placed.rowless, placed.alone);
        has_rowless |= lot.rowless != 0;
    }
    let mut contests_all = has_rowless && !windows.has_independent_groups();
    for events in events.iter_mut() {
        let is_nested = windows.table.layout().is_nested(events.key);
        let may_meet_new_row = match has_rowless {
            false => 0,
            true if !is_nested => u64::MAX,
            true => (runs.iter())
                .fold(0, |all, it| all | events.probe.hashes.among(&it.probe.hashes, it.rowless)),
        };
        let kept = events.probe.lanes & may_meet_new_row;
        let repeats = outlets.rules[events.place(step)].repeats_own_run;
        if repeats.is_exact {
            events.probe.lanes &= !(alone & cx.answers.wires.lanes(repeats, 0));
        }
        let is_there = |row: &[u64], order| windows.reserved_for(row).is_none_or(|it| it < order);
        events.probe.lanes =
            kept | may_act(events.rule(step), events, &windows.table, is_there, cx);
        contests_all |= events.probe.lanes != 0 && !(is_nested && windows.has_independent_groups());
    }
    for number in (0..runs.len()).filter(|_| !contests_all) {
        let hashes = &runs[number].probe.hashes;
        let of_events = events.iter().map(|it| hashes.among(&it.probe.hashes, it.probe.lanes));
        let of_runs = runs.iter().map(|it| hashes.among(&it.probe.hashes, it.rowless));
        let contested = of_events.chain(of_runs).fold(0, |all, lanes| all | lanes);
        let run = (incoming.block(number), &step.incoming[..]);
        if !store(windows, (&mut runs[number].probe, contested), run, cx) {
            // That may have removed a row which other lanes were given.
            return runs.iter_mut().for_each(|lot| lot.rowless = u64::MAX);
        }
    }
}

/// Refreshes the rows of the runs that are not contested. It says whether no cap got in the way.
#[inline(always)]
fn store(
    windows: &mut Windows,
    (probe, contested): (&mut Probe, u64),
    (block, offsets): (Block<'_>, &[usize]),
    cx: &mut Context<'_>,
) -> bool {
    let (lanes, first) = (probe.lanes & !contested, cx.chunk.sequence(0));
    let outcome =
        windows.refresh_rows((probe, lanes), block, (offsets, first), &mut cx.budget.room);
    outcome.map_err(|(cap, now)| cx.budget.overflow(cap, now)).is_ok()
}

/// The events that may do something to a table's rows. `is_there` says whether an event at some
/// order can see a row.
///
/// It need not compare keys: a row that only shares the hash either fails too, or costs a search.
#[inline(always)]
fn may_act(
    rule: &Rule,
    events: &mut Events,
    table: &Table,
    is_there: impl Fn(&[u64], Order) -> bool,
    cx: &Context<'_>,
) -> u64 {
    if events.probe.lanes == 0 {
        return 0;
    }
    let (block, probe, inequalities) = (events.block(cx), &mut events.probe, &rule.inequalities);
    let found = table.look_up(rule.key, probe, probe.lanes);
    let mut lanes = found.one;
    if lanes != 0 && !inequalities.offsets.is_empty() {
        let pairs = (&inequalities.offsets[..], &inequalities.cells[..]);
        lanes &= !table.repeating((rule.key, probe, lanes), block, pairs);
    }
    each(lanes).fold(found.unsure, |useful, lane| {
        let (event, row) = (block.lane(lane), table.row(probe.rows[lane]));
        let may = match table.next_by(rule.key, row) {
            Some(_) => !is_ruled_out_by_all(rule, event, row, table),
            None => {
                is_there(row, block.order(lane))
                    && !inequalities.rule_out(event, row)
                    && rule.residual.holds_apart(event, row)
            }
        };
        useful | u64::from(may) << lane
    })
}

/// Whether a group is small, and the rule's inequalities fail for each of its rows.
#[inline(never)]
fn is_ruled_out_by_all(rule: &Rule, event: &[u64], head: &[u64], table: &Table) -> bool {
    let mut rows = std::iter::successors(Some(head), |row| table.next_by(rule.key, row));
    rows.by_ref().take(FEW_ROWS).all(|row| rule.inequalities.rule_out(event, row))
        && rows.next().is_none()
}

/// What sifting has settled at a first step with shadows.
#[derive(Default)]
pub(super) struct Settled {
    /// How many blockers it has stored.
    pub blockers: u64,
    /// The triggers that begin a run.
    pub unshadowed: u64,
}

/// For such a step. Its blockers are the table's runs, and a trigger is dropped if it does find a row.
#[inline(never)]
pub(super) fn shadows(
    (step, plan): (&Step, &Shadows),
    shadows: &mut Windows,
    selection: &mut Selection,
    cx: &mut Context<'_>,
) -> Settled {
    let (all, mut settled, mut rowless) = (selection.parts().0, Settled::default(), 0);
    let (triggers, blockers) = all.split_at_mut(all.partition_point(Events::are_triggers));
    let (search, mut blockers) = (&plan.searches[0], blockers.first_mut());
    if let Some(events) = &mut blockers {
        let (block, room) = (events.block(cx), &mut cx.budget.room);
        settled.blockers = events.probe.lanes.count_ones().into();
        rowless = shadows.find_rows(&mut events.probe, block, &plan.kept, room).rowless;
    }
    for events in triggers.iter_mut().filter(|_| search.key == PRIMARY) {
        let [shadowed, mut clear] = look_for_shadows(plan, shadows, events, cx);
        if plan.searches.len() > 1 || step.veto.is_some() || events.rule(step).role != Role::Trigger
        {
            clear = 0;
        } else if let Some(blockers) = &blockers {
            clear &= !events.probe.hashes.among(&blockers.probe.hashes, rowless);
        }
        events.probe.lanes &= !(shadowed | clear);
        settled.unshadowed |= clear;
    }
    let Some(blockers) = blockers else { return settled };
    let (block, probe) = (blockers.block(cx), &mut blockers.probe);
    let is_by_hash = plan.searches.len() == 1 && shadows.table.layout().is_nested(search.key);
    let of_triggers = triggers.iter().map(|it| match it.probe.lanes {
        lanes if is_by_hash || lanes == 0 => probe.hashes.among(&it.probe.hashes, lanes),
        _ => u64::MAX,
    });
    let of_rowless = match shadows.has_independent_groups() {
        true => probe.hashes.among(&probe.hashes, rowless),
        false => u64::MAX,
    };
    let contested = of_triggers.fold(of_rowless, |all, lanes| all | lanes);
    store(shadows, (probe, contested), (block, &plan.kept), cx);
    settled.blockers -= u64::from(probe.lanes.count_ones());
    settled
}

/// The triggers that the head of their group is sure to shadow, and those whose groups have yet to
/// get a row.
#[inline(always)]
fn look_for_shadows(
    plan: &Shadows,
    shadows: &Windows,
    events: &mut Events,
    cx: &Context<'_>,
) -> [u64; 2] {
    let (search, table, block) = (&plan.searches[0], &shadows.table, events.block(cx));
    let (probe, times) = (&mut events.probe, block.column(TIME));
    let found = table.look_up(PRIMARY, probe, probe.lanes);
    let key = &search.offsets[..table.layout().primary_width()];
    let [matching, _] = table.matching(probe, found.one, block, key);
    let (time, lifetime) = (shadows.layout().time, shadows.layout().lifetime);
    let (mut alive, mut to_come) = (0, 0);
    for lane in each(matching) {
        let row = table.row(probe.rows[lane]);
        // A row that is reserved gets a time from this chunk.
        let reserved = shadows.reserved_for(row);
        let since = select_unpredictable(reserved.is_some(), times[0], row[time]);
        to_come |= u64::from(reserved.unwrap_or(0) > block.order(lane)) << lane;
        alive |= u64::from(times[lane].saturating_sub(since) <= lifetime) << lane;
    }
    let mut shadowed = alive & !to_come;
    for lane in each(if search.residual.size() > 0 { shadowed } else { 0 }) {
        let scope = Scope::new(block.lane(lane), &[], &[]).with_other(table.row(probe.rows[lane]));
        shadowed ^= u64::from(!search.residual.holds(&scope)) << lane;
    }
    [shadowed, to_come | (probe.lanes & !(found.one | found.unsure))]
}
