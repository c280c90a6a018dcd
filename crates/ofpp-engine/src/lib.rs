//! Executes rule trees over packets. No I/O, no clock, and no knowledge of the query language.
//!
//! An inner part of the `varanus` crate, which re-exports what programs may rely on.
//!
//! | Module | Job |
//! |---|---|
//! | `bits`, `cell`, `column` | masks of lanes, values as cells, and cells in columns |
//! | `packet` | bytes to fields |
//! | `batch`, `chunk` | passages waiting for the engine, and the same in columns |
//! | `names` | the ports that bear each name, and the names that each port has borne |
//! | `criteria` | conditions as they run |
//! | `memory` | rows, hash indexes, and the caps on bytes |
//! | `state` | windows, absences and counters |
//! | `plan` | a tree as steps: what each remembers, and is keyed by |
//! | `pipeline` | shows a chunk to those steps |
//! | `monitor` | one installed query |
//! | `exporter` | a switch's part of a network-wide query |
//! | `prepared` | any of those, ready to start |
//! | `engine`, `reports`, `options` | the queries together, their reports in order, and how they run |
//! | `literal` | the paper's table-per-run interpreter, which shares none of the above |
//! | `executor` | what a switch needs of either |
//!
//! Each module uses only those above it. `docs/engine.md` follows a packet through them.

mod batch;
mod bits;
mod cell;
mod chunk;
mod column;
mod criteria;
mod engine;
mod executor;
mod exporter;
mod literal;
mod memory;
mod monitor;
mod names;
mod options;
mod packet;
mod pipeline;
mod plan;
mod prepared;
mod reports;
mod state;

pub use batch::{Arrival, Batch, DropCause, Egress, PassageId};
pub use engine::Engine;
pub use executor::{Executor, QueryId, Report};
pub use literal::{Literal, Prototype};
pub use memory::MemoryPool;
pub use options::{Coverage, Options};
pub use packet::{Frame, decode, fingerprint, is_cut, network_layer};
pub use plan::{StageOutline, outline};
pub use prepared::Prepared;
