//! One meaning, four executors: this crate has the two that read the query, and compares them
//! with the two that read its rule tree.
//!
//! | Module | Job |
//! |---|---|
//! | [`reference`](mod@reference) | the language's definition, read directly over a whole trace |
//! | [`automaton`] | the paper's query automaton |
//! | `predicate` | what those two mean by a predicate |
//! | `candidates` | what their observations find, for `count` and `report once` to choose among |
//! | [`executors`] | drivers for the literal interpreter and the engine |
//! | [`network`] | the engine across several switches: their exports, and a checker |
//! | `answer` | what matches are expected, and whether some agree |
//! | [`random`] | seeded queries, packets and forwarding |
//! | [`notation`] | a short way to write traces |

mod answer;
pub mod automaton;
mod candidates;
pub mod executors;
pub mod network;
pub mod notation;
mod predicate;
pub mod random;
pub mod reference;

pub use answer::{Answer, Way};
