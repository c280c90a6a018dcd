//! A private Open vSwitch with hosts around it, for tests, examples and benchmarks.
//!
//! The switch runs from a fresh folder and in a network namespace of its own, so it never meets an
//! Open vSwitch that the machine already runs. It ends when the [`Sandbox`] is dropped, or when
//! this process ends in any way. Every call blocks. [`Sandbox::watch`] checks a query on it.
//!
//! ```
//! use varanus_sandbox::{Packet, Sandbox};
//!
//! let sandbox = Sandbox::start()?;
//! sandbox.add_bridge("br0")?;
//! sandbox.add_dummy_port("br0", "p1", 1)?;
//! sandbox.add_dummy_port("br0", "p2", 2)?;
//! sandbox.set_flows("br0", "in_port=1,actions=output:2")?;
//!
//! let frame = Packet::udp(([10, 0, 0, 1], 1000), ([10, 0, 0, 2], 53)).bytes();
//! sandbox.inject("p1", [&frame])?;
//! assert_eq!(sandbox.sent("p2")?, [frame]);
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! | Module | Holds |
//! |---|---|
//! | `build`, `sources` | finding the switch's programs, or building them from sources kept here |
//! | `sandbox`, `control` | the daemons, their tools and their clock |
//! | `bridge` | bridges, ports, flows and controllers |
//! | `traffic` | frames into and out of dummy ports |
//! | `host` | hosts on veth pairs |
//! | `watch`, `outcome` | a query on a bridge, and what it found |
//! | `subscriber` | the connection behind that |
//! | `packet` | a builder of frames |
//! | `namespace`, `process` | network namespaces and child processes |

mod bridge;
mod build;
mod control;
mod host;
mod namespace;
mod outcome;
mod packet;
mod process;
mod sandbox;
mod sources;
mod subscriber;
mod traffic;
mod watch;

pub use build::{Build, Driver};
pub use host::Host;
pub use outcome::Outcome;
pub use packet::{Packet, tcp_flags};
pub use process::{Daemon, run, wait_until};
pub use sandbox::{Options, Sandbox};
pub use traffic::{MAX_BURST, Replay, write_capture};
pub use watch::Watch;
