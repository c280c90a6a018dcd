//! What a flow does to a packet.

use ofpp_wire::Port;

use crate::Reader;
use crate::layout::{Decoded, Layout, Padding, get_item, put_item};
use crate::oxm::{Oxm, OxmField};

/// One step in handling a packet. An empty list of them drops it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Sends a copy to a port.
    Output {
        /// Where.
        port: Port,
        /// How many bytes go to the controller, if that is the port; 0xffff for all.
        max_len: u16,
    },
    /// Adds a VLAN tag with this Ethernet type.
    PushVlan(u16),
    /// Removes the outermost VLAN tag.
    PopVlan,
    /// Hands the packet to a group.
    Group(u32),
    /// Lowers the IP time to live.
    DecNwTtl,
    /// Rewrites a field.
    SetField(Oxm),
    /// Any other action.
    Other {
        /// The `OFPAT_` number.
        kind: u16,
        /// What follows the length.
        body: Vec<u8>,
    },
}

const OUTPUT: u16 = 0;
const PUSH_VLAN: u16 = 17;
const POP_VLAN: u16 = 18;
const GROUP: u16 = 22;
const DEC_NW_TTL: u16 = 24;
const SET_FIELD: u16 = 25;

impl Action {
    /// Sends the whole packet to a port.
    pub fn output(port: impl Into<Port>) -> Action {
        Action::Output { port: port.into(), max_len: u16::MAX }
    }

    /// Rewrites a field.
    pub fn set_field<T>(field: OxmField<T>, value: T) -> Action {
        Action::SetField(Oxm::new(field, value))
    }
}

impl Layout for Action {
    fn put(&self, out: &mut Vec<u8>) {
        let (kind, body) = match self {
            Action::Output { port, max_len } => {
                (OUTPUT, [port.to_bytes(), max_len.to_bytes()].concat())
            }
            Action::PushVlan(ethernet_type) => (PUSH_VLAN, ethernet_type.to_bytes()),
            Action::PopVlan => (POP_VLAN, Vec::new()),
            Action::Group(group) => (GROUP, group.to_bytes()),
            Action::DecNwTtl => (DEC_NW_TTL, Vec::new()),
            Action::SetField(field) => (SET_FIELD, field.to_bytes()),
            Action::Other { kind, body } => (*kind, body.clone()),
        };
        put_item(out, kind, &body, Padding::Counted);
    }

    fn get(r: &mut Reader) -> Decoded<Action> {
        let (kind, mut body) = get_item(r, Padding::Counted)?;
        Ok(match kind {
            OUTPUT => Action::Output { port: Port::get(&mut body)?, max_len: body.u16()? },
            PUSH_VLAN => Action::PushVlan(body.u16()?),
            POP_VLAN => Action::PopVlan,
            GROUP => Action::Group(body.u32()?),
            DEC_NW_TTL => Action::DecNwTtl,
            SET_FIELD => Action::SetField(Oxm::get(&mut body)?),
            _ => Action::Other { kind, body: body.rest().into() },
        })
    }
}

/// One part of what a flow does.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    /// Goes on in a later table.
    GotoTable(u8),
    /// Adds to the actions that run after the last table.
    WriteActions(Vec<Action>),
    /// Runs actions now.
    ApplyActions(Vec<Action>),
    /// Passes the packet through a meter.
    Meter(u32),
    /// Any other instruction.
    Other {
        /// The `OFPIT_` number.
        kind: u16,
        /// What follows the length.
        body: Vec<u8>,
    },
}

const GOTO_TABLE: u16 = 1;
const WRITE_ACTIONS: u16 = 3;
const APPLY_ACTIONS: u16 = 4;
const METER: u16 = 6;
const BEFORE_ACTIONS: [u8; 4] = [0; 4];

impl Layout for Instruction {
    fn put(&self, out: &mut Vec<u8>) {
        let padded = |actions: &Vec<Action>| [BEFORE_ACTIONS.into(), actions.to_bytes()].concat();
        let (kind, body) = match self {
            Instruction::GotoTable(table) => (GOTO_TABLE, table.to_bytes()),
            Instruction::WriteActions(actions) => (WRITE_ACTIONS, padded(actions)),
            Instruction::ApplyActions(actions) => (APPLY_ACTIONS, padded(actions)),
            Instruction::Meter(meter) => (METER, meter.to_bytes()),
            Instruction::Other { kind, body } => (*kind, body.clone()),
        };
        put_item(out, kind, &body, Padding::Counted);
    }

    fn get(r: &mut Reader) -> Decoded<Instruction> {
        let actions = |mut r: Reader| r.take(BEFORE_ACTIONS.len()).and_then(|_| Vec::get(&mut r));
        let (kind, mut body) = get_item(r, Padding::Counted)?;
        Ok(match kind {
            GOTO_TABLE => Instruction::GotoTable(body.u8()?),
            WRITE_ACTIONS => Instruction::WriteActions(actions(body)?),
            APPLY_ACTIONS => Instruction::ApplyActions(actions(body)?),
            METER => Instruction::Meter(body.u32()?),
            _ => Instruction::Other { kind, body: body.rest().into() },
        })
    }
}
