//! Reaching a switch, and a query's life there when nothing goes wrong.

use std::future::poll_fn;
use std::net::{IpAddr, Ipv4Addr};
use std::pin::Pin;

use futures_core::Stream;
use ofpp_wire::control::{MAX_BODY, encode_tree};
use varanus::runtime::{ErrorKind, Event, Monitor, Switch};
use varanus::{Port, varanus};
use varanus_sandbox::{Build, Options, Packet, wait_until};

use crate::lab::{Lab, datagram, every_packet, number_after, patient, skip, soon};
use crate::program::Program;

varanus! {
    query ReplyLost {
        see out:   arrival | out.inPt = 1;
        see back:  arrival within 1h | back.nwSrc = out.nwDst, back.tpDst = out.tpSrc;
        see leave: egress same | leave.outPt != 1
    }
}

async fn names(switch: &Switch) -> Vec<String> {
    switch.list().await.unwrap().into_iter().map(|listed| listed.name).collect()
}

async fn install_match_list_and_remove(lab: &Lab, switch: &Switch) {
    let id = lab.vsctl(&["get", "bridge", "br0", "datapath_id"]).unwrap();
    assert_eq!(format!("\"{:016x}\"\n", switch.datapath_id().unwrap()), id);

    let mut events = soon(switch.install(ReplyLost::query())).await.unwrap();
    let (request, reply) = (datagram(7).bytes(), datagram(7).reply().bytes());
    lab.inject("p1", [request]).unwrap();
    lab.inject("p2", [&reply]).unwrap();
    let event = soon(poll_fn(|cx| Pin::new(&mut events).poll_next(cx))).await;
    let Some(Event::Match(lost)) = event else { panic!("not a match: {event:?}") };
    assert_eq!((lost.back.nw_src, lost.back.tp_dst), (IpAddr::from([10, 0, 0, 2]), 7));
    assert_eq!((lost.leave.out_pt, lost.headers()), (Port::DROP, &reply[..]));

    assert_eq!(names(switch).await, ["reply_lost"]);
    let [status] = &switch.statistics().await.unwrap()[..] else { panic!("not one query") };
    assert_eq!((status.statistics.packets, status.delivered, status.lost), (2, 1, 0));
    events.remove().await.unwrap();
    assert_eq!(names(switch).await, [""; 0]);
    assert!(lab.show().contains("no queries"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_runs_over_the_management_socket() {
    let lab = Lab::new();
    install_match_list_and_remove(&lab, &lab.connect().await).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_runs_over_tcp_to_a_switch_that_listens() {
    let lab = Lab::on_loopback();
    lab.set_controller("br0", "ptcp:0:127.0.0.1").unwrap();
    let label = "listening on port ";
    let logged = || Ok(Some(lab.log()).filter(|log| log.contains(label)));
    let port = number_after(label, &wait_until("the switch listens", logged).unwrap());
    let switch = Monitor::new(patient()).connect(&format!("tcp:127.0.0.1:{port}")).await.unwrap();
    install_match_list_and_remove(&lab, &switch).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_runs_on_a_switch_that_connects_to_us() {
    let (lab, monitor) = (Lab::on_loopback(), Monitor::new(patient()));
    let target = monitor.listen("ptcp:0").await.unwrap();
    assert!(target.starts_with("tcp:127.0.0.1:"), "{target}");
    lab.add_service_controller("br0", &target);
    install_match_list_and_remove(&lab, &soon(monitor.accept()).await.unwrap()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_for_all_reaches_switches_that_come_later_and_each_match_names_its_own() {
    let (lab, monitor) = (Lab::new(), Monitor::new(patient()));
    let mut notices = monitor.install([every_packet()]).unwrap();
    let target = monitor.listen(&lab.listening_address("monitor")).await.unwrap();
    for (id, protocol) in [(1, "OpenFlow10"), (2, "OpenFlow13"), (3, "OpenFlow15")] {
        let (bridge, port, name) = (format!("s{id}"), format!("s{id}p"), format!("{id:016x}"));
        lab.add_bridge(&bridge).unwrap();
        lab.add_dummy_port(&bridge, &port, 1).unwrap();
        let settings =
            [format!("other_config:datapath-id={name}"), format!("protocols={protocol}")];
        lab.vsctl(&["set", "bridge", &bridge, &settings[0], &settings[1]]).unwrap();
        lab.set_controller(&bridge, &target).unwrap();
        assert_eq!(soon(notices.next()).await.unwrap().event(), &Event::Installed);
        lab.inject(&port, [datagram(1).bytes()]).unwrap();
        let notice = soon(notices.next()).await.unwrap();
        assert!(matches!(notice.event(), Event::Match(_)), "{notice:?}");
        assert_eq!((notice.switch(), notice.datapath_id()), (&*name, Some(id)));
    }
    monitor.close().await;
    assert!(!lab.appctl(&["ofpp/show"]).unwrap().contains("every_packet"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tree_of_many_messages_installs_whole() {
    let lab = Lab::new();
    let blocked: Vec<_> = (0..100_000).map(|n| Ipv4Addr::from(0x0b00_0000 + 2 * n)).collect();
    let query = varanus! { see p: arrival | p.nwSrc in {blocked} };
    assert!(encode_tree(query.tree()).unwrap().len() > 10 * MAX_BODY);
    let mut events = lab.connect().await.install(query).await.unwrap();

    let sources = [blocked[0], Ipv4Addr::new(11, 0, 0, 1), blocked[99_999]];
    let frames = sources.map(|source| Packet::udp((source, 1), ([10, 0, 0, 2], 9)).bytes());
    lab.inject("p1", frames).unwrap();
    for packet in [1, 3] {
        let event = soon(events.next()).await.unwrap();
        assert_eq!(event.map(|found| found.packet()), Event::Match(Some(packet)));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_stock_switch_gets_an_error_that_says_how_to_build_the_patched_one() {
    let lab = Lab::with(Options::default().build(Build::Stock));
    let monitor = Monitor::new(patient());
    let error = monitor.connect(&lab.target()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unpatched);
    assert!(error.to_string().contains("`ovs-patches/build`"), "{error}");
    assert!(monitor.switches().is_empty());

    lab.set_controller("br0", &monitor.listen(&lab.listening_address("in")).await.unwrap())
        .unwrap();
    let accepted = soon(monitor.accept()).await.unwrap();
    let error = soon(accepted.install(every_packet())).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unpatched, "{error}");
}

async fn assert_refused(lab: &Lab, bridge: &str, cause: &str) {
    let target = format!("unix:{}", lab.management_socket(bridge).display());
    let switch = Monitor::new(patient()).connect(&target).await.unwrap();
    let error = switch.install(every_packet()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unmonitorable);
    assert!(error.to_string().contains(cause), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bridge_with_hardware_offload_is_refused_with_the_cause() {
    let lab = Lab::new();
    lab.vsctl(&["set", "open_vswitch", ".", "other_config:hw-offload=true"]).unwrap();
    assert_refused(&lab, "br0", "hardware offload is on").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bridge_on_the_kernel_datapath_is_refused_with_the_cause() {
    if !std::path::Path::new("/sys/module/openvswitch").exists() {
        return skip("this kernel has no openvswitch module loaded");
    }
    let lab = Lab::new();
    // Outside a namespace, the switch would take over the machine's own kernel datapath.
    if !lab.can_add_hosts() {
        return skip("network namespaces are not allowed");
    }
    // The sandbox's own switch has that datapath disabled.
    lab.kill_switch();
    let mut switch = lab.command("ovs-vswitchd");
    switch.args(["--enable-dummy", "--disable-system-route", "-vsyslog:off"]);
    let _switch = Program::start(switch);
    lab.vsctl(&["add-br", "kernel", "--", "set", "bridge", "kernel", "datapath_type=system"])
        .unwrap();
    assert_refused(&lab, "kernel", "the bridge uses the kernel datapath").await;
    let _beside_it = lab.connect().await.install(every_packet()).await.unwrap();
}
