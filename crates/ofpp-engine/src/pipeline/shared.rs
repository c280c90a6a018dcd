//! The work that all queries share on a chunk: their filters, and the hashes of their keys.

use std::collections::HashMap;

use crate::chunk::Chunk;
use crate::chunk::columns::derived_offset;
use crate::criteria::{Criterion, Graph, Outlet};
use crate::memory::{Hasher, Hashes};
use crate::names::Bearers;

/// The graph has no budget, and runs even while a query is shed. So a query whose filters make
/// more comparisons than this runs them itself.
const MOST_COMPARISONS: usize = 256;

pub(crate) struct Shared {
    pub(super) graph: Graph,
    pub(super) hasher: Hasher,
    /// Each key's offsets, and its number among the next.
    numbers: HashMap<Vec<usize>, usize>,
    /// The hashes of a key in a chunk's first block, with that chunk's sequence number.
    keys: Vec<(u64, Hashes)>,
}

/// The offsets of a key in the chunk, and where its hashes are kept if they can be shared.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Key {
    offsets: Vec<usize>,
    number: Option<usize>,
}

impl Key {
    #[inline(always)]
    pub fn is_shared(&self) -> bool {
        self.number.is_some()
    }
}

/// Joins one query to the shared work.
pub(crate) struct Joining<'a> {
    shared: &'a mut Shared,
    bearers: &'a Bearers,
    comparisons: usize,
}

impl Shared {
    pub fn new(hasher: Hasher) -> Shared {
        Shared { graph: Graph::default(), hasher, numbers: HashMap::new(), keys: Vec::new() }
    }

    pub fn joining<'a>(&'a mut self, bearers: &'a Bearers) -> Joining<'a> {
        Joining { shared: self, bearers, comparisons: 0 }
    }

    /// Begins on a chunk that has just been loaded.
    #[inline(always)]
    pub fn evaluate(&mut self, chunk: &Chunk) {
        self.graph.evaluate(chunk);
    }

    /// Gives the hashes of a key in a block of the chunk.
    #[inline(always)]
    pub(super) fn hash(&mut self, key: &Key, (chunk, block): (&Chunk, usize), to: &mut Hashes) {
        match (block == 0).then(|| self.kept_hashes(key, chunk)).flatten() {
            Some(hashes) => to.clone_from(hashes),
            None => to.compute(self.hasher, chunk.block(block), &key.offsets),
        }
    }

    /// Those of the first block, if the key is shared.
    #[inline(always)]
    pub(super) fn kept_hashes(&mut self, key: &Key, chunk: &Chunk) -> Option<&Hashes> {
        let (of_chunk, hashes) = &mut self.keys[key.number?];
        if std::mem::replace(of_chunk, chunk.sequence(0)) != chunk.sequence(0) {
            hashes.compute(self.hasher, chunk.block(0), &key.offsets);
        }
        Some(hashes)
    }
}

impl Joining<'_> {
    pub(super) fn filter(&mut self, filter: &Criterion) -> Outlet {
        self.comparisons += filter.size();
        match self.comparisons <= MOST_COMPARISONS {
            true => self.shared.graph.add(filter, self.bearers),
            false => Outlet::default(),
        }
    }

    pub(super) fn key(&mut self, offsets: &[usize]) -> Key {
        let Shared { numbers, keys, .. } = self.shared;
        // A derived column holds something else for each query.
        let number = offsets.iter().all(|&offset| offset < derived_offset(0)).then(|| {
            *numbers.entry(offsets.to_vec()).or_insert_with(|| {
                keys.push((u64::MAX, Hashes::default()));
                keys.len() - 1
            })
        });
        Key { offsets: offsets.to_vec(), number }
    }
}
