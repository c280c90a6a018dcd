//! What the switch's threads share.
//!
//! Each bridge's agent has a lock, and so has each of its shards. Only `order` is common to all
//! bridges, and no engine runs under it. A thread may take a shard's lock while it has the bridge's,
//! and otherwise has one lock at a time. None is held across a call into C, so they cannot deadlock
//! with the switch's own.
//!
//! | Module | Holds |
//! |---|---|
//! | `forwarder` | one thread's journal |
//! | `order` | which shard gets which journal, and from which thread |
//! | `inbox` | what one shard has yet to see |

mod forwarder;
mod inbox;
mod order;

use std::collections::BTreeMap;
use std::ops::Bound;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ofpp_agent::{Agent, Preparation, Shard};
use ofpp_wire::{Ports, Time};
use parking_lot::{Condvar, Mutex, MutexGuard};

pub use self::forwarder::Forwarder;
use self::forwarder::Thread;
use self::inbox::{Event, Inbox, Letter};
use self::order::{Choice, Doing, Order};
use crate::bridge::{Bridge, describe};
use crate::held::Held;
use crate::memory::Memory;
use crate::{BridgeId, worker};

/// How long a thread waits for a shard that another is feeding. That one may have lost its core, and
/// forwarding must go on.
const PATIENCE: Duration = Duration::from_millis(2);
/// A thread goes through the inboxes only so often, since its own ports are waiting.
const ROUNDS: [Choice; 2] = [Choice::Kept, Choice::Any];

type Shared = Arc<Mutex<Bridge>>;

#[derive(Default)]
pub struct Switch {
    /// Only the main thread uses these two, unless there is a panic.
    bridges: Mutex<BTreeMap<BridgeId, Shared>>,
    pub memory: Mutex<Memory>,
    order: Mutex<Order>,
    turn_ended: Condvar,
    pub held: Mutex<Held>,
    /// Wakes the main thread.
    pub wake: OnceLock<extern "C" fn()>,
}

impl Switch {
    pub fn open(&self, forwarder: &mut Forwarder, now: Time) {
        let pages = forwarder.blank_pages();
        let mut order = self.order.lock();
        let (ticket, time) = order.sequencer.open(now);
        order.note(forwarder.thread, Some(Doing::Forwarding(ticket)));
        forwarder.journal.open(time, pages, &order.watched);
        forwarder.ticket = ticket;
    }

    /// Sees that the shards get this journal in its turn. Returns true if the main thread must be
    /// woken.
    pub fn commit(&self, forwarder: &mut Forwarder) -> bool {
        let (time, thread) = (forwarder.journal.time(), forwarder.thread);
        let letter = Letter { time, event: Event::Journal(forwarder.close()) };
        let has_crossed = |bridge| forwarder.has_crossed(bridge);
        let order = &mut self.order.lock();
        order.note(thread, Some(Doing::Feeding));
        order.post(forwarder.ticket, letter);
        let wake = self.feed(order, thread, has_crossed);
        if let Some((address, turns)) = order.overfull(has_crossed) {
            let goes_on = |order: &mut Order| {
                order.inboxes.get(&address).is_some_and(|inbox| inbox.turns == turns)
            };
            self.turn_ended.wait_while_for(order, goes_on, PATIENCE);
            if let Some(inbox) = order.inboxes.get_mut(&address) {
                inbox.is_stalled |= inbox.turns == turns;
            }
        }
        order.note(thread, None);
        wake | order.asks_to_be_watched() | order.is_unattended()
    }

    /// Takes turns at the inboxes. Returns true if the main thread must be woken.
    fn feed(
        &self,
        order: &mut MutexGuard<'_, Order>,
        thread: Thread,
        has_crossed: impl Fn(BridgeId) -> bool + Copy,
    ) -> bool {
        let mut wake = false;
        for choice in ROUNDS {
            let mut from = Bound::Unbounded;
            while let Some((address, mut turn)) =
                order.begin_turn(thread, choice, from, has_crossed)
            {
                wake |= MutexGuard::unlocked(order, || turn.take());
                match order.inboxes.get_mut(&address) {
                    Some(inbox) => inbox.end_turn(turn),
                    // The bridge has gone, and this may be what keeps its runs.
                    None => worker::delegate(|| drop(turn)),
                }
                self.turn_ended.notify_all();
                from = Bound::Excluded(address);
            }
        }
        wake
    }

    pub fn configure(&self, memory_limit: Option<u64>, threads: usize) {
        self.memory.lock().choose(memory_limit);
        self.order.lock().threads = threads;
    }

    pub fn add_bridge(&self, id: BridgeId) {
        let mut bridge = Bridge::new();
        let shards = bridge.take_new_shards();
        let bridge = Arc::new(Mutex::new(bridge));
        self.add_inboxes(id, &bridge, shards);
        self.bridges.lock().insert(id, bridge);
    }

    fn add_inboxes(&self, id: BridgeId, bridge: &Shared, shards: Vec<(usize, Shard)>) {
        for (place, shard) in shards {
            let mut order = self.order.lock();
            let passages = order.of(id).next().map_or(0, |first| first.passages);
            // No other thread knows of this shard yet, so its lock is free.
            shard.set_earlier_passages(passages);
            let inbox = Inbox::new((id, place), Arc::clone(bridge), shard, passages);
            order.inboxes.insert((id, place), inbox);
        }
    }

