//! Network-wide queries: over traces, over captures from several places, and on live bridges.

use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use varanus_sandbox::{Options, Packet};

use crate::desk::{Desk, Running};
use crate::live::{Lab, get, stop};
use crate::page::{blocks, page};
use crate::pcapng::Pcapng;

const LOST: &str = r#"see a: arrival udp | a.switch = "s1", has a.tpDst
    not see b: arrival within 50ms | b.switch = "s3", b.fingerprint = a.fingerprint"#;

fn datagram(port: u16) -> Vec<u8> {
    Packet::udp(([10, 0, 0, 1], 7), ([10, 0, 0, 2], port)).payload(port.to_be_bytes()).bytes()
}

/// Each datagram at so many milliseconds.
fn capture(datagrams: &[(u64, u16)]) -> Vec<u8> {
    let mut file = Pcapng::new(&["eth0"]);
    datagrams.iter().for_each(|&(time, port)| _ = file.add(1, time, &datagram(port)));
    file.take()
}

fn port_and_doubt(found: &Value) -> (u64, bool) {
    (found["bindings"]["a"]["tpDst"].as_u64().unwrap(), found.get("uncertain").is_some())
}

#[test]
fn captures_from_several_places_allow_for_their_clocks_and_their_ends() {
    let desk = Desk::new();
    desk.write("q.sq", LOST);
    desk.write(
        "one.pcap",
        capture(&[(0, 1), (1005, 2), (2000, 3), (3000, 4), (4000, 5), (5000, 6)]),
    );
    // This one began later, ended earlier, and has a clock that is 4 ms slow.
    desk.write("three.pcap", capture(&[(1001, 2), (2996, 4)]));
    let run = |options: &str| {
        desk.run(&format!("replay --json {options} q.sq @s1=one.pcap in@s3=three.pcap"))
            .exits(1)
            .json()
    };
    let found = run("");
    assert_eq!(
        Vec::from_iter(found.iter().map(port_and_doubt)),
        [(1, true), (3, false), (5, true)]
    );
    let place = ["switch", "input", "packet"].map(|key| &found[1][key]);
    assert_eq!(place, [&json!("s1"), &json!("one.pcap"), &json!(3)]);
    assert!(run("--skew 0").iter().map(port_and_doubt).any(|it| it == (2, false)));

    desk.run("replay q.sq one.pcap").exits(2).says("PORT@SWITCH=FILE");
    desk.run("replay q.sq @s1=one.pcap three.pcap")
        .exits(2)
        .says("three.pcap needs the name of its switch");
    desk.run("replay q.sq @s1=one.pcap @s4=three.pcap").says(r#"no switch was ever called "s3""#);
    desk.run("replay q.sq @s1=one.pcap @s3=three.pcap --write found.pcapng").exits(1);
    assert_eq!(desk.tshark("found.pcapng", "", &["udp.dstport"]), ["1", "3", "5"]);
}

#[test]
fn a_query_that_names_no_switch_runs_on_each_capture_apart_and_in_order_of_time() {
    let desk = Desk::new();
    desk.write("q.sq", "see a: arrival; see b: arrival | b.fingerprint = a.fingerprint");
    desk.write("one", capture(&[(0, 1), (30, 1), (40, 2)]))
        .write("two", capture(&[(10, 2), (20, 2), (50, 2)]));
    let found = desk.run("replay --json q.sq @s1=one @s2=two").exits(1).json();
    let places = found.iter().map(|it| format!("{} {}", it["switch"], it["packet"]));
    assert_eq!(Vec::from_iter(places), [r#""s2" 2"#, r#""s1" 2"#, r#""s2" 3"#]);
}

#[test]
fn a_trace_that_names_its_switches_has_none_without_a_name() {
    let desk = Desk::new();
    let lines = [
        r#"{"time": 0}"#,
        r#"{"time": 1, "Switch": "s1", "inPt": 2}"#,
        r#"{"time": 2, "switch": 7, "inPt": 1}"#,
        r#"{"time": 9, "switch": "s1"}"#,
    ];
    desk.write("q.sq", "not see p: arrival within 5 | p.inPt = 2").write("in", lines.join("\r\n"));
    let found = desk.run("replay --json q.sq in").exits(1).says("in: 2 packets").json();
    assert_eq!(Vec::from_iter(found.iter().map(|it| &it["switch"])), [&json!("7")]);
}

#[test]
fn the_manual_shows_the_split_and_a_story_as_they_are_printed() {
    let (desk, manual) = (Desk::new(), page("network.md"));
    desk.write("lost.sq", blocks(&manual, "sq").next().unwrap());
    desk.write("trace.jsonl", blocks(&manual, "json").next().unwrap());
    let shown: Vec<_> = blocks(&manual, "console").map(|it| it.split_once('\n').unwrap()).collect();
    assert_eq!(shown.len(), 2);
    for (command, expected) in shown {
        let printed = desk.run(command.strip_prefix("$ varanus ").unwrap()).out;
        assert!(
            printed.trim_end().ends_with(expected.trim_start_matches("...\n").trim_end()),
            "{printed}"
        );
    }
}

/// Two switches of their own, so that one can be stopped or have another clock.
struct Ends([Lab; 2]);

impl Ends {
    fn new(far: Options) -> Ends {
        let ends = Ends([Lab::new(Options::default()), Lab::new(far)]);
        let patient = LOST.replace("50ms", "1s");
        ends.0[0].desk.write(
            "q.sq",
            format!("query lost {{ {patient} }} query own {{ see a: arrival udp | a.tpDst = 9 }}"),
        );
        ends
    }

    fn watch(&self, options: &str) -> Running {
        let [near, far] = self.0.each_ref().map(|lab| lab.sandbox.management_socket("br0"));
        let targets = format!("s1=unix:{} s3=unix:{}", near.display(), far.display());
        self.0[0].start(&format!("watch --json -v {options} q.sq {targets}"))
    }

    fn send(&self, end: usize, port: u16) {
        self.0[end].sandbox.inject("br0-1", [datagram(port)]).unwrap();
    }

    fn signal_far(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.0[1].sandbox.switch_id().unwrap() as i32).unwrap(), signal)
            .unwrap();
    }
}

const STARTED: &str = r#"installed switch="network""#;

fn next_match(watch: &Running) -> Value {
    serde_json::from_str(&watch.out.next().unwrap()).unwrap()
}

#[test]
fn a_stalled_or_restarted_switch_is_a_gap_and_the_other_queries_go_on() {
    let ends = Ends::new(Options::default());
    let watch = ends.watch("--metrics 0");
    let metrics = watch.err.wait_for("metrics are at ");
    watch.err.wait_for(STARTED);
    [(0, 1), (1, 1), (0, 2)].into_iter().for_each(|(end, port)| ends.send(end, port));
    let found = next_match(&watch);
    assert_eq!((port_and_doubt(&found), &found["why"][0]["switch"]), ((2, false), &json!("s1")));

    ends.signal_far(Signal::STOP);
    ends.send(0, 9);
    assert_eq!(next_match(&watch)["query"], "own");
    watch.err.wait_for("s3 is silent or far behind");
    assert_eq!(port_and_doubt(&next_match(&watch)), (9, true));
    ends.signal_far(Signal::CONT);
    watch.err.wait_for("s3 was silent or far behind, and has caught up");
    ends.send(0, 3);
    assert_eq!(port_and_doubt(&next_match(&watch)), (3, false));

    ends.0[1].sandbox.kill_switch();
    ends.send(0, 4);
    ends.0[1].sandbox.restart_switch().unwrap();
    assert_eq!(port_and_doubt(&next_match(&watch)), (4, true));
    let address = metrics.split_once("http://").unwrap().1.split_once('/').unwrap().0;
    let scraped = get(address, "/metrics");
    assert!(
        scraped.contains(r#"varanus_matches_total{query="lost",switch="network"} 4"#),
        "{scraped}"
    );
    stop(watch).exits(1).says("s1: lost: 5 packets, 5 events exported").says("network: lost: ");
}

#[test]
fn a_clock_that_is_further_off_than_the_skew_is_pointed_out() {
    let ends = Ends::new(Options::default());
    // It goes on running from there.
    ends.0[1].sandbox.warp(Duration::from_millis(300)).unwrap();
    let watch = ends.watch("--skew 50ms");
    let warning = watch.err.wait_for("the clock of s3 is at least ");
    assert!(
        warning.contains("ahead of that of s1") && warning.contains("at most 50ms"),
        "{warning}"
    );
    ends.send(0, 1);
    assert_eq!(port_and_doubt(&next_match(&watch)), (1, true));
    stop(watch);

    let watch = ends.watch("--skew 400ms");
    watch.err.wait_for(STARTED);
    [(1, 2), (0, 2), (0, 3)].into_iter().for_each(|(end, port)| ends.send(end, port));
    assert_eq!(port_and_doubt(&next_match(&watch)), (3, false));
    assert!(!stop(watch).err.contains("the clock of"));
}

#[test]
fn a_cluster_needs_sound_addresses_and_something_to_share() {
    let desk = Desk::new();
    desk.write("wide.sq", LOST).write("own.sq", "see a: arrival");
    let run = |arguments: &str| desk.run(&format!("watch {arguments}")).exits(2);
    run("wide.sq s1 s3 --cluster 127.0.0.1:1,127.0.0.1:2 --place 2").says("must be below 2");
    run("wide.sq s1 s3 --cluster 0.0.0.0:1,127.0.0.1:2 --place 0").says("0.0.0.0:1 is not one");
    run("wide.sq punix:here --cluster 127.0.0.1:1 --place 0").says("cannot listen for others");
    run("own.sq s1 --cluster 127.0.0.1:1 --place 0").says("nothing to share");
}
