//! What tables and interned addresses are built from: rows of cells, and hash indexes over them.

mod hash;
mod index;
mod slab;

pub(crate) use hash::{Hash, Hasher};
pub(crate) use index::Index;
pub(crate) use slab::{FREE, Fronts, Id, NONE, Pair, Slab, some};

/// Below this many rows a table is in cache, and prefetching only costs.
pub(crate) const PREFETCH_FROM: usize = 16_384;
