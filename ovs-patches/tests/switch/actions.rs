//! What each kind of action looks like as events.

use varanus_sandbox::wait_until;

use crate::rig::{Rig, assert_fate, packet};

#[test]
fn a_forwarded_packet_has_one_egress() {
    assert_fate(&Rig::new(3, "actions=output:3"), "3");
}

#[test]
fn a_table_miss_is_a_drop() {
    assert_fate(&Rig::new(2, ""), "drop");
}

#[test]
fn a_drop_has_the_headers_of_the_arrival() {
    assert_fate(&Rig::new(2, "ip,actions=dec_ttl,ct(commit)"), "drop");
}

#[test]
fn a_failed_translation_is_a_drop() {
    assert_fate(&Rig::new(2, "actions=output:2,resubmit(,0)"), "drop");
}

#[test]
fn an_output_to_a_missing_port_is_a_drop() {
    assert_fate(&Rig::new(2, "actions=output:5"), "drop");
}

#[test]
fn each_copy_has_the_headers_that_it_left_with() {
    let flow = "ip,actions=2,dec_ttl,3,mod_nw_dst:10.9.9.9,mod_vlan_vid:5,4";
    let fate = "2 3{nwTtl=63} 4{length=46 vlanId=5 nwDst=10.9.9.9 nwTtl=63}";
    assert_fate(&Rig::new(4, flow), fate);
}

#[test]
fn a_clone_keeps_its_changes_to_itself() {
    let rig = Rig::new(3, "ip,actions=clone(dec_ttl,ct(commit),2),3");
    assert_fate(&rig, "2{nwTtl=63} 3");
}

#[test]
fn the_local_port_and_the_input_port_are_ports_like_any() {
    assert_fate(&Rig::new(1, "actions=in_port,local"), "1 local");
}

#[test]
fn flood_and_all_flag_every_copy() {
    for action in ["flood", "all"] {
        let rig = Rig::new(3, &format!("actions={action}"));
        assert_fate(&rig, "2{flooded} 3{flooded} local{flooded}");
    }
}

#[test]
fn an_output_beside_a_flood_is_not_flooded() {
    let rig = Rig::new(4, "actions=3,flood,4");
    rig.ovs("ofctl -OOpenFlow10 mod-port br0 3 no-flood");
    rig.ovs("ofctl -OOpenFlow10 mod-port br0 4 no-flood");
    assert_fate(&rig, "2{flooded} 3 4 local{flooded}");
}

#[test]
fn normal_floods_only_until_it_knows_the_destination() {
    let rig = Rig::new(3, "actions=normal");
    let mut recorder = rig.record("br0");
    rig.send(1, [1]);
    rig.send_frames(2, [packet(1).reply().bytes()]);
    assert_eq!(recorder.passages(), ["#1 1 -> 2{flooded} 3{flooded} local{flooded}", "#9 2 -> 1"]);
}

#[test]
fn a_cached_flood_that_becomes_the_same_outputs_loses_its_flag() {
    let rig = Rig::new(1, "actions=flood");
    let mut recorder = rig.record("br0");
    rig.send(1, [1]);
    assert_eq!(recorder.passages(), ["#1 1 -> local{flooded}"]);

    rig.ovs("ofctl mod-flows br0 actions=local");
    wait_until("the cached flow is revalidated", || {
        rig.send(1, [1]);
        Ok((recorder.passages() == ["#1 1 -> local"]).then_some(()))
    })
    .unwrap();
}

#[test]
fn a_packet_in_is_an_egress_to_the_controller() {
    assert_fate(&Rig::new(2, "ip,actions=2,dec_ttl,controller"), "2 controller{nwTtl=63}");
}

#[test]
fn a_sample_is_not_a_packet_in() {
    let rig = Rig::new(2, "actions=sample(probability=65535,collector_set_id=1),2");
    assert_fate(&rig, "2");
}

#[test]
fn the_slow_path_gives_each_event_once() {
    assert_fate(&Rig::new(2, "ip,actions=debug_slow,dec_ttl,2,controller"), {
        "2{nwTtl=63} controller{nwTtl=63}"
    });
}

#[test]
fn recirculation_is_one_passage() {
    let flows = "table=0,ip,actions=ct(commit,nat(src=192.0.2.1),table=1)\ntable=1,actions=2";
    assert_fate(&Rig::new(2, flows), "2{nwSrc=192.0.2.1}");
}

