//! Lists the events in a chunk that concern a step, with the hashes of their keys.

use super::ops::{self, Incoming, Next, Op, order_at};
use super::probe::{self, Hashes};
use super::{Context, Horizon, Work};
use crate::bits::{self, each};
use crate::chunk::{Chunk, Order, Phase, Point};
use crate::criteria::{Criterion, Filtering};
use crate::memory::NONE;
use crate::plan::{Role, Rule, Step, Wait};
use crate::state::{PRIMARY, Table};

/// An observer costs a second search. Unless the counts must be exact, one that has counted so
/// many arrivals looks at only some chunks from then on.
const COUNTED_EXACTLY: u64 = 10_000;
const SAMPLED_ONE_IN: u64 = 32;
/// For so many chunks a step is ready to defer its join, which takes more rules.
const CHUNKS_AFTER_A_CROWD: u64 = 256;

#[derive(Default)]
pub(super) struct Selection {
    pub triggers: Vec<Op>,
    pub blockers: Vec<Op>,
    /// How many of each have been done.
    pub triggers_done: usize,
    pub blockers_done: usize,
    /// The chunk that they are of, by its sequence number.
    chunk: Option<u64>,
    /// The chunk and the order that the step has come to.
    passed: (u64, Order),
    /// How many arrivals each that an observer sees in this chunk stands for.
    pub observer_weight: u64,
    chunks: u64,
    /// The step defers its join in this chunk, and will up to this many chunks.
    pub is_deferring: bool,
    crowded_until: u64,
    /// Each rule's events, until they are committed.
    pub of_rules: Vec<Vec<Op>>,
    /// The table's count of removals when the incoming runs were given their rows.
    pub removals: u64,
    /// Whether those runs are all that the chunk brings, and the events have been sifted for them.
    pub is_sifted: bool,
    spare: Vec<Op>,
}

impl Selection {
    /// Begins to select from the chunk at hand, unless that has been done.
    #[inline(always)]
    pub fn renew(&mut self, observed: u64, cx: &Context<'_>) -> bool {
        if self.chunk.replace(cx.chunk.sequence(0)) == Some(cx.chunk.sequence(0)) {
            return false;
        }
        self.triggers.clear();
        self.blockers.clear();
        (self.triggers_done, self.blockers_done) = (0, 0);
        self.chunks += 1;
        self.observer_weight = match cx.budget.counts_exactly() || observed < COUNTED_EXACTLY {
            true => 1,
            false => SAMPLED_ONE_IN * u64::from(self.chunks.is_multiple_of(SAMPLED_ONE_IN)),
        };
        cx.chunk.len() > 0 && !cx.budget.is_shed()
    }

    /// Notes that a trigger has met a crowded group.
    pub fn note_crowd(&mut self) {
        self.crowded_until = self.chunks + CHUNKS_AFTER_A_CROWD;
    }

    /// Notes that the events before an order are over, whether or not they were selected.
    #[inline(always)]
    pub fn pass(&mut self, order: Order, chunk: &Chunk) {
        self.passed = self.passed.max((chunk.sequence(0), order));
    }

    /// Lists the events of one of a step's rules, which counts triggers and then blockers.
    #[inline(always)]
    pub fn gather(
        &mut self,
        (place, number, rule): (usize, usize, &Rule),
        timing: (Point, Phase),
        cx: &mut Context<'_>,
    ) -> &mut [Op] {
        if self.of_rules.len() <= place {
            self.of_rules.resize(place + 1, Vec::new());
        }
        let list = &mut self.of_rules[place];
        gather(
            rule,
            Op { rule: number as u16, ..Op::default() },
            timing,
            list,
            &mut self.spare,
            cx,
        );
        list
    }

    /// Moves a rule's events to the triggers or the blockers, or those that `sift` appends there.
    #[inline(always)]
    pub fn commit(
        &mut self,
        place: usize,
        phase: Phase,
        sift: Option<impl FnOnce((&[Op], &mut Vec<Op>))>,
    ) {
        let list = if let Phase::Blocker = phase { &mut self.blockers } else { &mut self.triggers };
        let Some(events) = self.of_rules.get_mut(place).filter(|it| !it.is_empty()) else { return };
        let earlier = list.len();
        match sift {
            Some(sift) => sift((events, list)),
            None if earlier == 0 => std::mem::swap(list, events),
            None => list.append(events),
        }
        events.clear();
        if earlier > 0 {
            ops::merge(list, earlier, &mut self.spare);
        }
    }

