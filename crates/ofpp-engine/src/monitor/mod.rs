//! One installed query: its plan, its live runs, and what each chunk of packets does to them.
//!
//! `select` finds the events that concern a rule, and `prefetch` starts loading their rows; `step`
//! shows an event to a stage, `foresight` an arrival with its copies, and `bulk` many at once to
//! the first; `clock` passes deadlines; `tally` keeps the caps and makes the reports, and
//! `suspects` says which of them a gap leaves uncertain; `remarks` adds names and the causes of drops.

mod bulk;
mod clock;
mod foresight;
mod prefetch;
mod remarks;
mod select;
mod step;
mod suspects;
mod tally;

use ofpp_wire::tree::Side;
use ofpp_wire::{Limits, RawMatch, Statistics};

pub(crate) use tally::Made;
use tally::Tally;

use crate::cell::Addresses;
use crate::chunk::{Chunk, TIME};
use crate::memory::Hasher;
use crate::names::History;
use crate::plan::{Keeping, Plan};
use crate::store::{Position, Table};
use crate::{Batch, Coverage, Options};
use prefetch::Hints;
use select::Selection;
use step::Step;
use suspects::Suspects;

/// The mutable half of a stage.
struct State {
    runs: Runs,
    shadows: Option<Table>,
    triggers_seen: u64,
    blockers_seen: u64,
}

enum Runs {
    Always,
    /// Rows of values, each followed by its run's sequence number.
    Passage(Vec<u64>),
    Table(Box<Table>),
}

impl State {
    fn table(&self) -> Option<&Table> {
        if let Runs::Table(table) = &self.runs { Some(table) } else { None }
    }

    fn tables(&self) -> impl Iterator<Item = &Table> {
        self.table().into_iter().chain(&self.shadows)
    }

    fn tables_mut(&mut self) -> impl Iterator<Item = &mut Table> {
        let runs = if let Runs::Table(table) = &mut self.runs { Some(&mut **table) } else { None };
        runs.into_iter().chain(&mut self.shadows)
    }
}

pub(crate) struct Monitor {
    pub plan: Plan,
    states: Vec<State>,
    selection: Selection,
    hints: Hints,
    store: Option<bulk::Store>,
    shadowing: Option<bulk::Shadowing>,
    tally: Tally,
    packets: u64,
}

impl Monitor {
    /// A monitor whose first run begins now.
    pub fn new(
        plan: Plan,
        limits: Limits,
        options: Options,
        now: u64,
        hasher: Hasher,
        addresses: &mut Addresses,
    ) -> Monitor {
        let state = |stage: &crate::plan::Stage| State {
            runs: match stage.keeping {
                Keeping::Always => Runs::Always,
                Keeping::Passage => Runs::Passage(Vec::new()),
                Keeping::Table => Runs::Table(Box::new(Table::new(stage.layout.clone(), hasher))),
            },
            shadows: (stage.blocker.as_ref().and_then(|blocker| blocker.shadows.as_ref()))
                .map(|shadows| Table::new(shadows.layout.clone(), hasher)),
            triggers_seen: 0,
            blockers_seen: 0,
        };
        let mut states: Vec<State> = plan.stages.iter().map(state).collect();
        let mut tally = Tally::new(limits, Suspects::new(&plan, now));
        if let Runs::Table(first) = &mut states[0].runs {
            let mut room = usize::MAX;
            let admitted =
                first.admit(&[], Position { time: now, sequence: 0 }, &mut room, addresses);
            debug_assert!(admitted);
            tally.watch_deadline(first);
        }
        let selection = Selection::new(&plan, options);
        Monitor {
            hints: Hints::new(&plan, &selection),
            selection,
            store: bulk::Store::find(&plan, &states),
            shadowing: bulk::Shadowing::find(&plan),
            plan,
            states,
            tally,
            packets: 0,
        }
    }

    /// The first of a chunk's three passes. Each is made for every query before the next begins,
    /// so that memory has time to answer.
    pub fn select(&mut self, chunk: &Chunk, addresses: &Addresses) {
        self.selection.select(&self.plan, chunk, addresses);
        self.hints.prefetch_slots(&self.selection, &self.states, chunk);
    }

    /// The second pass.
    pub fn prefetch(&self) {
        self.hints.prefetch_rows(&self.states);
    }

