//! What is known of a captured packet beside its bytes.

use ofpp_wire::{Port, Time};
use varanus_input::Heading;

/// Where a user finds a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The file's index.
    pub input: u32,
    /// Wireshark's frame number.
    pub frame: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub time: Time,
    pub place: Place,
    pub port: Port,
    pub heading: Heading,
    /// Whether the port stands for every interface of the host, as in a cooked capture of version 1.
    pub is_anywhere: bool,
    pub tunnel_id: u32,
    /// The MAC address of its sender, or 0 if that is not recorded.
    pub sender: u64,
}
