//! The answer to each request.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use ofpp_wire::Limits;
use ofpp_wire::control::{
    Envelope, ErrorCode, Features, Install, Installed, Position, QueryKey, Refusal, Reply, Request,
    RequestKind, VERSION, VERSIONS, decode_tree,
};
use ofpp_wire::tree::MAX_NAME;

use crate::backlog::Backlog;
use crate::gaps::Gaps;
use crate::query::{Owner, Query, State};
use crate::source::WatchedPorts;
use crate::uploads::Failure;
use crate::{Agent, ConnectionId};

/// The most queries on one bridge.
pub const MAX_QUERIES: usize = 1024;
/// A longer lease is cut to this.
const MAX_LEASE: Duration = Duration::from_secs(24 * 3600);

fn malformed(cause: impl ToString) -> Failure {
    (ErrorCode::Malformed, cause.to_string())
}

fn bad_tree(cause: impl ToString) -> Failure {
    (ErrorCode::BadTree, cause.to_string())
}

fn unknown_query() -> Failure {
    (ErrorCode::UnknownQuery, "this session has no such query".into())
}

fn fingerprint(install: &Install) -> u64 {
    let mut hasher = DefaultHasher::new();
    let Limits { runs, work, bytes, .. } = install.limits;
    (&install.tree, runs, work, bytes).hash(&mut hasher);
    hasher.finish()
}

impl Agent {
    pub(crate) fn serve(&mut self, connection: ConnectionId, envelope: Envelope, message: &[u8]) {
        let outbox = self.outboxes.entry(connection).or_default();
        outbox.openflow = envelope.openflow;
        let full = outbox.is_full();
        let outcome = match (full, std::mem::replace(&mut outbox.warned, full)) {
            (true, true) => return,
            (true, false) => {
                let text = "requests are ignored until the answers to earlier ones are read";
                Err((ErrorCode::Exhausted, text.into()))
            }
            (false, _) => self.answer(connection, envelope, message),
        };
        let replies = outcome.unwrap_or_else(|(code, text)| {
            vec![Reply::Error(Refusal { request: RequestKind::of(message), code, text })]
        });
        let outbox = self.outboxes.entry(connection).or_default();
        let version = if VERSIONS.contains(&envelope.version) { envelope.version } else { VERSION };
        for reply in replies {
            outbox.push_answer(reply.in_version(version).encode(&Envelope { version, ..envelope }));
        }
    }

    fn answer(
        &mut self,
        connection: ConnectionId,
        envelope: Envelope,
        message: &[u8],
    ) -> Result<Vec<Reply>, Failure> {
        let Envelope { version, key, .. } = envelope;
        if !VERSIONS.contains(&version) && message.len() >= Envelope::LEN {
            let text =
                format!("the switch speaks versions 1 to {VERSION} of the protocol, not {version}");
            return Err((ErrorCode::Version, text));
        }
        Ok(match Request::decode(message).map_err(malformed)? {
            Request::Features => vec![Reply::Features(Features {
                incarnation: self.incarnation,
                now: self.now,
                obstacle: self.obstacle().cloned(),
            })],
            Request::Install(chunk) => {
                match self.uploads.add((connection, key), chunk, self.now)? {
                    Some(whole) => {
                        let install = Install::decode(version, &whole).map_err(malformed)?;
                        vec![Reply::Installed(self.install(connection, envelope, install)?)]
                    }
                    None => Vec::new(),
                }
            }
            Request::Acknowledge(sequence) => {
                let query = self.queries.get_mut(&key).ok_or_else(unknown_query)?;
                if query.owner != Owner::Connected(connection) {
                    return Err(unknown_query());
                }
                if !query.backlog.acknowledge(sequence) {
                    return Err(malformed(format!("match {sequence} has not been sent")));
                }
                self.offer_turn(key);
                Vec::new()
            }
            Request::Stop => {
                self.queries.get(&key).ok_or_else(unknown_query)?;
                self.stop(key, None);
                Vec::new()
            }
            Request::Remove => {
                let query = self.remove(key).ok_or_else(unknown_query)?;
                vec![Reply::Removed(query.statistics(&*self.engine))]
            }
            Request::Statistics => {
                let query = self.queries.get(&key).ok_or_else(unknown_query)?;
                vec![Reply::Statistics(query.statistics(&*self.engine))]
            }
            Request::List => {
                let listed = self.in_order().map(|query| query.listed(&*self.engine, self.now));
                listed.map(Some).chain([None]).map(Reply::Listed).collect()
            }
        })
    }

    /// The queries, oldest first.
    pub(crate) fn in_order(&self) -> impl Iterator<Item = &Query> {
        let mut queries: Vec<&Query> = self.queries.values().collect();
        queries.sort_by_key(|query| query.installation);
        queries.into_iter()
    }

    /// Resumes the session's own query, or adopts one that its owner left, or starts a new one.
    fn install(
        &mut self,
        connection: ConnectionId,
        Envelope { key, version, .. }: Envelope,
        install: Install,
    ) -> Result<Installed, Failure> {
        if install.window == 0 || install.owner.len() > MAX_NAME {
            return Err(malformed(format!(
                "the window must be above 0, and the owner's name at most {MAX_NAME} bytes"
            )));
        }
        let fingerprint = fingerprint(&install);
        let orphan = self.orphan(key, &install, fingerprint).and_then(|key| self.detach(key));
        let adopted = orphan.is_some();
        if let Some(mut orphan) = orphan {
            orphan.backlog.discard_unacknowledged();
            self.queries.insert(key, orphan);
        } else if !self.queries.contains_key(&key) {
            let query = self.start(connection, version, &install, fingerprint)?;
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
        if let State::Running(id) = query.state {
            self.running.insert(id, key);
        }
        self.queries.insert(key, query);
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
    ) -> Result<Query, Failure> {
        if let Some(obstacle) = self.obstacle() {
            return Err((ErrorCode::Unmonitorable, obstacle.clone()));
        }
        if self.queries.len() >= MAX_QUERIES {
            return Err((ErrorCode::Exhausted, format!("the bridge has {MAX_QUERIES} queries")));
        }
        let tree = decode_tree(&install.tree).map_err(bad_tree)?;
        let need = tree.need();
        if need.version > version {
            return Err(bad_tree(format!("{need}, and was sent in version {version}")));
        }
        let stages = tree.stages().map_err(bad_tree)?;
        if let Some(objection) = self.source.objection(&stages) {
            let code = if version > 1 { ErrorCode::Unknowable } else { ErrorCode::Unmonitorable };
            return Err((code, objection));
        }
        let id = self.engine.install(&tree, install.limits, self.now).map_err(bad_tree)?;
        let mut gaps = Gaps::default();
        if let Some((cause, until)) = self.last_gap.as_ref().filter(|gap| gap.1 >= self.now) {
            gaps.record(cause, *until, self.now);
        }
        self.installations += 1;
        Ok(Query {
            name: tree.name().into(),
            deep_fields: crate::source::deep_fields(&stages),
            owner_name: install.owner.clone(),
            fingerprint,
            installation: self.incarnation.wrapping_add(self.installations),
            owner: Owner::Connected(connection),
            version,
            lease: install.lease,
            window: install.window as usize,
            state: State::Running(id),
            backlog: Backlog::default(),
            gaps,
            ports: WatchedPorts::new(&stages, &self.source),
            started: self.now,
            overflows: Vec::new(),
            has_turn: false,
        })
    }
}
