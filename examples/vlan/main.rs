//! VLAN tagging at an edge switch, watched by the catalogue's properties: at the edge for what
//! leaves it, and at the core switch for the tags that its trunks bring.
//!
//! ```text
//!   staff   1, 2 ─┐        ┌─ 5 ── shared trunk ─── 5 ─┐
//!   guests  3 ────┤  edge  │                           │  core ── 7 uplink
//!   storage 4 ────┘        └─ 6 ── storage trunk ── 6 ─┘
//! ```

mod flows;

use std::process::ExitCode;

use anyhow::Result;
use example_harness::{BRIDGE as EDGE, Case, Network};
use varanus::catalogue::{
    TaggedFrameToGuest, VlanLeak, VlanTagChanged, VlanTaggedOnAccess, VlanTooManyTags,
    VlanUntaggedOnTrunk,
};
use varanus_sandbox::Packet;

use flows::{Bug, GUESTS, SHARED_TRUNK, STAFF, STORAGE, STORAGE_TRUNK};

const CORE: &str = "core";
const TRUNKS: [u16; 2] = [SHARED_TRUNK, STORAGE_TRUNK];
const UPLINK: u16 = 7;

const CASES: [Case<Option<Bug>>; 6] = [
    Case { name: "correct", summary: "the edge switch as it should be", version: None, fires: &[] },
    Case {
        name: "not-tagged",
        summary: "frames go up the trunks as they came",
        version: Some(Bug::NotTagged),
        fires: &["vlan_leak", "vlan_untagged_on_trunk"],
    },
    Case {
        name: "not-stripped",
        summary: "frames from the trunks keep their tags",
        version: Some(Bug::NotStripped),
        fires: &["tagged_frame_to_guest", "vlan_tagged_on_access"],
    },
    Case {
        name: "guest-among-staff",
        summary: "the guests' port is also listed in the staff's VLAN",
        version: Some(Bug::GuestAmongStaff),
        fires: &["vlan_leak"],
    },
    Case {
        name: "storage-on-shared-trunk",
        summary: "the storage VLAN takes the wrong trunk",
        version: Some(Bug::StorageOnSharedTrunk),
        fires: &["vlan_too_many_tags"],
    },
    Case {
        name: "guests-on-storage-trunk",
        summary: "the guests' VLAN takes the wrong trunk",
        version: Some(Bug::GuestsOnStorageTrunk),
        fires: &["vlan_tag_changed"],
    },
];

fn main() -> ExitCode {
    example_harness::run(&CASES, |network, bug| {
        network.add_ports(EDGE, 1..=4)?;
        add_core(network)?;
        network.sandbox().set_flows(EDGE, &flows::table(bug))?;
        watch_edge(network)?;
        watch_core(network)?;
        send_traffic(network)
    })
}

fn add_core(network: &mut Network) -> Result<()> {
    network.sandbox().add_bridge(CORE)?;
    network.add_ports(CORE, [UPLINK])?;
    let switch = network.sandbox();
    let mut flows = String::new();
    for trunk in TRUNKS {
        for (here, there) in [(EDGE, CORE), (CORE, EDGE)] {
            let peer = format!("options:peer={there}-{trunk}");
            switch.add_port(here, &format!("{here}-{trunk}"), trunk, &["type=patch", &peer])?;
        }
        flows += &format!("in_port={trunk} actions=output:{UPLINK}\n");
    }
    for vlan in [STAFF, GUESTS, STORAGE] {
        flows += &format!("in_port={UPLINK},dl_vlan={} actions=output:{}\n", vlan.tag, vlan.trunk);
    }
    Ok(switch.set_flows(CORE, &flows)?)
}

fn watch_edge(network: &mut Network) -> Result<()> {
    network.watch(VlanUntaggedOnTrunk::builder().trunks(TRUNKS).query()?, |it| {
        format!("an untagged frame left by trunk {}", it.out.out_pt)
    })?;
    network.watch(VlanTaggedOnAccess::builder().trunks(TRUNKS).query()?, |it| {
        format!("tag {} left by port {}", it.out.vlan_id, it.out.out_pt)
    })?;
    network.watch(TaggedFrameToGuest::builder().guests(GUESTS.members).query()?, |it| {
        format!("tag {} left by port {}", it.out.vlan_id, it.out.out_pt)
    })?;
    for vlan in [STAFF, GUESTS, STORAGE] {
        network.watch(VlanLeak::builder().tag(vlan.tag).members(vlan.members).query()?, |it| {
            format!("a frame from port {} left its VLAN at port {}", it.frame.in_pt, it.out.out_pt)
        })?;
    }
    Ok(())
}

fn watch_core(network: &mut Network) -> Result<()> {
    let one_tag = VlanTagChanged::builder().trunks([SHARED_TRUNK, UPLINK]);
    network.watch_on(CORE, one_tag.query()?, |VlanTagChanged { first, other, .. }| {
        format!("port {} brought tag {}, then {}", first.in_pt, first.vlan_id, other.vlan_id)
    })?;
    network.watch_on(CORE, VlanTooManyTags::builder().k(2).trunks(UPLINK).query()?, |it| {
        format!("port {} brought a third tag, {}", it.extra.in_pt, it.extra.vlan_id)
    })
}

fn send_traffic(network: &mut Network) -> Result<()> {
    let request = Packet::arp([10, 0, 0, 1], [10, 0, 0, 254]);
    let tagged = |packet: &Packet, tag| packet.clone().vlan(tag);
    network.expect(1, &request, &[(2, &request), (UPLINK, &tagged(&request, STAFF.tag))])?;
    network.expect(3, &request, &[(UPLINK, &tagged(&request, GUESTS.tag))])?;
    network.expect(4, &request, &[(UPLINK, &tagged(&request, STORAGE.tag))])?;

    let reply = request.reply();
    for vlan in [STAFF, GUESTS, STORAGE] {
        let due: Vec<_> = vlan.members.iter().map(|&port| (port, &reply)).collect();
        network.expect(UPLINK, &tagged(&reply, vlan.tag), &due)?;
    }

    // A guest cannot join the staff by tagging its own frames.
    network.expect(3, &tagged(&request, STAFF.tag), &[])?;
    Ok(())
}
