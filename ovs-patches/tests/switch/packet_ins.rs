//! What reaches a controller, and what the monitor says has.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use ofpp_wire::control::{Envelope, QueryKey, Request};
use varanus_sandbox::wait_until;

use crate::controller::Controller;
use crate::rig::{Rig, packet};

#[test]
fn an_expired_ttl_is_a_drop_unless_a_controller_asks_for_the_packet() {
    let rig = Rig::new(2, "ip,actions=dec_ttl,2");
    let mut recorder = rig.record("br0");
    let mut controller = Controller::connect(&rig.management_socket("br0"));
    let expire = || rig.send_frames(1, [packet(1).ttl(1).bytes()]);
    expire();
    assert_eq!(controller.packet_ins().len(), 0);
    assert_eq!(recorder.passages(), ["#1 1 -> drop"]);

    controller.ask_for_expired();
    expire();
    assert_eq!(controller.packet_ins().len(), 1);
    assert_eq!(recorder.passages(), ["#1 1 -> controller"]);
}

#[test]
fn a_miss_that_no_controller_takes_is_a_drop() {
    let rig = Rig::new(1, "");
    rig.ovs("ofctl -OOpenFlow11 mod-table br0 0 controller");
    let mut recorder = rig.record("br0");
    rig.send(1, [1]);
    assert!(rig.cached_actions().concat().contains("controller("), "the datapath hands it over");
    assert_eq!(recorder.passages(), ["#1 1 -> drop"]);
}

#[test]
fn a_monitor_that_speaks_openflow_10_causes_no_packet_ins() {
    let rig = Rig::new(1, "");
    rig.ovs("vsctl set bridge br0 protocols=OpenFlow10");
    // Unlike the runtime, this asks for nothing special; nor did the first release's.
    let mut connection = UnixStream::connect(rig.management_socket("br0")).unwrap();
    let hello = [1, 0, 0, 8, 0, 0, 0, 0];
    let envelope = Envelope { openflow: 1, version: 1, xid: 0, key: QueryKey::default() };
    connection.write_all(&[&hello[..], &Request::Features.encode(&envelope)].concat()).unwrap();
    connection.read_exact(&mut [0; 8 + Envelope::LEN]).unwrap();

    rig.send(1, [1]);
    assert_eq!(rig.cached_actions(), ["drop"]);
    assert!(!rig.log().contains("unknown vendor"), "{}", rig.log());
}

#[test]
fn packet_ins_that_a_rate_limit_discards_are_a_gap() {
    let rig = Rig::new(1, "");
    let socket = rig.path("br0.limited");
    rig.set_controller("br0", &format!("punix:{}", socket.display())).unwrap();
    rig.ovs("vsctl set controller br0 controller_rate_limit=100 controller_burst_limit=25");
    rig.flows("br0", "actions=controller");
    let mut controller = Controller::connect(&socket);
    let mut monitor = rig.monitor("br0");
    monitor.install("see e: egress | e.outPt = drop");

    rig.send(1, 1..=20);
    let mut received = 0;
    wait_until("those within the limit are sent", || {
        rig.pass(100);
        received += controller.packet_ins().len();
        Ok((received == 20).then_some(()))
    })
    .unwrap();
    assert!(!monitor.had_gap());

    rig.send(1, 1..=200);
    assert!(controller.packet_ins().len() < 200);
    let cause = monitor.next_gap();
    assert!(cause.contains("rate limit discarded packet-ins"), "{cause}");
}

#[test]
fn a_frame_that_the_switch_consumes_is_a_drop() {
    let rig = Rig::new(2, "actions=flood");
    rig.ovs("vsctl set interface p1 lldp:enable=true");
    let mut monitor = rig.monitor("br0");
    monitor.install("see a: arrival | a.inPt = 1; see e: egress same | e.outPt = drop");
    let lldp = [&[1, 0x80, 0xc2, 0, 0, 0x0e, 2, 0, 0, 0, 0, 1, 0x88, 0xcc][..], &[0; 46]].concat();
    rig.send_frames(1, [lldp]);
    assert_eq!((monitor.packets_matched().len(), rig.left_by(2).len()), (1, 0));
}
