//! The installed queries, and the clock and parser that they share. `feed` runs them.

mod feed;

use std::collections::VecDeque;

use ofpp_wire::network::Parcel;
use ofpp_wire::tree::TreeError;
use ofpp_wire::{Limits, Ports, RuleTree, Statistics, Time};

use crate::chunk::{Chunk, Needs, Progress};
use crate::exporter::Exporter;
use crate::memory::{Account, Hasher};
use crate::monitor::{Input, Monitor};
use crate::names::{History, Moment};
use crate::pipeline::{Allowance, Answers, Selection, Shared};
use crate::prepared::{Job, Prepared};
use crate::reports::Reports;
use crate::{Batch, Coverage, Executor, MemoryPool, Options, QueryId, Report};

/// An idle engine asks to sweep no more often than this, in nanoseconds.
const SWEEP_INTERVAL: u64 = 1_000_000;
/// A busy one looks for rows to sweep this often.
const PACKETS_BETWEEN_SWEEPS: u64 = 256;
/// Bytes that a live engine frees in one call, which takes about a millisecond.
const FREED_AT_ONCE: usize = 8 << 20;

/// The indexed engine. It opens nothing and reads no clock: inputs are `handle_*`, and its output
/// is [`Engine::poll_report`].
pub struct Engine {
    options: Options,
    hasher: Hasher,
    pool: MemoryPool,
    /// In the order of their ids.
    monitors: Vec<(QueryId, Monitor)>,
    exporters: Vec<(QueryId, Exporter)>,
    parcels: VecDeque<(QueryId, Parcel)>,
    next_id: u64,
    progress: Progress,
    /// The end of the latest gap, which may be still to come.
    lost_until: Option<u64>,
    /// Deadlines before this are due, though some may not have passed yet.
    due_before: u64,
    /// Whether reports are waiting for such deadlines.
    is_behind: bool,
    /// Work that queries share an allowance for begins with each of them in turn.
    turn: usize,
    /// The count of packets at which the work that can wait is next looked at.
    next_tidying: u64,
    /// The memory of removed queries.
    unfreed: Vec<Account>,
    /// Whether that or any query's has yet to go back to the system.
    has_unfreed: bool,
    chunk: Chunk,
    answers: Answers,
    shared: Shared,
    /// Whether that still has the work of a removed query, or ports' old names.
    is_shared_stale: bool,
    selection: Selection,
    /// The places of the queries that have a table too large for the cache, in their turns, while
    /// batches are being shown.
    large: Vec<usize>,
    history: History,
    reports: Reports,
}

impl Engine {
    /// An engine with no query. The seed keys its hashes, so senders must not know it.
    pub fn new(seed: u64) -> Engine {
        Engine::with_options(seed, Options::default())
    }

    /// The same, for a replay or a switch.
    pub fn with_options(seed: u64, options: Options) -> Engine {
        let mut engine = Engine {
            options,
            hasher: Hasher::new(seed),
            pool: MemoryPool::new(u64::MAX),
            monitors: Vec::new(),
            exporters: Vec::new(),
            parcels: VecDeque::new(),
            next_id: 0,
            progress: Progress::default(),
            lost_until: None,
            due_before: 0,
            is_behind: false,
            turn: 0,
            next_tidying: 0,
            unfreed: Vec::new(),
            has_unfreed: false,
            chunk: Chunk::default(),
            answers: Answers::new(Hasher::new(seed)),
            shared: Shared::default(),
            is_shared_stale: false,
            selection: Selection::default(),
            large: Vec::new(),
            history: History::default(),
            reports: Reports::default(),
        };
        engine.gather_needs();
        engine
    }

    /// The queries that start from now on take their memory from this pool.
    pub fn set_memory_pool(&mut self, pool: MemoryPool) {
        self.pool = pool;
    }

    /// Validates a tree and begins its first run.
    pub fn install(
        &mut self,
        tree: &RuleTree,
        limits: Limits,
        now: Time,
    ) -> Result<QueryId, TreeError> {
        Ok(self.start(Prepared::new(tree, self.options)?, limits, now))
    }

    /// Begins a query's first run.
    pub fn start(&mut self, Prepared(job): Prepared, limits: Limits, now: Time) -> QueryId {
        self.handle_time(now);
        let (id, ports, progress) = (QueryId(self.next_id), &self.history.ports, &self.progress);
        self.next_id += 1;
        match job {
            Job::Match(plan) => {
                let memory = (self.hasher, Account::new(limits.bytes, &self.pool));
                if self.options.live {
                    memory.1.put_off_freeing();
                }
                let mut monitor =
                    Monitor::new(plan, (limits, self.options), memory, ports, progress);
                monitor.join(&mut self.shared);
                let (Engine { chunk, answers, selection, .. }, allowance) =
                    (&mut *self, &mut Allowance::new(0, 0));
                monitor.begin(&mut Input { batches: &[], chunk, answers, selection, allowance });
                self.monitors.push((id, monitor));
            }
            Job::Export(plan) => {
                self.exporters.push((id, Exporter::new(plan, self.options.live, ports, progress)));
            }
        }
        if let Some(until) = self.lost_until {
            self.handle_gap_in(id, Time::from_nanos(until));
        }
        self.gather_needs();
        id
    }

