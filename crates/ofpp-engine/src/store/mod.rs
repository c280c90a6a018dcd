//! Where runs live: rows of cells, the hash indexes over them, and their timers.

mod hash;
mod index;
mod prune;
mod slab;
mod table;
mod timers;

pub(crate) use hash::{Hash, Hasher};
pub(crate) use index::Index;
pub(crate) use prune::Rivalry;
pub(crate) use slab::{Id, Slab};
pub(crate) use table::{Layout, Lookup, MAX_BULK_KEY, PREFETCH_FROM, Position, Table};
