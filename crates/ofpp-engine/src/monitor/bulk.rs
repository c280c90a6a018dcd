//! Shortcuts for the first observation, which most packets get no further than.
//!
//! Its one run is always there, so what an event does to it depends on the event alone. That
//! can be done for a stretch of packets at once, without interpreting the plan for each.

use ofpp_wire::tree::{Role, Side};

use super::tally::Tally;
use super::{Runs, State};
use crate::cell::Addresses;
use crate::chunk::{Block, TIME};
use crate::plan::{Keeping, Operand, Plan};
use crate::store::{Lookup, MAX_BULK_KEY};

/// A rule that does nothing but store some of the event's fields.
pub(super) struct Store {
    pub role: Role,
    pub side: Side,
    columns: Vec<usize>,
}

impl Store {
    pub fn find(plan: &Plan, states: &[State]) -> Option<Store> {
        let first = plan.stages.first().filter(|stage| stage.keeping == Keeping::Always)?;
        let (role, side, table, values) = match &first.blocker {
            None => (Role::Trigger, first.trigger.side, states.get(1)?.table()?, &first.onward),
            Some(blocker) => {
                let values = &blocker.shadows.as_ref()?.values;
                (Role::Blocker, blocker.watch.side, states[0].shadows.as_ref()?, values)
            }
        };
        let columns = columns(values).filter(|_| table.admits_in_bulk())?;
        Some(Store { role, side, columns })
    }

    /// Stores these events in order, and returns those that are left for the general path.
    #[inline]
    pub fn run(
        &self,
        states: &mut [State],
        events: (&Block, u64),
        tally: &mut Tally,
        addresses: &mut Addresses,
    ) -> u64 {
        let (table, seen) = match (self.role, states) {
            (Role::Blocker, [State { shadows: Some(table), blockers_seen, .. }, ..]) => {
                (table, blockers_seen)
            }
            (_, [first, State { runs: Runs::Table(table), .. }, ..]) => {
                (&mut **table, &mut first.triggers_seen)
            }
            _ => return events.1,
        };
        let (sequence, room) = (&mut tally.position.sequence, &mut tally.room);
        let left = table.admit_lanes(&self.columns, events, sequence, room, addresses);
        *seen += u64::from((events.1 & !left).count_ones());
        left
    }
}

/// A trigger that a remembered blocker shadows whenever the two agree on a key.
pub(super) struct Shadowing {
    pub side: Side,
    columns: Vec<usize>,
}

impl Shadowing {
    pub fn find(plan: &Plan) -> Option<Shadowing> {
        let first = plan.stages.first().filter(|stage| stage.keeping == Keeping::Always)?;
        let search = &first.blocker.as_ref()?.shadows.as_ref()?.search;
        let [probe] = &search.probes[..] else { return None };
        let by_key_alone = probe.lookup == Lookup::Identity && search.residual.is_empty();
        let columns = columns(&probe.key).filter(|_| by_key_alone)?;
        Some(Shadowing { side: first.trigger.side, columns })
    }

    /// The events that are shadowed already. Later blockers can only add to them.
    #[inline]
    pub fn shadowed(&self, states: &[State], block: &Block, lanes: u64) -> u64 {
        states[0].shadows.as_ref().map_or(0, |table| table.ready_lanes(&self.columns, block, lanes))
    }
}

fn columns(operands: &[Operand]) -> Option<Vec<usize>> {
    let column = |operand: &Operand| match *operand {
        Operand::Event(column @ ..=TIME) => Some(column),
        _ => None,
    };
    (1..=MAX_BULK_KEY).contains(&operands.len()).then(|| operands.iter().map(column).collect())?
}
