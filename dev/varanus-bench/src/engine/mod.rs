//! The engine alone, fed bytes in bursts on a simulated clock.
//!
//! | Module | Holds |
//! |---|---|
//! | `rivals`, `catalogue`, `shapes` | the three benchmarks |
//! | `episode`, `traffic`, `packets` | one host's packets, many hosts', and their bytes |
//! | `monitor`, `by_hand` | what is timed |

mod by_hand;
pub mod catalogue;
mod episode;
mod monitor;
mod packets;
pub mod rivals;
pub mod shapes;
mod traffic;

use ofpp_engine::Engine;
use ofpp_wire::{Limits, RuleTree};

use self::monitor::Journalled;

fn indexed(tree: &RuleTree) -> anyhow::Result<Journalled<Engine>> {
    // Before the first answers come, the largest sizes pass the default cap.
    Journalled::new(Engine::new(fastrand::u64(..)), tree, Limits::default().with_runs(u32::MAX))
}
