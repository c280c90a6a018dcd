//! Why a packet, or one copy of it, went no further.

use varanus_sandbox::{Build, wait_until};

use crate::recorder::Monitor;
use crate::rig::{Rig, packet};
use crate::tunnels::tunnelled;

struct Losses(Monitor);

impl Losses {
    fn of(rig: &Rig, bridge: &str) -> Losses {
        let mut monitor = rig.monitor(bridge);
        monitor.install("see e: egress | has e.dropReason, has e.outPt, not e.injected");
        Losses(monitor)
    }

    /// Those since the last call, as `drop rule: table 0, cookie 0x7`.
    fn since(&mut self) -> Vec<String> {
        let describe = |found: ofpp_wire::Match| {
            let port = found.get("e", ofpp_wire::Field::OutPt).unwrap();
            format!("{port} {}: {}", found.drop_reason().unwrap(), found.drop_words().unwrap_or(""))
        };
        self.0.matches().into_iter().map(describe).collect()
    }
}

/// Checks a frame from port 1: first by an upcall, then from the cache.
#[track_caller]
fn assert_lost(rig: &Rig, bridge: &str, frame: Vec<u8>, loss: &str) {
    let mut losses = Losses::of(rig, bridge);
    rig.send_frames(1, [frame.clone()]);
    rig.send_frames(1, [frame]);
    assert_eq!(losses.since(), [loss; 2]);
}

#[test]
fn a_pipelines_drop_names_the_last_table_and_its_rules_cookie() {
    let rig = Rig::new(2, "");
    for (flows, loss) in [
        ("", "miss: table 0"),
        ("cookie=0x7,actions=drop", "rule: table 0, cookie 0x7"),
        ("actions=resubmit(,3)", "miss: table 3"),
        ("actions=goto_table:9\ntable=9,cookie=0x1122334455667788,actions=drop", {
            "rule: table 9, cookie 0x1122334455667788"
        }),
        ("ip,actions=ct(table=1)\ntable=1,cookie=2,actions=drop", "rule: table 1, cookie 0x2"),
        ("cookie=3,ip,actions=dec_ttl,2", "ttl: table 0, cookie 0x3"),
        ("actions=2,resubmit(,0)", "other: translation failed"),
    ] {
        rig.flows("br0", flows);
        assert_lost(&rig, "br0", packet(1).ttl(1).bytes(), &format!("drop {loss}"));
    }
}

#[test]
fn a_drop_that_was_cached_before_the_query_has_its_reason() {
    let rig = Rig::new(1, "cookie=0x7,actions=drop");
    rig.send(1, [1]);
    assert_lost(&rig, "br0", packet(1).bytes(), "drop rule: table 0, cookie 0x7");
}

#[test]
fn a_drop_beyond_a_patch_port_has_the_far_bridges_rule() {
    let rig = Rig::new(2, "cookie=1,ip,actions=dec_ttl,5,2");
    rig.bridge("br1", [], "cookie=2,actions=drop");
    rig.patch(("br0", 5), ("br1", 6));
    let mut near = Losses::of(&rig, "br0");
    assert_lost(&rig, "br1", packet(1).bytes(), "drop rule: table 0, cookie 0x2");
    assert_eq!(near.since(), [""; 0]);
}

#[test]
fn only_the_packets_over_a_meter_are_its_drops() {
    let rig = Rig::new(1, "");
    rig.ovs("ofctl add-meter br0 meter=1,pktps,burst,band=type=drop,rate=1,burst_size=2");
    rig.flows("br0", "actions=meter:1,goto_table:1");
    let mut losses = Losses::of(&rig, "br0");
    rig.pass(10_000);
    rig.send(1, [1]);
    rig.send(1, 2..=3);
    let (missed, metered) = ("drop miss: table 1", "drop meter: over a meter's rate");
    assert_eq!(losses.since(), [missed, missed, metered]);
}

#[test]
fn a_tunnel_says_whether_it_lacks_a_neighbour_or_a_route() {
    let rig = tunnelled("type=vxlan", "actions=2");
    rig.ovs("appctl tnl/neigh/flush");
    let frame = packet(1).bytes();
    assert_lost(
        &rig,
        "br0",
        frame.clone(),
        "drop neighbour: the tunnel's next hop is not resolved",
    );
    rig.ovs("vsctl set interface p2 options:remote_ip=203.0.113.1");
    rig.flows("br0", "actions=2");
    assert_lost(&rig, "br0", frame, "drop no_route: no route to the tunnel's far end");
}

#[test]
fn a_packet_in_that_nobody_takes_was_not_sent() {
    let rig = Rig::new(1, "actions=controller");
    let loss = "controller link_down: no controller takes this packet-in";
    assert_lost(&rig, "br0", packet(1).bytes(), loss);
}

#[test]
fn a_copy_over_the_mtu_is_lost_and_so_is_the_rest_of_its_batch() {
    let rig = Rig::new(3, "actions=2,3");
    rig.ovs("vsctl set interface p2 mtu_request=600");
    rig.send(1, [1]);
    let mut losses = Losses::of(&rig, "br0");
    rig.send_frames(1, [0, 573, 0].map(|size| packet(1).payload(vec![0; size]).bytes()));
    let lost = ["2 too_big: over the port's MTU", "2 other: the port failed to send its batch"];
    assert_eq!(losses.since(), lost);
    assert_eq!((rig.left_by(2).len(), rig.left_by(3).len()), (2, 4));
}

#[test]
fn a_veth_loses_copies_over_its_mtu_and_all_while_its_link_is_down() {
    let rig = Rig::running(Build::Patched, 1, "in_port=1,actions=2");
    let host = rig.add_host("br0", "h2", 2, "10.0.0.2/24").unwrap();
    rig.flows("br0", "in_port=1,actions=2\nin_port=2,actions=1");
    let await_link = |state: &str| {
        let ask = || rig.vsctl(&["get", "interface", "h2", "link_state"]);
        wait_until("the link changes", || Ok((ask()?.trim() == state).then_some(()))).unwrap();
    };
    await_link("up");
    let mut losses = Losses::of(&rig, "br0");
    rig.send_frames(1, [1472, 1473].map(|size| packet(1).payload(vec![0; size]).bytes()));
    assert_eq!(losses.since(), ["2 too_big: over the port's MTU"]);

    host.run("ip link set dev eth0 down").unwrap();
    await_link("down");
    rig.send(1, [1]);
    assert_eq!(losses.since(), ["2 link_down: the port's link is down"]);
}
