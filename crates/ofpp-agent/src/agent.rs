//! What the switch calls.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use ofpp_engine::{Batch, Executor, MemoryPool, QueryId, Report};
use ofpp_wire::control::{Envelope, QueryKey};
use ofpp_wire::network::Parcel;
use ofpp_wire::{Field, Ports, Time};

use crate::backlog::BACKLOG_BYTES;
use crate::outbox::{ConnectionId, Outbox};
use crate::preparation::{Outcome, Preparation};
use crate::query::{Owner, Query, State};
use crate::runner::Runner;
use crate::shard::{News, Place, Shard};
use crate::source::Source;
use crate::uploads::Uploads;
use crate::waiting::Waiting;

/// One bridge's queries, their owners, and the engines that run them.
///
/// A source with one thread gives it everything. One with several gives events to each of its
/// [`Agent::shards`] instead, and calls [`Agent::collect`] when one has news.
pub struct Agent {
    seed: u64,
    pub(crate) shards: Vec<Shard>,
    /// Each one's next deadline, so that asking need not wait for a thread that is feeding it.
    deadlines: Vec<Option<Time>>,
    /// The most shards that are of use.
    pub(crate) threads: usize,
    pub(crate) incarnation: u64,
    pub(crate) installations: u64,
    /// The latest time seen.
    pub(crate) now: Time,
    /// The latest time that every shard has been given. One of them may be further on.
    pub(crate) horizon: Time,
    pub(crate) queries: BTreeMap<QueryKey, Query>,
    pub(crate) running: HashMap<Place, QueryKey>,
    pub(crate) outboxes: BTreeMap<ConnectionId, Outbox>,
    pub(crate) pool: MemoryPool,
    /// The most memory for all the queries' waiting matches.
    backlog_bytes: usize,
    pub(crate) uploads: Uploads,
    /// Whether large installs go to [`Agent::poll_preparation`].
    pub(crate) delegates: bool,
    pub(crate) preparations: u64,
    pub(crate) waiting: Waiting,
    /// The gap that ends last, with its cause. A query that starts before its end has it too.
    pub(crate) last_gap: Option<(String, Time)>,
    pub(crate) source: Source,
    lead: Box<dyn Fn() -> i64 + Send>,
    obstacle: Option<String>,
    disabled: Option<String>,
}

impl Agent {
    /// The seed must be random: it keys the engine's hashes, and tells one start from the next.
    pub fn new(seed: u64) -> Agent {
        Agent::with_runner(seed, Runner::new(seed))
    }

    /// The same, with something else in the indexed engine's place.
    pub fn with_executor(seed: u64, engine: Box<dyn Executor>) -> Agent {
        Agent::with_runner(seed, Runner::Plain(engine))
    }

    fn with_runner(seed: u64, engine: Runner) -> Agent {
        Agent {
            seed,
            shards: vec![Shard::new(engine)],
            deadlines: vec![None],
            threads: 1,
            // Anyone may ask for the incarnation, so it must not give the seed away.
            incarnation: BuildHasherDefault::<DefaultHasher>::new().hash_one(seed),
            installations: 0,
            now: Time::ZERO,
            horizon: Time::ZERO,
            queries: BTreeMap::new(),
            running: HashMap::new(),
            outboxes: BTreeMap::new(),
            pool: MemoryPool::new(u64::MAX),
            backlog_bytes: usize::MAX,
            uploads: Uploads::default(),
            delegates: false,
            preparations: 0,
            waiting: Waiting::default(),
            last_gap: None,
            source: Source::default(),
            lead: Box::new(|| 0),
            obstacle: None,
            disabled: None,
        }
    }

    /// Says how many threads feed the shards. Later queries are spread over at most so many.
    pub fn set_threads(&mut self, threads: usize) {
        self.threads = threads;
    }

    /// The queries that start from now on take the memory for their runs from this pool.
    pub fn set_memory_pool(&mut self, pool: MemoryPool) {
        self.pool = pool;
    }

    /// Says how to find the wall clock's [lead](crate::wall::lead) over the source's times.
    pub fn set_lead(&mut self, lead: impl Fn() -> i64 + Send + 'static) {
        self.lead = Box::new(lead);
    }

    /// Caps the memory of all waiting matches together. The queries share it evenly.
    pub fn set_backlog_bytes(&mut self, bytes: usize) {
        self.backlog_bytes = bytes;
    }

