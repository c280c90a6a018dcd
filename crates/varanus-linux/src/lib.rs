//! Runs queries over what a stock Linux kernel forwards, which it learns from tracepoints.
//!
//! A [`Source`] is a thread that looks like a switch to whoever connects to it. An inner part of
//! Varanus; `docs/linux.md` says what it sees.
//!
//! | Module | Job |
//! |---|---|
//! | `source`, `connection` | the thread that drives an agent, and its OpenFlow connections |
//! | `memory` | the cap on all their runs |
//! | `target` | which namespace or bridge a name means |
//! | `feed` | keeps the tracker supplied with records and ports |
//! | `handlers` | whether ovs-vswitchd has dealt with its upcalls |
//! | `probes` | loads the programs in `bpf/`, and reads their ring |
//! | [`btf`] | the running kernel's offsets and names |
//! | [`netlink`], [`ovsdb`] | devices and datapath ports; Open vSwitch's bridges |
//! | `topology` | from those to ports' numbers and names |
//! | `record`, `outline`, `reasons` | one event, its packet's headers, and why it was dropped |
//! | `tracker` | which events are one packet, with no I/O |

pub mod btf;
mod connection;
mod error;
mod feed;
mod handlers;
mod memory;
pub mod netlink;
mod outline;
pub mod ovsdb;
mod probes;
mod reasons;
mod record;
mod source;
mod target;
mod topology;
mod tracker;

pub use error::Error;
pub use feed::Feed;
pub use reasons::Reasons;
pub use source::Source;
pub use target::Target;
pub use topology::Topology;
pub use tracker::Tracker;
