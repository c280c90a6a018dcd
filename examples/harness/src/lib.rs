//! Runs an example application on a private switch, correct and then with each of its bugs, and
//! checks that exactly the right properties fire.
//!
//! | Module | Holds |
//! |---|---|
//! | `cases` | the command line and the verdicts |
//! | `network` | the switch, its ports and its clock |
//! | `traffic` | the record of where packets went |
//! | `controller` | a controller's connection to the switch |
//! | `watch` | a property's alarms |

mod cases;
mod controller;
mod network;
mod traffic;
mod watch;

pub use cases::{Case, run};
pub use controller::Controller;
pub use network::{BRIDGE, Network, Output};
