//! The wall clock, for a source to give its agent. The agent itself never calls this.
//!
//! A source's times are the monotonic clock's plus an *origin* that is fixed at its start, so that
//! setting the date moves no deadline. Switches are compared by the date as it is now.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// The date at which the monotonic clock read zero, by the wall clock as it is now.
pub fn origin() -> Duration {
    let read = |clock| Duration::try_from(clock_gettime(clock)).unwrap_or_default();
    let sample = |_| {
        let [before, wall, after] =
            [ClockId::Monotonic, ClockId::Realtime, ClockId::Monotonic].map(read);
        (after - before, wall.saturating_sub((before + after) / 2))
    };
    // The quickest is the one least likely to have been interrupted.
    (0..3).map(sample).min().unwrap_or_default().1
}

/// By how many nanoseconds the wall clock is ahead of times that have this origin.
pub fn lead(origin_of_times: Duration) -> i64 {
    (origin().as_nanos() as i64).saturating_sub(origin_of_times.as_nanos() as i64)
}
