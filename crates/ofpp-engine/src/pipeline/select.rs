//! Finds the lanes that concern a step, with the hashes of their keys, and lists for its agenda
//! those that sifting leaves.

use super::Context;
use super::agenda::{Agenda, Op, Task};
use super::ahead::{Ahead, Lookup};
use super::outbox::Incoming;
use super::outlets::Outlets;
use crate::bits::each;
use crate::chunk::Phase;
use crate::column::{Block, Timing};
use crate::memory::NONE;
use crate::plan::{Role, Rule, Step};
use crate::state::{KeyId, PRIMARY, Probe, Table};

/// One rule's events in one block.
#[derive(Default)]
pub(super) struct Events {
    pub probe: Probe,
    pub task: Task,
    /// The key that they are looked up by.
    pub key: KeyId,
    /// Whether what they will read has been fetched ahead.
    is_fetched: bool,
    block: usize,
    timing: Timing,
}

impl Events {
    #[inline(always)]
    pub fn block<'a>(&self, cx: &Context<'a>) -> Block<'a> {
        Block { timing: self.timing, ..cx.chunk.block(self.block) }
    }

    #[inline(always)]
    pub fn are_triggers(&self) -> bool {
        matches!(self.task, Task::Trigger(_))
    }

    /// Its rule's place among the step's triggers and then its blockers.
    #[inline(always)]
    pub fn place(&self, step: &Step) -> usize {
        match self.task {
            Task::Trigger(number) => number.into(),
            Task::Blocker(number) => step.triggers.len() + usize::from(number),
            Task::Run { .. } => unreachable!("an event is not a run"),
        }
    }

    #[inline(always)]
    pub fn rule<'a>(&self, step: &'a Step) -> &'a Rule {
        let place = self.place(step);
        step.triggers.get(place).unwrap_or_else(|| &step.blockers[place - step.triggers.len()])
    }
}

/// One block of the runs that come to a step.
#[derive(Clone, Default)]
pub(super) struct Lot {
    pub probe: Probe,
    /// The lanes that have been given no row.
    pub rowless: u64,
    is_fetched: bool,
}

/// The lanes that the step at hand is working on. One serves all steps, so it stays in the cache.
#[derive(Default)]
pub(crate) struct Selection {
    /// Only the first so many of each are in use.
    events: Vec<Events>,
    events_len: usize,
    runs: Vec<Lot>,
    runs_len: usize,
}

impl Selection {
    #[inline(always)]
    pub(super) fn clear(&mut self) {
        (self.events_len, self.runs_len) = (0, 0);
    }

    #[inline(always)]
    pub(super) fn parts(&mut self) -> (&mut [Events], &mut [Lot]) {
        (&mut self.events[..self.events_len], &mut self.runs[..self.runs_len])
    }

    /// Adds the incoming runs. They have a lookup if they are lanes of the chunk, and otherwise their
    /// cells at some offsets are hashed.
    #[inline(always)]
    pub(super) fn add_runs(
        &mut self,
        incoming: &Incoming<'_>,
        (offsets, lookup): (&[usize], Option<&Lookup>),
        cx: &mut Context<'_>,
    ) {
        self.runs_len = incoming.blocks.len();
        if self.runs.len() < self.runs_len {
            self.runs.resize(self.runs_len, Lot::default());
        }
        for (number, (lot, sent)) in self.runs.iter_mut().zip(incoming.blocks).enumerate() {
            (lot.probe.lanes, lot.rowless) = (sent.lanes, sent.lanes);
            lot.is_fetched = lookup.is_some_and(|lookup| lookup.begin(&mut lot.probe, number, cx));
            if lookup.is_none() {
                lot.probe.hashes.compute(cx.answers.hasher, incoming.block(number), offsets);
                lot.probe.rows.forget();
            }
            cx.budget.count_ops(sent.lanes.count_ones() as usize);
        }
    }

