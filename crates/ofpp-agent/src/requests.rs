//! The answer to each request.

use ofpp_wire::control::{
    Envelope, ErrorCode, Features, Refusal, Reply, Request, RequestKind, VERSION, VERSIONS,
};

use crate::failure::{Failure, malformed, unknown_query};
use crate::preparation::{Preparation, Ready};
use crate::query::{Owner, Query};
use crate::waiting::Step;
use crate::{Agent, ConnectionId};

/// An install of up to this many bytes takes less time to prepare than to hand to another thread.
const SMALL_INSTALL: usize = 2048;
/// The most requests that have waited and are served in one call.
const STEPS_AT_ONCE: usize = 32;

impl Agent {
    /// Serves a request, unless it must wait for an earlier one.
    pub(crate) fn receive(&mut self, connection: ConnectionId, envelope: Envelope, message: &[u8]) {
        self.outboxes.entry(connection).or_default().openflow = envelope.openflow;
        if !self.waiting.holds(connection) {
            self.serve(connection, envelope, message);
        } else if let Err(failure) = self.waiting.add_request(connection, envelope, message) {
            self.respond(connection, envelope, RequestKind::of(message), |_| Err(failure));
        }
    }

    pub(crate) fn serve_waiting(&mut self) {
        for _ in 0..STEPS_AT_ONCE {
            match self.waiting.poll_step() {
                Some((connection, envelope, Step::Request(message))) => {
                    self.serve(connection, envelope, &message);
                }
                Some((connection, envelope, Step::Install(ready))) => {
                    let finish = |agent: &mut Agent| agent.finish(connection, envelope, *ready);
                    self.respond(connection, envelope, Some(RequestKind::Install), finish);
                }
                None => return,
            }
        }
    }

    fn serve(&mut self, connection: ConnectionId, envelope: Envelope, message: &[u8]) {
        let answer = |agent: &mut Agent| agent.answer(connection, envelope, message);
        self.respond(connection, envelope, RequestKind::of(message), answer);
    }

    fn respond(
        &mut self,
        connection: ConnectionId,
        envelope: Envelope,
        request: Option<RequestKind>,
        answer: impl FnOnce(&mut Agent) -> Result<Vec<Reply>, Failure>,
    ) {
        let outbox = self.outboxes.entry(connection).or_default();
        let full = outbox.is_full();
        let outcome = match (full, std::mem::replace(&mut outbox.warned, full)) {
            (true, true) => return,
            (true, false) => {
                let text = "requests are ignored until the answers to earlier ones are read";
                Err((ErrorCode::Exhausted, text.into()))
            }
            (false, _) => answer(self),
        };
        let replies = outcome
            .unwrap_or_else(|(code, text)| vec![Reply::Error(Refusal { request, code, text })]);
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
                    Some(whole) => self.prepare(connection, envelope, whole)?,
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
                self.renew_room(key);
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
                vec![Reply::Removed(query.statistics(&self.shards))]
            }
            Request::Statistics => {
                let query = self.queries.get(&key).ok_or_else(unknown_query)?;
                vec![Reply::Statistics(query.statistics(&self.shards))]
            }
            Request::List => {
                let listed = self.in_order().map(|query| query.listed(&self.shards, self.now));
                listed.map(Some).chain([None]).map(Reply::Listed).collect()
            }
        })
    }

    fn prepare(
        &mut self,
        connection: ConnectionId,
        envelope: Envelope,
        whole: Vec<u8>,
    ) -> Result<Vec<Reply>, Failure> {
        self.preparations += 1;
        let (number, knowledge) = (self.preparations, self.source.knowledge());
        let preparation = Preparation { number, version: envelope.version, whole, knowledge };
        if self.delegates && preparation.whole.len() > SMALL_INSTALL {
            self.waiting.add_preparation(connection, envelope, preparation).map(|()| Vec::new())
        } else {
            self.finish(connection, envelope, preparation.run().result)
        }
    }

    fn finish(
        &mut self,
        connection: ConnectionId,
        envelope: Envelope,
        ready: Result<Ready, Failure>,
    ) -> Result<Vec<Reply>, Failure> {
        Ok(vec![Reply::Installed(self.install(connection, envelope, ready?)?)])
    }

    /// The queries, oldest first.
    pub(crate) fn in_order(&self) -> impl Iterator<Item = &Query> {
        let mut queries: Vec<&Query> = self.queries.values().collect();
        queries.sort_by_key(|query| query.installation);
        queries.into_iter()
    }
}
