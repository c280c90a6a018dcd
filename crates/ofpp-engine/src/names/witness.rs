//! Gives the ports in a match their names. No run stores a name, so runs are no larger for them.

use ofpp_wire::{RawMatch, Value};

use super::History;

/// A port in a query's witness.
pub(crate) struct WitnessPort {
    /// Its place in the witness.
    pub place: usize,
    pub observation: u8,
    /// Whether that observation sees the packet that the match names.
    pub is_of_last_packet: bool,
    /// How long before the match its packet may have come.
    pub longest_wait: u64,
}

/// Adds the names that are sure. The query was installed after `installed` packets.
pub(crate) fn name_ports(
    found: &mut RawMatch,
    ports: &[WitnessPort],
    installed: u64,
    history: &History,
) {
    let Some(last) = found.packet else { return };
    for &WitnessPort { place, observation, is_of_last_packet, longest_wait } in ports {
        let Some(Value::Port(port)) = found.witness[place] else { continue };
        let tenure = match found.sightings.iter().find(|seen| seen.observation == observation) {
            Some(seen) => history.at(port, seen.packet),
            None if is_of_last_packet => history.at(port, last),
            None => {
                // Its packet is not known, so the names must have held wherever it may lie.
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
