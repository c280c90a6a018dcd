//! The protocol with one switch. It opens no socket and reads no clock.
//!
//! This file has what the program calls, and `receive` what the switch's messages do. `query`
//! follows one query, whose events wait in an `inbox`; `clock` places the switch's times.
//! `version_1` keeps four properties of the catalogue working on old switches.
//! A network-wide query's events wait in `exported`, and `checked` serves its checker.

mod checked;
mod clock;
mod exported;
mod inbox;
mod query;
mod receive;
mod version_1;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ofpp_wire::control::{Envelope, Install, Listed, QueryKey, Request, SessionToken, VERSION};
use ofpp_wire::{Match, Query, Time};

use crate::{Error, ErrorKind, Event, Options, QueryStatus};
use clock::Clock;
pub(crate) use query::Prepared;
use query::{Phase, Tracked};

/// An export is of no use once its checker has gone, so it is not kept as long as other queries.
const EXPORT_LEASE: Duration = Duration::from_secs(30);

/// Names a query of the [`Session`] that gave it, and the type of its matches.
pub struct QueryHandle<M = Match> {
    pub(crate) id: u32,
    pub(crate) convert: fn(Match) -> Option<M>,
}

impl<M> Clone for QueryHandle<M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M> Copy for QueryHandle<M> {}

impl<M> fmt::Debug for QueryHandle<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("QueryHandle").field(&self.id).finish()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Link {
    Down,
    /// Waiting for the features with this ticket. What comes before them is left over.
    Greeting(u32),
    Ready {
        incarnation: u64,
    },
}

/// Varanus on one switch, over an OpenFlow connection that something else owns.
///
/// Show it every message from the switch, and send whatever it gives back. It recognises its own
/// messages by their contents, so the controller may use every transaction id. Keep it across
/// reconnections, and its queries resume.
///
/// ```
/// # use varanus_rt::Session;
/// # fn example(query: ofpp_wire::Query, messages: Vec<Vec<u8>>) -> Result<(), varanus_rt::Error> {
/// # let (send, controller) = (|_: Vec<u8>| (), |_: &[u8]| ());
/// let mut session = Session::default();
/// let query = session.install(&query)?;
/// session.handle_connected(4); // The hellos agreed on OpenFlow 1.3.
/// # let mut messages = messages.into_iter(); let mut receive = || messages.next().unwrap();
/// loop {
///     while let Some(event) = session.poll_event(query) {
///         println!("{event}");
///     }
///     while let Some(bytes) = session.poll_transmit() {
///         send(bytes);
///     }
///     let message = receive();
///     if !session.handle_message(&message, std::time::Instant::now()) {
///         controller(&message);
///     }
/// }
/// # }
/// ```
pub struct Session {
    options: Options,
    /// The switch's, if a monitor has this session.
    name: Option<Arc<str>>,
    token: SessionToken,
    link: Link,
    openflow: u8,
    /// The version of our protocol on this connection: the newest, until the switch names another.
    version: u16,
    error: Option<Error>,
    clock: Option<Clock>,
    /// When the last answer came that gave the switch's time, and that time.
    reading: Option<(Instant, Time)>,
    queries: BTreeMap<u32, Tracked>,
    last_id: u32,
    /// Queries that the switch may still have, though we are done with them.
    removing: BTreeSet<u32>,
    outbox: VecDeque<(u32, Request)>,
    to_acknowledge: BTreeSet<u32>,
    /// A features request is answered after all before it, so its number serves as a ticket.
    asked: u32,
    answered: u32,
    listing: Vec<Listed>,
    listed: Vec<Listed>,
}

impl Default for Session {
    fn default() -> Session {
        Session::new(Options::default())
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("ready", &self.is_ready()).finish_non_exhaustive()
    }
}

impl Session {
    /// A session with no queries and no connection. It uses the options' owner, lease and `why`.
    pub fn new(options: Options) -> Session {
        Session {
            options,
            name: None,
            token: SessionToken(RandomState::new().hash_one(())),
            link: Link::Down,
            openflow: 0,
            version: VERSION,
            error: None,
            clock: None,
            reading: None,
            queries: BTreeMap::new(),
            last_id: 0,
            removing: BTreeSet::new(),
            outbox: VecDeque::new(),
            to_acknowledge: BTreeSet::new(),
            asked: 0,
            answered: 0,
            listing: Vec::new(),
            listed: Vec::new(),
        }
    }

    /// Installs a query, now or once there is a connection. Its first event says how that went.
    /// A network-wide query fails, since it needs a [`Monitor`](crate::Monitor).
    pub fn install<M>(&mut self, query: &Query<M>) -> Result<QueryHandle<M>, Error> {
        self.last_id += 1;
        self.install_as(self.last_id, Prepared::new(query)?);
        Ok(QueryHandle { id: self.last_id, convert: query.converter() })
    }

    /// Ends a query. Its remaining events still come, and then [`Event::Stopped`].
    pub fn stop<M>(&mut self, query: QueryHandle<M>) {
        self.stop_id(query.id);
    }

