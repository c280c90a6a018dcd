//! Checks a network-wide query over what its switches export.
//! Only `cluster` does any I/O, or reads a clock.
//!
//! An inner part of the `varanus` crate.
//!
//! | Module | Job |
//! |---|---|
//! | `step` | what a checker is told, and what stands for one that runs elsewhere |
//! | `intake` | from live switches' parcels to steps: watermarks, and switches that fall behind |
//! | `clocks` | whether the switches' clocks agree |
//! | `merge` | records and their echoes, in order of time |
//! | `share` | which of several checkers an event belongs to |
//! | `names` | the names of each switch's ports |
//! | `checker` | shows the merged events to an engine |
//! | `cluster` | checkers in several processes, on timely dataflow |

use std::time::Duration;

mod checker;
mod clocks;
#[cfg(feature = "cluster")]
pub mod cluster;
mod intake;
mod merge;
mod names;
mod share;
mod step;

pub use checker::{Checker, Settings};
pub use clocks::{Disagreement, Offset, disagreement};
pub use intake::{Intake, PATIENCE};
pub use names::Names;
pub use share::Shares;
pub use step::{Check, Output, Step, Venue};

/// The bound on the skew between the clocks of different machines, unless the user gives one.
pub const DEFAULT_SKEW: Duration = Duration::from_millis(10);
/// The least skew between live switches. The patched one reads its clock in microseconds, so even on
/// one machine the order of closer events is not known.
pub const RESOLUTION: Duration = Duration::from_micros(1);
