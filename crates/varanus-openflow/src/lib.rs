//! The OpenFlow 1.3 that a small controller needs. Whatever else a message holds is kept whole.
//!
//! An inner part of the `varanus` crate, which re-exports what programs may rely on.
//!
//! | Module | Holds |
//! |---|---|
//! | `message` | the list of messages |
//! | `hello` | agreeing on a version, which is the same in all of them |
//! | `flow`, `packet`, `switch`, `error` | the other messages' bodies |
//! | [`oxm`], `action` | the match fields and actions in those |
//! | `layout` | writing and reading their parts |

mod action;
mod error;
mod flow;
mod hello;
mod layout;
mod message;
pub mod oxm;
mod packet;
mod switch;

pub use action::{Action, Instruction};
pub use error::ErrorMessage;
pub use flow::{FlowCommand, FlowMatch, FlowMod, FlowRemoved};
pub use hello::Hello;
pub use message::Message;
use ofpp_wire::openflow::Reader;
pub use ofpp_wire::openflow::{DecodeError, Header, TooLong, kind};
pub use packet::{PacketIn, PacketOut};
pub use switch::{PortDescription, PortStatus, SwitchFeatures};

/// The version byte of OpenFlow 1.3.
pub const VERSION: u8 = 4;
/// The buffer id of a packet that the switch has not kept.
pub const NO_BUFFER: u32 = u32::MAX;

/// The reserved ports that [`Port`](ofpp_wire::Port) does not name, because no packet has them.
pub mod port {
    use ofpp_wire::Port;

    /// The port where the packet came in. An output to that port's own number is ignored.
    pub const IN_PORT: Port = Port::new(0xffff_fff8);
    /// The first flow table; only in a packet-out.
    pub const TABLE: Port = Port::new(0xffff_fff9);
    /// The switch's own learning switch.
    pub const NORMAL: Port = Port::new(0xffff_fffa);
    /// Every port but the one where the packet came in, even those that floods leave out.
    pub const ALL: Port = Port::new(0xffff_fffc);
    /// No port in particular.
    pub const ANY: Port = Port::DROP;
}
