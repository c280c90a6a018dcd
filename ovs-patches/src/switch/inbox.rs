//! What one shard has yet to see, and the turn in which a thread shows it some of that.
//!
//! An engine does more for less with several journals at once. So while they come close together,
//! they *linger* until there are enough for a turn. The main thread sees to the last of them.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use ofpp_agent::Shard;
use ofpp_wire::{Ports, Time};
use parking_lot::Mutex;

use super::forwarder::Thread;
use crate::BridgeId;
use crate::bridge::{Bridge, describe};
use crate::pages::Pages;
use crate::sequencer::MAX_WAITING;

/// Beyond this many, journals are lost. It leaves room for all that one stall can release.
pub const MAX_LETTERS: usize = 2 * MAX_WAITING;

/// The journals in one turn, unless there are so many threads that they would bring more.
pub const TURN: usize = 8;
/// A journal lingers if it comes so soon after the last.
const BUSY: Duration = Duration::from_millis(1);
/// Meanwhile the main thread looks this often. Each time costs it some tens of microseconds.
pub const LINGER: Duration = Duration::from_millis(5);

pub const BEHIND: &str = "the monitor fell too far behind, and packets were left out";

/// A shard, by its bridge and its place among the agent's.
pub type Address = (BridgeId, usize);

#[derive(Clone)]
pub enum Event {
    Journal(Arc<Pages>),
    Gap { cause: &'static str, until: Time },
    Ports(BridgeId, Arc<Ports>),
}

#[derive(Clone)]
pub struct Letter {
    /// The shard's clock must not pass this before it has seen the event.
    pub time: Time,
    pub event: Event,
}

pub struct Inbox {
    letters: VecDeque<Letter>,
    /// The time of the latest letter, and whether it came since the main thread last looked.
    latest: Option<Time>,
    is_fresh: bool,
    /// Whether some letter may not linger.
    is_urgent: bool,
    /// Whether the main thread will look again without being woken.
    is_watched: bool,
    /// Absent during a turn.
    turn: Option<Box<Turn>>,
    /// The time of the first letter of the latest turn.
    turn_time: Time,
    /// How many turns have ended.
    pub turns: u64,
    /// The thread that had the latest turn, and so has the shard's tables in its cache.
    pub keeper: Option<Thread>,
    /// Whether some thread has given up waiting for this turn to end.
    pub is_stalled: bool,
    /// How many passages the bridge has had.
    pub passages: u64,
}

/// The sole right to feed a shard.
pub struct Turn {
    address: Address,
    bridge: Arc<Mutex<Bridge>>,
    shard: Shard,
    letters: Vec<Letter>,
}

impl Inbox {
    pub fn new(address: Address, bridge: Arc<Mutex<Bridge>>, shard: Shard, passages: u64) -> Inbox {
        Inbox {
            letters: VecDeque::new(),
            latest: None,
            is_fresh: false,
            is_urgent: false,
            is_watched: false,
            turn: Some(Box::new(Turn { address, bridge, shard, letters: Vec::new() })),
            turn_time: Time::ZERO,
            turns: 0,
            keeper: None,
            is_stalled: false,
            passages,
        }
    }

    pub fn len(&self) -> usize {
        self.letters.len()
    }

    pub fn is_in_turn(&self) -> bool {
        self.turn.is_none()
    }

    pub fn needs_turn(&self) -> bool {
        !self.is_in_turn() && (self.is_urgent || self.letters.len() >= TURN)
    }

    /// Lets none of its letters linger.
    pub fn hurry(&mut self) {
        self.is_urgent = !self.letters.is_empty();
    }

    /// Whether the main thread must be woken for letters that linger. It says so only once.
    pub fn asks_to_be_watched(&mut self) -> bool {
        !self.letters.is_empty() && !std::mem::replace(&mut self.is_watched, true)
    }

    /// The main thread's look. It hurries the letters if they have lingered long, or no more come.
    pub fn look(&mut self, now: Time) {
        self.is_watched = std::mem::take(&mut self.is_fresh);
        if !self.is_watched || self.letters.front().is_some_and(|it| it.time + LINGER <= now) {
            self.hurry();
        }
    }

    /// When the main thread must look next, if it must.
    pub fn next_look(&mut self, now: Time) -> Option<Time> {
        self.is_watched |= !self.letters.is_empty();
        self.is_watched.then(|| self.letters.front().map_or(now, |it| it.time.min(now)) + LINGER)
    }

    /// The time of the earliest event that the shard may not have seen.
    pub fn earliest(&self) -> Option<Time> {
        let queued = || self.letters.front().map(|letter| letter.time);
        self.is_in_turn().then_some(self.turn_time).or_else(queued)
    }

    pub fn push(&mut self, mut letter: Letter) {
        let is_busy = self.latest.replace(letter.time).is_some_and(|it| letter.time < it + BUSY);
        let may_linger = is_busy && matches!(letter.event, Event::Journal(_));
        (self.is_fresh, self.is_urgent) = (self.is_fresh | is_busy, self.is_urgent | !may_linger);
        if self.letters.len() >= MAX_LETTERS && !matches!(letter.event, Event::Ports(..)) {
            let end = if let Event::Gap { until, .. } = letter.event { until } else { letter.time };
            if let Some(Letter { event: Event::Gap { cause: BEHIND, until }, .. }) =
                self.letters.back_mut()
            {
                return *until = end.max(*until);
            }
            letter.event = Event::Gap { cause: BEHIND, until: end };
        }
        self.letters.push_back(letter);
    }

    /// Takes up to `most` letters, unless there are none or it is another thread's turn.
    pub fn begin_turn(&mut self, thread: Thread, most: usize) -> Option<Box<Turn>> {
        let time = self.letters.front()?.time;
        let mut turn = self.turn.take()?;
        turn.letters.extend(self.letters.drain(..most.min(self.letters.len())));
        self.is_urgent &= !self.letters.is_empty();
        (self.turn_time, self.keeper) = (time, Some(thread));
        Some(turn)
    }

    pub fn end_turn(&mut self, turn: Box<Turn>) {
        (self.turn, self.is_stalled) = (Some(turn), false);
        self.turns += 1;
    }
}

impl Turn {
    /// Shows the letters to the shard. Returns true if the main thread must be woken.
    #[inline]
    pub fn take(&mut self) -> bool {
        let Turn { address: (id, place), bridge, shard, letters } = self;
        let read = || {
            let mut batches = Vec::with_capacity(letters.len());
            for Letter { time, event } in letters.iter() {
                if !matches!(event, Event::Journal(_)) {
                    shard.handle_batches(&std::mem::take(&mut batches));
                }
                match event {
                    Event::Journal(pages) => batches.extend(pages.of(*id)),
                    Event::Gap { cause, until } => shard.handle_gap(cause, *until),
                    Event::Ports(_, ports) => shard.handle_ports(ports, *time),
                }
            }
            shard.handle_batches(&batches);
            shard.has_news()
        };
        let outcome = catch_unwind(AssertUnwindSafe(read));
        letters.clear();
        match outcome {
            Ok(has_news) => has_news && bridge.lock().tell(|agent| agent.collect(*place)),
            Err(panic) => {
                bridge.lock().disable(&describe(&*panic));
                true
            }
        }
    }
}