    /// From now on, large installs come out of [`Agent::poll_preparation`], to be run elsewhere.
    pub fn delegate_preparations(&mut self) {
        self.delegates = true;
    }

    /// Work for another thread. Its connection's requests wait until it is back.
    pub fn poll_preparation(&mut self) -> Option<Preparation> {
        self.waiting.poll_preparation()
    }

    /// Takes that work back. The next [`Agent::handle_timeout`] finishes the install.
    pub fn handle_outcome(&mut self, outcome: Outcome) {
        self.waiting.handle_outcome(outcome);
    }

    /// The engines. An install may add one at the end; none is ever taken away.
    pub fn shards(&self) -> &[Shard] {
        &self.shards
    }

    /// Takes one whole OpenFlow message. False if it is not ours, and the switch must handle it.
    pub fn handle_message(&mut self, connection: ConnectionId, message: &[u8], now: Time) -> bool {
        let Some(envelope) = Envelope::of(message) else { return false };
        self.handle_timeout(now);
        self.receive(connection, envelope, message);
        true
    }

    /// Shows the queries what the datapath did.
    #[inline]
    pub fn handle_batch(&mut self, batch: &Batch) {
        self.shards.iter().for_each(|shard| shard.handle_batches(&[batch]));
        self.collect_all();
    }

    /// The same, from a source that cannot read all of each frame. A query has a gap, with this
    /// cause, where a field that it reads lies in the rest.
    pub fn handle_partial_batch(&mut self, batch: &Batch, cause: &str) {
        for query in self.queries.values_mut() {
            if let State::Running(place) = query.state
                && let Some(until) = batch.last_hiding(&query.deep_fields)
            {
                self.shards[place.shard].lock().engine.handle_gap_in(place.id, until);
                query.gaps.record(cause, until, self.now);
            }
        }
        self.offer_gaps();
        self.handle_batch(batch);
    }

    /// Events up to `until` were lost, for this reason. The owners are told, and matches that the
    /// events could have ruled out are uncertain, as [`Engine::handle_gap`](ofpp_engine::Engine::handle_gap) says. The clock does
    /// not move.
    ///
    /// Like a batch, it may bring output or an earlier deadline. Leave figures out of the cause:
    /// when gaps come thick and fast, the owners hear of one for each cause.
    pub fn handle_gap(&mut self, cause: &str, until: Time) {
        self.shards.iter().for_each(|shard| shard.handle_gap(cause, until));
        self.collect_all();
    }

    /// Gives all the ports and their names, for the batches that follow. Until the first call,
    /// queries that use names are refused. A change also moves the clock.
    ///
    /// It may bring output, since the owners are told of the ports that their queries miss.
    pub fn handle_ports(&mut self, ports: &Ports, now: Time) {
        if self.source.ports.as_ref() != Some(ports) {
            self.advance(now);
            self.shards.iter().for_each(|shard| shard.handle_ports(ports, now));
            self.announce_ports(ports);
        }
    }

    /// The part of [`Agent::handle_ports`] that is not the shards'.
    pub fn announce_ports(&mut self, ports: &Ports) {
        self.source.ports = Some(ports.clone());
        let running = self.queries.values_mut().filter(|it| matches!(it.state, State::Running(_)));
        running.for_each(|query| query.ports.update(ports));
        for key in self.keys_where(|query| query.ports.has_news()) {
            self.offer_turn(key);
        }
    }

    /// Says that the source gives this field. That is taken for granted of all but `dropReason`.
    pub fn set_known(&mut self, field: Field) {
        self.source.unknown.remove(&field);
    }

    /// Says that the source cannot give this field. A later query that reads it is refused, with
    /// "it reads FIELD, but CAUSE".
    pub fn set_unknown(&mut self, field: Field, cause: impl Into<String>) {
        self.source.unknown.insert(field, cause.into());
    }

    /// Moves the clock. Call it when [`Agent::next_deadline`] has come; earlier does no harm.
    pub fn handle_timeout(&mut self, now: Time) {
        self.advance(now);
        self.serve_waiting();
    }

    fn advance(&mut self, now: Time) {
        (self.now, self.horizon) = (self.now.max(now), self.horizon.max(now));
        self.shards.iter().for_each(|shard| shard.lock().engine.handle_time(now));
        self.collect_all();
        self.uploads.expire(now);
        for key in self.keys_where(|query| query.expiry().is_some_and(|until| until <= now)) {
            self.remove(key);
        }
        self.queries.values_mut().for_each(|query| query.gaps.handle_timeout(now));
        self.offer_gaps();
    }

