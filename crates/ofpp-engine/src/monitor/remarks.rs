//! What a match says beside its witness: why its packet was dropped, and its ports' names.
//!
//! Neither is stored in a run, so runs are no larger for them.

use std::collections::VecDeque;

use ofpp_wire::{RawMatch, Value};

use crate::batch::DropCause;
use crate::names::History;
use crate::plan::{Plan, ReportedPort};

/// The most drops that wait for a deadline with their causes. Matches of further ones have none.
const MAX_DROPS: usize = 1 << 16;

struct Drop {
    packet: u64,
    /// When its match comes, if it has one.
    due: u64,
    cause: DropCause,
}

/// The causes of the dropped packets that may yet be a match's last, in order.
#[derive(Default)]
pub(super) struct Drops(VecDeque<Drop>);

impl Drops {
    /// The packet's match would come after this delay, which is the same for all.
    pub fn note(&mut self, packet: u64, cause: DropCause, now: u64, delay: u64) {
        if self.0.back().is_some_and(|last| last.packet == packet) {
            return;
        }
        while self.0.pop_front_if(|first| first.due < now || delay == 0).is_some() {}
        if self.0.len() < MAX_DROPS {
            self.0.push_back(Drop { packet, due: now.saturating_add(delay), cause });
        }
    }

    /// Matches come in the order of their packets, so this forgets the earlier ones.
    #[inline]
    pub fn take(&mut self, packet: u64) -> Option<DropCause> {
        while self.0.pop_front_if(|first| first.packet < packet).is_some() {}
        self.0.pop_front_if(|first| first.packet == packet).map(|drop| drop.cause)
    }

    pub fn memory(&self) -> usize {
        self.0.capacity() * size_of::<Drop>()
    }
}

/// Adds the names that are sure. The query was installed after `installed` packets.
pub(super) fn name_ports(found: &mut RawMatch, plan: &Plan, installed: u64, history: &History) {
    let Some(last) = found.packet else { return };
    for &ReportedPort { place, observation, is_of_last_packet } in &plan.report.ports {
        let Some(Value::Port(port)) = found.witness[place] else { continue };
        let tenure = match found.sightings.iter().find(|seen| seen.observation == observation) {
            Some(seen) => history.at(port, seen.packet),
            None if is_of_last_packet => history.at(port, last),
            None => {
                // Its packet is not known, so the names must have held wherever it may lie.
                let longest_wait = plan.stages[usize::from(observation) + 1].horizon;
                let earliest = found.time.as_nanos().saturating_sub(longest_wait);
                let tenure = history.at(port, last);
                tenure.filter(|it| it.since.packets <= installed || it.since.time < earliest)
            }
        };
        if let Some(tenure) = tenure {
            found.remarks.get_or_insert_default().port_names.push((place, tenure.names.clone()));
        }
    }
}
