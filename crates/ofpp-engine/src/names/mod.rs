//! Port names. `bearers` has the ports that bear the names in a query, `history` the names that a
//! port bore when a packet passed it, and `witness` puts those in a match.

mod bearers;
mod history;
mod witness;

pub(crate) use bearers::Bearers;
pub(crate) use history::{History, Moment};
pub(crate) use witness::{WitnessPort, name_ports};