    /// A connection has closed. Its queries run on until their leases end.
    pub fn handle_disconnect(&mut self, connection: ConnectionId, now: Time) {
        self.outboxes.remove(&connection);
        self.uploads.forget(connection);
        self.waiting.forget(connection);
        for query in self.queries.values_mut() {
            if query.owner == Owner::Connected(connection) {
                query.owner = Owner::Absent { until: now + query.lease };
                query.has_turn = false;
            }
        }
        self.handle_timeout(now);
    }

    /// Says why this bridge cannot be monitored, or that it can. An obstacle refuses installs, and
    /// stops the running queries, telling their owners.
    pub fn set_obstacle(&mut self, obstacle: Option<String>, now: Time) {
        if obstacle.is_some() {
            self.advance(now);
            self.stop_all(obstacle.as_ref());
        }
        self.obstacle = obstacle;
    }

    /// Stops monitoring for good, without another call into an engine that has panicked.
    pub fn disable(&mut self, reason: impl Into<String>) {
        // Their destructors would read the same broken state.
        self.shards.iter().map(Shard::take_engine).for_each(std::mem::forget);
        let reason = reason.into();
        self.stop_all(Some(&reason));
        self.disabled = Some(reason);
    }

    /// The next whole message for a connection. Call it only while the connection has room.
    pub fn poll_transmit(&mut self, connection: ConnectionId) -> Option<Vec<u8>> {
        loop {
            let outbox = self.outboxes.get_mut(&connection)?;
            if let Some(answer) = outbox.pop_answer() {
                return Some(answer);
            }
            let key = outbox.turns.pop_front()?;
            let Some(query) = self.queries.get_mut(&key) else { continue };
            let envelope =
                Envelope { openflow: outbox.openflow, version: query.version, xid: 0, key };
            query.has_turn = false;
            if let Some(message) = query.next_notification(&envelope, self.now) {
                self.offer_turn(key);
                return Some(message);
            }
        }
    }

    /// When to call [`Agent::handle_timeout`].
    pub fn next_deadline(&self) -> Option<Time> {
        let queries = self.queries.values().filter_map(Query::next_deadline);
        let engines = self.deadlines.iter().copied().flatten();
        let requests = self.waiting.has_step().then_some(self.horizon);
        queries.chain(engines).chain(self.uploads.next_deadline()).chain(requests).min()
    }

    /// Whether any query wants to see packets.
    pub fn is_monitoring(&self) -> bool {
        !self.running.is_empty()
    }

    /// Whether a message waits for some connection, which may be one that has no room.
    pub fn has_output(&self) -> bool {
        self.outboxes.values().any(Outbox::has_output)
    }

    pub(crate) fn obstacle(&self) -> Option<&String> {
        self.disabled.as_ref().or(self.obstacle.as_ref())
    }

    #[inline]
    fn collect_all(&mut self) {
        (0..self.shards.len()).for_each(|shard| self.collect(shard));
    }

    /// Takes the news of the shard at this place in [`Agent::shards`]. It may bring output or an
    /// earlier deadline.
    pub fn collect(&mut self, shard: usize) {
        self.collect_and_renew(shard, None);
    }

    /// Tells a query's engine how many matches there is room for now.
    pub(crate) fn renew_room(&mut self, key: QueryKey) {
        if let Some(&State::Running(place)) = self.queries.get(&key).map(|query| &query.state) {
            self.collect_and_renew(place.shard, Some(place.id));
        }
    }

    fn collect_and_renew(&mut self, shard: usize, also: Option<QueryId>) {
        // Locked throughout, so that unbuilt matches take their numbers right after the built ones.
        let handle = self.shards[shard].clone();
        let mut inside = handle.lock();
        let News { gaps, reports, parcels, deadline } = inside.take_news();
        self.deadlines[shard] = deadline;
        gaps.into_iter().for_each(|(cause, until)| self.record_gap(shard, cause, until));
        let heard: BTreeSet<_> = reports.iter().map(|(id, _)| *id).chain(also).collect();
        reports.into_iter().for_each(|(id, report)| self.record(Place { shard, id }, report));

        let room = self.backlog_room();
        for (id, parcel) in parcels {
            let Some(&key) = self.running.get(&Place { shard, id }) else { continue };
            let Some(query) = self.queries.get_mut(&key) else { continue };
            query.exports.push(Parcel { lead: (self.lead)(), ..parcel }, room);
            self.offer_turn(key);
        }
        for id in heard {
            let Some(&key) = self.running.get(&Place { shard, id }) else { continue };
            let Some(Query { backlog, .. }) = self.queries.get_mut(&key) else { continue };
            // Never none: the one that is built is the news that others were not.
            backlog.skip(inside.engine.discard_matches(id, backlog.vacancies(room).max(1)));
            self.offer_turn(key);
        }
    }

