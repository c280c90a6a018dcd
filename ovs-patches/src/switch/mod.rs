//! What the switch's threads share.
//!
//! A thread may take `order` or `held` while it has `bridges`, never the reverse. None is held
//! across a call into C, so they cannot deadlock with the switch's own locks.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use ofpp_agent::Agent;
use ofpp_wire::{Ports, Time};

use crate::bridge::Bridge;
use crate::held::Held;
use crate::journal::{Journal, Watched};
use crate::pages::{Notice, Pages};
use crate::sequencer::{Sequencer, Ticket, Turn};
use crate::{BridgeId, lock};

/// Enough for every forwarding thread; what a stall piled up beyond this is freed.
const MAX_SPARE_PAGES: usize = 64;
/// A thread leaves its journal to the one that is running the engine, unless so many are waiting.
/// Waiting for the lock instead costs two system calls, and moves the tables between caches.
const MAX_LEFT: usize = 16;
/// After this many journals a thread takes no more, since its own ports are waiting.
const MAX_TAKEN: usize = 8;

const STALLED: &str = "a forwarding thread stalled for too long, and its packets were left out";
const ABANDONED: &str = "a flow's actions have no room to mark its patch and tunnel ports, so its \
                         packets were left out";

type Bridges = BTreeMap<BridgeId, Bridge>;

/// Apart from the bridges, so that opening a journal never waits for the engine.
#[derive(Default)]
struct Order {
    sequencer: Sequencer<Pages>,
    spare: Vec<Pages>,
    watched: Watched,
    /// Whether a thread is running the engine, and will look for another journal before it stops.
    is_taking: bool,
}

#[derive(Default)]
pub struct Switch {
    bridges: Mutex<Bridges>,
    order: Mutex<Order>,
    pub held: Mutex<Held>,
}

impl Switch {
    pub fn open(&self, journal: &mut Journal, now: Time) -> Ticket {
        let mut order = lock(&self.order);
        let (ticket, time) = order.sequencer.open(now);
        journal.open(time, order.spare.pop().unwrap_or_default(), &order.watched);
        ticket
    }

    /// Sees that the engine gets this journal in its turn. Returns true if the main thread must be
    /// woken.
    pub fn commit(&self, journal: &mut Journal, ticket: Ticket) -> bool {
        let pages = journal.close();
        let mut order = lock(&self.order);
        order.sequencer.finish(ticket, pages);
        if order.is_taking && order.sequencer.waiting() <= MAX_LEFT {
            return false;
        }
        drop(order);
        self.take_turns()
    }

    fn take_turns(&self) -> bool {
        // Waiting here keeps forwarding from outrunning the engine.
        let mut bridges = lock(&self.bridges);
        let mut order = lock(&self.order);
        let (mut wake, mut taken) = (false, 0);
        while let Some(turn) = order.sequencer.poll() {
            taken += 1;
            order.is_taking = taken < MAX_TAKEN;
            drop(order);
            let mut spare = None;
            match turn {
                Turn::Lost(until) => wake |= report_gap(&mut bridges, STALLED, until),
                Turn::Finished(pages) => wake |= deliver(&mut bridges, spare.insert(pages)),
            }
            order = lock(&self.order);
            if order.spare.len() < MAX_SPARE_PAGES {
                order.spare.extend(spare);
            }
        }
        order.is_taking = false;
        wake
    }

    pub fn add_bridge(&self, id: BridgeId) {
        lock(&self.bridges).insert(id, Bridge::new());
    }

    pub fn remove_bridge(&self, id: BridgeId) {
        // Freeing millions of runs takes a while, so it happens outside the lock.
        #[cfg(feature = "lab")]
        self.call(id, crate::lab::leave_counters);
        let bridge = lock(&self.bridges).remove(&id);
        drop(bridge);
    }

    /// Says whether journals opened from now on record the bridge's passages.
    pub fn watch(&self, id: BridgeId, watch: bool) {
        lock(&self.held).forget(id);
        let mut order = lock(&self.order);
        let watched = Arc::make_mut(&mut order.watched);
        if watch {
            watched.insert(id);
        } else {
            watched.remove(&id);
        }
    }

    /// The names apply to the journals that are opened from now on.
    pub fn set_ports(&self, id: BridgeId, ports: Ports, now: Time) {
        let mut order = lock(&self.order);
        if order.watched.contains(&id) {
            let (ticket, time) = order.sequencer.open(now);
            let mut pages = Pages::default();
            pages.notices.push(Notice::Ports(id, ports, time));
            order.sequencer.finish(ticket, pages);
            drop(order);
            self.take_turns();
        } else {
            drop(order);
            self.call_at(id, now, |agent, now| agent.handle_ports(&ports, now));
        }
    }

    pub fn call<T>(&self, id: BridgeId, call: impl FnOnce(&mut Agent) -> T) -> Option<T> {
        lock(&self.bridges).get_mut(&id)?.call(call)
    }

    /// Calls an agent with the latest time, up to `now`, that is safe to tell it.
    pub fn call_at<T>(
        &self,
        id: BridgeId,
        now: Time,
        call: impl FnOnce(&mut Agent, Time) -> T,
    ) -> Option<T> {
        self.call(id, |agent| {
            let horizon = lock(&self.order).sequencer.horizon(now);
            call(agent, horizon)
        })
    }

    /// When the main thread must next attend to the bridge.
    pub fn wait(&self, id: BridgeId, congested: bool, now: Time) -> Time {
        lock(&self.bridges).get_mut(&id).map_or(Time::MAX, |bridge| bridge.wait(congested, now))
    }

    /// For a fault outside any one agent, after which no journal can be trusted.
    pub fn disable(&self, reason: &str) {
        lock(&self.bridges).values_mut().for_each(|bridge| bridge.disable(reason));
    }
}

/// Shows a journal to the agents, and empties it. Returns true if the main thread must be woken.
#[inline]
fn deliver(bridges: &mut Bridges, pages: &mut Pages) -> bool {
    let mut wake = false;
    for notice in &pages.notices {
        wake |= match notice {
            Notice::Abandoned(time) => report_gap(bridges, ABANDONED, *time),
            Notice::Ports(id, ports, time) => (bridges.get_mut(id))
                .is_some_and(|bridge| bridge.tell(|agent| agent.handle_ports(ports, *time))),
        };
    }
    for (id, batch) in pages.iter() {
        wake |= (bridges.get_mut(&id))
            .is_some_and(|bridge| bridge.tell(|agent| agent.handle_batch(batch)));
    }
    pages.clear();
    wake
}

/// Tells every bridge, since nobody knows which ones the lost packets crossed.
fn report_gap(bridges: &mut Bridges, cause: &str, until: Time) -> bool {
    let tell = |bridge: &mut Bridge| bridge.tell(|agent| agent.handle_gap(cause, until));
    bridges.values_mut().map(tell).fold(false, |wake, woken| wake | woken)
}

#[cfg(test)]
mod tests;