    /// Ends a query and gives its last counters. What it has reported can still be polled.
    pub fn remove(&mut self, id: QueryId) -> Option<Statistics> {
        if let Some(place) = self.exporters.iter().position(|it| it.0 == id) {
            let statistics = self.statistics(id);
            self.end_parcels();
            self.exporters.remove(place);
            self.gather_needs();
            return statistics;
        }
        let place = self.place(id)?;
        while self.is_behind {
            self.catch_up();
        }
        let (_, monitor) = self.monitors.remove(place);
        self.unfreed.push(monitor.account.clone());
        let statistics = monitor.statistics(self.progress.packets);
        drop(monitor);
        self.is_shared_stale = true;
        self.free_some();
        self.gather_needs();
        Some(statistics)
    }

    /// Shows passages to every query. Packets are numbered from 1, and a time that goes backwards
    /// counts as the one before.
    pub fn handle_batch(&mut self, batch: &Batch) {
        self.handle_batches(&[batch]);
    }

    /// The same for several batches in a row. Small ones cost less this way than one by one.
    pub fn handle_batches(&mut self, batches: &[&Batch]) {
        let passages = batches.iter().map(|batch| batch.len()).sum();
        let mut allowance = Allowance::new(passages, self.monitors.len());
        if std::mem::take(&mut self.is_shared_stale) {
            self.shared = Shared::default();
            self.monitors.iter_mut().for_each(|(_, monitor)| monitor.join(&mut self.shared));
        }
        if passages > 0 {
            self.feed(batches, &mut allowance);
        }
        if self.progress.packets >= self.next_tidying {
            self.tidy(allowance, false);
        }
    }

    /// Gives all the ports and their names, for the batches that follow. Until then no port has any.
    pub fn handle_ports(&mut self, ports: &Ports) {
        let Progress { packets, now: time, .. } = self.progress;
        self.history.change(ports, Moment { packets, time });
        self.monitors.iter_mut().for_each(|(_, monitor)| monitor.handle_ports(ports));
        self.is_shared_stale |= self.monitors.iter().any(|it| !it.1.plan.name_sets.is_empty());
        self.tell_exporters(|_, exporter| exporter.handle_ports(ports, time));
    }

    /// Moves the clock. Deadlines before `now` pass; one at `now` waits for that instant's packets.
    pub fn handle_time(&mut self, now: Time) {
        self.progress.now = self.progress.now.max(now.as_nanos());
        let allowance = self.pass_deadlines(self.progress.now);
        self.tidy(allowance, true);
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
        self.tell_exporters(|_, exporter| exporter.handle_gap(until, now));
    }

    /// The same, where only one query has lost anything.
    pub fn handle_gap_in(&mut self, id: QueryId, until: Time) {
        let (until, now) = (until.as_nanos(), self.progress.now);
        match self.place(id) {
            Some(place) => self.monitors[place].1.handle_gap(until, now),
            None => self.tell_exporters(|own, exporter| {
                if own == id {
                    exporter.handle_gap(until, now);
                }
            }),
        }
    }

    /// Has every export give what it has, with the present time as its watermark. A live engine does
    /// that by itself.
    pub fn end_parcels(&mut self) {
        let now = self.progress.now;
        self.tell_exporters(|_, exporter| exporter.end_parcel(now));
    }

    /// The next parcel of any export.
    #[inline]
    pub fn poll_parcel(&mut self) -> Option<(QueryId, Parcel)> {
        self.parcels.pop_front()
    }

    fn tell_exporters(&mut self, mut tell: impl FnMut(QueryId, &mut Exporter)) {
        for (id, exporter) in &mut self.exporters {
            tell(*id, exporter);
            self.parcels.extend(exporter.parcels.drain(..).map(|parcel| (*id, parcel)));
        }
    }

    /// Ends the input: no more packets will come, so deadlines at the clock's own instant pass.
    pub fn finish(&mut self) {
        self.pass_deadlines(self.progress.now.saturating_add(1));
    }

    /// The next match or overflow.
    ///
    /// They come in time order across all queries, except that a live engine lets a crowd of
    /// deadlines pass late. Any other passes such a crowd here, as its matches are taken, so its
    /// counters are complete only when this has given `None`.
    #[inline]
    pub fn poll_report(&mut self) -> Option<(QueryId, Report)> {
        loop {
            match self.reports.pop() {
                None if self.is_behind => self.catch_up(),
                report => return report,
            }
        }
    }

    /// From now on it builds at most so many more of a query's matches, and only counts the rest.
    /// It gives how many it has left unbuilt since the last call.
    pub fn discard_matches(&mut self, id: QueryId, most: u64) -> u64 {
        let Some(place) = self.place(id) else { return 0 };
        let conclusion = &mut self.monitors[place].1.conclusion;
        conclusion.wanted = most;
        std::mem::take(&mut conclusion.discarded)
    }