    /// For each query, in bytes.
    fn backlog_room(&self) -> usize {
        BACKLOG_BYTES.min(self.backlog_bytes / self.queries.len().max(1))
    }

    fn record_gap(&mut self, shard: usize, cause: String, until: Time) {
        for query in self.queries.values_mut().filter(|query| query.started <= until) {
            if matches!(query.state, State::Running(place) if place.shard == shard) {
                query.gaps.record(&cause, until, self.now);
            }
        }
        if self.last_gap.as_ref().is_none_or(|(_, end)| *end <= until) {
            self.last_gap = Some((cause, until));
        }
        self.offer_gaps();
    }

    fn record(&mut self, place: Place, report: Report) {
        let Some(&key) = self.running.get(&place) else { return };
        let room = self.backlog_room();
        let Some(query) = self.queries.get_mut(&key) else { return };
        match report {
            Report::Match(found) => {
                self.now = self.now.max(found.time);
                query.backlog.push(found, room);
            }
            Report::Overflow(overflow) => query.record_overflow(overflow),
        }
    }

    /// Makes a shard that knows what the others do, and gives its place among them.
    pub(crate) fn add_shard(&mut self) -> usize {
        let mut engine = Runner::new(self.seed);
        self.source.ports.iter().for_each(|ports| engine.handle_ports(ports));
        self.last_gap.iter().for_each(|(_, until)| engine.handle_gap(*until));
        self.shards.push(Shard::new(engine));
        self.deadlines.push(None);
        self.shards.len() - 1
    }

    /// Puts a query in line on its owner's connection, if it has something to send.
    pub(crate) fn offer_turn(&mut self, key: QueryKey) {
        if let Some(query) = self.queries.get_mut(&key)
            && let Owner::Connected(connection) = query.owner
            && !query.has_turn
            && query.has_news()
        {
            query.has_turn = true;
            self.outboxes.entry(connection).or_default().turns.push_back(key);
        }
    }

    fn offer_gaps(&mut self) {
        for key in self.keys_where(|query| query.gaps.has_news() && !query.has_turn) {
            self.offer_turn(key);
        }
    }

    fn keys_where(&self, wanted: impl Fn(&Query) -> bool) -> Vec<QueryKey> {
        self.queries.iter().filter(|(_, query)| wanted(query)).map(|(key, _)| *key).collect()
    }

    fn stop_all(&mut self, cause: Option<&String>) {
        for key in self.keys_where(|_| true) {
            self.stop(key, cause.cloned());
        }
    }

    pub(crate) fn stop(&mut self, key: QueryKey, cause: Option<String>) {
        let Some(&State::Running(place)) = self.queries.get(&key).map(|query| &query.state) else {
            return;
        };
        let mut statistics =
            self.shards[place.shard].lock().engine.remove(place.id).unwrap_or_default();
        self.collect(place.shard);
        self.running.remove(&place);
        if let Some(query) = self.queries.get_mut(&key) {
            query.backlog.skip(statistics.matches.saturating_sub(query.backlog.made()));
            statistics.matches = query.backlog.made();
            statistics.gaps = query.gaps.total();
            query.gaps.release();
            query.state = State::Stopped { cause, statistics, told: false };
            self.offer_turn(key);
        }
    }

    pub(crate) fn remove(&mut self, key: QueryKey) -> Option<Query> {
        self.stop(key, None);
        self.detach(key)
    }

    /// Takes a query out of the table, and out of line on its connection.
    pub(crate) fn detach(&mut self, key: QueryKey) -> Option<Query> {
        let mut query = self.queries.remove(&key)?;
        if let Owner::Connected(connection) = query.owner
            && let Some(outbox) = self.outboxes.get_mut(&connection)
        {
            outbox.turns.retain(|waiting| *waiting != key);
        }
        query.has_turn = false;
        Some(query)
    }
}