    /// Ends a query and discards its unread events.
    pub fn remove<M>(&mut self, query: QueryHandle<M>) {
        self.remove_id(query.id);
    }

    /// The hellos on a new connection have agreed on this version byte: 1 to 6 for OpenFlow 1.0
    /// to 1.5.
    pub fn handle_connected(&mut self, openflow_version: u8) {
        if self.link != Link::Down {
            self.handle_disconnected("another connection took the place of this one");
        }
        (self.openflow, self.version, self.error) = (openflow_version, VERSION, None);
        self.link = Link::Greeting(self.next_ticket());
    }

    /// The connection has closed, for this reason.
    pub fn handle_disconnected(&mut self, cause: impl fmt::Display) {
        self.disconnect(Error::connection(cause));
    }

    /// The next whole message to send to the switch. Ask after every other call.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        let (query, request) = self.outbox.pop_front().or_else(|| {
            std::iter::from_fn(|| self.to_acknowledge.pop_first()).find_map(|id| {
                Some((id, Request::Acknowledge(self.queries.get(&id)?.acknowledgeable()?)))
            })
        })?;
        let key = QueryKey { session: self.token, query };
        Some(request.encode(&Envelope {
            openflow: self.openflow,
            version: self.version,
            xid: 0,
            key,
        }))
    }

    /// A query's next event. Asking says that the one before has been dealt with, which lets the
    /// switch forget it and send more.
    pub fn poll_event<M>(&mut self, query: QueryHandle<M>) -> Option<Event<M>> {
        self.take(query).map(|(event, _)| event)
    }

    /// Whether the switch has answered on this connection, and has Varanus.
    pub fn is_ready(&self) -> bool {
        matches!(self.link, Link::Ready { .. })
    }

    /// Why the session is idle until the next [`Session::handle_connected`], if it is.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// When, on this machine's clock, the switch's clock showed a time such as a match's.
    pub fn instant_of(&self, time: Time) -> Option<Instant> {
        self.clock?.instant_of(time)
    }

    /// Asks the switch for the counters in [`Session::status`].
    pub fn request_statistics(&mut self) {
        let running = self.queries.iter().filter(|(_, query)| query.phase == Phase::Running);
        self.outbox.extend(running.map(|(&id, _)| (id, Request::Statistics)));
        self.synchronise();
    }

    /// Asks the switch for what [`Session::listed`] gives.
    pub fn request_list(&mut self) {
        self.outbox.extend(self.is_ready().then_some((0, Request::List)));
        self.synchronise();
    }

    /// Whether a request for statistics or for the list has yet to be answered.
    pub fn is_waiting(&self) -> bool {
        self.answered != self.asked
    }

    /// A query's account; `None` once it has been removed.
    pub fn status<M>(&self, query: QueryHandle<M>) -> Option<QueryStatus> {
        self.queries.get(&query.id).map(status)
    }

    /// Every query on the switch, whoever owns it, as of the last list that it gave.
    pub fn listed(&self) -> &[Listed] {
        &self.listed
    }
}

fn status(query: &Tracked) -> QueryStatus {
    QueryStatus { running: query.phase == Phase::Running, ..query.status.clone() }
}

/// For the monitor, which numbers queries across its switches.
impl Session {
    pub(crate) fn install_as(&mut self, id: u32, prepared: Arc<Prepared>) {
        self.queries.insert(id, Tracked::new(prepared));
        self.begin(id);
    }

    /// Tries again a query that failed. The same failure is not reported twice.
    pub(crate) fn retry(&mut self, id: u32) {
        if self.is_ready()
            && self.queries.get(&id).is_some_and(|q| q.phase == Phase::Ended && !q.stopping)
        {
            self.begin(id);
        }
    }

