//! Packets between a switch and its controller.

use ofpp_wire::Port;

use crate::layout::{Decoded, Layout, layout};
use crate::{Action, FlowMatch, NO_BUFFER, Reader, oxm, port};

/// A packet that the switch sent to the controller.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketIn {
    /// Where the switch has kept the packet, or [`NO_BUFFER`].
    pub buffer_id: u32,
    /// The packet's whole length.
    pub total_len: u16,
    /// 0 for a table miss, 1 for an action, 2 for a bad time to live.
    pub reason: u8,
    /// The table of the flow that sent it.
    pub table: u8,
    /// That flow's cookie.
    pub cookie: u64,
    /// What is known of the packet besides its bytes.
    pub fields: FlowMatch,
    /// The frame, or as much of it as the flow asked for.
    pub data: Vec<u8>,
}

layout!(PacketIn { buffer_id, total_len, reason, table, cookie, fields + 2, data });

impl PacketIn {
    /// The port where it came in; [`port::ANY`] if the switch did not say.
    pub fn in_port(&self) -> Port {
        self.fields.get(oxm::IN_PORT).unwrap_or(port::ANY)
    }

    /// Gives the packet back to the switch, with what to do to it.
    pub fn resume(self, actions: impl IntoIterator<Item = Action>) -> PacketOut {
        let in_port = self.in_port();
        let data = if self.buffer_id == NO_BUFFER { self.data } else { Vec::new() };
        PacketOut { buffer_id: self.buffer_id, in_port, ..PacketOut::new(data, actions) }
    }
}

/// A packet that the controller has the switch send.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketOut {
    /// A packet that the switch has kept, or [`NO_BUFFER`].
    pub buffer_id: u32,
    /// The port where it counts as having come in.
    pub in_port: Port,
    /// What to do to it.
    pub actions: Vec<Action>,
    /// The frame, unless the switch has kept it.
    pub data: Vec<u8>,
}

const BEFORE_ACTIONS: [u8; 6] = [0; 6];

impl PacketOut {
    /// A frame of the controller's own.
    pub fn new(data: Vec<u8>, actions: impl IntoIterator<Item = Action>) -> PacketOut {
        let actions = actions.into_iter().collect();
        PacketOut { buffer_id: NO_BUFFER, in_port: Port::CONTROLLER, actions, data }
    }
}

impl Layout for PacketOut {
    fn put(&self, out: &mut Vec<u8>) {
        let actions = self.actions.to_bytes();
        self.buffer_id.put(out);
        self.in_port.put(out);
        (actions.len() as u16).put(out);
        out.extend([&BEFORE_ACTIONS[..], &actions, &self.data].concat());
    }

    fn get(r: &mut Reader) -> Decoded<PacketOut> {
        let (buffer_id, in_port, length) = (r.u32()?, Port::get(r)?, r.u16()?);
        r.take(BEFORE_ACTIONS.len())?;
        let actions = Vec::get(&mut r.part(length.into())?)?;
        Ok(PacketOut { buffer_id, in_port, actions, data: r.rest().into() })
    }
}
