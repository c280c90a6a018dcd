//! Feeds a monitor bytes in bursts, on a simulated clock, and times it.
//!
//! `varanus-bench` says what to measure. This crate is apart from it so that it builds quickly, and
//! against the release's engine too.
//!
//! | Module | Holds |
//! |---|---|
//! | `job` | what to measure, and the result |
//! | [`traffic`], [`packets`] | many hosts' episodes, and their bytes |
//! | [`monitor`], `by_hand` | what is timed: the engine behind its journal, and its rivals |
//! | [`stopwatch`] | the thread's processor time, burst by burst |

mod by_hand;
mod job;
pub mod monitor;
pub mod packets;
pub mod stopwatch;
pub mod traffic;

pub use job::{Job, Sample, Subject, engine};
