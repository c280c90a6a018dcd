//! Some of a bridge's queries, in an engine that one thread can feed while others feed the rest.

use std::mem::take;
use std::sync::Arc;

use ofpp_engine::{Batch, QueryId, Report};
use ofpp_wire::network::Parcel;
use ofpp_wire::{Ports, Statistics, Time};
use parking_lot::{Mutex, MutexGuard};

use crate::runner::Runner;

/// One of an agent's engines. Each must be shown all of the bridge's events, in order.
///
/// Its lock is fair, so a thread that keeps feeding it cannot starve the one that calls the agent.
#[derive(Clone)]
pub struct Shard(Arc<Mutex<Inside>>);

/// Where a query runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Place {
    pub shard: usize,
    pub id: QueryId,
}

pub struct Inside {
    pub engine: Runner,
    /// The bridge's passages that came before the engine's first.
    earlier_passages: u64,
    gaps: Vec<(String, Time)>,
    reports: Vec<(QueryId, Report)>,
    parcels: Vec<(QueryId, Parcel)>,
    /// The engine's next deadline, as the agent last heard it.
    deadline: Option<Time>,
}

/// What the agent collects from a shard.
pub struct News {
    pub gaps: Vec<(String, Time)>,
    pub reports: Vec<(QueryId, Report)>,
    pub parcels: Vec<(QueryId, Parcel)>,
    pub deadline: Option<Time>,
}

impl Shard {
    pub(crate) fn new(engine: Runner) -> Shard {
        let (reports, parcels, gaps) = Default::default();
        let inside = Inside { engine, earlier_passages: 0, reports, parcels, gaps, deadline: None };
        Shard(Arc::new(Mutex::new(inside)))
    }

    /// Says how many passages the bridge had before this shard's first, so that all shards give a
    /// packet the same number.
    pub fn set_earlier_passages(&self, count: u64) {
        self.lock().earlier_passages = count;
    }

    /// Its part of [`Agent::handle_batch`](crate::Agent::handle_batch), for several in a row.
    #[inline]
    pub fn handle_batches(&self, batches: &[&Batch]) {
        self.lock().engine.handle_batches(batches);
    }

    /// Its part of [`Agent::handle_gap`](crate::Agent::handle_gap).
    pub fn handle_gap(&self, cause: &str, until: Time) {
        let mut inside = self.lock();
        inside.engine.handle_gap(until);
        inside.gaps.push((cause.into(), until));
    }

    /// Its part of [`Agent::handle_ports`](crate::Agent::handle_ports).
    pub fn handle_ports(&self, ports: &Ports, now: Time) {
        let engine = &mut self.lock().engine;
        engine.handle_time(now);
        engine.handle_ports(ports);
    }

    /// Whether it has something for [`Agent::collect`](crate::Agent::collect): a report, a parcel, a gap, or
    /// an earlier deadline.
    #[inline]
    pub fn has_news(&self) -> bool {
        let mut inside = self.lock();
        inside.take_reports();
        let known = inside.deadline.unwrap_or(Time::MAX);
        !inside.reports.is_empty()
            || !inside.parcels.is_empty()
            || !inside.gaps.is_empty()
            || inside.engine.next_deadline().is_some_and(|next| next < known)
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Inside> {
        self.0.lock()
    }

    pub(crate) fn statistics(&self, id: QueryId) -> Statistics {
        self.lock().engine.statistics(id).unwrap_or_default()
    }

    /// Puts an empty engine in the place of its own, which it gives.
    pub(crate) fn take_engine(&self) -> Runner {
        std::mem::replace(&mut self.lock().engine, Runner::new(0))
    }
}

impl Inside {
    pub fn take_news(&mut self) -> News {
        self.take_reports();
        self.deadline = self.engine.next_deadline();
        News {
            gaps: take(&mut self.gaps),
            reports: take(&mut self.reports),
            parcels: take(&mut self.parcels),
            deadline: self.deadline,
        }
    }

    #[inline]
    fn take_reports(&mut self) {
        while let Some(parcel) = self.engine.poll_parcel() {
            self.parcels.push(parcel);
        }
        while let Some((id, mut report)) = self.engine.poll_report() {
            if let Report::Match(found) = &mut report {
                found.packet = found.packet.map(|number| number + self.earlier_passages);
                found.sightings.iter_mut().for_each(|seen| seen.packet += self.earlier_passages);
            }
            self.reports.push((id, report));
        }
    }
}
