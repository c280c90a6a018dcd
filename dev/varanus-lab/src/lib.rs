//! Private networks in the kernel, for the tests and benchmark of the kernel source. It needs root,
//! and panics where a test should fail.
//!
//! | Module | Holds |
//! |---|---|
//! | `net` | a network namespace, and raw sockets in it |
//! | `site` | a bridge or a router, with a host on each port |
//! | `tap` | the passages that the kernel source makes of a namespace |
//! | `story` | a passage in a few words |
//! | `recording` | the kernel's records in a file, to be read again without privileges |

mod net;
mod recording;
mod site;
mod story;
mod tap;

pub use net::{Net, Wire};
pub use recording::Recording;
pub use site::{Host, Site, may_watch};
pub use story::{Seen, tell};
pub use tap::Tap;