    /// Adds the events of a step's rules.
    #[inline(always)]
    pub(super) fn add_events(
        &mut self,
        (step, Outlets { rules, lookups, .. }): (&Step, &Outlets),
        agenda: &Agenda,
        cx: &mut Context<'_>,
    ) {
        let triggers = step.triggers.len();
        for (place, outlets) in rules.iter().enumerate() {
            let (rule, task) = match place.checked_sub(triggers) {
                None => (&step.triggers[place], Task::Trigger(place as u16)),
                Some(number) => (&step.blockers[number], Task::Blocker(number as u16)),
            };
            let phase = match rule.role {
                Role::Trigger if place >= triggers => Phase::Blocker,
                Role::Trigger => Phase::Trigger,
                Role::Observer if agenda.observer_weight > 0 => Phase::Trigger,
                Role::Demand if agenda.is_deferring => Phase::Lapse,
                Role::Retraction(_) if agenda.is_deferring => Phase::Trigger,
                _ => continue,
            };
            for block in 0..cx.chunk.blocks() {
                let lanes = outlets.lanes(rule, block, cx);
                if lanes == 0 {
                    continue;
                }
                if self.events_len == self.events.len() {
                    self.events.push(Events::default());
                }
                let events = &mut self.events[self.events_len];
                self.events_len += 1;
                (events.probe.lanes, events.task, events.key) = (lanes, task, outlets.searched);
                (events.block, events.timing) = (block, rule.shown_at.at(phase));
                events.is_fetched = lookups[outlets.lookup].begin(&mut events.probe, block, cx)
                    && rule.role == Role::Trigger;
                cx.budget.count_ops(lanes.count_ones() as usize);
            }
        }
    }

    /// If a table is too large for the cache, starts loading what could not be fetched ahead: first
    /// all the buckets, then all the rows.
    #[inline(always)]
    pub(super) fn prefetch(&mut self, table: &Table) {
        for part in [Ahead::Buckets, Ahead::Rows].into_iter().filter(|_| table.is_large()) {
            let (events, runs) = self.parts();
            let events = events.iter_mut().filter(|it| !it.is_fetched);
            let events = events.map(|it| (table.layout().entry(it.key), &mut it.probe, false));
            let runs = runs.iter_mut().filter(|it| !it.is_fetched);
            for (key, probe, may_add) in events.chain(runs.map(|it| (PRIMARY, &mut it.probe, true)))
            {
                let Probe { hashes, rows, lanes } = probe;
                match part {
                    Ahead::Buckets => table.prefetch_buckets(key, hashes, *lanes),
                    Ahead::Rows => table.prefetch_rows(key, (hashes, *lanes), may_add, rows),
                }
            }
        }
    }

    /// Puts the lanes that are left on an agenda.
    #[inline(always)]
    pub(super) fn list(&mut self, agenda: &mut Agenda, incoming: &Incoming<'_>, cx: &Context<'_>) {
        let (events, runs) = self.parts();
        for events in events.iter().filter(|it| it.probe.lanes != 0) {
            list_events(events, agenda, cx);
        }
        for (number, lot) in runs.iter().enumerate().filter(|(_, it)| it.probe.lanes != 0) {
            list_runs((number, lot), agenda, incoming);
        }
        if agenda.has_begun(cx) {
            agenda.skip_passed();
        }
    }
}

#[inline(never)]
fn list_events(events: &Events, agenda: &mut Agenda, cx: &Context<'_>) {
    let (block, first, task) = (events.block(cx), cx.chunk.at(events.block, 0), events.task);
    agenda.add_events(each(events.probe.lanes).map(|lane| Op {
        order: block.order(lane),
        at: (first + lane) as u32,
        hash: events.probe.hashes.of(lane),
        task,
    }));
}

#[inline(never)]
fn list_runs((number, lot): (usize, &Lot), agenda: &mut Agenda, incoming: &Incoming<'_>) {
    let (block, suspects) = (incoming.block(number), incoming.blocks[number].suspects);
    agenda.runs.extend(each(lot.probe.lanes).map(|lane| Op {
        order: block.order(lane),
        at: incoming.at(number, lane) as u32,
        hash: lot.probe.hashes.of(lane),
        task: Task::Run {
            row: if lot.rowless >> lane & 1 == 1 { NONE } else { lot.probe.rows[lane] },
            is_suspect: suspects >> lane & 1 == 1,
        },
    }));
}
