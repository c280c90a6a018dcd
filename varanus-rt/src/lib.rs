//! Installs queries on switches and streams their matches.
//!
//! An inner part of the `varanus` crate, which re-exports what programs may rely on.
//!
//! | Module | Holds |
//! |---|---|
//! | `session` | the protocol with one switch, with no I/O |
//! | `event`, `error`, `options` | what a program is told, and what it may choose |
//! | `io`, `tls` | streams of bytes, and their encryption |
//! | `net` | targets, sockets and message framing |
//! | `monitor` | sessions over tokio: own connections, listeners and the proxy |
//! | `connection` | a plain OpenFlow 1.3 connection, for controllers |
//! | `agent` | serves a kernel's source to other programs |

#[cfg(feature = "linux")]
mod agent;
mod connection;
mod error;
mod event;
mod io;
mod monitor;
mod net;
mod options;
mod session;
#[cfg(feature = "tls")]
mod tls;

#[cfg(feature = "linux")]
pub use agent::KernelAgent;
pub use connection::{Connection, Listener};
pub use error::{Error, ErrorKind};
pub use event::{Event, QueryStatus, StateLoss};
pub use monitor::{Monitor, Notice, Notices, Retirement, Subscription, Switch};
pub use net::{bridge_socket, check_target, is_listener, is_remote, named};
pub use options::Options;
pub use session::{QueryHandle, Session};
#[cfg(feature = "tls")]
pub use tls::Tls;
