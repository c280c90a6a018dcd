//! Starts loading what a step will read from a large table, well before it runs.
//!
//! A load from memory takes as long as dozens of lookups, and a row's place is known only from its
//! bucket. So buckets are fetched two queries ahead, and rows one. This needs nothing of the step
//! but the shared filters and hashes.

use super::shared::{Answers, Key};
use crate::chunk::{Chunk, Point};
use crate::criteria::Outlet;
use crate::state::{KeyId, Table};

#[derive(Clone, Copy)]
pub(crate) enum Ahead {
    Buckets,
    Rows,
}

/// The lanes that a step looks up in one index by one key of the chunk's.
pub(super) struct Lookup {
    pub index: KeyId,
    pub key: Key,
    /// Whether some of the lanes add rows.
    pub may_add: bool,
    /// Each rule's events: those that pass one filter, and not another.
    pub events: Vec<(Point, Outlet, Outlet)>,
}

pub(super) fn fetch(
    part: Ahead,
    (table, lookups): (&Table, &[Lookup]),
    chunk: &Chunk,
    answers: &mut Answers,
) {
    for Lookup { index, key, may_add, events } in lookups {
        let lanes_of = |&(events, filter, unless): &(Point, Outlet, Outlet)| {
            let ruled_out = if unless.is_exact { answers.wires.lanes(unless, 0) } else { 0 };
            chunk.lanes(0, events) & answers.wires.lanes(filter, 0) & !ruled_out
        };
        let lanes = events.iter().map(lanes_of).fold(0, |all, lanes| all | lanes);
        if let Some(hashes) = (lanes != 0).then(|| answers.kept_hashes(key, chunk)).flatten() {
            match part {
                Ahead::Buckets => table.prefetch_buckets(*index, hashes, lanes),
                Ahead::Rows => table.prefetch_rows(*index, hashes, lanes, *may_add),
            }
        }
    }
}
