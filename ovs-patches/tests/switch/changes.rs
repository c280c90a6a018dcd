//! Ports, bridges and queries that come and go while packets flow.

use varanus_sandbox::wait_until;

use crate::recorder::Monitor;
use crate::rig::Rig;

/// Waits until the monitor's only query has seen more packets than it has now.
fn await_traffic(monitor: &mut Monitor) {
    let before = monitor.packets_seen();
    wait_until("more packets are seen", || Ok((monitor.packets_seen() > before).then_some(())))
        .unwrap();
}

#[test]
fn a_port_that_takes_another_number_is_seen_under_it() {
    let rig = Rig::new(2, "actions=all");
    let mut recorder = rig.record("br0");
    rig.ovs("vsctl set interface p2 ofport_request=4 -- set interface p1 ofport_request=3");
    rig.send(1, [1]);
    assert_eq!(recorder.passages(), ["#1 3 -> 4{flooded} local{flooded}"]);
}

#[test]
fn ports_are_deleted_and_added_under_traffic() {
    let rig = Rig::new(0, "in_port=1,actions=2");
    rig.polled_port(1, &[]);
    let mut monitor = rig.monitor("br0");
    monitor
        .install("see a: arrival; see e: egress same | (a.inPt != 1 or e.outPt not in [2, drop])");
    rig.keep_sending(1);
    for _ in 0..3 {
        rig.polled_port(2, &[]);
        await_traffic(&mut monitor);
        rig.ovs("vsctl del-port p2");
        await_traffic(&mut monitor);
    }
    rig.ovs("vsctl del-port p1");
    assert_eq!(monitor.packets_matched(), [0; 0]);
}

#[test]
fn a_monitored_bridge_is_deleted_under_traffic_and_its_neighbour_goes_on() {
    let rig = Rig::new(0, "actions=5");
    rig.polled_port(1, &[]);
    let never = "see a: arrival | a.tpSrc = 0";
    let mut staying = rig.monitor("br0");
    staying.install(never);
    rig.keep_sending(1);
    for _ in 0..3 {
        rig.bridge("br1", [], "");
        assert_eq!(rig.ovs("appctl ofpp/show br1"), "br1:\n  no queries\n");
        rig.patch(("br0", 5), ("br1", 6));
        let mut going = rig.monitor("br1");
        going.install(never);
        await_traffic(&mut going);
        rig.ovs("vsctl del-br br1 -- del-port p5");
        await_traffic(&mut staying);
    }
}

#[test]
fn queries_come_and_go_under_traffic_and_never_see_half_a_passage() {
    let rig = Rig::new(0, "actions=5");
    rig.polled_port(1, &[]);
    rig.bridge("br1", [], "actions=local");
    rig.patch(("br0", 5), ("br1", 6));
    rig.keep_sending(1);
    let mut monitor = rig.monitor("br0");
    for _ in 0..5 {
        monitor.install("see a: arrival; not see e: egress same | e.outPt = 5");
        await_traffic(&mut monitor);
        assert_eq!(monitor.packets_matched(), [0; 0]);
        monitor.remove_all();
    }
}
