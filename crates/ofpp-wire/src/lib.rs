//! What the compiler, the engine and the runtime say to one another.
//!
//! An inner part of the `varanus` crate, which re-exports what programs may rely on.
//!
//! | Module | Holds |
//! |---|---|
//! | `field` | the field table |
//! | `protocol` | protocol words, as tests on fields |
//! | `value`, `port`, `drop_reason`, `switch`, `set`, `time` | what fields and rules contain |
//! | `text` | numbers in text, and the error for text that is no value |
//! | `ports` | a switch's ports and their names |
//! | `event` | passages, as field values |
//! | `link` | link types, and the direction and interface that some record |
//! | [`tree`] | the OpenFlow+ rule tree |
//! | [`network`] | a network-wide query in two parts, and what passes between them |
//! | `query`, `report` | a tree with the type of its matches, and what it reports |
//! | `progress` | how far a query's runs got, and its share of the time |
//! | `serial` | a match, for serde |
//! | [`openflow`] | the header of any OpenFlow message |
//! | [`control`] | our experimenter messages |

pub mod control;
mod drop_reason;
mod event;
mod field;
mod link;
pub mod network;
pub mod openflow;
mod port;
mod ports;
mod progress;
mod protocol;
mod query;
mod report;
mod serial;
mod set;
mod switch;
mod text;
mod time;
pub mod tree;
mod value;

pub use drop_reason::DropReason;
pub use event::{Fields, Passage};
pub use field::{Field, Layer, Type};
pub use link::{Direction, Link, Nflog, Pktap, Recorded};
pub use port::Port;
pub use ports::{PortRef, Ports};
pub use progress::Observation;
pub use protocol::Protocol;
pub use query::Query;
pub use report::{
    Cap, Counted, Gap, Headers, Limits, Match, Overflow, RawMatch, Remarks, Sighting, Statistics,
};
pub use set::{Member, Set};
pub use switch::SwitchName;
pub use text::ValueError;
pub use time::{DurationText, Time, TimeError, parse_duration};
pub use tree::RuleTree;
pub use value::{FromValue, MacAddr, Value};
