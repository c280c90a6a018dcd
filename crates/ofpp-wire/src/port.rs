//! Switch ports.

use std::fmt;
use std::str::FromStr;

use crate::text::parse_number;
use crate::{Type, ValueError};

/// An OpenFlow 1.3 port number, or [`Port::DROP`].
#[derive(
    Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
#[serde(from = "u32")]
pub struct Port(u32);

impl Port {
    /// Where a packet that leaves nowhere goes. It has the number of `OFPP_ANY`.
    pub const DROP: Port = Port(0xffff_ffff);
    /// The bridge's own interface.
    pub const LOCAL: Port = Port(0xffff_fffe);
    /// Where packet-ins go.
    pub const CONTROLLER: Port = Port(0xffff_fffd);
    /// Every port but the one the packet came in on. No event has this port: see `flooded`.
    pub const FLOOD: Port = Port(0xffff_fffb);

    const NAMED: [(&str, Port); 4] = [
        ("drop", Port::DROP),
        ("local", Port::LOCAL),
        ("controller", Port::CONTROLLER),
        ("flood", Port::FLOOD),
    ];

    /// The port with this number. OpenFlow 1.0's numbers for flood, controller and local
    /// (0xfffb, 0xfffd and 0xfffe) mean those ports, as they do in Open vSwitch.
    pub const fn new(number: u32) -> Port {
        match number {
            0xfffb | 0xfffd | 0xfffe => Port(0xffff_0000 | number),
            _ => Port(number),
        }
    }

    /// The port of an OpenFlow 1.3 message, where no number stands for another.
    #[doc(hidden)]
    pub const fn exact(number: u32) -> Port {
        Port(number)
    }

    /// The OpenFlow 1.3 number.
    pub const fn number(self) -> u32 {
        self.0
    }

    pub(crate) fn name(self) -> Option<&'static str> {
        Port::NAMED.iter().find(|(_, port)| *port == self).map(|(name, _)| *name)
    }
}

impl From<u32> for Port {
    fn from(number: u32) -> Port {
        Port::new(number)
    }
}

impl FromStr for Port {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Port, ValueError> {
        let named = Port::NAMED.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        named
            .map(|(_, port)| *port)
            .or_else(|| u32::try_from(parse_number(text)?).ok().map(Port::new))
            .ok_or_else(|| ValueError::not_a(Type::Port, text))
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.pad(name),
            None => self.0.fmt(f),
        }
    }
}

impl fmt::Debug for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
