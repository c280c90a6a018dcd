//! The release, built from the git history, against today's code.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use varanus::Query;
use varanus::catalogue::{NextHopChanged, SynUnanswered, TimeExceededMissing, VlanTooManyTags};
use varanus::runtime::{ErrorKind, Event, Monitor, Subscription};
use varanus_sandbox::tcp_flags::{ACK, SYN};
use varanus_sandbox::{Build, Options, Packet, run};

use crate::application;
use crate::lab::{Lab, every_packet, patient, skip, soon};
use crate::program::Program;
use crate::stand_in::{StandIn, UNINVITED};

const NO_HISTORY: i32 = 3;
const FOUND_LIVE: &str = include_str!("stored/application-live.txt");

/// Where a part of the release is; `None`, and a visible skip, without the history.
fn released(part: &str) -> Option<PathBuf> {
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/released"));
    let output = script.arg(part).stderr(Stdio::inherit()).output().unwrap();
    if output.status.code() == Some(NO_HISTORY) {
        skip("the release is not in the git history");
        return None;
    }
    assert!(output.status.success(), "the released {part} was not built");
    Some(String::from_utf8(output.stdout).unwrap().trim_end().into())
}

#[test]
fn todays_runtime_works_with_the_released_switch() {
    let Some(switch) = released("switch") else { return };
    assert_eq!(application::live(Options::default().prefix(switch)).unwrap(), FOUND_LIVE);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_released_switch_is_refused_why_and_its_queries_are_not_called_idle() {
    let Some(switch) = released("switch") else { return };
    let lab = Lab::with(Options::default().prefix(switch));
    let curious = soon(Monitor::new(patient().why()).connect(&lab.target())).await.unwrap();
    let refusal = soon(curious.install(every_packet())).await.unwrap_err();
    assert!(refusal.to_string().contains("too old to keep the packets"), "{refusal}");

    let _plain = soon(lab.connect().await.install(every_packet())).await.unwrap();
    let listed = soon(curious.list()).await.unwrap().remove(0);
    assert_eq!(listed.statistics.has_started(&listed.observations), None);
}

#[test]
fn the_released_runtime_works_with_todays_switch() {
    let Some(freezer) = released("freezer") else { return };
    let switch = Build::Patched.prefix().unwrap();
    assert_eq!(run(Command::new(freezer).env("VARANUS_SWITCH", switch)).unwrap(), FOUND_LIVE);
}

fn compiled(source: &str, name: &str) -> Query {
    varanus_lang::check_text(source, name, &[]).unwrap().queries[0].compile().into()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_released_switch_takes_every_property_that_it_knew() {
    let Some(switch) = released("switch") else { return };
    let switch = Lab::with(Options::default().prefix(switch));
    let connected = switch.connect().await;
    let known: toml::Table = include_str!("stored/catalogue.toml").parse().unwrap();
    for case in known["case"].as_array().unwrap() {
        let entry = varanus::catalogue::find(case["name"].as_str().unwrap()).unwrap();
        let installed = soon(connected.install(compiled(entry.source(), entry.name()))).await;
        assert!(installed.is_ok(), "{}: {:?}", entry.name(), installed.err());
    }
    for k in 1..=16 {
        let query = VlanTooManyTags::builder().k(k).query().unwrap();
        drop(soon(connected.install(query)).await.unwrap());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn properties_whose_repairs_need_more_still_find_their_faults_on_the_released_switch() {
    let Some(switch) = released("switch") else { return };
    let lab = Lab::with(Options::default().prefix(switch));
    lab.stop_clock().unwrap();
    let switch = lab.connect().await;
    let mut syns = switch.install(SynUnanswered::query()).await.unwrap();
    let mut hops = switch.install(NextHopChanged::query()).await.unwrap();
    let mut expiries = switch.install(TimeExceededMissing::query()).await.unwrap();
    let mut tags = switch.install(VlanTooManyTags::builder().k(3).query().unwrap()).await.unwrap();
    let segment = |port, flags| Packet::tcp(([10, 0, 0, 1], port), ([10, 0, 0, 2], 80), flags);
    let send = |port: &str, packet: Packet| lab.inject(port, [packet.bytes()]).unwrap();

    lab.set_flows("br0", "ip,nw_ttl=1,actions=drop\npriority=0,actions=output:2").unwrap();
    send("p1", segment(1, SYN));
    send("p2", segment(1, SYN).reply());
    send("p1", segment(2, SYN));
    for next_hop in [2, 4] {
        send("p1", segment(3, ACK).macs([2; 6], [next_hop; 6]));
    }
    send("p1", segment(4, ACK).ttl(1));
    for tag in [10, 20, 20, 30, 10, 40] {
        send("p1", segment(5, ACK).vlan(tag));
    }
    lab.warp(Duration::from_secs(6)).unwrap();

    assert_eq!(first_match(&mut syns).await.syn.tp_src, 2);
    assert_eq!(first_match(&mut hops).await.later.tp_src, 3);
    assert_eq!(first_match(&mut expiries).await.expired.tp_src, Some(4));
    assert_eq!(first_match(&mut tags).await.extra.vlan_id, 40);
}

async fn first_match<M: std::fmt::Debug>(events: &mut Subscription<M>) -> M {
    match soon(events.next()).await {
        Some(Event::Match(found)) => found,
        other => panic!("not a match: {other:?}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_that_needs_more_than_the_released_switch_has_is_refused_with_the_cause() {
    let Some(switch) = released("switch") else { return };
    let lab = Lab::with(Options::default().prefix(switch));
    let switch = lab.connect().await;
    let mut bystander = switch.install(every_packet()).await.unwrap();
    for (condition, cause) in [
        (r#"p.outPt = "p2""#, "a port's name"),
        ("has p.dropReason", "`dropReason`"),
        ("p.payload[0..=1] = 1", "`payload[0..=1]`"),
        ("p.tcpWindow = 0", "`tcpWindow`"),
    ] {
        let query = compiled(&format!("see p: egress | {condition}"), "new");
        let error = soon(switch.install(query)).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Refused);
        assert!(error.to_string().contains(&format!("{cause} needs version 2")), "{error}");
    }
    lab.send(0..1);
    assert!(matches!(soon(bystander.next()).await, Some(Event::Match(_))));
}

#[tokio::test(flavor = "multi_thread")]
async fn todays_runtime_adopts_what_the_released_command_left_on_either_switch() {
    let (Some(command), Some(switch)) = (released("command"), released("switch")) else { return };
    let twice = "see a: arrival; see b: arrival within 1h | b.tpSrc = a.tpSrc";
    for options in [Options::default(), Options::default().prefix(switch)] {
        let lab = Lab::with(options);
        std::fs::write(lab.path("twice.sq"), twice).unwrap();
        let mut watch = lab.command(&command);
        watch.args(["watch", "--owner", "me", "--keep"]).arg(lab.path("twice.sq")).arg("br0");
        let watch = Program::start(watch);
        watch.wait_for("installed");
        lab.send(7..8);
        watch.interrupt();
        lab.wait_until_shown("owner absent");

        let switch = Monitor::new(patient().owner("me")).connect(&lab.target()).await.unwrap();
        let mut events = switch.install(compiled(twice, "twice")).await.unwrap();
        assert_eq!(soon(events.next()).await, Some(Event::Resumed));
        lab.send(6..8);
        let event = soon(events.next()).await.unwrap();
        assert_eq!(event.map(|found| found.packet()), Event::Match(Some(3)));
    }
}

#[test]
fn the_released_command_hears_of_a_gap_as_an_overflow() {
    let Some(command) = released("command") else { return };
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("q.sq"), UNINVITED).unwrap();
    let socket = folder.path().join("switch");
    let switch = StandIn::listen(&socket);
    let mut watch = Command::new(command);
    watch.args(["watch", "--json", "q.sq", &format!("unix:{}", socket.display())]);
    watch.current_dir(&folder);
    let watch = Program::start(watch);
    watch.wait_for("installed");
    switch.lose_events("a full ring");
    switch.receive_packet();
    watch.wait_for(r#""uncertain": true"#);
    let output = watch.kill();
    assert!(output.contains("overflow") && !output.contains("disconnected"), "{output}");
}
