//! Where state lives. `budget` counts bytes, `region` takes them from the system, `slab` cuts them
//! into rows, and `index` finds a row by its key's `hash`.

mod budget;
mod hash;
mod index;
mod region;
mod slab;

pub(crate) use budget::Account;
pub use budget::MemoryPool;
pub(crate) use hash::{Hash, Hasher, Hashes};
pub(crate) use index::{Found, Index};
pub(crate) use slab::{Id, NONE, Slab};
