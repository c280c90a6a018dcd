//! The matching half of a replay: several queries in one engine, fed chunk by chunk.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use ofpp_engine::{Batch, Engine, Options, QueryId, Report};
use ofpp_wire::tree::{Stage, Stages, Timeout};
use ofpp_wire::{Match, Overflow, PortRef, Ports, Query, RawMatch, Time};

use super::chunk::Event;
use super::inputs::Demands;
use super::names::WatchedNames;
use super::numbers::Numbers;
use super::{Account, Chunk, Loader, Summary};

/// What a query has to say.
#[derive(Clone, Debug)]
pub enum Finding {
    /// A violation.
    Match(Match),
    /// It reached a cap.
    Overflow(Overflow),
    /// From this time on, no port bears one of its names.
    PortMissing(PortRef, Time),
    /// From this time on, one does.
    PortPresent(PortRef, Time),
}

/// Runs queries over chunks.
pub struct Player {
    engine: Engine,
    queries: Vec<Query>,
    /// One for each query, from the input's first timestamp on.
    installed: Vec<QueryId>,
    /// These two also have one for each query.
    demands: Vec<(String, Demands)>,
    names: Vec<WatchedNames>,
    /// Whether they have been compared with the input's.
    has_compared_names: bool,
    /// What has been found, short of what is still in the engine.
    findings: VecDeque<(usize, Finding)>,
    unexplained_drops: u64,
    now: Time,
    ports: Ports,
    numbers: Numbers,
    account: Account,
}

impl Player {
    /// With `sightings`, each match says which packet satisfied each positive observation.
    pub fn new(queries: Vec<Query>, sightings: bool) -> Result<Player, String> {
        let (mut demands, mut names) = (Vec::new(), Vec::new());
        let mut memory = Duration::ZERO;
        for query in &queries {
            let name = query.name().escape_debug().to_string();
            let stages =
                query.tree().stages().map_err(|cause| format!("query `{name}`: {cause}"))?;
            Engine::new(0)
                .install(query.tree(), query.limits(), Time::ZERO)
                .map_err(|cause| format!("query `{name}`: {cause}"))?;
            demands.push((name, Demands::of(&stages)));
            memory = memory.max(reach(&stages, sightings));
            names.push(WatchedNames::new(&stages));
        }
        // Whoever made the input chose the keys, so they must not know the seed.
        let seed = RandomState::new().hash_one(());
        let engine =
            Engine::with_options(seed, Options { counting: true, sightings, ..Options::default() });
        Ok(Player {
            engine,
            queries,
            installed: Vec::new(),
            demands,
            names,
            has_compared_names: false,
            findings: VecDeque::new(),
            unexplained_drops: 0,
            now: Time::ZERO,
            ports: Ports::default(),
            numbers: Numbers::new(memory),
            account: Account::default(),
        })
    }

    /// Lets a trace's lines leave out their egresses even if a query observes those. The caller
    /// then disregards such queries, unless [`Account::shows_forwarding`].
    pub fn tolerate_missing_egress(&mut self) {
        self.demands.iter_mut().for_each(|(_, demands)| demands.egress = false);
    }

    /// The loader that makes this player's chunks.
    pub fn loader(&self) -> Loader {
        Loader::new(self.demands.clone())
    }

    /// Plays a chunk, and leaves it empty for reuse.
    pub fn play(&mut self, chunk: &mut Chunk) {
        if let Some(account) = chunk.account.take() {
            self.account = account;
        }
        if let Some((first, last)) = chunk.span.take() {
            self.start(first);
            self.numbers.extend(&mut chunk.jumps, last);
            for (batch, time, event) in chunk.events.drain(..) {
                self.show(&batch, first, time);
                match event {
                    Event::Ports(ports) => {
                        self.engine.handle_ports(&ports);
                        self.compare_names(&ports, time);
                        self.ports = ports;
                    }
                    Event::Doubt(until) => self.doubt(until),
                }
            }
            self.show(&chunk.batch, first, last);
            chunk.batch.clear();
            self.now = last;
        }
        self.unexplained_drops += std::mem::take(&mut chunk.unexplained_drops);
    }

