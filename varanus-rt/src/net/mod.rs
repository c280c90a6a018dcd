//! From a target's name to whole OpenFlow messages.
//!
//! `target` reads the names and `socket` opens them, through `tls` if need be. A `link` frames
//! messages on a socket, and `handshake` begins an OpenFlow connection on a link.

mod handshake;
mod link;
mod socket;
mod target;

pub use handshake::{Greeted, datapath_id, greet};
pub use link::{Link, Ticks, ticks};
pub use socket::{Accepted, Acceptor, Dialer, promptly};