    /// The third pass: the selected events, in order.
    pub fn run(&mut self, batch: &Batch, chunk: &Chunk, addresses: &mut Addresses) {
        self.packets += chunk.len() as u64;
        if self.selection.is_empty() {
            return;
        }
        self.hints.prefetch_timers(&self.states);
        self.tally.count_room(&self.states);
        let Monitor { plan, states, selection, tally, store, shadowing, .. } = self;
        let arrivals = chunk.arrival(0).block;
        let is_in_arrivals = |side| side == Side::Ingress || chunk.is_simple();
        if let Some(shadowing) = shadowing.as_ref().filter(|it| is_in_arrivals(it.side)) {
            selection.pass_over(|lanes| shadowing.shadowed(states, arrivals, lanes));
        }
        // In a gap each drop must be examined, which storing in bulk would skip.
        let is_in_gap = tally.suspects.is_in_gap(chunk.arrival(0).cell(TIME));
        let store = store.as_ref().filter(|store| is_in_arrivals(store.side) && !is_in_gap);
        let (stored, general) = selection.split(store.map(|store| store.role));

        let mut left = general | stored;
        while left != 0 {
            let before_general = left & (left & general).wrapping_sub(1) & !general;
            if let Some(store) = store.filter(|_| before_general != 0) {
                left &= !before_general
                    | store.run(states, (arrivals, before_general), tally, addresses);
            }
            if left != 0 {
                let mut step = Step { plan, batch, tally, addresses };
                step.passage(states, selection, chunk, left.trailing_zeros() as usize);
                left &= left - 1;
            }
        }
    }

    /// Passes the deadlines before `now`, and sweeps up to `budget` rows of each table.
    pub fn advance(&mut self, now: u64, budget: usize, chunk: &Chunk, addresses: &mut Addresses) {
        if self.tally.deadline < now {
            self.tally.count_room(&self.states);
            let mut step =
                Step { plan: &self.plan, batch: &Batch::new(), tally: &mut self.tally, addresses };
            step.pass_deadlines(&mut self.states, now, chunk.arrival(0));
        }
        for table in self.states.iter_mut().flat_map(State::tables_mut) {
            table.sweep(now, budget, addresses);
        }
    }

    /// Events up to `until` were lost, and the clock shows `now`.
    pub fn handle_gap(&mut self, until: u64, now: u64) {
        self.tally.suspects.handle_gap(&self.plan, until, now);
    }

    /// The first instant at which [`Monitor::advance`] has a deadline to pass.
    pub fn next_deadline(&self) -> Option<u64> {
        self.tables().filter_map(Table::deadline).min().map(|deadline| deadline + 1)
    }

    /// When a sweep of `budget` rows is next due.
    pub fn next_sweep(&self, budget: usize) -> Option<u64> {
        self.tables().filter_map(|table| table.sweep_due(budget)).min()
    }

    /// What was reported since the last call, in order.
    pub fn made(&mut self) -> &mut Vec<Made> {
        &mut self.tally.made
    }

    /// Adds its ports' names to one of its matches. The engine has seen this many packets.
    pub fn name_ports(&self, found: &mut RawMatch, packets: u64, history: &History) {
        remarks::name_ports(found, &self.plan, packets - self.packets, history);
    }

    pub fn statistics(&self) -> Statistics {
        let mut statistics = Statistics::default();
        statistics.packets = self.packets;
        statistics.matches = self.tally.matches;
        statistics.overflows = self.tally.overflows;
        statistics.gaps = self.tally.suspects.gaps;
        statistics.live_runs = self.tables().map(Table::held).sum::<usize>() as u64;
        statistics.memory = self.tables().map(Table::memory).sum::<usize>() as u64;
        statistics.memory += self.tally.drops.memory() as u64;
        statistics
    }

    pub fn coverage(&self) -> Coverage {
        let stages = self.plan.stages.iter().zip(&self.states);
        let negative = stages.filter(|(stage, _)| stage.layout.negative);
        Coverage {
            triggers: self.states.iter().map(|state| state.triggers_seen).collect(),
            blockers: self.states.iter().map(|state| state.blockers_seen).collect(),
            undecided: negative
                .filter_map(|(_, state)| state.table())
                .map(|t| t.held() as u64)
                .sum(),
        }
    }

    /// Lets go of every address that the rules and runs refer to.
    pub fn release(mut self, addresses: &mut Addresses) {
        self.states.iter_mut().flat_map(State::tables_mut).for_each(|table| table.clear(addresses));
        self.plan.interned.iter().for_each(|&cell| addresses.release(cell));
    }

    fn tables(&self) -> impl Iterator<Item = &Table> {
        self.states.iter().flat_map(State::tables)
    }
}
