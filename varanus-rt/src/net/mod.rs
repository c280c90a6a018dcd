//! From a target's name to whole OpenFlow messages.
//!
//! `target` reads the names and `socket` opens them, through `tls` if need be. A `link` frames
//! messages on a socket, and `handshake` begins an OpenFlow connection on a link. An `endpoint`
//! is what a monitor watches: a socket, or the `kernel`.

mod endpoint;
mod handshake;
#[cfg(feature = "linux")]
mod kernel;
mod link;
mod socket;
mod target;

pub use endpoint::{Endpoint, check_target, is_listener};
pub use handshake::{Greeted, datapath_id, greet};
pub use link::{Link, Ticks, ticks};
pub use socket::{Accepted, Acceptor, Dialer, promptly};
pub use target::{bridge_socket, is_remote, named};
