//! The date of the switch's monotonic clock.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

/// Fixed at start-up, so that times read as dates but do not jump when the date is set.
pub static UNIX_OFFSET: AtomicI64 = AtomicI64::new(0);

/// By how many nanoseconds the wall clock has got ahead of the switch's times since it started.
pub fn lead() -> i64 {
    match UNIX_OFFSET.load(Ordering::Relaxed) {
        micros @ 1.. => ofpp_agent::wall::lead(Duration::from_micros(micros.cast_unsigned())),
        _ => 0,
    }
}
