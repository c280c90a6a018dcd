//! The switch's side of the protocol in `docs/wire-format.md`: one [`Agent`] for each bridge.
//!
//! It opens no socket and reads no clock. An inner part of Varanus; its tests drive it together
//! with the runtime's session, in `varanus-rt`.
//!
//! | Module | Holds |
//! |---|---|
//! | `agent` | what the switch calls |
//! | `requests` | the answer to each request |
//! | `uploads` | installs whose chunks are still coming |
//! | `query` | an installed query and its owner |
//! | `backlog` | a query's numbered matches, until they are acknowledged |
//! | `gaps` | a query's gaps, and when its owner is told |
//! | `source` | what the source of events knows, and the ports that a query misses |
//! | `outbox` | what waits for one connection |
//! | `show` | the text of `ovs-appctl ofpp/show` |

mod agent;
mod backlog;
mod gaps;
mod outbox;
mod query;
mod requests;
mod show;
mod source;
mod uploads;

pub use agent::Agent;
pub use backlog::BACKLOG_BYTES;
pub use outbox::ConnectionId;
pub use requests::MAX_QUERIES;