    /// The first of what is left to do, unless it is an event at or past an order.
    #[inline(always)]
    pub fn next(&self, incoming: &Incoming<'_>, until: Order) -> Option<Next> {
        let trigger = order_at(&self.triggers, self.triggers_done);
        let blocker = order_at(&self.blockers, self.blockers_done);
        if order_at(incoming.ops, incoming.taken) < trigger.min(blocker) {
            Some(Next::Run(incoming.ops[incoming.taken]))
        } else if trigger.min(blocker) >= until {
            None
        } else if trigger < blocker {
            Some(Next::Trigger(self.triggers[self.triggers_done]))
        } else {
            Some(Next::Blocker(self.blockers[self.blockers_done]))
        }
    }
}

impl Work {
    /// Gets a step with a table ready for a chunk and some runs. It says whether there is anything
    /// to do: with no run, the events need not even be selected.
    #[inline(always)]
    pub fn prepare(
        &mut self,
        table: &Table,
        incoming: &mut Incoming<'_>,
        until: Horizon,
        cx: &mut Context<'_>,
    ) -> bool {
        let has_runs = table.len() > 0 || !incoming.ops.is_empty();
        if has_runs {
            self.select(table, incoming, until, cx);
        }
        has_runs
    }

    #[inline(never)]
    fn select(
        &mut self,
        table: &Table,
        incoming: &mut Incoming<'_>,
        until: Horizon,
        cx: &mut Context<'_>,
    ) {
        let (step, cells) = (&cx.plan.steps[self.number], cx.chunk.cells());
        if !incoming.ops.is_empty() {
            let key = &step.incoming[..table.layout().primary_width()];
            ops::hash(incoming.ops, incoming.cells, key, table.hasher());
            cx.budget.count_ops(incoming.ops.len());
        }
        let is_new = self.selection.renew(self.seen.observed, cx);
        if is_new {
            self.gather(step, table, cx);
        }
        let (selection, rules) = (&mut self.selection, step.triggers.iter().chain(&step.blockers));
        if table.is_large() {
            let events =
                rules.clone().zip(&selection.of_rules).map(|(rule, ops)| (rule.key, &ops[..]));
            probe::prefetch(table, events.chain([(PRIMARY, &*incoming.ops)]));
        }
        let mut new = Hashes::default();
        if let (Wait::Window(_), false) = (&step.wait, incoming.ops.is_empty()) {
            let identity = (incoming.cells, &step.incoming[..step.identity]);
            probe::find_rows(incoming.ops, identity, table, &mut new);
            selection.removals = table.removals();
        } else {
            incoming.ops.iter().for_each(|op| new.add(op.hash));
        }
        // Short of the chunk's end, more runs may come than are known now.
        selection.is_sifted = is_new && until.order >= cx.chunk.end() && !selection.is_deferring;
        if is_new && selection.of_rules.iter().any(|events| !events.is_empty()) {
            if table.has_unnested_keys() {
                add_unnested(&mut new, incoming, step, table);
            }
            for (place, rule) in rules.enumerate() {
                let sift = |lists: (&[Op], &mut Vec<Op>)| {
                    probe::keep_useful(lists, (rule, cells), table, &new)
                };
                let phase =
                    if place < step.triggers.len() { Phase::Trigger } else { Phase::Blocker };
                selection.commit(place, phase, selection.is_sifted.then_some(sift));
            }
        }
        if selection.passed.0 == cx.chunk.sequence(0) {
            let passed = |ops: &[Op]| ops.partition_point(|op| op.order < selection.passed.1);
            selection.triggers_done = selection.triggers_done.max(passed(&selection.triggers));
            selection.blockers_done = selection.blockers_done.max(passed(&selection.blockers));
        }
    }

