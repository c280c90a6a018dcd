//! Tunnel ports, and the bridge that carries their packets.

use crate::rig::{Rig, assert_fate, packet};

const REMOTE_MAC: &str = "02:00:00:00:00:99";

/// Bridge `wire` has our end's address, and one port.
pub fn add_wire(rig: &Rig, port: u16) {
    let flows = format!("in_port=local,actions={port}\nin_port={port},actions=local");
    rig.bridge("wire", [port], &flows);
    rig.ovs("vsctl set bridge wire other_config:hwaddr=02:00:00:00:00:98");
    rig.ovs("appctl netdev-dummy/ip4addr wire 192.0.2.1/24");
    rig.ovs("appctl ovs/route/add 192.0.2.0/24 wire");
}

pub fn add_tunnel(rig: &Rig, bridge: &str, port: u16, settings: &str) {
    let settings = format!("{settings} options:remote_ip=192.0.2.2 options:key=flow");
    let settings: Vec<_> = settings.split(' ').collect();
    rig.add_port(bridge, &format!("p{port}"), port, &settings).unwrap();
}

pub fn resolve_far_end(rig: &Rig) {
    rig.ovs(&format!("appctl tnl/neigh/set wire 192.0.2.2 {REMOTE_MAC}"));
}

/// `br0` has port 1 and a tunnel as port 2. Bridge `wire` has port 3.
pub fn tunnelled(settings: &str, flows: &str) -> Rig {
    let rig = Rig::new(1, "");
    add_wire(&rig, 3);
    add_tunnel(&rig, "br0", 2, settings);
    resolve_far_end(&rig);
    rig.flows("br0", flows);
    rig
}

/// A frame that we put on the wire, as if the far end had sent it.
pub fn reflect(mut frame: Vec<u8>) -> Vec<u8> {
    let tag = if frame[12] == 0x81 { 4 } else { 0 };
    let (macs, addresses) = (0..12, 26 + tag..34 + tag);
    frame[macs].rotate_left(6);
    frame[addresses].rotate_left(4);
    frame
}

fn bounce(rig: &Rig) {
    rig.send_frames(3, rig.left_by(3).pop().map(reflect));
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

#[test]
fn a_packet_that_the_wire_drops_is_seen_there_and_is_mirrored_without_the_tunnels_header() {
    let rig = tunnelled("type=vxlan", "actions=2");
    rig.add_dummy_port("br0", "p4", 4).unwrap();
    rig.ovs(
        "vsctl -- --id=@2 get port p2 -- --id=@4 get port p4 \
         -- --id=@m create mirror name=m select-dst-port=@2 output-port=@4 \
         -- set bridge br0 mirrors=@m",
    );
    rig.flows("wire", "");
    let mut outer = rig.monitor("wire");
    outer.install(
        "see a: arrival udp | a.inPt = local, a.nwDst = 192.0.2.2, a.tpDst = 4789, a.length = 92;
         see e: egress same | e.outPt = drop",
    );
    assert_fate(&rig, "2 4");
    assert_eq!(rig.left_by(4), [packet(1).bytes(), packet(1).bytes()]);
    assert_eq!(outer.packets_matched(), [1, 2]);
}

/// `br0` has port 1, port 2, and this many tunnels, all through one gateway on `wire`.
fn with_peers(peers: usize, flows: &str) -> Rig {
    let rig = Rig::new(2, "");
    add_wire(&rig, 3);
    rig.ovs("appctl ovs/route/add 198.18.0.0/16 wire 192.0.2.2");
    let ports = (0..peers).map(|peer| {
        let address = format!("198.18.{}.{}", peer / 250, peer % 250 + 1);
        format!(" -- add-port br0 t{peer} -- set interface t{peer} type=vxlan options:remote_ip={address}")
    });
    rig.ovs(&format!("vsctl {}", ports.collect::<String>()));
    resolve_far_end(&rig);
    rig.flows("br0", flows);
    rig
}

#[test]
fn a_flood_to_500_peers_is_sent_and_seen_whole() {
    let rig = with_peers(500, "");
    let mut outer = rig.monitor("wire");
    outer.install("see a: arrival | a.inPt = local; see e: egress same | e.outPt = 3");
    for (round, actions) in ["flood", "clone(ct(commit),flood),2"].into_iter().enumerate() {
        rig.flows("br0", &format!("ip,actions={actions}"));
        rig.send(1, [1]);
        rig.send(1, [1]);
        assert_eq!(rig.left_by(3).len(), 1000 * (round + 1), "{actions}");
        assert_eq!(outer.packets_matched().len(), 1000, "{actions}");
    }
}

#[test]
fn where_marks_cannot_fit_every_copy_is_sent_and_the_passage_is_a_gap() {
    let rig = with_peers(700, "ip,actions=clone(ct(commit),flood),2");
    let mut monitor = rig.monitor("br0");
    monitor.install("see a: arrival");
    rig.send(1, [1]);
    assert_eq!((rig.left_by(3).len(), rig.left_by(2).len()), (700, 2));
    let cause = monitor.next_gap();
    assert!(cause.contains("no room to mark"), "{cause}");
    assert_eq!(monitor.packets_seen(), [0]);
}
