//! Starts loading the index buckets, rows and timers that a chunk's events are about to need.
//!
//! It changes no answer, so it may guess.

use ofpp_wire::tree::{Role, Side};

use super::State;
use super::select::{Rule, Selection};
use crate::bits::each;
use crate::chunk::{Chunk, LANES};
use crate::memory::{Hash, PREFETCH_FROM};
use crate::plan::{Keeping, Lanes, Operand, Plan, Search};
use crate::store::{Lookup, Table};

/// A lookup whose key is known from the passage alone.
struct Hint {
    /// The rule whose events make it: its side, and its place in the selection.
    rule: (Side, usize),
    target: Target,
    key: Vec<Operand>,
    hashes: Vec<Hash>,
}

#[derive(Clone, Copy)]
struct Target {
    stage: usize,
    in_shadows: bool,
    lookup: Lookup,
}

impl Target {
    #[inline(always)]
    fn large_table(self, states: &[State]) -> Option<&Table> {
        let state = &states[self.stage];
        let table = if self.in_shadows { state.shadows.as_ref() } else { state.table() };
        table.filter(|table| table.rows() >= PREFETCH_FROM)
    }
}

pub(super) struct Hints(Vec<Hint>);

impl Hints {
    pub fn new(plan: &Plan, selection: &Selection) -> Hints {
        let mut hints = Vec::new();
        for side in [Side::Ingress, Side::Egress] {
            for (place, rule) in selection.rules(side).iter().enumerate() {
                let is_known = |(target, key): &(Target, Vec<Operand>)| {
                    !key.iter().any(|operand| operand.is_stored())
                        && (target.in_shadows
                            || plan.stages[target.stage].keeping == Keeping::Table)
                };
                let hint =
                    |(target, key)| Hint { rule: (side, place), target, key, hashes: Vec::new() };
                hints.extend(lookups(plan, rule).into_iter().filter(is_known).map(hint));
            }
        }
        Hints(hints)
    }

    #[inline]
    pub fn prefetch_slots(&mut self, selection: &Selection, states: &[State], chunk: &Chunk) {
        for hint in &mut self.0 {
            hint.hashes.clear();
            let (side, place) = hint.rule;
            let rule = &selection.rules(side)[place];
            if rule.passages != 0
                && let Some(table) = hint.target.large_table(states)
            {
                for (events, &wanted) in chunk.blocks(side).iter().zip(rule.events(side)) {
                    let leaving = chunk.only_copies().unwrap_or(events);
                    hint.prefetch_slots(table, Lanes { events, leaving }, wanted);
                }
            }
        }
    }

    #[inline]
    pub fn prefetch_rows(&self, states: &[State]) {
        for (Hint { target, hashes, .. }, table) in self.active(states) {
            hashes.iter().for_each(|&hash| table.prefetch_row(target.lookup, hash));
        }
    }

    #[inline]
    pub fn prefetch_timers(&self, states: &[State]) {
        for (Hint { target, hashes, .. }, table) in self.active(states) {
            table.prefetch_timers(target.lookup, hashes);
        }
    }

    #[inline(always)]
    fn active<'a>(&'a self, states: &'a [State]) -> impl Iterator<Item = (&'a Hint, &'a Table)> {
        let active = self.0.iter().filter(|hint| !hint.hashes.is_empty());
        active.filter_map(|hint| Some((hint, hint.target.large_table(states)?)))
    }
}

impl Hint {
    /// Hashes column by column, so that the key is interpreted once for all the lanes.
    #[inline(never)]
    fn prefetch_slots(&mut self, table: &Table, lanes: Lanes<'_>, wanted: u64) {
        let mut hashers = [table.hasher(); LANES];
        for &operand in &self.key {
            let mut add = |lane: usize, cell| hashers[lane] = hashers[lane].add(cell);
            match lanes.column(operand) {
                Some(cells) => each(wanted).for_each(|lane| add(lane, cells[lane])),
                None => each(wanted).for_each(|lane| add(lane, operand.read(&lanes.scope(lane)))),
            }
        }
        for hash in each(wanted).map(|lane| hashers[lane].finish()) {
            table.prefetch_slot(self.target.lookup, hash);
            self.hashes.push(hash);
        }
    }
}

/// Every lookup that one of a rule's events may lead to, with its key.
fn lookups(plan: &Plan, rule: &Rule) -> Vec<(Target, Vec<Operand>)> {
    let (index, stage) = (rule.stage, &plan.stages[rule.stage]);
    let shadows = stage.blocker.as_ref().and_then(|blocker| blocker.shadows.as_ref());
    let probes = |search: &Search, in_shadows| -> Vec<_> {
        let target = |lookup| Target { stage: index, in_shadows, lookup };
        search.probes.iter().map(|probe| (target(probe.lookup), probe.key.clone())).collect()
    };
    let mut lookups = probes(&rule.watch(plan).runs, false);
    if rule.role == Role::Blocker {
        lookups.extend(shadows.iter().flat_map(|it| admission(plan, index, true, &it.values)));
    } else if !stage.layout.negative {
        lookups.extend(shadows.iter().flat_map(|shadows| probes(&shadows.search, true)));
        let (mut next, mut values) = (index + 1, stage.onward.clone());
        if let Some(same) = plan.stages.get(next).filter(|it| it.keeping == Keeping::Passage) {
            let through = |operand: &Operand| match *operand {
                Operand::Event(column) => Operand::Leaving(column),
                Operand::Run(cell) => values.get(cell).copied().unwrap_or(*operand),
                other => other,
            };
            (next, values) = (next + 1, same.onward.iter().map(through).collect());
        }
        lookups.extend(admission(plan, next, false, &values));
    }
    lookups
}

/// The lookups that store these values at a stage: one for each index.
fn admission(
    plan: &Plan,
    index: usize,
    in_shadows: bool,
    values: &[Operand],
) -> Vec<(Target, Vec<Operand>)> {
    let Some(stage) = plan.stages.get(index) else { return Vec::new() };
    let shadows = stage.blocker.as_ref().and_then(|blocker| blocker.shadows.as_ref());
    let layout = shadows.filter(|_| in_shadows).map_or(&stage.layout, |shadows| &shadows.layout);
    let keys =
        layout.keys.iter().enumerate().map(|(key, cells)| {
            (Lookup::Key(key), cells.iter().map(|&cell| values[cell]).collect())
        });
    let all = keys.chain([(Lookup::Identity, values[..layout.identity].to_vec())]);
    all.map(|(lookup, key)| (Target { stage: index, in_shadows, lookup }, key)).collect()
}
