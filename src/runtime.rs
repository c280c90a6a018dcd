//! Running queries on switches.
//!
//! | To | Use |
//! |---|---|
//! | watch one switch, beside any controller | [`Switch`] |
//! | watch many, or stand between them and a controller | [`Monitor`] |
//! | share the connection of a controller that you have | [`Session`] |
//!
//! Each tells you [`Event`]s: matches, and everything that could make you miss one.

pub use ofpp_wire::control::Listed;
pub use ofpp_wire::{Cap, Gap, Observation, Overflow, PortRef, Statistics};
#[cfg(feature = "tls")]
pub use varanus_rt::Tls;
pub use varanus_rt::{
    Error, ErrorKind, Event, Monitor, Notice, Notices, Options, QueryHandle, QueryStatus, Session,
    StateLoss, Subscription, Switch,
};
