//! The engine's side of the patches in `series/`: it implements their `struct ofpp_class`.
//!
//! `ovs-patches/build` links it into `ovs-vswitchd`. It has no Rust interface.
//!
//! | Module | Holds |
//! |---|---|
//! | `abi` | the functions that C calls; all the `unsafe` |
//! | `switch` | what the threads share, and its locks |
//! | `journal` | one thread's record of one batch |
//! | `pages` | that record's passages, sorted by bridge |
//! | `reason` | why a packet went no further |
//! | `clock` | the date of the switch's times |
//! | `held` | passages whose packets connection tracking holds |
//! | `sequencer` | the order in which journals reach the engine |
//! | `bridge` | one bridge's agent, kept from panicking into C |
//! | `memory` | the cap on all the monitor's memory |
//! | `worker` | a thread for work that can wait |
//! | `lab`, `local` | what only benchmarks and tests need |

mod abi;
mod bridge;
mod clock;
mod held;
mod journal;
#[cfg(feature = "lab")]
mod lab;
#[cfg(any(test, feature = "lab"))]
mod local;
mod memory;
mod pages;
mod reason;
mod sequencer;
mod switch;
mod worker;

use std::alloc::System;

use cap::Cap;

/// `Cap` only counts what the monitor takes, for `memory`.
#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, usize::MAX);

/// The switch's number for a bridge, never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[repr(transparent)]
struct BridgeId(u32);