    /// Lists each rule's events, with their hashes.
    #[inline(always)]
    fn gather(&mut self, step: &Step, table: &Table, cx: &mut Context<'_>) {
        let selection = &mut self.selection;
        let has_notes = self.notes.as_ref().is_some_and(|notes| notes.table.len() > 0);
        selection.is_deferring = has_notes || selection.chunks < selection.crowded_until;
        for (place, rule) in step.triggers.iter().chain(&step.blockers).enumerate() {
            let as_blocker = place.checked_sub(step.triggers.len());
            let phase = match rule.role {
                Role::Trigger if as_blocker.is_some() => Phase::Blocker,
                Role::Trigger => Phase::Trigger,
                Role::Observer if selection.observer_weight > 0 => Phase::Trigger,
                Role::Demand if selection.is_deferring => Phase::Lapse,
                Role::Retraction(_) if selection.is_deferring => Phase::Trigger,
                _ => continue,
            };
            let events = selection.gather(
                (place, as_blocker.unwrap_or(place), rule),
                (rule.shown_at, phase),
                cx,
            );
            // A retraction searches the notes, and so has no key here.
            if let Some(key) = rule
                .wanted
                .get(..table.layout().hashed_width(rule.key))
                .filter(|_| !events.is_empty())
            {
                ops::hash(events, cx.chunk.cells(), key, table.hasher());
            }
            cx.budget.count_ops(events.len());
        }
    }
}

/// Adds the other hashes under which a search would find the rows that some runs may add.
#[inline(never)]
fn add_unnested(hashes: &mut Hashes, runs: &Incoming<'_>, step: &Step, table: &Table) {
    for cells in table.layout().unnested_keys() {
        for op in runs.ops.iter().filter(|op| op.row == NONE) {
            let run = &runs.cells[op.at as usize..];
            hashes.add(table.hasher().hash(cells.iter().map(|&cell| run[step.incoming[cell]])));
        }
    }
}

/// The lanes of a block that pass a filter.
#[inline(always)]
pub(super) fn filter(
    criterion: &Criterion,
    block: usize,
    candidates: u64,
    cx: &mut Context<'_>,
) -> u64 {
    let (columns, len) = cx.chunk.block(block);
    // A chunk has more orders than blocks.
    let (memo, serial) = (&mut *cx.memo, cx.chunk.sequence(block as Order));
    Filtering { block: columns, len, bearers: cx.bearers, memo, serial }
        .select(criterion, candidates & bits::first(len))
}

/// Appends an op for each of a rule's events, in order.
#[inline(never)]
fn gather(
    rule: &Rule,
    blank: Op,
    (point, phase): (Point, Phase),
    ops: &mut Vec<Op>,
    spare: &mut Vec<Op>,
    cx: &mut Context<'_>,
) {
    let (chunk, earlier) = (cx.chunk, ops.len());
    let mut lanes = filter(&rule.filter, 0, u64::MAX, cx);
    if let Some(unless) = rule.unless.as_ref().filter(|_| lanes != 0) {
        lanes &= !filter(unless, 0, lanes, cx);
        for block in 1..if lanes == 0 { 1 } else { chunk.blocks() } {
            for lane in each(filter(unless, block, u64::MAX, cx)) {
                lanes &= !(1 << chunk.passage(chunk.at(block, lane)));
            }
        }
    }
    let (first, stride) = (chunk.order(0, point, phase), chunk.passage_orders());
    // A range's length is known beforehand, which saves checking the list's room for each.
    ops.extend((0..lanes.count_ones()).map(|_| {
        let lane = lanes.trailing_zeros();
        lanes &= lanes - 1;
        Op { order: first + lane * stride, at: lane, ..blank }
    }));
    if rule.events == Point::Copy && chunk.blocks() > 1 {
        let of_first_copies = ops.len() - earlier;
        for block in 1..chunk.blocks() {
            let places =
                each(filter(&rule.filter, block, u64::MAX, cx)).map(|lane| chunk.at(block, lane));
            ops.extend(places.map(|at| Op {
                order: chunk.order(at, point, phase),
                at: at as u32,
                ..blank
            }));
        }
        ops::merge(&mut ops[earlier..], of_first_copies, spare);
    }
}
