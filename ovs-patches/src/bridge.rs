//! One bridge's agent, and when the main thread must attend to it.

use std::any::Any;
use std::hash::{BuildHasher, RandomState};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use ofpp_agent::{Agent, Shard};
use ofpp_wire::{Field, Time};

/// While one connection is full there is always output, so output cannot be what wakes the main
/// thread. It looks this often instead.
const CONGESTED_POLL: Duration = Duration::from_millis(10);

pub struct Bridge {
    agent: Agent,
    /// When the main thread will come unasked; `None` if it is on its way.
    alarm: Option<Time>,
    /// How many of the agent's shards have been given out.
    shards: usize,
}

impl Bridge {
    pub fn new() -> Bridge {
        Bridge { agent: new_agent(), alarm: None, shards: 0 }
    }

    /// Those that installs have made since the last call, each with its place.
    pub fn take_new_shards(&mut self) -> Vec<(usize, Shard)> {
        let shards = self.agent.shards();
        let new = (self.shards..shards.len()).map(|place| (place, shards[place].clone())).collect();
        self.shards = self.shards.max(shards.len());
        new
    }

    /// Calls the agent. If it panics, the bridge's monitoring is disabled and the result is `None`.
    pub fn call<T>(&mut self, call: impl FnOnce(&mut Agent) -> T) -> Option<T> {
        catch_unwind(AssertUnwindSafe(|| call(&mut self.agent)))
            .map_err(|panic| self.disable(&describe(&*panic)))
            .ok()
    }

    pub fn disable(&mut self, reason: &str) {
        if catch_unwind(AssertUnwindSafe(|| self.agent.disable(reason))).is_err() {
            std::mem::forget(std::mem::replace(&mut self.agent, new_agent()));
            self.agent.disable(reason);
        }
    }

    /// Gives the agent news, from any thread. Returns true if the main thread must be woken.
    #[inline]
    pub fn tell(&mut self, news: impl FnOnce(&mut Agent)) -> bool {
        let alarm = self.alarm;
        let needs_attention = self.call(|agent| {
            news(agent);
            alarm.is_some_and(|alarm| {
                agent.has_output() || agent.next_deadline().is_some_and(|next| next < alarm)
            })
        });
        needs_attention != Some(false) && self.alarm.take().is_some()
    }

    /// The main thread is going to sleep. Returns when it must be back.
    pub fn wait(&mut self, congested: bool, now: Time) -> Time {
        #[cfg(feature = "lab")]
        self.call(crate::lab::discard_output);
        let (has_output, deadline) =
            self.call(|agent| (agent.has_output(), agent.next_deadline())).unwrap_or((true, None));
        // An open journal can hold a deadline back, and waiting for that must not be a spin.
        let deadline = deadline.unwrap_or(Time::MAX).max(now + Duration::from_nanos(1));
        self.alarm = (!has_output).then_some(deadline);
        match (has_output, congested) {
            (false, _) => deadline,
            (true, false) => Time::ZERO,
            (true, true) => deadline.min(now + CONGESTED_POLL),
        }
    }
}

fn new_agent() -> Agent {
    let seed = RandomState::new().hash_one(());
    #[cfg(feature = "lab")]
    let mut agent = crate::lab::new_agent(seed);
    #[cfg(not(feature = "lab"))]
    let mut agent = Agent::new(seed);
    agent.set_known(Field::DropReason);
    agent.set_lead(crate::clock::lead);
    agent.delegate_preparations();
    agent
}

/// What the owners of queries are told after a panic.
pub fn describe(panic: &(dyn Any + Send)) -> String {
    let message = panic.downcast_ref::<String>().map(String::as_str);
    let message = message.or(panic.downcast_ref().copied()).unwrap_or("no message");
    format!("the monitor met a fault of its own ({message}); restart the switch to monitor again")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_disables_the_bridge_and_says_why() {
        let mut bridge = Bridge::new();
        assert_eq!(bridge.call(|_| panic!("row {} is missing", 7)), None::<()>);
        let shown = bridge.call(|agent| agent.show()).unwrap();
        assert!(shown.contains("cannot be monitored") && shown.contains("row 7"), "{shown}");
        assert!(!bridge.tell(|_| ()));
    }

    #[test]
    fn an_idle_bridge_lets_the_main_thread_sleep() {
        let mut bridge = Bridge::new();
        assert_eq!(bridge.wait(false, Time::ZERO), Time::MAX);
        assert!(!bridge.tell(|_| ()));
    }
}
