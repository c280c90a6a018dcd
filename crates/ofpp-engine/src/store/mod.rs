//! Where runs live: tables, their timers, and the pruning of their rows.

mod prune;
mod table;
mod timers;

pub(crate) use prune::Rivalry;
pub(crate) use table::{Layout, Lookup, MAX_BULK_KEY, Table};
pub(crate) use timers::Position;
