//! The OpenFlow 1.3 of a small controller.

use std::time::Duration;

use varanus::Port;
use varanus::openflow::{
    Action, Connection, FlowMatch, FlowMod, Listener, Message, PacketOut, oxm, port,
};
use varanus::runtime::{ErrorKind, Options};

use crate::lab::{Lab, datagram, patient, soon};

async fn control(lab: &Lab) -> Connection {
    let mut listener = Listener::bind("ptcp:0", patient()).await.unwrap();
    lab.set_controller("br0", listener.target()).unwrap();
    soon(listener.accept()).await.unwrap()
}

async fn next(switch: &mut Connection) -> Message {
    soon(switch.recv()).await.unwrap().1
}

async fn ask(switch: &mut Connection, request: impl Into<Message>) -> Message {
    let asked = switch.send(request).await.unwrap();
    let (xid, reply) = soon(switch.recv()).await.unwrap();
    assert_eq!(xid, asked, "{reply:?}");
    reply
}

#[tokio::test(flavor = "multi_thread")]
async fn the_switch_describes_itself_and_its_ports_and_reports_their_changes() {
    let lab = Lab::on_loopback();
    lab.vsctl(&["set", "bridge", "br0", "other_config:datapath-id=0123456789abcdef"]).unwrap();
    let switch = &mut control(&lab).await;
    let Message::FeaturesReply(features) = ask(switch, Message::FeaturesRequest).await else {
        panic!("not the features")
    };
    assert_eq!((features.datapath_id, features.tables), (0x0123_4567_89ab_cdef, 254));
    assert_eq!(switch.datapath_id(), features.datapath_id);

    let Message::PortsReply { ports, more: false } = ask(switch, Message::PortsRequest).await
    else {
        panic!("not all the ports")
    };
    let mut ports: Vec<_> = ports.iter().map(|it| format!("{} {}", it.port, it.name())).collect();
    ports.sort();
    assert_eq!(ports, ["1 p1", "2 p2", "local br0"]);

    let mut change = async || match next(switch).await {
        Message::PortStatus(status) => (status.reason, status.port.name(), status.port.is_up()),
        other => panic!("not a port's status: {other:?}"),
    };
    lab.add_dummy_port("br0", "p3", 3).unwrap();
    assert_eq!(change().await, (0, "p3".into(), true));
    lab.ofctl(&["mod-port", "br0", "3", "down"]).unwrap();
    while change().await != (2, "p3".into(), false) {}
    lab.vsctl(&["del-port", "p3"]).unwrap();
    while change().await != (1, "p3".into(), false) {}
}

