//! The ports and addresses that the firewall and its properties agree on.

use std::net::Ipv4Addr;
use std::time::Duration;

use varanus::Port;

/// The port of the protected network.
pub const INSIDE: Port = Port::new(1);
/// The port of the rest of the world.
pub const OUTSIDE: Port = Port::new(2);
/// A host whose packets must never get through.
pub const BLOCKED: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// How long after a packet has gone out its replies must be let in.
pub const WINDOW: Duration = Duration::from_secs(10);
