//! An installed query: who owns it, and what its owner has yet to be told.

use std::time::Duration;

use ofpp_wire::control::{Envelope, Listed, Reply};
use ofpp_wire::{Field, Observation, Overflow, Statistics, Time};

use crate::ConnectionId;
use crate::backlog::Backlog;
use crate::exports::Exports;
use crate::gaps::Gaps;
use crate::shard::{Place, Shard};
use crate::source::WatchedPorts;

#[derive(Clone, Copy, PartialEq)]
pub enum Owner {
    Connected(ConnectionId),
    Absent { until: Time },
}

pub enum State {
    Running(Place),
    /// Out of the engine, and kept until its owner has heard the rest.
    Stopped {
        cause: Option<String>,
        statistics: Statistics,
        told: bool,
    },
}

pub struct Query {
    pub name: String,
    pub observations: Vec<Observation>,
    pub owner_name: String,
    /// See [`Ready::fingerprint`](crate::preparation::Ready::fingerprint).
    pub fingerprint: u64,
    pub installation: u64,
    pub owner: Owner,
    /// The version of the protocol that its owner speaks.
    pub version: u16,
    pub lease: Duration,
    pub window: usize,
    pub state: State,
    pub backlog: Backlog,
    pub exports: Exports,
    pub gaps: Gaps,
    pub ports: WatchedPorts,
    /// Those of its fields that may lie past a packet's headers.
    pub deep_fields: Vec<Field>,
    /// When it entered the engine.
    pub started: Time,
    /// The latest at each cap, and whether the owner has been told of it.
    pub overflows: Vec<(Overflow, bool)>,
    /// It is in its connection's list of turns.
    pub has_turn: bool,
}

impl Query {
    pub fn record_overflow(&mut self, overflow: Overflow) {
        self.overflows.retain(|(earlier, _)| earlier.cap != overflow.cap);
        self.overflows.push((overflow, false));
    }

    /// What was sent on an earlier connection may not have arrived.
    pub fn tell_again(&mut self) {
        self.overflows.iter_mut().for_each(|(_, told)| *told = false);
        self.gaps.tell_again();
        self.ports.tell_again();
        if let State::Stopped { told, .. } = &mut self.state {
            *told = false;
        }
    }

    pub fn has_news(&self) -> bool {
        self.backlog.can_send(self.window)
            || !self.exports.is_empty()
            || self.gaps.has_news()
            || (self.version > 1 && self.ports.has_news())
            || self.overflows.iter().any(|(_, told)| !told)
            || (matches!(self.state, State::Stopped { told: false, .. }) && self.backlog.all_sent())
    }

    /// Overflows and gaps go ahead of the matches, so as to come before those they made uncertain.
    pub fn next_notification(&mut self, envelope: &Envelope, now: Time) -> Option<Vec<u8>> {
        if let Some((overflow, told)) = self.overflows.iter_mut().find(|(_, told)| !told) {
            *told = true;
            return Some(Reply::Overflow(*overflow).in_version(envelope.version).encode(envelope));
        }
        if self.version > 1
            && let Some(missing) = self.ports.poll()
        {
            return Some(Reply::MissingPorts(missing).encode(envelope));
        }
        if let Some(gap) = self.gaps.poll() {
            return Some(Reply::Gap(gap).in_version(envelope.version).encode(envelope));
        }
        if self.backlog.can_send(self.window) {
            return Some(self.backlog.send(envelope, self.window, now));
        }
        if let Some(parcel) = self.exports.pop() {
            return Some(Reply::Parcel(parcel).encode(envelope));
        }
        match &mut self.state {
            State::Stopped { cause, statistics, told } if !*told && self.backlog.all_sent() => {
                *told = true;
                let (cause, statistics) = (cause.clone(), statistics.clone());
                Some(
                    Reply::Stopped { cause, statistics }
                        .in_version(envelope.version)
                        .encode(envelope),
                )
            }
            _ => None,
        }
    }

    pub fn statistics(&self, shards: &[Shard]) -> Statistics {
        match &self.state {
            State::Running(place) => shards[place.shard].statistics(place.id),
            State::Stopped { statistics, .. } => statistics.clone(),
        }
    }

    pub fn expiry(&self) -> Option<Time> {
        match self.owner {
            Owner::Connected(_) => None,
            Owner::Absent { until } => Some(until),
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.expiry().into_iter().chain(self.gaps.deadline()).min()
    }

    pub fn listed(&self, shards: &[Shard], now: Time) -> Listed {
        let mut listed =
            Listed::new(self.name.clone(), self.owner_name.clone(), self.statistics(shards));
        listed.queued = self.backlog.held();
        listed.lost = self.backlog.discarded();
        listed.expires_in = self.expiry().map(|until| until.since(now));
        listed.observations = self.observations.clone();
        let missing = self.ports.missing().take(Listed::MAX_MISSING_PORTS);
        listed.missing_ports = missing.map(ToString::to_string).collect();
        if let State::Stopped { cause, .. } = &self.state {
            listed.stopped = Some(cause.as_deref().unwrap_or("by its owner").into());
        }
        listed
    }
}
