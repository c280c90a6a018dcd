//! A prepared query is started, resumed or adopted.

use std::time::Duration;

use ofpp_wire::control::{Envelope, ErrorCode, Install, Installed, Position, QueryKey};
use ofpp_wire::tree::MAX_NAME;

use crate::backlog::Backlog;
use crate::exports::Exports;
use crate::failure::{Failure, bad_tree, malformed, unknown_query};
use crate::gaps::Gaps;
use crate::preparation::{Planned, Ready};
use crate::query::{Owner, Query, State};
use crate::shard::Place;
use crate::source::WatchedPorts;
use crate::{Agent, ConnectionId};

/// The most queries on one bridge.
pub const MAX_QUERIES: usize = 1024;
/// A longer lease is cut to this.
const MAX_LEASE: Duration = Duration::from_secs(24 * 3600);
/// A further shard is made only when each has this many queries. Every shard parses every packet, and
/// that pays only once one engine is slower than the threads that feed it.
const FULL_SHARD: usize = 8;

impl Agent {
    /// Resumes the session's own query, or adopts one that its owner left, or starts a new one.
    pub(crate) fn install(
        &mut self,
        connection: ConnectionId,
        Envelope { key, version, .. }: Envelope,
        Ready { install, fingerprint, query }: Ready,
    ) -> Result<Installed, Failure> {
        if install.window == 0 || install.owner.len() > MAX_NAME {
            return Err(malformed(format!(
                "the window must be above 0, and the owner's name at most {MAX_NAME} bytes"
            )));
        }
        let orphan = self.orphan(key, &install, fingerprint).and_then(|key| self.detach(key));
        let adopted = orphan.is_some();
        if let Some(mut orphan) = orphan {
            orphan.backlog.discard_unacknowledged();
            self.queries.insert(key, orphan);
        } else if !self.queries.contains_key(&key) {
            let query = self.start(connection, version, &install, fingerprint, query)?;
            self.queries.insert(key, query);
        }

        let query = self.queries.get_mut(&key).ok_or_else(unknown_query)?;
        if query.fingerprint != fingerprint {
            return Err(malformed("this session has another query with that number"));
        }
        let installation = query.installation;
        let received = install.resume.filter(|position| position.installation == installation);
        let sequence = query
            .backlog
            .rewind(received.map(|position| position.sequence))
            .ok_or_else(|| malformed("the query cannot resume from there"))?;

        let mut query = self.detach(key).ok_or_else(unknown_query)?;
        query.owner = Owner::Connected(connection);
        query.version = version;
        query.lease = install.lease.min(MAX_LEASE);
        query.window = install.window as usize;
        query.tell_again();
        if let State::Running(place) = query.state {
            self.running.insert(place, key);
        }
        self.queries.insert(key, query);
        self.renew_room(key);
        self.offer_turn(key);
        Ok(Installed { position: Position { installation, sequence }, adopted })
    }

    /// The same query, left by an earlier session of the same owner.
    fn orphan(&self, key: QueryKey, install: &Install, fingerprint: u64) -> Option<QueryKey> {
        if install.owner.is_empty() || install.resume.is_some() || self.queries.contains_key(&key) {
            return None;
        }
        let fits = |(earlier, query): &(&QueryKey, &Query)| {
            earlier.session != key.session
                && query.expiry().is_some()
                && (&query.owner_name, query.fingerprint) == (&install.owner, fingerprint)
        };
        self.queries.iter().find(fits).map(|(earlier, _)| *earlier)
    }

    fn start(
        &mut self,
        connection: ConnectionId,
        version: u16,
        install: &Install,
        fingerprint: u64,
        planned: Result<Planned, Failure>,
    ) -> Result<Query, Failure> {
        if let Some(obstacle) = self.obstacle() {
            return Err((ErrorCode::Unmonitorable, obstacle.clone()));
        }
        if self.queries.len() >= MAX_QUERIES {
            return Err((ErrorCode::Exhausted, format!("the bridge has {MAX_QUERIES} queries")));
        }
        let Planned { name, observations, ports, deep_fields, tree, prepared } = planned?;
        let now = self.horizon;
        // Only the first shard's numbers for packets need no correcting.
        let shard = if install.export.is_some() { 0 } else { self.choose_shard() };
        let id = self.shards[shard].lock().engine.start(
            (&tree, prepared),
            install.limits,
            &self.pool,
            now,
        );
        let place = Place { shard, id: id.map_err(bad_tree)? };
        let mut gaps = Gaps::default();
        if let Some((cause, until)) = self.last_gap.as_ref().filter(|gap| gap.1 >= now) {
            gaps.record(cause, *until, self.now);
        }
        self.installations += 1;
        Ok(Query {
            name,
            observations,
            deep_fields,
            owner_name: install.owner.clone(),
            fingerprint,
            installation: self.incarnation.wrapping_add(self.installations),
            owner: Owner::Connected(connection),
            version,
            lease: install.lease,
            window: install.window as usize,
            state: State::Running(place),
            backlog: Backlog::default(),
            exports: Exports::default(),
            gaps,
            ports: WatchedPorts::new(ports, &self.source),
            started: now,
            overflows: Vec::new(),
            has_turn: false,
        })
    }

    /// The one with the fewest queries, or a new one.
    fn choose_shard(&mut self) -> usize {
        let queries = |shard| self.running.keys().filter(|place| place.shard == shard).count();
        let emptiest = (0..self.shards.len()).map(|shard| (queries(shard), shard)).min();
        match emptiest {
            Some((count, shard)) if count < FULL_SHARD || self.shards.len() >= self.threads => {
                shard
            }
            _ => self.add_shard(),
        }
    }
}