#[tokio::test(flavor = "multi_thread")]
async fn flows_are_added_as_written_and_their_removal_is_reported() {
    let lab = Lab::on_loopback();
    let switch = &mut control(&lab).await;
    let web = FlowMatch::new().with(oxm::ETH_TYPE, 0x0800).with(oxm::IP_PROTO, 6);
    let web = web.with(oxm::TCP_DST, 80);
    let actions = [Action::DecNwTtl, Action::set_field(oxm::TCP_DST, 8080), Action::output(2)];
    let flow = FlowMod::add(web.clone()).table(3).priority(9).hard_timeout(600).report_removal();
    switch.send(flow.apply(actions).goto_table(4)).await.unwrap();
    switch.barrier().await.unwrap();
    assert_eq!(
        lab.ofctl(&["dump-flows", "--no-stats", "br0", "table=3"]).unwrap().trim(),
        "table=3, hard_timeout=600, send_flow_rem priority=9,tcp,tp_dst=80 \
         actions=dec_ttl,set_field:8080->tcp_dst,output:2,goto_table:4"
    );

    switch.send(FlowMod::delete(web.clone())).await.unwrap();
    let Message::FlowRemoved(removed) = next(switch).await else { panic!("not a removal") };
    assert_eq!((removed.table, removed.priority, removed.reason, removed.fields), (3, 9, 2, web));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_comes_in_and_goes_out_again() {
    let lab = Lab::on_loopback();
    lab.add_dummy_port("br0", "p3", 3).unwrap();
    let switch = &mut control(&lab).await;
    let all = FlowMod::add(FlowMatch::new()).priority(0xffff);
    switch.send(all.apply([Action::output(Port::CONTROLLER)])).await.unwrap();
    switch.barrier().await.unwrap();

    let (theirs, ours) = (datagram(1).bytes(), datagram(2).bytes());
    lab.inject("p2", [&theirs]).unwrap();
    let Message::PacketIn(packet) = next(switch).await else { panic!("not a packet-in") };
    assert_eq!((packet.in_port(), &packet.data), (Port::new(2), &theirs));
    switch.send(packet.resume([Action::output(port::ALL)])).await.unwrap();
    switch.send(PacketOut::new(ours.clone(), [Action::output(3)])).await.unwrap();
    switch.barrier().await.unwrap();
    assert_eq!((lab.sent("p3").unwrap(), lab.forwarded()), (vec![theirs, ours], 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_is_an_error_message_or_the_barriers_error_and_unknown_messages_pass_whole() {
    let lab = Lab::on_loopback();
    let switch = &mut control(&lab).await;
    let port_without_protocol = FlowMod::add(FlowMatch::new().with(oxm::TCP_DST, 80));
    let Message::Error(error) = ask(switch, port_without_protocol.clone()).await else {
        panic!("not refused")
    };
    assert_eq!((error.kind, error.code), (4, 9), "OFPET_BAD_MATCH, OFPBMC_BAD_PREREQ");
    switch.send(port_without_protocol).await.unwrap();
    assert_eq!(switch.barrier().await.unwrap_err().kind(), ErrorKind::Refused);
    assert_eq!(ask(switch, Message::BarrierRequest).await, Message::BarrierReply);

    let configuration = |kind, body: &[u8]| Message::Other { version: 4, kind, body: body.into() };
    switch.send(configuration(9, &[0, 0, 1, 2])).await.unwrap();
    assert_eq!(ask(switch, configuration(7, &[])).await, configuration(8, &[0, 0, 1, 2]));
}

#[tokio::test(flavor = "multi_thread")]
async fn echoes_keep_an_idle_connection_open_from_either_end() {
    let lab = Lab::on_loopback();
    let echoes = |direction: &str| lab.log().matches(direction).count();
    lab.appctl(&["vlog/set", "vconn:console:dbg"]).unwrap();
    lab.appctl(&["vlog/disable-rate-limit", "vconn"]).unwrap();
    let idle_until = async |switch: &mut Connection, logged: &str, poke: &dyn Fn()| {
        while echoes(logged) < 2 {
            poke();
            let idle = tokio::time::timeout(Duration::from_millis(200), switch.recv()).await;
            assert!(idle.is_err(), "{idle:?}");
        }
        switch.barrier().await.unwrap();
    };

    // The switch probes a controller after five seconds, and gives up after five more.
    let switch = &mut control(&lab).await;
    lab.stop_clock().unwrap();
    let probe_once = || {
        if echoes("sent (Success): OFPT_ECHO_REQUEST") == echoes("received: OFPT_ECHO_REPLY") {
            lab.warp(Duration::from_secs(2)).unwrap();
        }
    };
    soon(idle_until(switch, "received: OFPT_ECHO_REPLY", &probe_once)).await;

    let probing = Options::default().keep_alive(Duration::from_secs(2));
    let switch = &mut Connection::connect(&lab.target(), probing).await.unwrap();
    soon(idle_until(switch, "sent (Success): OFPT_ECHO_REPLY", &|| ())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bridge_without_openflow_13_fails_the_hello_with_the_remedy() {
    let lab = Lab::on_loopback();
    lab.vsctl(&["set", "bridge", "br0", "protocols=OpenFlow10,OpenFlow14"]).unwrap();
    let error = Connection::connect(&lab.target(), patient()).await.unwrap_err();
    assert!(error.to_string().contains("add OpenFlow13"), "{error}");
}
