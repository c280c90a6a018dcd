//! The thread's processor time, burst by burst.

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

use crate::monitor::Monitor;
use crate::packets::Packets;

/// Open vSwitch's `NETDEV_MAX_BURST`.
pub const BURST: usize = 32;

/// The time that a monitor has taken.
#[derive(Default)]
pub struct Stopwatch {
    /// How many packets it was shown.
    pub packets: usize,
    /// All its time.
    pub total: Duration,
    /// The part of that in which it recorded the bursts.
    pub journal: Duration,
    /// The longest that one burst took.
    pub hold: Duration,
}

impl Stopwatch {
    /// Shows the packets to the monitor.
    ///
    /// The wall clock is cheap enough to read for each burst, but also counts the time that other
    /// programs took. The thread's own clock, read once for all the bursts, bounds it.
    pub fn time(&mut self, monitor: &mut impl Monitor, packets: &Packets) {
        let (mut total, mut journal, mut hold) = <(Duration, Duration, Duration)>::default();
        let ((), running) = processor_time(|| {
            let mut start = Instant::now();
            for burst in packets.packets.chunks(BURST) {
                monitor.record(burst, packets);
                journal += start.elapsed();
                monitor.handle(burst, packets);
                let began = std::mem::replace(&mut start, Instant::now());
                (total, hold) = (total + (start - began), hold.max(start - began));
            }
        });
        let share = running.div_duration_f64(total).min(1.0);
        self.packets += packets.packets.len();
        self.total += total.mul_f64(share);
        self.journal += journal.mul_f64(share);
        self.hold = self.hold.max(hold.min(running));
    }
}

/// Does some work, and says for how long this thread ran in it.
pub fn processor_time<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let read = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    let (before, result) = (read(), work());
    (result, read() - before)
}
