//! The matching half of a replay: several queries in one engine, fed chunk by chunk.

use std::hash::{BuildHasher, RandomState};

use ofpp_engine::{Engine, Options, QueryId, Report};
use ofpp_wire::{Match, Overflow, Query, Time};

use super::{Chunk, Loader, Summary};

/// What a query has to say.
#[derive(Clone, Debug)]
pub enum Finding {
    /// A violation.
    Match(Match),
    /// It reached a cap.
    Overflow(Overflow),
}

/// Runs queries over chunks.
pub struct Player {
    engine: Engine,
    queries: Vec<Query>,
    /// One for each query, from the input's first timestamp on.
    installed: Vec<QueryId>,
    egress_observer: Option<usize>,
    /// Where frame numbers run ahead of the engine's: after this many packets, by this many.
    gaps: Vec<(u64, u64)>,
}

impl Player {
    /// With `sightings`, each match says which packet satisfied each positive observation.
    pub fn new(queries: Vec<Query>, sightings: bool) -> Result<Player, String> {
        let mut egress_observer = None;
        for (index, query) in queries.iter().enumerate() {
            let name = query.name().escape_debug();
            let invalid = |cause| format!("query `{name}`: {cause}");
            if query.tree().stages().map_err(invalid)?.observes_egress() {
                egress_observer.get_or_insert(index);
            }
        }
        // Whoever made the input chose the keys, so they must not know the seed.
        let seed = RandomState::new().hash_one(());
        let engine = Engine::with_options(seed, Options { counting: true, sightings });
        Ok(Player { engine, queries, installed: Vec::new(), egress_observer, gaps: Vec::new() })
    }

    /// The loader that makes this player's chunks.
    pub fn loader(&self) -> Loader {
        Loader::new(self.egress_observer.map(|index| self.queries[index].name()))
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
            self.engine.handle_batch(&chunk.batch);
            self.engine.handle_time(last);
            chunk.batch.clear();
        }
    }

    /// Ends the input: deadlines at its last instant pass.
    pub fn finish(&mut self) {
        self.engine.finish();
    }

    /// The next finding in time order, with its query's index.
    pub fn poll(&mut self) -> Option<(usize, Finding)> {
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
        let queries = self.queries.iter().zip(&self.installed);
        queries.map(|(query, &id)| Summary::new(query.tree(), &self.engine, id)).collect()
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
