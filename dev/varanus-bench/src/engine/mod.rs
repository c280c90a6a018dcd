//! The engine alone, timed by `varanus-driver`.
//!
//! | Module | Holds |
//! |---|---|
//! | `catalogue`, `rivals`, `holds`, `shapes` | the benchmarks |
//! | `workload`, `network` | one query's traffic, and real traffic |
//! | `episode`, `packets` | one host's packets, and their bytes |
//! | `driver` | the programs that do the timing |

pub mod catalogue;
mod driver;
mod episode;
pub mod holds;
pub mod network;
mod packets;
pub mod rivals;
pub mod shapes;
pub mod workload;
