//! Stateful network properties, checked at compile time and monitored on Linux, Open vSwitch and captures.
//!
//! A query describes a counterexample: packets that, seen in this order, show that the network
//! misbehaved. [`varanus!`] checks a query while your program builds, and gives its matches a
//! type.
//!
//! ```
//! use std::time::Duration;
//! use varanus::{Port, varanus};
//!
//! varanus! {
//!     /// A reply inside the window was not delivered.
//!     pub query ReplyLost(inside: Port, window: Duration) {
//!         see out:   arrival | out.inPt = {inside};
//!         see back:  arrival within {window} | back.nwSrc = out.nwDst, back.nwDst = out.nwSrc;
//!         see leave: egress same | leave.outPt != {inside}
//!     }
//! }
//!
//! fn report(lost: &ReplyLost) {
//!     let (from, to) = (lost.back.nw_src, lost.leave.out_pt);
//!     println!("at {}, a reply from {from} went to {to}", lost.time());
//! }
//!
//! let query = ReplyLost::query(Port::new(1), Duration::from_secs(10));
//! assert_eq!(query.name(), "reply_lost");
//! ```
//!
//! A query of any kind can be renamed, capped, saved, and run with plain [`Match`]es:
//!
//! ```
//! use varanus::offline::Replay;
//! use varanus::{Field, Limits, Port, Query, RuleTree, Value, varanus};
//!
//! let query = varanus! { see p: arrival | p.tpDst = 23, p.inPt != 1 }.named("telnet");
//! let saved = serde_json::to_string(query.tree())?;
//! let query = Query::from(RuleTree::from_json(&saved)?);
//!
//! let mut replay = Replay::new(&query.with_limits(Limits::default().with_runs(1000)))?;
//! replay.trace(r#"{"time": 1.5, "inPt": 2, "tpDst": 23}"#)?;
//! let found = &replay.finish().0[0];
//! assert_eq!((found.query(), found.packet()), ("telnet", Some(1)));
//! assert_eq!(found.time().to_string(), "1.5");
//! assert_eq!(found.get("p", Field::InPt), Some(Value::Port(Port::new(2))));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | write a query in Rust | [`varanus!`] |
//! | compile a `.sq` file into the program | [`include_varanus!`] |
//! | take a ready property | [`catalogue`] |
//! | test a query without a switch | [`offline`] |
#![cfg_attr(feature = "runtime", doc = "| run queries on switches | [`runtime`] |")]
#![cfg_attr(feature = "runtime", doc = "| write a small controller | [`openflow`] |")]

// The macros name this crate by its absolute path, and the catalogue uses them from inside it.
extern crate self as varanus;

#[doc(hidden)]
#[path = "private/mod.rs"]
pub mod __private;

pub mod catalogue;
pub mod offline;
#[cfg(feature = "runtime")]
pub mod openflow;
#[cfg(feature = "runtime")]
pub mod runtime;

pub use ipnet::IpNet;
pub use ofpp_wire::{
    DropReason, Field, Limits, MacAddr, Match, Port, Query, RuleTree, SwitchName, Time, Value,
};
#[doc = include_str!("include_varanus.md")]
pub use varanus_macros::include_varanus;
#[doc = include_str!("varanus.md")]
pub use varanus_macros::varanus;

/// Runs the Rust in these pages of the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/language.md")]
#[doc = include_str!("../docs/catalogue.md")]
#[doc = include_str!("../docs/testing.md")]
#[cfg_attr(feature = "runtime", doc = include_str!("../docs/tutorial.md"))]
struct Manual;
