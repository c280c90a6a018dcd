//! The names of each switch's ports, for people. The switches themselves test them.

use std::collections::BTreeMap;

use ofpp_wire::tree::FieldRef;
use ofpp_wire::{Port, PortRef, Ports, RawMatch, SwitchName, Time, Value};

/// The ports that each switch has now.
#[derive(Default)]
pub struct Names(BTreeMap<Option<SwitchName>, Table>);

#[derive(Default)]
struct Table {
    ports: Ports,
    /// Since when each has had its names.
    since: BTreeMap<Port, Time>,
}

impl Names {
    /// A switch has these ports from this time on.
    pub fn handle_ports(&mut self, switch: Option<SwitchName>, time: Time, ports: Ports) {
        let table = self.0.entry(switch).or_default();
        let since = |(port, names): (Port, &[String])| {
            let unchanged = table.since.get(&port).filter(|_| table.ports.names(port) == names);
            (port, unchanged.copied().unwrap_or(time))
        };
        *table = Table { since: ports.iter().map(since).collect(), ports };
    }

    /// Whether any switch has such a port.
    pub fn has(&self, port: &PortRef) -> bool {
        self.0.values().any(|table| table.ports.has(port))
    }

    /// Names the ports in a match's witness, but for those whose names have changed since.
    pub(crate) fn add_to(&self, found: &mut RawMatch, witness: &[FieldRef]) {
        for (place, (reference, value)) in witness.iter().zip(&found.witness).enumerate() {
            if let Some(Value::Port(port)) = *value
                && let Some(seen) =
                    found.sightings.iter().find(|it| it.observation == reference.deferral.0)
                && let Some(Table { ports, since }) = self.0.get(&seen.switch)
                && let names @ [_, ..] = ports.names(port)
                && since[&port] <= seen.time
            {
                found.remarks.get_or_insert_default().port_names.push((place, names.into()));
            }
        }
    }
}
