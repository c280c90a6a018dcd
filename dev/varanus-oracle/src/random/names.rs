//! Random names of ports and switches, and drop reasons.

use ofpp_wire::{Field, Fields, Port, Ports, SwitchName};

use super::{FLOOD_PORT, World, pick};

const NAMES: [&str; 4] = ["lan", "wan", "vm-1", "é #//"];

/// Each name on some port, or on none. So a port often has several.
pub(super) fn ports(world: &mut World) -> Ports {
    let mut ports = Ports::default();
    for name in NAMES {
        if world.chance(85) {
            ports.add(Port::new(*pick(&mut world.rng, &[1, 1, 2, 2, 3, 3, FLOOD_PORT])), [name]);
        }
    }
    ports
}

/// One of three switches.
pub(super) fn switch(index: usize) -> SwitchName {
    ["s1", "2", "é #//"][index % 3].parse().expect("these are names")
}

/// A name as a query writes it.
pub(super) fn quoted(world: &mut World) -> String {
    format!("\"{}\"", pick(&mut world.rng, &NAMES))
}

/// Gives every drop a reason, and now and then a copy that leaves by a port.
pub(super) fn give_reason(world: &mut World, copy: &mut Fields) {
    if copy.get(Field::OutPt) == Some(Port::DROP.into()) || world.chance(25) {
        copy.set(Field::DropReason, Some(world.value(Field::DropReason, false)));
    }
}