    fn begin(&mut self, id: u32) {
        let (ready, default_bytes) = (self.is_ready(), ofpp_wire::Limits::default().bytes);
        let Some(query) = self.queries.get_mut(&id) else { return };
        let stand_in = query.prepared.stand_in.as_ref().filter(|_| self.version == 1);
        let name = || self.name.as_ref()?.parse().ok();
        let export = query.prepared.network_wide.as_ref().map(|_| name());
        match &self.error {
            _ if export == Some(None) => {
                let text = "a network-wide query runs only through a `Monitor`, on switches whose \
                            names have 1 to 255 bytes";
                query.fail(Error::new(ErrorKind::Refused, text), None);
            }
            Some(error) if error.kind() == ErrorKind::Unpatched => query.fail(error.clone(), None),
            Some(error) => query.disconnected(error),
            None if ready && query.prepared.need.version > self.version && stand_in.is_none() => {
                let (need, version) = (query.prepared.need, self.version);
                let text = format!(
                    "{need}, and the switch speaks version {version}; build a newer one with \
                     `varanus switch build`"
                );
                query.fail(Error::new(ErrorKind::Refused, text), None);
            }
            None if ready && self.version == 1 && query.prepared.limits.bytes != default_bytes => {
                let text = "the query has its own cap on bytes, and the switch is too old to keep \
                            one; build a newer one with `varanus switch build`";
                query.fail(Error::new(ErrorKind::Refused, text), None);
            }
            None if ready && self.version == 1 && self.options.why => {
                let text = "the switch is too old to keep the packets behind a match; build a \
                            newer one with `varanus switch build`";
                query.fail(Error::new(ErrorKind::Refused, text), None);
            }
            None if ready => {
                if let Some((_, lack)) = stand_in {
                    let advice = "build a newer one with `varanus switch build`";
                    tracing::warn!(
                        query = query.status.name,
                        "the switch is old: {lack}; {advice}"
                    );
                }
                let mut install = Install {
                    resume: query.received,
                    owner: self.options.owner.clone(),
                    lease: self.options.lease,
                    window: inbox::WINDOW,
                    limits: query.prepared.limits,
                    why: self.options.why,
                    export: export.flatten(),
                    tree: stand_in.map_or(&query.prepared.tree, |(tree, _)| tree).clone(),
                };
                if export.is_some() {
                    // Its state is in this process, so there is nothing for another to adopt.
                    (install.owner, install.lease) =
                        (String::new(), install.lease.min(EXPORT_LEASE));
                    install.why |= self.options.exports_headers;
                }
                query.phase = Phase::Installing;
                let chunks = install.chunks(self.version);
                self.outbox.extend(chunks.into_iter().map(|chunk| (id, chunk)));
            }
            None => {}
        }
    }

    pub(crate) fn stop_id(&mut self, id: u32) {
        if let Some(query) = self.queries.get_mut(&id) {
            query.stopping = true;
            self.outbox.extend((query.phase == Phase::Running).then_some((id, Request::Stop)));
        }
    }

    pub(crate) fn retire(&mut self, id: u32) {
        self.queries.entry(id).and_modify(|query| query.retired = true);
        self.stop_id(id);
    }

    pub(crate) fn remove_id(&mut self, id: u32) {
        if self.queries.remove(&id).is_some_and(|query| query.phase != Phase::Ended) {
            self.release(id);
        }
    }

    fn release(&mut self, id: u32) {
        // A switch that has never answered has never been sent a query.
        if self.clock.is_some() {
            self.removing.insert(id);
            self.outbox.extend(self.is_ready().then_some((id, Request::Remove)));
        }
    }

    pub(crate) fn disconnect(&mut self, error: Error) {
        (self.link, self.answered) = (Link::Down, self.asked);
        self.outbox.clear();
        self.listing.clear();
        for query in self.queries.values_mut() {
            match error.kind() {
                ErrorKind::Unpatched if query.phase != Phase::Ended => {
                    query.fail(error.clone(), None)
                }
                _ => query.disconnected(&error),
            }
        }
        self.error = Some(error);
    }

    pub(crate) fn take<M>(&mut self, query: QueryHandle<M>) -> Option<(Event<M>, Option<Instant>)> {
        self.mark_handled(query.id);
        self.queries.get_mut(&query.id)?.take(query.convert)
    }

    pub(crate) fn mark_handled(&mut self, id: u32) {
        if let Some(query) = self.queries.get_mut(&id).filter(|q| q.handled != q.taken) {
            query.handled = query.taken;
            self.to_acknowledge.insert(id);
        }
    }

    /// If the query has an unread event, when that happened.
    pub(crate) fn peek(&self, id: u32) -> Option<Option<Instant>> {
        self.queries.get(&id)?.inbox.front().map(|unread| unread.at)
    }

    pub(crate) fn with_unread(&self) -> impl Iterator<Item = u32> {
        self.queries.iter().filter(|(_, query)| query.inbox.front().is_some()).map(|(&id, _)| id)
    }

    pub(crate) fn has_ended(&self, id: u32) -> bool {
        self.queries.get(&id).is_none_or(|query| query.phase == Phase::Ended)
    }

    pub(crate) fn statuses(&self) -> Vec<QueryStatus> {
        self.queries.values().filter(|query| !query.retired).map(status).collect()
    }

    pub(crate) fn has_output(&self) -> bool {
        !self.outbox.is_empty() || !self.to_acknowledge.is_empty()
    }

    /// A ticket that is served once the switch has dealt with all before it, or is gone.
    pub(crate) fn synchronise(&mut self) -> u32 {
        if self.is_ready() {
            while let Some(id) = self.to_acknowledge.pop_first() {
                let sequence = self.queries.get(&id).and_then(Tracked::acknowledgeable);
                self.outbox.extend(sequence.map(|sequence| (id, Request::Acknowledge(sequence))));
            }
            self.next_ticket();
        }
        self.asked
    }

    pub(crate) fn has_served(&self, ticket: u32) -> bool {
        self.answered.wrapping_sub(ticket).cast_signed() >= 0
    }

    fn next_ticket(&mut self) -> u32 {
        self.asked = self.asked.wrapping_add(1);
        self.outbox.push_back((self.asked, Request::Features));
        self.asked
    }
}