    /// When [`Engine::handle_time`] should be called, if no packet comes first. That is at once
    /// while deadlines are overdue.
    pub fn next_deadline(&self) -> Option<Time> {
        let (now, soonest) = (self.progress.now, self.progress.now + SWEEP_INTERVAL);
        let times = self.monitors.iter().flat_map(|(_, monitor)| {
            let deadline = monitor.deadline().map(|deadline| now.max(deadline + 1));
            [deadline, monitor.next_sweep().map(|due| due.max(soonest))]
        });
        let times = times.chain(self.exporters.iter().map(|(_, exporter)| exporter.deadline()));
        times.chain([self.has_unfreed.then_some(soonest)]).flatten().min().map(Time::from_nanos)
    }

    /// A query's counters.
    pub fn statistics(&self, id: QueryId) -> Option<Statistics> {
        let packets = self.progress.packets;
        match self.place(id) {
            Some(place) => Some(self.monitors[place].1.statistics(packets)),
            None => self.exporters.iter().find(|it| it.0 == id).map(|it| it.1.statistics(packets)),
        }
    }

    /// How far a query's runs got. It is exact only with [`Options::counting`].
    pub fn coverage(&self, id: QueryId) -> Option<Coverage> {
        Some(self.monitors[self.place(id)?].1.coverage())
    }

    /// Packets seen.
    pub fn packets(&self) -> u64 {
        self.progress.packets
    }

    /// Packets with a header that is wrong in itself, as against cut short by a capture.
    pub fn malformed(&self) -> u64 {
        self.progress.malformed
    }

    fn place(&self, id: QueryId) -> Option<usize> {
        self.monitors.binary_search_by_key(&id, |(installed, _)| *installed).ok()
    }

    fn gather_needs(&mut self) {
        let needs = self.monitors.iter().map(|(_, monitor)| monitor.plan.needs);
        let needs = needs.chain(self.exporters.iter().map(|(_, exporter)| exporter.plan.needs));
        let needs = needs.fold(Needs::default(), Needs::union);
        self.chunk.set_needs(needs, self.options.counting);
    }

    /// Gives what is left of the call's allowance.
    fn pass_deadlines(&mut self, before: u64) -> Allowance {
        let mut allowance = Allowance::new(0, 0);
        self.chunk.unload();
        self.run(&[], before.max(self.due_before), &mut allowance);
        allowance
    }

    /// Passes some of the earliest overdue deadlines.
    #[cold]
    fn catch_up(&mut self) {
        self.chunk.unload();
        let waiting = self.monitors.iter_mut().filter_map(|it| Some((it.1.deadline()?, it)));
        if let Some((_, (id, monitor))) = waiting.min_by_key(|(deadline, _)| *deadline) {
            let (chunk, answers, selection) =
                (&mut self.chunk, &mut self.answers, &mut self.selection);
            let (batches, allowance) = (&[], &mut Allowance::new(0, 0));
            monitor
                .run(&mut Input { batches, chunk, answers, selection, allowance }, self.due_before);
            self.reports.add(*id, monitor.take_reports(&self.history));
        }
        self.release_reports(true);
    }

    #[inline(always)]
    fn release_reports(&mut self, may_be_behind: bool) {
        let deadlines = self.monitors.iter().filter_map(|(_, monitor)| monitor.deadline());
        let overdue =
            may_be_behind.then(|| deadlines.min()).flatten().filter(|&it| it < self.due_before);
        self.is_behind = overdue.is_some();
        self.reports.release(overdue.unwrap_or(u64::MAX));
    }

    /// The work that can wait.
    fn tidy(&mut self, mut allowance: Allowance, is_idle: bool) {
        for place in in_turn(self.monitors.len(), self.turn) {
            self.monitors[place].1.sweep(self.progress.now, is_idle, &mut allowance.sweeping);
        }
        self.free_some();
        let is_done = allowance.sweeping > 0 && !self.has_unfreed;
        self.next_tidying =
            self.progress.packets + if is_done { PACKETS_BETWEEN_SWEEPS } else { 0 };
        self.turn = if self.turn + 1 < self.monitors.len() { self.turn + 1 } else { 0 };
    }

    fn free_some(&mut self) {
        let mut allowed = FREED_AT_ONCE;
        let accounts = self.monitors.iter().map(|(_, monitor)| &monitor.account);
        accounts.chain(&self.unfreed).for_each(|account| account.free(&mut allowed));
        self.unfreed.retain(Account::has_unfreed);
        self.has_unfreed = allowed == 0;
    }
}

/// All the places of a list, beginning at one.
#[inline(always)]
fn in_turn(len: usize, first: usize) -> impl Iterator<Item = usize> {
    (first.min(len)..len).chain(0..first.min(len))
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

    fn handle_batches(&mut self, batches: &[&Batch]) {
        self.handle_batches(batches);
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
