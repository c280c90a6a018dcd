//! Bridges joined by patch ports.

use crate::rig::{Rig, assert_fate};

/// Ports 1 and 2 on `br0`, 3 and 4 on `br1`, and a patch from 5 on the first to 6 on the second.
fn joined(first: &str, second: &str) -> Rig {
    let rig = Rig::new(2, first);
    rig.bridge("br1", 3..=4, second);
    rig.patch(("br0", 5), ("br1", 6));
    rig
}

#[test]
fn each_bridge_sees_its_own_passage() {
    let rig = joined("ip,actions=dec_ttl,5,2", "ip,actions=dec_ttl,3");
    let mut second = rig.record("br1");
    assert_fate(&rig, "2{nwTtl=63} 5{nwTtl=63}");
    assert_eq!(second.passages(), ["#1 6 -> 3{nwTtl=62}"; 2]);
}

#[test]
fn a_drop_beyond_a_patch_port_belongs_to_the_far_bridge() {
    let rig = joined("actions=5", "");
    let mut second = rig.record("br1");
    assert_fate(&rig, "5");
    assert_eq!(second.passages(), ["#1 6 -> drop"; 2]);
}

#[test]
fn a_flood_stops_being_one_at_the_far_bridge() {
    let rig = joined("actions=flood", "actions=3");
    let mut second = rig.record("br1");
    assert_fate(&rig, "2{flooded} 5{flooded} local{flooded}");
    assert_eq!(second.passages(), ["#1 6 -> 3"; 2]);
}

#[test]
fn recirculation_and_packet_ins_in_an_unmonitored_bridge_are_not_ours() {
    let rig = joined("actions=5,2", "table=0,ip,actions=ct(table=1)\ntable=1,actions=3,controller");
    assert_fate(&rig, "2 5");
    assert_eq!(rig.left_by(3).len(), 2);
}

#[test]
fn a_packet_that_comes_back_makes_a_second_passage() {
    let rig =
        joined("in_port=1,actions=5,local\nin_port=5,actions=2", "ip,actions=dec_ttl,in_port");
    let mut recorder = rig.record("br0");
    rig.send(1, [1]);
    assert_eq!(recorder.passages(), ["#1 1 -> 5 local", "#1 5 -> 2"]);
}

#[test]
fn packets_cached_before_the_first_query_are_seen_crossing() {
    let rig = joined("actions=5", "actions=3");
    rig.send(1, [1]);
    assert_eq!(rig.cached_actions(), ["p3"]);
    let mut second = rig.record("br1");
    rig.send(1, [1]);
    assert_eq!(second.passages(), ["#1 6 -> 3"]);
}

#[test]
fn a_patch_port_added_later_is_seen() {
    let rig = Rig::new(1, "actions=5");
    let mut recorder = rig.record("br0");
    rig.send(1, [1]);
    rig.bridge("br1", [3], "actions=3");
    rig.patch(("br0", 5), ("br1", 6));
    rig.ovs("appctl revalidator/purge");
    rig.send(1, [2]);
    assert_eq!(recorder.passages(), ["#1 1 -> drop", "#2 1 -> 5"]);
}

#[test]
fn a_drop_beyond_a_patch_port_is_counted_as_the_pipelines() {
    let rig = joined("ip,actions=dec_ttl,5", "");
    assert_fate(&rig, "5{nwTtl=63}");
    // The counters are added up once a second.
    rig.pass(2000);
    assert_eq!(rig.ovs("appctl coverage/read-counter drop_action_of_pipeline").trim(), "2");
}
