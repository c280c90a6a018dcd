//! Port names. `sets` has the ports that bear the names in the rules, and `history` the names that
//! a port bore when a packet passed it.

mod history;
mod sets;

pub(crate) use history::{History, Moment};
pub(crate) use sets::{Bearers, NameSets, SetId};
