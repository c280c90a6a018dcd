//! The switch's side of the protocol in `docs/wire-format.md`: one [`Agent`] for each bridge.
//!
//! It opens no socket and reads no clock. An inner part of Varanus; its tests drive it together
//! with the runtime's session, in `varanus-rt`.
//!
//! | Module | Holds |
//! |---|---|
//! | `agent` | what the switch calls |
//! | `shard`, `runner` | an engine with some of the queries, which any thread may feed |
//! | `requests`, `failure` | the answer to each request, and why one is refused |
//! | `uploads` | installs whose chunks are still coming |
//! | `preparation`, `waiting` | the slow part of an install, and the requests that wait for it |
//! | `install` | the rest of it: a query is started, resumed or adopted |
//! | `query` | an installed query and its owner |
//! | `backlog` | a query's numbered matches, until they are acknowledged |
//! | `exports` | a network-wide query's parcels, until they are sent |
//! | `gaps` | a query's gaps, and when its owner is told |
//! | `source` | what the source of events knows, and the ports that a query misses |
//! | `outbox` | what waits for one connection |
//! | `show` | the text of `ovs-appctl ofpp/show` |
//! | [`wall`], [`spare`] | the wall clock and the free memory, for a source to pass in |

mod agent;
mod backlog;
mod exports;
mod failure;
mod gaps;
mod install;
mod outbox;
mod preparation;
mod query;
mod requests;
mod runner;
mod shard;
mod show;
mod source;
pub mod spare;
mod uploads;
mod waiting;
pub mod wall;

pub use agent::Agent;
pub use backlog::BACKLOG_BYTES;
pub use install::MAX_QUERIES;
pub use outbox::ConnectionId;
pub use preparation::{Outcome, Preparation};
pub use shard::Shard;
