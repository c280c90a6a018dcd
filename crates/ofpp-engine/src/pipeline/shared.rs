//! The work that all queries share on a chunk: their filters, and the hashes of their keys.

use std::collections::HashMap;

use crate::chunk::Chunk;
use crate::chunk::columns::is_shared;
use crate::criteria::{Criterion, Graph, Outlet, Wires};
use crate::memory::{Hasher, Hashes};
use crate::names::Bearers;

/// The graph has no budget, and runs even while a query is shed. So a query whose filters make
/// more comparisons than this runs them itself.
const MOST_COMPARISONS: usize = 256;

#[derive(Default)]
pub(crate) struct Shared {
    graph: Graph,
    /// Each key's offsets, and its number.
    keys: HashMap<Vec<usize>, usize>,
}

/// What that work gives for one chunk.
pub(crate) struct Answers {
    pub(super) wires: Wires,
    pub(super) hasher: Hasher,
    /// Each key's hashes in the first block. They are computed when first asked for.
    hashes: Vec<Hashes>,
    are_computed: Vec<bool>,
}

/// The offsets of a key in the chunk, and where its hashes are kept if they can be shared.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Key {
    offsets: Vec<usize>,
    number: Option<usize>,
}

/// Joins one query to the shared work.
pub(crate) struct Joining<'a> {
    shared: &'a mut Shared,
    bearers: &'a Bearers,
    comparisons: usize,
}

impl Shared {
    pub fn joining<'a>(&'a mut self, bearers: &'a Bearers) -> Joining<'a> {
        Joining { shared: self, bearers, comparisons: 0 }
    }

    /// Begins on a chunk that has just been loaded.
    #[inline(always)]
    pub fn evaluate(&self, chunk: &Chunk, answers: &mut Answers) {
        self.graph.evaluate(chunk, &mut answers.wires);
        answers.hashes.resize(self.keys.len(), Hashes::default());
        answers.are_computed.clear();
        answers.are_computed.resize(self.keys.len(), false);
    }
}

impl Answers {
    pub fn new(hasher: Hasher) -> Answers {
        Answers { wires: Wires::default(), hasher, hashes: Vec::new(), are_computed: Vec::new() }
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
        let hashes = &mut self.hashes[key.number?];
        if !std::mem::replace(&mut self.are_computed[key.number?], true) {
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
        let next = self.shared.keys.len();
        let number = (offsets.iter().copied().all(is_shared))
            .then(|| *self.shared.keys.entry(offsets.to_vec()).or_insert(next));
        Key { offsets: offsets.to_vec(), number }
    }
}
