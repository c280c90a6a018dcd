//! The four executors against the conformance cases and against one another.
//!
//! `VARANUS_CASES=1000000` makes the random tests that long, and `VARANUS_SEED` moves them on.

mod agreement;
mod caps;
mod cases;
mod packets;
mod planted;
mod scale;

use std::ops::Range;

use ofpp_engine::Options;
use varanus_oracle::executors::Feed;

/// The seeds of a random test whose quick form has this many cases.
fn seeds(quick: u64) -> Range<u64> {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let first = setting("VARANUS_SEED").unwrap_or(0);
    first..first + setting("VARANUS_CASES").unwrap_or(quick)
}

/// Ways to feed the engine that between them take each of its paths.
fn feeds(bytes: bool) -> [Feed; 3] {
    let replay = Options { counting: true, sightings: true };
    [
        Feed { batch: 1, ..Feed::default() },
        Feed { batch: 0, bytes, ..Feed::default() },
        Feed { batch: 5, bytes, options: replay, ..Feed::default() },
    ]
}
