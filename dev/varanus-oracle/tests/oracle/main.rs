//! The four executors against the conformance cases and against one another.

mod agreement;
mod budgets;
mod caps;
mod cases;
mod clauses;
mod cluster;
mod counts;
mod exports;
mod gaps;
mod joins;
mod large;
mod packets;
mod planted;
mod remarks;
mod scale;
mod skew;

use ofpp_engine::Options;
use varanus_oracle::executors::Feed;
use varanus_oracle::random::seeds;

/// Ways to feed the engine that between them take each of its paths.
fn feeds(bytes: bool) -> [Feed; 3] {
    let replay = Options { counting: true, sightings: true, headers: true, live: false };
    [
        Feed { batch: 1, ..Feed::default() },
        Feed { batch: 0, bytes, ..Feed::default() },
        Feed { batch: 5, bytes, options: replay, ..Feed::default() },
    ]
}
