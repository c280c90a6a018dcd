//! The installed queries, and the clock and parser that they share.

use std::collections::VecDeque;

use ofpp_wire::tree::TreeError;
use ofpp_wire::{Limits, Ports, RuleTree, Statistics, Time};

use crate::cell::Addresses;
use crate::chunk::{Chunk, Needs, Progress};
use crate::memory::Hasher;
use crate::monitor::{Made, Monitor};
use crate::names::{History, Moment, NameSets};
use crate::plan::Plan;
use crate::{Batch, Coverage, Executor, Options, QueryId, Report};

/// Rows of each table that may be swept for each packet. The clock asks for four at most on steady
/// traffic; the rest lets the sweep catch up after a gap without a long pause.
const SWEEP_PER_PACKET: usize = 16;
/// Rows of each table that one move of the clock may sweep.
const SWEEP_PER_TICK: usize = 8192;
/// An idle engine asks to sweep no more often than this, in nanoseconds.
const SWEEP_INTERVAL: u64 = 1_000_000;

/// The indexed engine. It opens nothing and reads no clock: inputs are `handle_*`, and its output
/// is [`Engine::poll_report`].
pub struct Engine {
    options: Options,
    hasher: Hasher,
    monitors: Vec<(QueryId, Monitor)>,
    next_id: u64,
    needs: Needs,
    progress: Progress,
    /// The end of the latest gap, which may be still to come.
    lost_until: Option<u64>,
    chunk: Chunk,
    addresses: Addresses,
    name_sets: NameSets,
    history: History,
    sorting: Vec<(Made, QueryId)>,
    reports: VecDeque<(QueryId, Report)>,
}

impl Engine {
    /// An engine with no query. The seed keys its hashes, so senders must not know it.
    pub fn new(seed: u64) -> Engine {
        Engine::with_options(seed, Options::default())
    }

    /// The same, doing extra work.
    pub fn with_options(seed: u64, options: Options) -> Engine {
        let hasher = Hasher::new(seed);
        let mut engine = Engine {
            options,
            hasher,
            monitors: Vec::new(),
            next_id: 0,
            needs: Needs::default(),
            progress: Progress::default(),
            lost_until: None,
            chunk: Chunk::new(),
            addresses: Addresses::new(hasher),
            name_sets: NameSets::default(),
            history: History::default(),
            sorting: Vec::new(),
            reports: VecDeque::new(),
        };
        engine.gather_needs();
        engine
    }

    /// Validates a tree and begins its first run.
    pub fn install(
        &mut self,
        tree: &RuleTree,
        limits: Limits,
        now: Time,
    ) -> Result<QueryId, TreeError> {
        let stages = tree.stages()?;
        if stages.count.is_some() || stages.once.is_some() {
            let cause = "this engine cannot run `count` or `report once`";
            RuleTree::refused(tree.name(), cause.into()).stages()?;
        }
        let plan = Plan::new(&stages, self.options, &mut self.addresses, &mut self.name_sets);
        if !plan.name_sets.is_empty() {
            self.find_bearers();
        }
        self.handle_time(now);
        let now = self.progress.now;
        let mut monitor =
            Monitor::new(plan, limits, self.options, now, self.hasher, &mut self.addresses);
        if let Some(until) = self.lost_until {
            monitor.handle_gap(until, now);
        }
        let id = QueryId(self.next_id);
        self.next_id += 1;
        self.monitors.push((id, monitor));
        self.gather_needs();
        Ok(id)
    }

    /// Ends a query and gives its last counters. What it has reported can still be polled.
    pub fn remove(&mut self, id: QueryId) -> Option<Statistics> {
        let statistics = self.statistics(id)?;
        let index = self.monitors.iter().position(|(installed, _)| *installed == id)?;
        let (_, monitor) = self.monitors.remove(index);
        monitor.plan.name_sets.iter().for_each(|&set| self.name_sets.remove(set));
        monitor.release(&mut self.addresses);
        self.addresses.collect();
        self.gather_needs();
        Some(statistics)
    }

    /// Shows passages to every query. Packets are numbered from 1, and a time that goes backwards
    /// counts as the one before.
    pub fn handle_batch(&mut self, batch: &Batch) {
        let mut next = 0;
        while next < batch.len() {
            let Engine { chunk, monitors, addresses, .. } = self;
            next = chunk.load(batch, next, self.needs, &mut self.progress, addresses);
            monitors.iter_mut().for_each(|(_, monitor)| monitor.select(chunk, addresses));
            monitors.iter().for_each(|(_, monitor)| monitor.prefetch());
            monitors.iter_mut().for_each(|(_, monitor)| monitor.run(batch, chunk, addresses));
            chunk.unload(addresses);
            self.advance(self.progress.now, SWEEP_PER_PACKET * self.chunk.len());
        }
    }

    /// Gives all the ports and their names, for the batches that follow. Until then no port has any.
    pub fn handle_ports(&mut self, ports: &Ports) {
        let Progress { packets, now: time, .. } = self.progress;
        self.history.change(ports, Moment { packets, time });
        self.find_bearers();
    }

