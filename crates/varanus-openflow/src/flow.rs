//! Flows: what they match, changing them, and hearing that they have gone.

use ofpp_wire::Port;

use crate::layout::{Decoded, Layout, Padding, get_item, layout, put_item};
use crate::oxm::{Oxm, OxmField};
use crate::{Action, Instruction, NO_BUFFER, Reader, port};

const OXM_MATCH: u16 = 1;
const ALL_TABLES: u8 = 0xff;
const ANY_GROUP: u32 = u32::MAX;

/// The fields that a flow requires, in order. With none, it matches every packet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct FlowMatch(Vec<Oxm>);

impl FlowMatch {
    /// Matches every packet.
    pub fn new() -> FlowMatch {
        FlowMatch::default()
    }

    /// Also requires a field to have this value.
    pub fn with<T>(self, field: OxmField<T>, value: T) -> FlowMatch {
        self.with_oxm(Oxm::new(field, value))
    }

    /// Also requires a field that is masked, or has no name here.
    pub fn with_oxm(mut self, oxm: Oxm) -> FlowMatch {
        self.0.push(oxm);
        self
    }

    /// A field's value, if it has one.
    pub fn get<T: Copy>(&self, field: OxmField<T>) -> Option<T> {
        self.0.iter().find_map(|oxm| oxm.value(field))
    }

    /// All its fields.
    pub fn fields(&self) -> &[Oxm] {
        &self.0
    }
}

impl Layout for FlowMatch {
    fn put(&self, out: &mut Vec<u8>) {
        put_item(out, OXM_MATCH, &self.0.to_bytes(), Padding::Uncounted);
    }

    fn get(r: &mut Reader) -> Decoded<FlowMatch> {
        match get_item(r, Padding::Uncounted)? {
            (OXM_MATCH, mut fields) => Vec::get(&mut fields).map(FlowMatch),
            (kind, fields) => Err(fields.error(format!("there is no match of type {kind}"))),
        }
    }
}

/// What a [`FlowMod`] does. The strict commands need the same match and priority as the flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlowCommand {
    /// Adds a flow, replacing one with the same match and priority.
    Add,
    /// Changes the instructions of every flow that the match covers.
    Modify,
    /// Changes the instructions of one flow.
    ModifyStrict,
    /// Deletes every flow that the match covers.
    Delete,
    /// Deletes one flow.
    DeleteStrict,
}

impl Layout for FlowCommand {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(*self as u8);
    }

    fn get(r: &mut Reader) -> Decoded<FlowCommand> {
        use FlowCommand::*;
        let number = r.u8()?;
        let command = [Add, Modify, ModifyStrict, Delete, DeleteStrict].get(usize::from(number));
        command.copied().ok_or_else(|| r.error(format!("there is no flow command {number}")))
    }
}

/// A change to the flow tables.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FlowMod {
    /// The controller's own label for the flow.
    pub cookie: u64,
    /// The bits of the cookie that a flow must share to be changed or deleted.
    pub cookie_mask: u64,
    /// The table.
    pub table: u8,
    /// What to do.
    pub command: FlowCommand,
    /// The flow goes after this many seconds without a packet; 0 for never.
    pub idle_timeout: u16,
    /// The flow goes after this many seconds; 0 for never.
    pub hard_timeout: u16,
    /// Of the flows that match a packet, the highest applies.
    pub priority: u16,
    /// A packet that the switch has kept, to run through the new flow.
    pub buffer_id: u32,
    /// Only flows that output here are deleted.
    pub out_port: Port,
    /// Only flows that use this group are deleted.
    pub out_group: u32,
    /// The `OFPFF_` bits.
    pub flags: u16,
    /// The packets that it applies to.
    pub fields: FlowMatch,
    /// What it does to them. With none, it drops them.
    pub instructions: Vec<Instruction>,
}

layout!(FlowMod {
    cookie, cookie_mask, table, command, idle_timeout, hard_timeout, priority, buffer_id, out_port,
    out_group, flags + 2, fields, instructions
});

impl FlowMod {
    /// Adds a flow to table 0, at the default priority of 0x8000, which drops what it matches.
    #[allow(clippy::should_implement_trait)]
    pub fn add(fields: FlowMatch) -> FlowMod {
        FlowMod {
            cookie: 0,
            cookie_mask: 0,
            table: 0,
            command: FlowCommand::Add,
            idle_timeout: 0,
            hard_timeout: 0,
            priority: 0x8000,
            buffer_id: NO_BUFFER,
            out_port: port::ANY,
            out_group: ANY_GROUP,
            flags: 0,
            fields,
            instructions: Vec::new(),
        }
    }

    /// Deletes, from every table, the flows that match at least these fields.
    pub fn delete(fields: FlowMatch) -> FlowMod {
        FlowMod { command: FlowCommand::Delete, table: ALL_TABLES, ..FlowMod::add(fields) }
    }

    /// In another table.
    pub fn table(self, table: u8) -> FlowMod {
        FlowMod { table, ..self }
    }

    /// At another priority.
    pub fn priority(self, priority: u16) -> FlowMod {
        FlowMod { priority, ..self }
    }

    /// Goes after this many seconds without a packet.
    pub fn idle_timeout(self, idle_timeout: u16) -> FlowMod {
        FlowMod { idle_timeout, ..self }
    }

    /// Goes after this many seconds.
    pub fn hard_timeout(self, hard_timeout: u16) -> FlowMod {
        FlowMod { hard_timeout, ..self }
    }

    /// Asks for a [`FlowRemoved`] when it goes.
    pub fn report_removal(self) -> FlowMod {
        FlowMod { flags: self.flags | 1, ..self }
    }

    /// Runs these actions on what it matches.
    pub fn apply(mut self, actions: impl IntoIterator<Item = Action>) -> FlowMod {
        self.instructions.push(Instruction::ApplyActions(actions.into_iter().collect()));
        self
    }

    /// Then goes on in a later table.
    pub fn goto_table(mut self, table: u8) -> FlowMod {
        self.instructions.push(Instruction::GotoTable(table));
        self
    }
}

/// A flow that asked for it has gone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FlowRemoved {
    /// Its cookie.
    pub cookie: u64,
    /// Its priority.
    pub priority: u16,
    /// 0 for its idle timeout, 1 for its hard timeout, 2 for a delete, 3 for its group's deletion.
    pub reason: u8,
    /// Its table.
    pub table: u8,
    /// Its age, in whole seconds.
    pub seconds: u32,
    /// The rest of its age.
    pub nanoseconds: u32,
    /// Its idle timeout.
    pub idle_timeout: u16,
    /// Its hard timeout.
    pub hard_timeout: u16,
    /// The packets that it matched.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// Its match.
    pub fields: FlowMatch,
}

layout!(FlowRemoved {
    cookie,
    priority,
    reason,
    table,
    seconds,
    nanoseconds,
    idle_timeout,
    hard_timeout,
    packets,
    bytes,
    fields
});
