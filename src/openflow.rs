//! Enough OpenFlow 1.3 to write a small controller. Start at [`Listener`] and [`Connection`].
//!
//! Messages, instructions, actions and match fields that have no name here are kept whole.
//!
//! ```
//! use varanus::Port;
//! use varanus::openflow::{Action, FlowMatch, FlowMod, Message, oxm};
//!
//! let web = FlowMatch::new().with(oxm::ETH_TYPE, 0x0800).with(oxm::IP_PROTO, 6).with(oxm::TCP_DST, 80);
//! let flow = Message::from(FlowMod::add(web).idle_timeout(10).apply([Action::output(Port::new(2))]));
//! assert_eq!(Message::decode(&flow.encode(7)?)?, (7, flow));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub use varanus_openflow::{
    Action, DecodeError, ErrorMessage, FlowCommand, FlowMatch, FlowMod, FlowRemoved, Header, Hello,
    Instruction, Message, NO_BUFFER, PacketIn, PacketOut, PortDescription, PortStatus,
    SwitchFeatures, TooLong, VERSION, oxm, port,
};
pub use varanus_rt::{Connection, Listener};
