//! Tunnel ports, and the bridge that carries their packets.

use crate::rig::{Rig, assert_fate, packet};

const REMOTE_MAC: &str = "02:00:00:00:00:99";

/// `br0` has port 1 and a tunnel as port 2. Bridge `wire` has our end's address, and port 3.
fn tunnelled(settings: &str, flows: &str) -> Rig {
    let rig = Rig::new(1, "");
    rig.bridge("wire", [3], "in_port=local,actions=3\nin_port=3,actions=local");
    rig.ovs("appctl netdev-dummy/ip4addr wire 192.0.2.1/24");
    rig.ovs("appctl ovs/route/add 192.0.2.0/24 wire");
    let settings = format!("{settings} options:remote_ip=192.0.2.2 options:key=flow");
    rig.add_port("br0", "tunnel", 2, &settings.split(' ').collect::<Vec<_>>()).unwrap();
    rig.ovs(&format!("appctl tnl/neigh/set wire 192.0.2.2 {REMOTE_MAC}"));
    rig.flows("br0", flows);
    rig
}

/// The last packet that we put on the wire, as if the far end had sent it.
fn bounce(rig: &Rig) {
    let mut frame = rig.left_by(3).pop().unwrap();
    let (macs, addresses) = (0..12, 26..34);
    frame[macs].rotate_left(6);
    frame[addresses].rotate_left(4);
    rig.send_frames(3, [frame]);
}

/// The outer packet's source port is a hash, so it is no use as a name.
fn unnamed(passages: Vec<String>) -> Vec<String> {
    passages.iter().map(|passage| passage.split_once(' ').unwrap().1.into()).collect()
}

#[test]
fn a_tunnel_port_has_arrivals_and_egresses_like_any_other() {
    for kind in ["type=vxlan", "type=geneve"] {
        let rig = tunnelled(kind, "in_port=1,actions=set_tunnel:77,2,local\nin_port=2,actions=1");
        let (mut inner, mut outer) = (rig.record("br0"), rig.record("wire"));
        for _first_then_cached in 0..2 {
            rig.send(1, [1]);
            bounce(&rig);
            assert_eq!(inner.passages(), ["#1 1 -> 2{tunId=77} local", "#1 2{tunId=77} -> 1"]);
            assert_eq!(unnamed(outer.passages()), ["local -> 3", "3 -> local"], "{kind}");
        }
        assert_eq!(rig.left_by(1), [packet(1).bytes(), packet(1).bytes()]);
    }
}

#[test]
fn a_packet_from_a_tunnel_is_one_passage_whatever_becomes_of_it() {
    for (actions, fate) in [
        ("drop", "drop"),
        ("1,resubmit(,0)", "drop"),
        ("debug_slow,1", "1"),
        ("ct(table=1)\ntable=1,actions=1", "1"),
    ] {
        let flows = format!("in_port=1,actions=2\nin_port=2,ip,actions={actions}");
        let rig = tunnelled("type=vxlan", &flows);
        rig.send(1, [1]);
        let mut recorder = rig.record("br0");
        bounce(&rig);
        bounce(&rig);
        assert_eq!(recorder.passages(), [(); 2].map(|()| format!("#1 2 -> {fate}")), "{actions}");
    }
}

#[test]
fn a_flood_reaches_a_tunnel() {
    assert_fate(&tunnelled("type=geneve", "actions=flood"), "2{flooded} local{flooded}");
}

#[test]
fn a_layer_3_tunnel_carries_packets_without_an_ethernet_header() {
    let flows = "in_port=1,actions=2\nin_port=2,actions=1";
    let rig = tunnelled("type=gre options:packet_type=legacy_l3", flows);
    let mut recorder = rig.record("br0");
    rig.send(1, [1]);
    bounce(&rig);
    assert_eq!(recorder.passages(), ["#1 1 -> 2{length=28}", "#1 2 -> 1{length=42}"]);
}

#[test]
fn a_packet_that_waits_for_the_far_ends_address_is_a_drop() {
    let rig = tunnelled("type=vxlan", "actions=2");
    rig.ovs("appctl tnl/neigh/flush");
    let (mut inner, mut outer) = (rig.record("br0"), rig.record("wire"));
    rig.send(1, [1]);
    assert_eq!(inner.passages(), ["#1 1 -> drop"]);
    assert_eq!(outer.passages(), ["local{injected} -> 3"], "the switch's ARP request");
}
