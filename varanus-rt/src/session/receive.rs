//! What the switch's messages do to a session.

use std::time::Instant;

use ofpp_wire::control::{
    Envelope, ErrorCode, Features, Listed, Refusal, Reply, Request, RequestKind, VERSIONS,
};

use super::clock::Clock;
use super::query::Phase;
use super::{Link, Session};
use crate::{Error, ErrorKind, Event};

/// Far more than any switch allows.
const MAX_LISTED: usize = 65_536;

impl Session {
    /// Takes one whole OpenFlow message from the switch. False if it is not this session's, and
    /// the controller must handle it.
    pub fn handle_message(&mut self, message: &[u8], now: Instant) -> bool {
        let Some(envelope) = self.envelope(message) else { return false };
        if self.link != Link::Down
            && let Err(error) = self.receive(envelope.key.query, message, now)
        {
            self.disconnect(error);
        }
        true
    }

    pub(crate) fn envelope(&self, message: &[u8]) -> Option<Envelope> {
        let envelope = Envelope::of(message).or_else(|| Envelope::of_refused(message));
        envelope.filter(|envelope| envelope.key.session == self.token)
    }

    fn receive(&mut self, id: u32, message: &[u8], now: Instant) -> Result<(), Error> {
        let Some(Envelope { version, .. }) = Envelope::of(message) else {
            return Err(Error::unpatched());
        };
        match (Reply::decode(message).map_err(Error::unreadable)?, self.link) {
            (Reply::Error(Refusal { code: ErrorCode::Version, .. }), Link::Greeting(ticket))
                if VERSIONS.contains(&version) && (version < self.version || ticket != id) =>
            {
                if ticket == id {
                    self.version = version;
                    self.link = Link::Greeting(self.next_ticket());
                }
                Ok(())
            }
            (Reply::Error(Refusal { code: ErrorCode::Version, text, .. }), _) => {
                Err(Error::protocol(format!("{text}; build both from the same release")))
            }
            (Reply::Features(features), Link::Greeting(ticket)) if ticket == id => {
                self.greeted(&features, now);
                Ok(())
            }
            (reply, Link::Ready { incarnation }) => self.reply(id, reply, incarnation, now),
            _ => Ok(()),
        }
    }

    fn greeted(&mut self, features: &Features, now: Instant) {
        self.link = Link::Ready { incarnation: features.incarnation };
        (self.answered, self.reading) = (self.asked, None);
        self.clock = Some(Clock::new(now, features.now));
        self.outbox.extend(self.removing.iter().map(|&id| (id, Request::Remove)));
        let waiting = self.queries.iter().filter(|(_, query)| query.phase == Phase::Waiting);
        for id in waiting.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.begin(id);
        }
    }

    fn reply(
        &mut self,
        id: u32,
        reply: Reply,
        incarnation: u64,
        now: Instant,
    ) -> Result<(), Error> {
        match reply {
            Reply::Error(refusal) => return self.refused(id, refusal, now),
            Reply::Features(features) => {
                (self.answered, self.reading) = (id, Some((now, features.now)));
                self.clock = Some(Clock::new(now, features.now));
            }
            Reply::Listed(listed) => return self.list(listed),
            Reply::Removed(_) => drop(self.removing.remove(&id)),
            Reply::Installed(installed) => {
                let query = self.queries.get_mut(&id);
                if let Some(query) = query.filter(|query| query.phase == Phase::Installing) {
                    query.installed(installed, incarnation, now)?;
                    self.outbox.extend(query.stopping.then_some((id, Request::Stop)));
                    self.to_acknowledge.insert(id);
                }
            }
            notification => return self.notified(id, notification, now),
        }
        Ok(())
    }

    fn list(&mut self, listed: Option<Listed>) -> Result<(), Error> {
        match listed {
            None => self.listed = std::mem::take(&mut self.listing),
            Some(listed) if self.listing.len() < MAX_LISTED => self.listing.push(listed),
            Some(_) => return Err(Error::protocol("the switch's list of queries does not end")),
        }
        Ok(())
    }

    /// Whatever concerns a query that is not running was sent before the switch knew.
    fn notified(&mut self, id: u32, notification: Reply, now: Instant) -> Result<(), Error> {
        let query = self.queries.get_mut(&id).filter(|query| query.phase == Phase::Running);
        let (Some(query), Some(clock)) = (query, &mut self.clock) else { return Ok(()) };
        match notification {
            Reply::Matches { now: switch_now, first, matches } => {
                clock.observe(now, switch_now);
                for (index, found) in matches.into_iter().enumerate() {
                    let at = clock.instant_of(found.time).unwrap_or(now);
                    query.matched(first.wrapping_add(index as u64), found, at)?;
                }
            }
            Reply::Parcel(parcel) => query.exported.push(parcel),
            Reply::Lost(through) => query.lost(through, now)?,
            Reply::Overflow(overflow) => query.overflowed(overflow, now),
            Reply::Gap(gap) => query.gap(gap, now),
            Reply::MissingPorts(places) => {
                query.missing_ports(places, self.options.missing_ports, now)?
            }
            Reply::Statistics(statistics) => query.status.statistics = statistics,
            Reply::Stopped { cause, statistics } => {
                query.status.statistics = statistics.clone();
                (query.phase, query.exported.is_complete) = (Phase::Ended, cause.is_none());
                match cause {
                    None => query.tell(Event::Stopped(statistics), Some(now)),
                    Some(cause) => {
                        let error = Error::new(ErrorKind::Unmonitorable, cause);
                        query.fail(error.at("monitoring stopped"), Some(now));
                    }
                }
                self.release(id);
            }
            _ => {}
        }
        Ok(())
    }

    fn refused(&mut self, id: u32, refusal: Refusal, now: Instant) -> Result<(), Error> {
        let Refusal { request, code, text } = refusal;
        let query = self.queries.get_mut(&id);
        match (request, code) {
            (Some(RequestKind::Install), _) => {
                let (kind, place) = match code {
                    ErrorCode::Unmonitorable => (ErrorKind::Unmonitorable, "cannot be monitored"),
                    ErrorCode::BadTree => (ErrorKind::InvalidQuery, "the switch refused the tree"),
                    _ => (ErrorKind::Refused, "the switch refused the query"),
                };
                if let Some(query) = query.filter(|query| query.phase == Phase::Installing) {
                    query.fail(Error::new(kind, text).at(place), Some(now));
                }
            }
            (Some(RequestKind::Remove), ErrorCode::UnknownQuery) => drop(self.removing.remove(&id)),
            (_, ErrorCode::UnknownQuery) if query.is_none_or(|q| q.phase != Phase::Running) => {}
            _ => return Err(Error::protocol(text).at("the switch refused a request")),
        }
        Ok(())
    }
}
