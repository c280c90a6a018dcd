//! Starts loading what a step will read from a large table, well before it runs.
//!
//! A load from memory takes as long as dozens of lookups, and a row's place is known only from its
//! bucket. So buckets are fetched two queries ahead, and rows one. This needs nothing of the step
//! but the shared filters and hashes.

use super::Context;
use super::shared::{Answers, Key};
use crate::chunk::{Chunk, Point};
use crate::criteria::Outlet;
use crate::state::{KeyId, Probe, Rows, Table};

#[derive(Clone, Copy)]
pub(crate) enum Ahead {
    Buckets,
    Rows,
}

/// How a step looks lanes of the chunk up: in one index, by one key.
pub(super) struct Lookup {
    pub index: KeyId,
    pub key: Key,
    /// Whether some of the lanes add rows.
    pub may_add: bool,
    /// The lanes to fetch for. Each rule has those that pass one filter, and not another.
    pub events: Vec<(Point, Outlet, Outlet)>,
    /// The rows that were fetched last, with the sequence number of their chunk.
    fetched: Option<(u64, Box<Rows>)>,
}

impl Lookup {
    pub fn new(index: KeyId, key: Key) -> Lookup {
        Lookup { index, key, may_add: false, events: Vec::new(), fetched: None }
    }

    pub fn fetch(&mut self, part: Ahead, table: &Table, chunk: &Chunk, answers: &mut Answers) {
        let lanes_of = |&(events, filter, unless): &(Point, Outlet, Outlet)| {
            let ruled_out = if unless.is_exact { answers.wires.lanes(unless, 0) } else { 0 };
            chunk.lanes(0, events) & answers.wires.lanes(filter, 0) & !ruled_out
        };
        let lanes = self.events.iter().map(lanes_of).fold(0, |all, lanes| all | lanes);
        let Some(hashes) = (lanes != 0).then(|| answers.kept_hashes(&self.key, chunk)).flatten()
        else {
            return;
        };
        match part {
            Ahead::Buckets => table.prefetch_buckets(self.index, hashes, lanes),
            Ahead::Rows => {
                let (of_chunk, rows) = self.fetched.get_or_insert_default();
                *of_chunk = chunk.sequence(0);
                table.prefetch_rows(self.index, (hashes, lanes), self.may_add, rows);
            }
        }
    }

    /// Gives a probe the hashes of a block, and the rows too if they were fetched. It says whether
    /// they were.
    #[inline(always)]
    pub fn begin(&self, probe: &mut Probe, block: usize, cx: &mut Context<'_>) -> bool {
        cx.answers.hash(&self.key, (cx.chunk, block), &mut probe.hashes);
        let fetched = self.fetched.as_ref().filter(|it| it.0 == cx.chunk.sequence(0));
        match fetched {
            Some((_, rows)) => probe.rows.clone_from(rows),
            None => probe.rows.forget(),
        }
        fetched.is_some()
    }
}
