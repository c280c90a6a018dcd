//! Stateful network properties, checked at compile time and monitored inside Open vSwitch.

pub mod offline;
#[cfg(feature = "runtime")]
pub mod openflow;
#[cfg(feature = "runtime")]
pub mod runtime;

pub use ofpp_wire::{Field, MacAddr, Match, Port, Query, RuleTree, Time, Value};