    /// Plays passages that lie between two times.
    fn show(&mut self, batch: &Batch, from: Time, until: Time) {
        if !self.has_compared_names && !batch.is_empty() {
            self.compare_names(&Ports::default(), from);
        }
        self.engine.handle_batch(batch);
        self.engine.handle_time(until);
    }

    /// Only copies are ever in doubt, and they are nothing to a query of arrivals.
    fn doubt(&mut self, until: Time) {
        for (&id, (_, demands)) in self.installed.iter().zip(&self.demands) {
            if demands.egress {
                self.engine.handle_gap_in(id, until);
            }
        }
    }

    fn compare_names(&mut self, ports: &Ports, time: Time) {
        while let Some(earlier) = self.poll_engine() {
            self.findings.push_back(earlier);
        }
        for (index, names) in self.names.iter_mut().enumerate() {
            for (name, is_borne) in names.update(ports) {
                let finding = if is_borne { Finding::PortPresent } else { Finding::PortMissing };
                self.findings.push_back((index, finding(name, time)));
            }
        }
        self.has_compared_names = true;
    }

    /// Ends the input: deadlines at its last instant pass.
    pub fn finish(&mut self) {
        self.engine.finish();
    }

    /// The next finding in time order, with its query's index.
    pub fn poll(&mut self) -> Option<(usize, Finding)> {
        self.findings.pop_front().or_else(|| self.poll_engine())
    }

    fn poll_engine(&mut self) -> Option<(usize, Finding)> {
        let Some((id, report)) = self.engine.poll_report() else {
            self.numbers.forget(self.now);
            return None;
        };
        let index = self.installed.iter().position(|&installed| installed == id)?;
        let finding = match report {
            Report::Overflow(overflow) => Finding::Overflow(overflow),
            Report::Match(raw) => Finding::Match(self.locate(index, raw)),
        };
        Some((index, finding))
    }

    /// A match, with its packets where the user can find them.
    fn locate(&self, query: usize, mut raw: RawMatch) -> Match {
        let (mut inputs, mut arrived) = (Vec::new(), None);
        for packet in raw.packet.iter_mut().chain(raw.sightings.iter_mut().map(|it| &mut it.packet))
        {
            let (place, port) = self.numbers.place(*packet);
            arrived.get_or_insert(port);
            *packet = place.frame;
            inputs.extend(self.account.inputs.get(place.input as usize).cloned().flatten());
        }
        // Only `--write` needs the port, and it needs the bytes too.
        let arrived = arrived.filter(|_| raw.headers.is_some());
        let name = arrived.and_then(|port| self.ports.names(port).first());
        let arrived = arrived.map(|port| (port, name.map(|name| name.as_str().into())));
        Match::new(self.queries[query].tree().names().clone(), raw).located(inputs.into(), arrived)
    }

    /// What the input has been like, as far as it has been read.
    pub fn account(&self) -> &Account {
        &self.account
    }

    /// Packets played so far.
    pub fn packets(&self) -> u64 {
        self.engine.packets()
    }

    /// A summary for each query.
    pub fn summaries(&mut self) -> Vec<Summary> {
        self.start(Time::ZERO);
        let summary = |(index, query): (usize, &Query)| {
            let (id, names) = (self.installed[index], self.names[index].never_borne());
            Summary::new(query.tree(), &self.engine, id, names, self.unexplained_drops)
        };
        self.queries.iter().enumerate().map(summary).collect()
    }

    fn start(&mut self, now: Time) {
        for query in &self.queries[self.installed.len()..] {
            let id = self.engine.install(query.tree(), query.limits(), now);
            self.installed.push(id.expect("`Player::new` validated the tree"));
        }
    }
}

/// How long before a match the packets that it names may be.
fn reach(query: &Stages, sightings: bool) -> Duration {
    let after_packet = query.stages.iter().rev().take_while(|stage| stage.negative).count();
    let first = if sightings { 1 } else { query.stages.len() - after_packet };
    let wait = |stage: &Stage| match stage.timeout {
        Timeout::After(duration) => duration,
        Timeout::Passage => Duration::ZERO,
        _ => Duration::MAX,
    };
    query.stages.iter().skip(first).map(wait).fold(Duration::ZERO, Duration::saturating_add)
}
