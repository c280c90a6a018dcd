//! Where a switch's times lie on this machine's monotonic clock. Neither is a wall clock, so a
//! jump of one moves no deadline and spoils no estimate.

use std::time::Instant;

use ofpp_wire::Time;

/// The estimate may slip later by one part in this many, which is more than clocks drift.
const DRIFT: u32 = 1000;

#[derive(Clone, Copy)]
pub struct Clock {
    local: Instant,
    switch: Time,
}

impl Clock {
    pub fn new(local: Instant, switch: Time) -> Clock {
        Clock { local, switch }
    }

    /// A message is only ever late, so the reading that puts the switch earliest is the best.
    pub fn observe(&mut self, local: Instant, switch: Time) {
        if switch > self.switch {
            let elapsed = switch.since(self.switch);
            let expected = self.local.checked_add(elapsed + elapsed / DRIFT);
            *self = Clock::new(expected.map_or(local, |expected| expected.min(local)), switch);
        }
    }

    pub fn instant_of(&self, time: Time) -> Option<Instant> {
        self.local.checked_add(time.since(self.switch))?.checked_sub(self.switch.since(time))
    }
}
