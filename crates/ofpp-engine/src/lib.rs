//! Executes rule trees over packets. No I/O, no clock, and no knowledge of the query language.
//!
//! An inner part of the `varanus` crate, which re-exports what programs may rely on.
//!
//! | Module | Job |
//! |---|---|
//! | `batch` | passages waiting for the engine |
//! | `packet`, `cell`, `chunk` | bytes to fields, fields to cells, cells to columns |
//! | `bits` | masks of lanes |
//! | `names` | the ports that bear each name, and the names that each port has borne |
//! | `plan` | what a tree's stages remember, and are keyed by |
//! | `memory` | rows and hash indexes |
//! | `store` | tables of runs, and their timers |
//! | `monitor` | one query's live runs |
//! | `engine`, `options` | the queries together, and what a replay asks of them |
//! | `literal` | the paper's table-per-run interpreter, which shares none of the above |
//! | `executor` | what a switch needs of either |

mod batch;
mod bits;
mod cell;
mod chunk;
mod engine;
mod executor;
mod literal;
mod memory;
mod monitor;
mod names;
mod options;
mod packet;
mod plan;
mod store;

pub use batch::{Arrival, Batch, DropCause, Egress, PassageId};
pub use engine::Engine;
pub use executor::{Executor, QueryId, Report};
pub use literal::{Literal, Prototype};
pub use options::{Coverage, Options};
pub use packet::{Frame, decode, fingerprint, is_cut, network_layer};
pub use plan::{StageOutline, outline};
