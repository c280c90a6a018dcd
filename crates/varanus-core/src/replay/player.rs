//! The matching half of a replay: several queries in one engine, fed chunk by chunk.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};

use ofpp_engine::{Batch, Engine, Options, QueryId, Report};
use ofpp_wire::{Field, Match, Overflow, PortRef, Ports, Query, Time};

use super::load::Demands;
use super::names::WatchedNames;
use super::{Chunk, Loader, Summary};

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
    demands: Demands,
    /// One for each query.
    names: Vec<WatchedNames>,
    /// Whether they have been compared with the input's.
    has_compared_names: bool,
    /// What has been found, short of what is still in the engine.
    findings: VecDeque<(usize, Finding)>,
    unexplained_drops: u64,
    /// Where frame numbers run ahead of the engine's: after this many packets, by this many.
    gaps: Vec<(u64, u64)>,
}

impl Player {
    /// With `sightings`, each match says which packet satisfied each positive observation.
    pub fn new(queries: Vec<Query>, sightings: bool) -> Result<Player, String> {
        let (mut demands, mut names) = (Demands::default(), Vec::new());
        for query in &queries {
            let name = query.name().escape_debug().to_string();
            let stages =
                query.tree().stages().map_err(|cause| format!("query `{name}`: {cause}"))?;
            Engine::new(0)
                .install(query.tree(), query.limits(), Time::ZERO)
                .map_err(|cause| format!("query `{name}`: {cause}"))?;
            demands.egress = demands.egress.or(stages.observes_egress().then(|| name.clone()));
            demands.port_names = demands.port_names.or(stages.uses_port_names().then_some(name));
            demands.drop_reasons |= stages.reads(Field::DropReason);
            names.push(WatchedNames::new(&stages));
        }
        // Whoever made the input chose the keys, so they must not know the seed.
        let seed = RandomState::new().hash_one(());
        let engine = Engine::with_options(seed, Options { counting: true, sightings });
        Ok(Player {
            engine,
            queries,
            installed: Vec::new(),
            demands,
            names,
            has_compared_names: false,
            findings: VecDeque::new(),
            unexplained_drops: 0,
            gaps: Vec::new(),
        })
    }

    /// The loader that makes this player's chunks.
    pub fn loader(&self) -> Loader {
        Loader::new(self.demands.clone())
    }

    /// Plays a chunk, and leaves it empty for reuse.
    pub fn play(&mut self, chunk: &mut Chunk) {
        for packets in chunk.gaps.drain(..) {
            match self.gaps.last_mut() {
                Some((after, ahead)) if *after == packets => *ahead += 1,
                last => {
                    let ahead = last.map_or(0, |(_, ahead)| *ahead);
                    self.gaps.push((packets, ahead + 1));
                }
            }
        }
        if let Some((first, last)) = chunk.span.take() {
            self.start(first);
            for (batch, time, ports) in chunk.renamings.drain(..) {
                self.show(&batch, first, time);
                self.engine.handle_ports(&ports);
                self.compare_names(&ports, time);
            }
            self.show(&chunk.batch, first, last);
            chunk.batch.clear();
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
        let (id, report) = self.engine.poll_report()?;
        let index = self.installed.iter().position(|&installed| installed == id)?;
        let finding = match report {
            Report::Overflow(overflow) => Finding::Overflow(overflow),
            Report::Match(mut raw) => {
                raw.packet = raw.packet.map(|packet| self.frame_number(packet));
                for sighting in &mut raw.sightings {
                    sighting.packet = self.frame_number(sighting.packet);
                }
                Finding::Match(Match::new(self.queries[index].tree().names().clone(), raw))
            }
        };
        Some((index, finding))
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

    fn frame_number(&self, packet: u64) -> u64 {
        let earlier = &self.gaps[..self.gaps.partition_point(|&(after, _)| after < packet)];
        packet + earlier.last().map_or(0, |&(_, ahead)| ahead)
    }
}
