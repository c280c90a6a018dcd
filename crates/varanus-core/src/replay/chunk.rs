//! What the reading half of a replay hands to the matching half.

use std::collections::BTreeMap;

use ofpp_engine::Batch;
use ofpp_wire::{Ports, SwitchName, Time};

use super::Account;
use super::numbers::Jump;

/// What comes between passages.
pub(super) enum Event {
    /// All the ports' names from here on.
    Ports(Ports),
    /// Up to this time, passages may lack copies.
    Doubt(Time),
}

/// A stretch of input, ready for the engine.
#[derive(Default)]
pub struct Chunk {
    /// The passages before each event, with that event and its time.
    pub(super) events: Vec<(Batch, Time, Event)>,
    /// The passages after the last of those.
    pub(super) batch: Batch,
    /// The first and the last timestamp, those of clock moves included.
    pub(super) span: Option<(Time, Time)>,
    /// Each passage that is not the next frame, at the same port.
    pub(super) jumps: Vec<Jump>,
    /// Drops that gave no reason, if a query asks for it.
    pub(super) unexplained_drops: u64,
    /// Of the whole input so far.
    pub(super) account: Option<Account>,
    /// What came from each switch that has a name. Those of a trace share this chunk's span.
    pub(super) switches: BTreeMap<SwitchName, Chunk>,
    /// For one of those that has captures and so a clock of its own, whether more may come.
    pub(super) has_more: Option<bool>,
}

impl Chunk {
    pub(super) fn of(&mut self, switch: Option<SwitchName>) -> &mut Chunk {
        match switch {
            Some(name) => self.switches.entry(name).or_default(),
            None => self,
        }
    }

    pub(super) fn add(&mut self, time: Time, event: Event) {
        self.events.push((std::mem::take(&mut self.batch), time, event));
    }
}