    /// Moves the clock. Deadlines before `now` pass; one at `now` waits for that instant's packets.
    pub fn handle_time(&mut self, now: Time) {
        self.progress.now = self.progress.now.max(now.as_nanos());
        self.advance(self.progress.now, SWEEP_PER_TICK);
    }

    /// Events up to `until` were lost. From now on, a match that they could have ruled out is
    /// uncertain. The clock does not move, and `until` may lie on either side of it.
    ///
    /// Passages up to `until` may still be shown, even without some of their copies: a match that
    /// rests on such a packet's drop, or on a copy that it did not have, is uncertain too. Matches
    /// that are made already stay as they are, so call this before showing anything later than
    /// the loss.
    pub fn handle_gap(&mut self, until: Time) {
        let (until, now) = (until.as_nanos(), self.progress.now);
        self.lost_until = self.lost_until.max(Some(until));
        self.monitors.iter_mut().for_each(|(_, monitor)| monitor.handle_gap(until, now));
    }

    /// Ends the input: no more packets will come, so deadlines at the clock's own instant pass.
    pub fn finish(&mut self) {
        self.advance(self.progress.now + 1, 0);
    }

    /// The next match or overflow, in time order across all queries.
    #[inline]
    pub fn poll_report(&mut self) -> Option<(QueryId, Report)> {
        self.reports.pop_front()
    }

    /// When [`Engine::handle_time`] should be called, if no packet comes first.
    pub fn next_deadline(&self) -> Option<Time> {
        let soonest = self.progress.now + SWEEP_INTERVAL;
        let times = self.monitors.iter().flat_map(|(_, monitor)| {
            [
                monitor.next_deadline(),
                monitor.next_sweep(SWEEP_PER_TICK).map(|due| due.max(soonest)),
            ]
        });
        times.flatten().min().map(Time::from_nanos)
    }

    /// A query's counters. The memory for IPv6 addresses is shared, and divided evenly.
    pub fn statistics(&self, id: QueryId) -> Option<Statistics> {
        let mut statistics = self.monitor(id)?.statistics();
        if !self.addresses.is_empty() {
            statistics.memory += (self.addresses.memory() / self.monitors.len()) as u64;
        }
        Some(statistics)
    }

    /// How far a query's runs got. It is complete only with [`Options::counting`].
    pub fn coverage(&self, id: QueryId) -> Option<Coverage> {
        self.monitor(id).map(Monitor::coverage)
    }

    /// Packets seen.
    pub fn packets(&self) -> u64 {
        self.progress.packets
    }

    /// Packets with a header that is wrong in itself, as against cut short by a capture.
    pub fn malformed(&self) -> u64 {
        self.progress.malformed
    }

    fn monitor(&self, id: QueryId) -> Option<&Monitor> {
        self.monitors.iter().find(|(installed, _)| *installed == id).map(|(_, monitor)| monitor)
    }

    fn find_bearers(&mut self) {
        self.chunk.set_bearers(&self.name_sets.bearers(&self.history.ports));
    }

    fn gather_needs(&mut self) {
        let base = Needs { check_all: self.options.counting, ..Needs::default() };
        self.needs =
            self.monitors.iter().map(|(_, monitor)| monitor.plan.needs).fold(base, Needs::union);
    }

    fn advance(&mut self, now: u64, sweep: usize) {
        for (id, monitor) in &mut self.monitors {
            monitor.advance(now, sweep, &self.chunk, &mut self.addresses);
            if !monitor.made().is_empty() {
                let first = self.sorting.len();
                self.sorting.extend(monitor.made().drain(..).map(|made| (made, *id)));
                for (made, _) in &mut self.sorting[first..] {
                    let Report::Match(found) = &mut made.report else { continue };
                    if !self.history.is_empty() {
                        monitor.name_ports(found, self.progress.packets, &self.history);
                    }
                    if !self.options.sightings {
                        found.sightings = Vec::new();
                    }
                }
            }
        }
        self.addresses.collect();
        if !self.sorting.is_empty() {
            self.sorting.sort_by_key(|(made, _)| made.order);
            self.reports.extend(self.sorting.drain(..).map(|(made, id)| (id, made.report)));
        }
    }
}

impl Executor for Engine {
    fn install(
        &mut self,
        tree: &RuleTree,
        limits: Limits,
        now: Time,
    ) -> Result<QueryId, TreeError> {
        self.install(tree, limits, now)
    }

    fn remove(&mut self, id: QueryId) -> Option<Statistics> {
        self.remove(id)
    }

    fn handle_batch(&mut self, batch: &Batch) {
        self.handle_batch(batch);
    }

    fn handle_ports(&mut self, ports: &Ports) {
        self.handle_ports(ports);
    }

    fn handle_time(&mut self, now: Time) {
        self.handle_time(now);
    }

    fn handle_gap(&mut self, until: Time) {
        self.handle_gap(until);
    }

    fn poll_report(&mut self) -> Option<(QueryId, Report)> {
        self.poll_report()
    }

    fn next_deadline(&self) -> Option<Time> {
        self.next_deadline()
    }

    fn statistics(&self, id: QueryId) -> Option<Statistics> {
        self.statistics(id)
    }
}
