//! Queries that name their ports.

use crate::rig::Rig;

#[test]
fn a_name_follows_a_port_that_is_plugged_in_again() {
    let rig = Rig::new(2, "");
    let mut monitor = rig.monitor("br0");
    monitor.install("see a: arrival | a.inPt = \"p2\"");
    rig.send(1, [1]);
    rig.send(2, [2]);

    rig.ovs("vsctl del-port p2");
    rig.add_dummy_port("br0", "p3", 2).unwrap();
    rig.add_dummy_port("br0", "p2", 7).unwrap();
    rig.send(3, [3]);
    rig.send(2, [4]);
    assert_eq!(monitor.packets_matched(), [2, 4]);
    assert_eq!(monitor.port_news, ["\"p2\" is missing", "\"p2\" is there"]);
}

#[test]
fn an_iface_id_is_a_name_from_when_it_is_set_until_it_moves() {
    let rig = Rig::new(2, "");
    rig.ovs("vsctl set interface p1 external_ids:iface-id=vm");
    let mut monitor = rig.monitor("br0");
    monitor.install("see a: arrival | a.inPt = \"vm\"");
    rig.send(1, [1]);
    rig.send(2, [2]);

    rig.ovs("vsctl clear interface p1 external_ids -- set interface p2 external_ids:iface-id=vm");
    rig.send(1, [3]);
    rig.send(2, [4]);
    assert_eq!(monitor.packets_matched(), [1, 4]);
}

#[test]
fn patch_ports_and_the_bridges_own_have_names_too() {
    let rig = Rig::new(1, "actions=5,local");
    rig.bridge("br1", [], "");
    rig.patch(("br0", 5), ("br1", 6));
    let mut monitor = rig.monitor("br0");
    monitor.install("see e: egress | e.outPt = \"p5\"");
    monitor.install("see e: egress | e.outPt = \"br0\"");
    rig.send(1, [1]);
    assert_eq!(monitor.packets_matched(), [1, 1]);
}