    pub fn remove_bridge(&self, id: BridgeId) {
        #[cfg(feature = "lab")]
        self.call(id, crate::lab::leave_counters);
        let bridge = self.bridges.lock().remove(&id);
        let inboxes: Vec<_> =
            self.order.lock().inboxes.extract_if(.., |(bridge, _), _| *bridge == id).collect();
        // Freeing millions of runs takes a while.
        worker::delegate(|| drop((bridge, inboxes)));
    }

    /// Says whether journals opened from now on record the bridge's passages.
    pub fn watch(&self, id: BridgeId, watch: bool) {
        self.held.lock().forget(id);
        let mut order = self.order.lock();
        let watched = Arc::make_mut(&mut order.watched);
        if watch {
            watched.insert(id);
        } else {
            watched.remove(&id);
        }
    }

    /// The names apply to the journals that are opened from now on.
    pub fn set_ports(&self, id: BridgeId, ports: Ports, now: Time) {
        let ports = Arc::new(ports);
        let mut order = self.order.lock();
        let (ticket, time) = order.sequencer.open(now);
        order.post(ticket, Letter { time, event: Event::Ports(id, Arc::clone(&ports)) });
        drop(order);
        self.call_at(id, now, |agent, _| agent.announce_ports(&ports));
    }

    fn bridge(&self, id: BridgeId) -> Option<Shared> {
        self.bridges.lock().get(&id).cloned()
    }

    pub fn call<T>(&self, id: BridgeId, call: impl FnOnce(&mut Agent) -> T) -> Option<T> {
        self.bridge(id)?.lock().call(call)
    }

    /// Calls an agent with the latest time, up to `now`, that is safe to tell it. No journal that
    /// is finished lingers past this.
    pub fn call_at<T>(
        &self,
        id: BridgeId,
        now: Time,
        call: impl FnOnce(&mut Agent, Time) -> T,
    ) -> Option<T> {
        self.catch_up(id);
        self.call_at_horizon(id, now, call)
    }

    /// Shows a bridge's shards the journals that linger, unless a forwarding thread is about to.
    pub fn catch_up(&self, id: BridgeId) {
        self.attend(id, Inbox::hurry);
    }

    /// Looks at a bridge's inboxes, and then takes the turns that no other thread is sure to.
    fn attend(&self, id: BridgeId, look: impl Fn(&mut Inbox)) {
        let mut order = self.order.lock();
        order.of(id).for_each(look);
        if order.is_unattended() {
            self.feed(&mut order, Thread::MAIN, |_| true);
        }
    }

    fn call_at_horizon<T>(
        &self,
        id: BridgeId,
        now: Time,
        call: impl FnOnce(&mut Agent, Time) -> T,
    ) -> Option<T> {
        let (shared, horizon) = (self.bridge(id)?, self.order.lock().horizon(id, now));
        let mut bridge = shared.lock();
        let result = bridge.call(|agent| call(agent, horizon));
        let shards = bridge.take_new_shards();
        let preparations: Vec<_> =
            std::iter::from_fn(|| bridge.call(Agent::poll_preparation).flatten()).collect();
        drop(bridge);
        self.add_inboxes(id, &shared, shards);
        preparations.into_iter().for_each(|preparation| self.prepare(&shared, preparation));
        result
    }

    /// Like [`Switch::call_at`], once the agent has its present share of the switch.
    pub fn call_within_budget<T>(
        &self,
        id: BridgeId,
        now: Time,
        call: impl FnOnce(&mut Agent, Time) -> T,
    ) -> Option<T> {
        self.call_at(id, now, self.within_budget(call))
    }

    /// The main thread's routine visit to a bridge, which lets its deadlines pass.
    pub fn run(&self, id: BridgeId, now: Time) {
        self.attend(id, |inbox| inbox.look(now));
        self.call_at_horizon(id, now, self.within_budget(Agent::handle_timeout));
    }

    fn within_budget<T>(
        &self,
        call: impl FnOnce(&mut Agent, Time) -> T,
    ) -> impl FnOnce(&mut Agent, Time) -> T {
        let (pool, backlogs) = self.memory.lock().budgets();
        let order = self.order.lock();
        let (threads, bridges) = (order.threads, order.watched.len().max(1));
        move |agent, now| {
            agent.set_threads(threads);
            agent.set_memory_pool(pool);
            agent.set_backlog_bytes(backlogs as usize / bridges);
            call(agent, now)
        }
    }

    fn prepare(&self, bridge: &Shared, preparation: Preparation) {
        let (bridge, wake) = (Arc::clone(bridge), self.wake.get().copied());
        worker::delegate(move || {
            match catch_unwind(AssertUnwindSafe(|| preparation.run())) {
                Ok(outcome) => drop(bridge.lock().call(|agent| agent.handle_outcome(outcome))),
                Err(panic) => bridge.lock().disable(&describe(&*panic)),
            }
            wake.inspect(|wake| wake());
        });
    }

    /// When the main thread must next attend to the bridge.
    pub fn wait(&self, id: BridgeId, congested: bool, now: Time) -> Time {
        let when = self.bridge(id).map_or(Time::MAX, |bridge| bridge.lock().wait(congested, now));
        let mut order = self.order.lock();
        let when = order.of(id).filter_map(|inbox| inbox.next_look(now)).fold(when, Time::min);
        if order.is_unattended() { Time::ZERO } else { when }
    }

    /// For a fault outside any one agent, after which no journal can be trusted.
    pub fn disable(&self, reason: &str) {
        let bridges: Vec<_> = self.bridges.lock().values().cloned().collect();
        bridges.iter().for_each(|bridge| bridge.lock().disable(reason));
    }
}

#[cfg(test)]
mod tests;
