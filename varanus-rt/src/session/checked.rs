//! What a monitor's checkers need of sessions: the exports of switches, and a session of their own
//! through which their events reach the program like any others.

use std::sync::Arc;
use std::time::Instant;

use ofpp_engine::Report;
use ofpp_wire::control::Position;
use ofpp_wire::network::Parcel;
use ofpp_wire::{Statistics, Time};
use varanus_network::Output;

use super::Session;
use super::inbox::WINDOW;
use super::query::Phase;
use crate::{Error, Event, StateLoss};

/// What a switch has for a checker.
pub struct Share {
    pub parcels: Vec<Parcel>,
    /// Whether these are the last, and whether it is of any use to wait for those.
    pub is_complete: bool,
    pub may_complete: bool,
}

impl Session {
    /// Gives the switch the name that network-wide queries know it by.
    pub(crate) fn named(self, name: Arc<str>) -> Session {
        Session { name: Some(name), ..self }
    }

    /// `None` if the query is not for this switch.
    pub(crate) fn take_share(&mut self, id: u32) -> Option<Share> {
        let (is_ready, query) = (self.is_ready(), self.queries.get_mut(&id)?);
        let (parcels, is_complete) = (query.exported.take(), query.exported.is_complete);
        Some(Share { parcels, is_complete, may_complete: is_ready && query.phase != Phase::Ended })
    }

    /// When the request with this ticket or a later one was answered, and the switch's time then.
    pub(crate) fn reading_since(&self, ticket: u32) -> Option<(Instant, Time)> {
        self.reading.filter(|_| self.is_ready() && self.has_served(ticket))
    }

    /// Whether the program has asked the query to stop. `None` once it has been removed.
    pub(crate) fn is_stopping(&self, id: u32) -> Option<bool> {
        Some(self.queries.get(&id)?.stopping)
    }

    /// How many more events a checker may give before it waits for the program.
    pub(crate) fn room(&self, id: u32) -> usize {
        self.queries.get(&id).map_or(0, |query| (WINDOW as usize).saturating_sub(query.inbox.len()))
    }

    pub(crate) fn tell(&mut self, id: u32, event: Event) {
        self.queries.entry(id).and_modify(|query| query.tell(event, Some(Instant::now())));
    }

    /// Takes what a checker has said. `instant_of` places its times.
    pub(crate) fn checked(
        &mut self,
        id: u32,
        (outputs, statistics): (Vec<Output>, Statistics),
        instant_of: impl Fn(Time) -> Instant,
    ) {
        let (Some(query), now) = (self.queries.get_mut(&id), Instant::now()) else { return };
        query.status.statistics = statistics;
        for output in outputs {
            match output {
                Output::Joined => {
                    tracing::info!(query = query.status.name, "the cluster has formed")
                }
                Output::Started if query.received.is_none() => {
                    query.received = Some(Position::default());
                    query.recover(Event::Installed, now);
                }
                Output::Started => {
                    query.status.state_losses += 1;
                    query.recover(Event::StateLost(StateLoss::ClusterRestarted), now);
                }
                Output::Report(Report::Match(found)) => {
                    let next = query.received.get_or_insert_default().sequence + 1;
                    let at = instant_of(found.time);
                    if query.matched(next, found, at).is_err() {
                        query.tell(Event::Lost(1), Some(now));
                    }
                }
                Output::Report(Report::Overflow(overflow)) => query.overflowed(overflow, now),
                Output::Interrupted(cause) => {
                    tracing::warn!(query = query.status.name, cause, "not checking");
                    query.disconnected(&Error::connection(cause));
                }
                Output::Ended => {
                    query.phase = Phase::Ended;
                    query.tell(Event::Stopped(query.status.statistics.clone()), Some(now));
                }
            }
        }
    }

    pub(crate) fn fail(&mut self, id: u32, error: Error) {
        self.queries.entry(id).and_modify(|query| query.fail(error, Some(Instant::now())));
    }
}
