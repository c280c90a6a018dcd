//! Lists the events in a chunk that concern a step, with the hashes of their keys.

use super::ops::{self, Incoming, Next, Op, order_at};
use super::{Context, Work};
use crate::bits::{self, each};
use crate::chunk::{Chunk, Order, Phase, Point};
use crate::criteria::{Criterion, Filtering};
use crate::plan::{Role, Rule, Step};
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

    /// Adds a rule's events to the triggers or the blockers. `hash` is given them first.
    #[inline(always)]
    pub fn add(
        &mut self,
        (number, rule): (usize, &Rule),
        (point, phase): (Point, Phase),
        cx: &mut Context<'_>,
        hash: impl FnOnce(&mut [Op]),
    ) {
        let list = if let Phase::Blocker = phase { &mut self.blockers } else { &mut self.triggers };
        let earlier = list.len();
        gather(
            rule,
            Op { rule: number as u16, ..Op::default() },
            (point, phase),
            list,
            &mut self.spare,
            cx,
        );
        if list.len() > earlier {
            hash(&mut list[earlier..]);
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
        step: &Step,
        table: &Table,
        incoming: &mut Incoming<'_>,
        cx: &mut Context<'_>,
    ) -> bool {
        let has_runs = table.len() > 0 || !incoming.ops.is_empty();
        if has_runs {
            self.select(step, table, incoming, cx);
        }
        has_runs
    }

    #[inline(never)]
    fn select(
        &mut self,
        step: &Step,
        table: &Table,
        incoming: &mut Incoming<'_>,
        cx: &mut Context<'_>,
    ) {
        let (selection, layout, cells) = (&mut self.selection, table.layout(), cx.chunk.cells());
        ops::hash(
            incoming.ops,
            incoming.cells,
            &step.incoming[..layout.primary_width()],
            table.hasher(),
        );
        let is_new = selection.renew(self.seen.observed, cx);
        if is_new {
            let has_notes = self.notes.as_ref().is_some_and(|notes| notes.table.len() > 0);
            selection.is_deferring = has_notes || selection.chunks < selection.crowded_until;
            let (is_observed, is_deferring) =
                (selection.observer_weight > 0, selection.is_deferring);
            for (rules, phase) in
                [(&step.triggers, Phase::Trigger), (&step.blockers, Phase::Blocker)]
            {
                for (number, rule) in rules.iter().enumerate() {
                    let phase = match rule.role {
                        Role::Trigger => phase,
                        Role::Observer if is_observed => phase,
                        Role::Demand if is_deferring => Phase::Lapse,
                        Role::Retraction(_) if is_deferring => phase,
                        _ => continue,
                    };
                    // A retraction searches the notes, and so has no key here.
                    let key = rule.wanted.get(..layout.hashed_width(rule.key)).unwrap_or_default();
                    let hash = |ops: &mut [Op]| ops::hash(ops, cells, key, table.hasher());
                    selection.add((number, rule), (rule.shown_at, phase), cx, hash);
                }
            }
            cx.budget.count_ops(selection.triggers.len() + selection.blockers.len());
        }
        cx.budget.count_ops(incoming.ops.len());
        if selection.passed.0 == cx.chunk.sequence(0) {
            let passed = |ops: &[Op]| ops.partition_point(|op| op.order < selection.passed.1);
            selection.triggers_done = selection.triggers_done.max(passed(&selection.triggers));
            selection.blockers_done = selection.blockers_done.max(passed(&selection.blockers));
        }
        if table.is_large() {
            let events =
                [(&selection.triggers, &step.triggers), (&selection.blockers, &step.blockers)];
            for prefetch in [Table::prefetch_bucket, Table::prefetch_row] {
                incoming.ops.iter().for_each(|op| prefetch(table, PRIMARY, op.hash));
                for (ops, rules) in events.iter().filter(|_| is_new) {
                    ops.iter()
                        .for_each(|op| prefetch(table, rules[usize::from(op.rule)].key, op.hash));
                }
            }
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
    let memo = (block == 0).then_some((&mut *cx.memo, cx.chunk.sequence(0)));
    Filtering { block: columns, len, bearers: cx.bearers, memo }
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
