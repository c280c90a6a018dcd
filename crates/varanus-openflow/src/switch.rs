//! What a switch says of itself and its ports.

use ofpp_wire::{MacAddr, Port};

use crate::Reader;
use crate::layout::{Decoded, Layout, layout};

/// The answer to a features request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SwitchFeatures {
    /// The switch's identity.
    pub datapath_id: u64,
    /// How many packets it can keep for the controller.
    pub buffers: u32,
    /// How many flow tables it has.
    pub tables: u8,
    /// 0 on the main connection.
    pub auxiliary_id: u8,
    /// The `OFPC_` bits.
    pub capabilities: u32,
}

layout!(SwitchFeatures { datapath_id, buffers, tables, auxiliary_id + 2, capabilities + 4 });

/// One of a switch's ports.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortDescription {
    /// Its number.
    pub port: Port,
    /// Its address.
    pub mac: MacAddr,
    name: Name,
    /// The `OFPPC_` bits.
    pub config: u32,
    /// The `OFPPS_` bits.
    pub state: u32,
    /// The `OFPPF_` bits in use.
    pub current: u32,
    /// Those that it advertises.
    pub advertised: u32,
    /// Those that it supports.
    pub supported: u32,
    /// Those that its peer advertises.
    pub peer: u32,
    /// Its speed in kbit/s.
    pub speed: u32,
    /// Its highest speed in kbit/s.
    pub max_speed: u32,
}

layout!(PortDescription {
    port + 4, mac + 2, name, config, state, current, advertised, supported, peer, speed, max_speed
});

/// Ends at the first zero.
type Name = [u8; 16];

impl Layout for Name {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend(self);
    }

    fn get(r: &mut Reader) -> Decoded<Name> {
        r.array()
    }
}

impl PortDescription {
    /// Its interface's name.
    pub fn name(&self) -> String {
        let before_zero = self.name.split(|&byte| byte == 0).next().unwrap_or_default();
        String::from_utf8_lossy(before_zero).into()
    }

    /// Whether it is enabled and has a link.
    pub fn is_up(&self) -> bool {
        (self.config | self.state) & 1 == 0
    }
}

/// A port has come, gone or changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortStatus {
    /// 0 if it was added, 1 if it was deleted, 2 if it changed.
    pub reason: u8,
    /// The port as it now is.
    pub port: PortDescription,
}

layout!(PortStatus { reason + 7, port });
