//! Sorts finished journals into the shards' inboxes, and says which thread should feed which shard.
//!
//! No thread of the monitor's own feeds them, so it needs no core. A thread that has forwarded a
//! batch feeds the shards that need it, unless it can leave one to its *keeper*, the thread that fed
//! it last. The last thread to go sees that nothing is left behind.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use ofpp_wire::Time;

use super::forwarder::Thread;
use super::inbox::{Address, Event, Inbox, Letter, TURN, Turn};
use crate::BridgeId;
use crate::journal::Watched;
use crate::sequencer::{self, Sequencer, Ticket};

/// A thread leaves its journal to a keeper that is forwarding, unless so many wait already.
const MAX_LEFT: usize = 16;
/// With more than so many waiting, a thread waits for the shard, so as not to outrun it.
pub const MAX_AHEAD: usize = 64;

pub const STALLED: &str = "a forwarding thread stalled for too long, and its packets were left out";
const ABANDONED: &str = "a flow's actions have no room to mark its patch and tunnel ports, so its \
                         packets were left out";

/// What a thread is doing, if it is sure to look at the inboxes again.
#[derive(Clone, Copy)]
pub enum Doing {
    Forwarding(Ticket),
    Feeding,
}

/// Which inboxes a thread looks at.
#[derive(Clone, Copy, PartialEq)]
pub enum Choice {
    Kept,
    Any,
}

#[derive(Default)]
pub struct Order {
    pub sequencer: Sequencer<Letter>,
    pub watched: Watched,
    pub inboxes: BTreeMap<Address, Inbox>,
    /// How many threads forward packets.
    pub threads: usize,
    present: Vec<(Thread, Doing)>,
}

impl Order {
    pub fn note(&mut self, thread: Thread, doing: Option<Doing>) {
        self.present.retain(|(other, _)| *other != thread);
        self.present.extend(doing.map(|doing| (thread, doing)));
    }

    /// Takes an event whose place in the order is settled, and sends on all that can go.
    pub fn post(&mut self, ticket: Ticket, letter: Letter) {
        self.sequencer.finish(ticket, letter);
        while let Some(next) = self.sequencer.poll() {
            match next {
                sequencer::Next::Finished(letter) => self.deliver(letter),
                sequencer::Next::Lost(time) => {
                    let sequencer = &self.sequencer;
                    self.present.retain(|(_, doing)| match doing {
                        Doing::Forwarding(ticket) => sequencer.awaits(*ticket),
                        Doing::Feeding => true,
                    });
                    self.deliver_gap(STALLED, time);
                }
            }
        }
    }

    /// To every bridge, since nobody knows which ones the lost packets crossed.
    fn deliver_gap(&mut self, cause: &'static str, time: Time) {
        let letter = Letter { time, event: Event::Gap { cause, until: time } };
        self.inboxes.values_mut().for_each(|inbox| inbox.push(letter.clone()));
    }

    fn deliver(&mut self, letter: Letter) {
        match &letter.event {
            Event::Journal(pages) => {
                if pages.has_abandoned {
                    self.deliver_gap(ABANDONED, letter.time);
                }
                for (bridge, passages) in pages.counts() {
                    for inbox in self.of(bridge) {
                        inbox.passages += passages;
                        let event = Event::Journal(Arc::clone(pages));
                        inbox.push(Letter { time: letter.time, event });
                    }
                }
            }
            Event::Ports(bridge, _) => self.of(*bridge).for_each(|it| it.push(letter.clone())),
            Event::Gap { cause, until } => self.deliver_gap(cause, *until),
        }
    }

    pub fn of(&mut self, bridge: BridgeId) -> impl Iterator<Item = &mut Inbox> {
        self.inboxes.range_mut((bridge, 0)..=(bridge, usize::MAX)).map(|(_, inbox)| inbox)
    }

    /// How far a bridge's clock may go: no event that its shards have yet to see is earlier.
    pub fn horizon(&mut self, bridge: BridgeId, now: Time) -> Time {
        let unsorted = self.sequencer.horizon(now);
        self.of(bridge).filter_map(|inbox| inbox.earliest()).fold(unsorted, Time::min)
    }

    /// Begins the thread's turn at the next inbox that is for it. `has_crossed` says which bridges
    /// its own packets have just crossed: it helps with others only if their keepers have gone.
    pub fn begin_turn(
        &mut self,
        thread: Thread,
        choice: Choice,
        from: Bound<Address>,
        has_crossed: impl Fn(BridgeId) -> bool,
    ) -> Option<(Address, Box<Turn>)> {
        let Order { inboxes, present, threads, .. } = self;
        let is_for_it = |bridge, inbox: &Inbox| {
            let keeper = || present.iter().find(|(other, _)| inbox.keeper == Some(*other));
            inbox.keeper == Some(thread)
                || choice == Choice::Any
                    && match keeper() {
                        None => true,
                        Some((_, Doing::Feeding)) => has_crossed(bridge),
                        Some(_) => has_crossed(bridge) && inbox.len() >= MAX_LEFT,
                    }
        };
        let (address, inbox) = (inboxes.range_mut((from, Bound::Unbounded)))
            .find(|((bridge, _), inbox)| inbox.needs_turn() && is_for_it(*bridge, inbox))?;
        Some((*address, inbox.begin_turn(thread, TURN.max(2 * *threads))?))
    }

    /// An inbox that a thread should wait for, and how many turns it has had.
    pub fn overfull(&self, has_crossed: impl Fn(BridgeId) -> bool) -> Option<(Address, u64)> {
        let mut behind = self.inboxes.iter().filter(|(_, inbox)| inbox.len() > MAX_AHEAD);
        let (address, inbox) = behind.find(|((bridge, _), inbox)| {
            inbox.is_in_turn() && !inbox.is_stalled && has_crossed(*bridge)
        })?;
        Some((*address, inbox.turns))
    }

    /// Whether the main thread must be woken, to look after journals that linger.
    pub fn asks_to_be_watched(&mut self) -> bool {
        self.inboxes.values_mut().fold(false, |asks, inbox| asks | inbox.asks_to_be_watched())
    }

    /// Whether some shard has events to see, and no forwarding thread is sure to show it them.
    pub fn is_unattended(&self) -> bool {
        self.present.is_empty() && self.inboxes.values().any(Inbox::needs_turn)
    }
}
