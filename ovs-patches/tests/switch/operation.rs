//! Refusals, `ofpp/show`, and the promise that forwarding is as in the stock switch.

use varanus_sandbox::{Build, Options, wait_until};

use crate::rig::Rig;

const OFFLOAD: &str = "vsctl set open_vswitch . other_config:hw-offload=true";

#[test]
fn a_bridge_with_hardware_offload_is_refused_with_the_cause() {
    let rig = Rig::new(1, "");
    rig.ovs(OFFLOAD);
    let refusal = rig.monitor("br0").try_install("see a: arrival").unwrap_err();
    assert!(refusal.contains("hardware offload is on"), "{refusal}");
    assert!(rig.ovs("appctl ofpp/show").contains("cannot be monitored: hardware offload"));
}

#[test]
fn turning_on_hardware_offload_stops_queries_and_tells_their_owner() {
    let rig = Rig::new(1, "");
    let mut monitor = rig.monitor("br0");
    monitor.install("see a: arrival");
    rig.ovs(OFFLOAD);
    let cause = monitor.next_stop();
    assert!(cause.contains("hardware offload is on"), "{cause}");
}

#[test]
fn show_lists_each_bridges_queries_with_live_runs_and_counters() {
    let rig = Rig::new(1, "");
    rig.bridge("br1", [], "");
    let mut monitor = rig.monitor("br0");
    monitor.install("query twice { see a: arrival; see b: arrival within 10 | b.tpSrc = a.tpSrc }");
    rig.send(1, [1, 2, 3, 1]);

    let shown = rig.ovs("appctl ofpp/show");
    assert!(shown.contains("br0:\n  twice: live_runs=3 "), "{shown}");
    assert!(shown.contains(" packets=4 matches=1 overflows=0 "), "{shown}");
    assert!(shown.contains("br1:\n  no queries\n"), "{shown}");
    let unknown = rig.appctl(&["ofpp/show", "br2"]).unwrap_err();
    assert!(unknown.to_string().contains("no such bridge"), "{unknown}");
}

/// Floods, rewrites, recirculation and a patch port, each chosen by the packet's number.
fn busy_network(build: Build) -> Rig {
    let flows = "\
        udp,tp_src=1,actions=flood
        udp,tp_src=2,actions=dec_ttl,5,mod_vlan_vid:9,2
        udp,tp_src=3,actions=ct(commit,nat(src=192.0.2.1),table=1)
        udp,tp_src=4,actions=dec_ttl,5
        table=1,actions=5,2";
    let rig = Rig::running(build, 2, flows);
    rig.stop_clock().unwrap();
    rig.bridge("br1", [3], "udp,tp_src=4,actions=drop\npriority=1,ip,actions=mod_nw_tos:32,3");
    rig.patch(("br0", 5), ("br1", 6));
    rig
}

fn exercise(rig: &Rig) -> [Vec<Vec<u8>>; 2] {
    for _first_then_cached in 0..2 {
        rig.send(1, 1..=5);
    }
    [rig.left_by(2), rig.left_by(3)]
}

#[test]
fn with_no_query_the_switch_caches_and_sends_what_the_stock_one_does() {
    let (stock, patched) = (busy_network(Build::Stock), busy_network(Build::Patched));
    assert_eq!(exercise(&patched), exercise(&stock));
    assert_eq!(patched.cached_actions(), stock.cached_actions());
    assert_eq!(stock.cached_actions().len(), 6);
}

#[test]
fn queries_change_no_forwarded_byte_and_leave_no_mark_when_they_go() {
    let (stock, patched) = (busy_network(Build::Stock), busy_network(Build::Patched));
    let mut monitor = patched.monitor("br0");
    monitor.install("see a: arrival");
    assert_eq!(exercise(&patched), exercise(&stock));
    assert_eq!(monitor.packets_matched().len(), 10);

    assert_eq!(patched.cached_actions(), stock.cached_actions());
    patched.ovs("appctl ofpp/show-marks on");
    let is_marked = || patched.cached_actions().concat().contains("ofpp(");
    assert!(is_marked());
    monitor.remove_all();
    wait_until("the marks are gone", || Ok((!is_marked()).then_some(()))).unwrap();
}

#[test]
fn the_variables_of_the_lab_build_do_nothing_to_an_ordinary_one() {
    let options = Options::default().variable("VARANUS_PROTOTYPE", "1");
    let rig = Rig::start(options.variable("VARANUS_PRELOAD", "/nowhere"));
    rig.bridge("br0", [1], "");
    let mut monitor = rig.monitor("br0");
    monitor.install("see a: arrival; see b: arrival within 60 | b.tpDst = a.tpSrc");
    rig.send(1, [1, 1, 1]);
    // The paper's interpreter would keep a run for each packet.
    let shown = rig.ovs("appctl ofpp/show");
    assert!(shown.contains("live_runs=1 "), "{shown}");
}
