//! An edge switch that tags its hosts' frames, as a flow table.

/// Carries the VLANs of the staff and the guests.
pub const SHARED_TRUNK: u16 = 5;
/// Carries the VLAN of the storage alone.
pub const STORAGE_TRUNK: u16 = 6;

#[derive(Clone, Copy)]
pub struct Vlan {
    pub tag: u16,
    /// The access ports, where it is untagged.
    pub members: &'static [u16],
    pub trunk: u16,
}

pub const STAFF: Vlan = Vlan { tag: 10, members: &[1, 2], trunk: SHARED_TRUNK };
pub const GUESTS: Vlan = Vlan { tag: 20, members: &[3], trunk: SHARED_TRUNK };
pub const STORAGE: Vlan = Vlan { tag: 30, members: &[4], trunk: STORAGE_TRUNK };

/// A mistake to make on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    NotTagged,
    NotStripped,
    GuestAmongStaff,
    StorageOnSharedTrunk,
    GuestsOnStorageTrunk,
}

/// The flows, in the syntax of `ovs-ofctl`. Each VLAN is a hub, and all else is dropped.
pub fn table(bug: Option<Bug>) -> String {
    let [mut staff, mut guests, mut storage] = [STAFF, GUESTS, STORAGE];
    match bug {
        Some(Bug::GuestAmongStaff) => staff.members = &[1, 2, 3],
        Some(Bug::StorageOnSharedTrunk) => storage.trunk = SHARED_TRUNK,
        Some(Bug::GuestsOnStorageTrunk) => guests.trunk = STORAGE_TRUNK,
        _ => {}
    }
    // Where a port is listed twice, its last flow replaces the first.
    [staff, guests, storage].into_iter().flat_map(|vlan| flows(vlan, bug)).collect()
}

fn flows(Vlan { tag, members, trunk }: Vlan, bug: Option<Bug>) -> Vec<String> {
    // A switch skips the output to the port that a frame came from.
    let to_members: String = members.iter().map(|port| format!("output:{port},")).collect();
    let push = match bug {
        Some(Bug::NotTagged) => String::new(),
        _ => format!("push_vlan:0x8100,mod_vlan_vid:{tag},"),
    };
    let pop = if bug == Some(Bug::NotStripped) { "" } else { "pop_vlan," };

    let up = |port| format!("in_port={port},vlan_tci=0 actions={to_members}{push}output:{trunk}\n");
    let down = format!("in_port={trunk},dl_vlan={tag} actions={pop}{to_members}\n");
    members.iter().map(up).chain([down]).collect()
}