#[test]
fn a_truncated_copy_has_its_own_length() {
    let rig = Rig::new(3, "actions=output(port=2,max_len=60),3");
    let mut recorder = rig.record("br0");
    rig.send_frames(1, [packet(1).payload([0; 1000]).bytes()]);
    assert_eq!(recorder.passages(), ["#1 1 -> 2{length=60} 3"]);
}

#[test]
fn a_mirrored_copy_of_a_flood_is_an_egress_but_not_flooded() {
    let rig = Rig::new(3, "actions=normal");
    rig.ovs(
        "vsctl -- --id=@2 get port p2 -- --id=@3 get port p3 \
         -- --id=@m create mirror name=m select-dst-port=@2 output-port=@3 \
         -- set bridge br0 mirrors=@m",
    );
    assert_fate(&rig, "2{flooded} 3 local{flooded}");
}

#[test]
fn groups_give_the_egresses_of_the_buckets_that_ran() {
    for (group, fate) in [
        ("type=all,bucket=mod_vlan_vid:7,2,bucket=3", "2{length=46 vlanId=7} 3"),
        ("type=select,bucket=weight:0,2,bucket=weight:9,3", "3"),
        ("type=ff,bucket=watch_port:5,2,bucket=watch_port:3,3", "3"),
        ("type=all", "drop"),
    ] {
        let rig = Rig::new(3, "");
        rig.ovs(&format!("ofctl add-group br0 group_id=1,{group}"));
        rig.flows("br0", "actions=group:1");
        assert_fate(&rig, fate);
    }
}

#[test]
fn packets_over_a_meter_are_drops() {
    let rig = Rig::new(2, "");
    rig.ovs("ofctl add-meter br0 meter=1,pktps,burst,band=type=drop,rate=1,burst_size=2");
    rig.flows("br0", "actions=meter:1,2");
    let mut recorder = rig.record("br0");
    rig.pass(10_000);
    rig.send(1, [1]);
    rig.send(1, 2..=4);
    assert_eq!(recorder.passages(), ["#1 1 -> 2", "#2 1 -> 2", "#3 1 -> drop", "#4 1 -> drop"]);
    assert_eq!(rig.left_by(2).len(), 2);
}

#[test]
fn a_flood_into_a_bond_leaves_by_the_member_that_sent_it() {
    for mode in [
        "bond_mode=active-backup",
        "bond_mode=balance-slb",
        "bond_mode=balance-tcp lacp=active",
        "bond_mode=balance-tcp lacp=active other_config:lb-output-action=true",
    ] {
        let rig = bonded(mode);
        let mut recorder = rig.record("br0");
        let sent_by = |member| rig.left_by(member).contains(&packet(1).bytes());
        rig.send(1, [1]);
        rig.send(1, [1]);

        let members: Vec<_> = [2, 3].into_iter().filter(|&member| sent_by(member)).collect();
        let [member] = members[..] else { panic!("{mode}: sent by {members:?}") };
        let fate = format!("#1 1 -> {member}{{flooded}} local{{flooded}}");
        let mut passages = recorder.passages();
        passages.retain(|passage| passage.starts_with("#1 1 "));
        assert_eq!(passages, [fate.as_str(); 2], "{mode}");
    }
}

/// Ports 2 and 3 of `br0` as a bond, wired to one on another bridge so that LACP has a partner.
fn bonded(mode: &str) -> Rig {
    let rig = Rig::new(1, "actions=normal");
    rig.bridge("partner", [], "");
    for (bridge, end, ports) in
        [("br0", "pstream=punix", [2, 3]), ("partner", "stream=unix", [4, 5])]
    {
        let [first, second] = ports;
        let mut command =
            format!("vsctl add-bond {bridge} {bridge}-bond p{first} p{second} {mode}");
        for (wire, port) in ports.into_iter().enumerate() {
            let capture = rig.path(&format!("p{port}.sent.pcap"));
            command += &format!(
                " -- set interface p{port} type=dummy ofport_request={port} \
                 options:{end}:wire{wire} options:tx_pcap={capture:?}"
            );
        }
        rig.ovs(&command);
    }
    wait_until("the bond is up", || {
        rig.pass(100);
        let bond = rig.ovs("appctl bond/show br0-bond");
        Ok((bond.matches(": enabled\n  ").count() >= 2 && !bond.contains("may_enable: false"))
            .then_some(()))
    })
    .unwrap();
    rig
}
