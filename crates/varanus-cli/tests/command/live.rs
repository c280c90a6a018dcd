//! `varanus watch` against the real switch.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use varanus_sandbox::{Build, Options, Sandbox, wait_until};

use crate::desk::{Desk, Ran, Running, syn};
use crate::stand_in::{StandIn, UNINVITED};

/// A desk, and a switch whose bridge `br0` forwards from port `br0-1` to `br0-2` only.
pub struct Lab {
    pub desk: Desk,
    pub sandbox: Sandbox,
}

impl Lab {
    pub fn new(options: Options) -> Lab {
        let lab = Lab { desk: Desk::new(), sandbox: options.start().unwrap() };
        lab.add_bridge("br0");
        lab
    }

    pub fn add_bridge(&self, bridge: &str) {
        self.sandbox.add_bridge(bridge).unwrap();
        for port in [1, 2] {
            self.sandbox.add_dummy_port(bridge, &format!("{bridge}-{port}"), port).unwrap();
        }
        self.sandbox.set_flows(bridge, "in_port=1,actions=output:2").unwrap();
    }

    pub fn start(&self, arguments: &str) -> Running {
        Running::start(self.desk.command(arguments).envs(self.sandbox.environment()))
    }

    /// Starts the command, and waits until its first query is in place.
    pub fn watch(&self, arguments: &str) -> Running {
        let watch = self.start(&format!("watch {arguments}"));
        watch.err.wait_for("installed");
        watch
    }

    /// A request that gets through, and its reply, which does not.
    pub fn lose_a_reply(&self, bridge: &str) {
        self.sandbox.inject(&format!("{bridge}-1"), [syn(1000).bytes()]).unwrap();
        self.sandbox.inject(&format!("{bridge}-2"), [syn(1000).reply().bytes()]).unwrap();
    }

    /// Has a bridge connect to a command that listens, in the way that it advises. Gives that way.
    pub fn add_service_controller(&self, watch: &Running, bridge: &str) -> String {
        let advice = watch.err.wait_for("to add a bridge: ");
        let command = advice.split_once("to add a bridge: ").unwrap().1.replace("BRIDGE", bridge);
        varanus_sandbox::run(self.sandbox.command("sh").args(["-c", &command])).unwrap();
        command
    }

    pub fn has_query(&self, name: &str) -> bool {
        self.sandbox.appctl(&["ofpp/show"]).unwrap().contains(name)
    }
}

pub fn next_match(running: &Running) -> Value {
    serde_json::from_str(&running.out.wait_for("")).unwrap()
}

pub fn stop(running: Running) -> Ran {
    running.signal(Signal::TERM);
    running.end()
}

#[test]
fn watch_prints_matches_as_they_come_and_removes_its_queries_on_either_signal() {
    let lab = Lab::new(Options::default());
    let socket = format!("unix:{}", lab.sandbox.management_socket("br0").display());
    for (switch, signal) in [("br0", Signal::INT), (&socket, Signal::TERM)] {
        let watch = lab.watch(&format!("--json reply_lost.sq {switch}"));
        lab.lose_a_reply("br0");
        let found = next_match(&watch);
        assert_eq!((&found["query"], &found["switch"]), (&json!("reply_lost"), &json!(switch)));
        assert_eq!(found["bindings"]["leave"], json!({"locPt": "drop"}));
        assert!(lab.has_query("reply_lost"));
        watch.signal(signal);
        assert_eq!(watch.end().exits(1).says("reply_lost: 2 packets, 1 match").out, "");
        assert!(!lab.has_query("reply_lost"));
    }
}

#[test]
fn a_quiet_watch_exits_with_0() {
    let lab = Lab::new(Options::default());
    assert_eq!(stop(lab.watch("reply_lost.sq br0")).exits(0).says("0 matches").out, "");
}

#[test]
fn one_watch_follows_several_switches_and_names_each() {
    let lab = Lab::new(Options::default());
    lab.add_bridge("br1");
    let watch = lab.watch("reply_lost.sq br0 br1");
    watch.err.wait_for("installed");
    for bridge in ["br1", "br0"] {
        lab.lose_a_reply(bridge);
        assert!(watch.out.wait_for("").starts_with(&format!("{bridge}: reply_lost at ")));
    }
    stop(watch).exits(1).says("br0: reply_lost: ").says("br1: reply_lost: ");
}

#[test]
fn a_switch_that_cannot_be_watched_is_an_error_that_says_why() {
    let lab = Lab::new(Options::default().build(Build::Stock));
    lab.start("watch any.sq br0").end().exits(2).says("br0").says("patched");
    lab.start("watch any.sq br9").end().exits(2).says("br9");
    lab.start("watch any.sq ssl:127.0.0.1:1 --private-key k").end().exits(2).says("--certificate");
}

#[test]
fn write_saves_the_offending_packet_of_a_deadline_while_the_watch_goes_on() {
    let lab = Lab::new(Options::default());
    lab.sandbox.stop_clock().unwrap();
    let watch = lab.watch("unanswered.sq br0 --write out.pcapng");
    lab.sandbox.inject("br0-1", [syn(4321).bytes()]).unwrap();
    lab.sandbox.warp(Duration::from_secs(3)).unwrap();
    let line = watch.out.wait_for("br0: unanswered");
    let saved = lab.desk.tshark("out.pcapng", "", &["tcp.srcport", "frame.comment"]);
    assert_eq!(saved, [format!("4321\t{line}")]);
}

#[test]
fn a_restarted_switch_gets_the_queries_again_and_the_loss_is_said() {
    let lab = Lab::new(Options::default());
    let watch = lab.watch("any.sq br0");
    lab.sandbox.kill_switch();
    watch.err.wait_for("disconnected");
    lab.sandbox.restart_switch().unwrap();
    watch.err.wait_for("state lost");
    lab.sandbox.inject("br0-1", [syn(1).bytes()]).unwrap();
    stop(watch).exits(1).prints("br0: any at").says("1 match, state lost 1 time");
}

#[test]
fn the_next_run_of_an_owner_gets_the_matches_made_in_between() {
    let lab = Lab::new(Options::default());
    stop(lab.watch("reply_lost.sq br0 --owner edge --keep --lease 1h")).exits(0);
    lab.lose_a_reply("br0");
    let watch = lab.start("watch reply_lost.sq br0 --owner edge");
    watch.err.wait_for("resumed");
    assert_eq!(stop(watch).exits(1).out.lines().count(), 1);
    assert!(!lab.has_query("reply_lost"));
}

#[test]
fn a_closed_pipe_ends_the_watch_and_removes_its_queries() {
    let lab = Lab::new(Options::default());
    let (_, closed) = std::io::pipe().unwrap();
    let mut command = lab.desk.command("watch --quiet reply_lost.sq br0");
    command.envs(lab.sandbox.environment()).stdout(closed);
    let watch = std::thread::spawn(move || Ran::of(&mut command));
    wait_until("the query", || Ok(lab.has_query("reply_lost").then_some(()))).unwrap();
    lab.lose_a_reply("br0");
    assert_eq!(watch.join().unwrap().exits(1).err, "");
    assert!(!lab.has_query("reply_lost"));
}

#[test]
fn a_reader_that_stalls_is_told_how_many_it_lost_and_the_account_adds_up() {
    const PACKETS: usize = 200_000;
    let lab = Lab::new(Options::default());
    let (mut matches, unread) = std::io::pipe().unwrap();
    let mut command = lab.desk.command("watch any.sq br0");
    let log = std::fs::File::create(lab.desk.path("log")).unwrap();
    command.envs(lab.sandbox.environment()).stdout(unread).stderr(log);
    let mut watch = command.spawn().unwrap();
    drop(command);
    wait_until("the query", || Ok(lab.has_query("any").then_some(()))).unwrap();
    lab.sandbox.inject("br0-2", std::iter::repeat_n(syn(1).bytes(), PACKETS)).unwrap();

    kill_process(Pid::from_child(&watch), Signal::TERM).unwrap();
    let printed = std::io::read_to_string(&mut matches).unwrap().lines().count();
    assert_eq!(watch.wait().unwrap().code(), Some(1));
    let account = format!("{PACKETS} packets, {printed} matches, {} more lost", PACKETS - printed);
    let log = std::fs::read_to_string(lab.desk.path("log")).unwrap();
    assert!(log.contains(&account), "no {account:?} in {log}");
    let warnings = log.lines().filter(|line| line.contains("matches lost"));
    let count = |line: &str| line.rsplit_once("count=").unwrap().1.parse::<usize>().unwrap();
    assert_eq!(warnings.map(count).sum::<usize>(), PACKETS - printed, "{log}");
}

pub fn get(address: &str, path: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn metrics_on_loopback_follow_matches_runs_overflows_and_the_connection() {
    let lab = Lab::new(Options::default());
    lab.desk.write("a\"b.sq", "see a: arrival; see b: arrival within 1h | b.tpDst = a.tpSrc");
    let watch = lab.start("watch a\"b.sq br0 --metrics 0 --max-runs 2");
    let announced = watch.err.wait_for("http://127.0.0.1:");
    let address = announced.split('/').nth(2).unwrap();
    watch.err.wait_for("installed");
    lab.lose_a_reply("br0");
    lab.sandbox.inject("br0-1", [syn(2000).bytes()]).unwrap();
    watch.out.wait_for("packet 3");
    watch.err.wait_for("overflow");

    let metrics = get(address, "/metrics");
    let value = |name: &str| {
        let sample = format!(r#"varanus_{name}{{query="a\"b",switch="br0"}} "#);
        let line = metrics.lines().find_map(|line| line.strip_prefix(&sample));
        line.unwrap_or_else(|| panic!("no {name} in {metrics}")).parse::<u64>().unwrap()
    };
    let names =
        ["query_running", "packets_total", "matches_total", "lost_matches_total", "live_runs"];
    assert_eq!(names.map(value), [1, 3, 2, 0, 2]);
    assert!(value("memory_bytes") > 0 && value("overflows_total") > 0, "{metrics}");
    assert!(metrics.contains(r#"varanus_switch_connected{switch="br0"} 1"#), "{metrics}");
    assert!(get(address, "/").starts_with("HTTP/1.1 404"));

    lab.sandbox.kill_switch();
    watch.err.wait_for("disconnected");
    assert!(get(address, "/metrics").contains(r#"varanus_switch_connected{switch="br0"} 0"#));
    stop(watch).exits(1).says("overflowed").says("disconnected");
}

#[test]
fn what_report_once_holds_back_shows_in_the_metrics_the_switchs_list_and_the_tally() {
    let lab = Lab::new(Options::default());
    lab.desk.write("storm.sq", "see p: arrival; count 2 over 1h; report once per p.inPt for 1h");
    let watch = lab.start("watch --json storm.sq br0 --metrics 0");
    let announced = watch.err.wait_for("http://127.0.0.1:");
    watch.err.wait_for("installed");
    lab.sandbox.inject("br0-1", [1, 2, 3, 4, 5].map(|port| syn(port).bytes())).unwrap();
    let found = next_match(&watch);
    assert_eq!((&found["packet"], &found["count"]), (&json!(2), &json!(2)));
    // This one is of another group, and its match shows that the others have been seen.
    lab.sandbox.inject("br0-2", [syn(6).bytes()]).unwrap();
    assert_eq!(next_match(&watch)["packet"], 6);

    let metrics = get(announced.split('/').nth(2).unwrap(), "/metrics");
    assert!(
        metrics.contains(r#"varanus_suppressed_total{query="storm",switch="br0"} 3"#),
        "{metrics}"
    );
    assert!(lab.sandbox.appctl(&["ofpp/show"]).unwrap().contains(" suppressed=3"));
    stop(watch).exits(1).says("storm: 6 packets, 2 matches, 3 suppressed");
}

#[test]
fn gaps_are_logged_with_their_cause_marked_on_matches_and_all_counted() {
    let desk = Desk::new();
    desk.write("q.sq", UNINVITED);
    let (switch, target) = (StandIn::listen(&desk.path("switch")), desk.path("switch"));
    let arguments = format!("watch --json --metrics 0 q.sq unix:{}", target.display());
    let watch = Running::start(&mut desk.command(&arguments));
    let announced = watch.err.wait_for("http://127.0.0.1:");
    watch.err.wait_for("installed");
    switch.receive_packet();
    assert_eq!(next_match(&watch).get("uncertain"), None);
    (0..1000).for_each(|_| switch.lose_events("the ring\x1b was full"));
    switch.receive_packet();
    assert_eq!(next_match(&watch)["uncertain"], true);
    let warning = watch.err.wait_for("WARN");
    assert!(warning.contains("gap") && warning.contains("the ring\u{fffd} was full"), "{warning}");

    let metrics = get(announced.split('/').nth(2).unwrap(), "/metrics");
    let sample = metrics.lines().find(|line| line.starts_with("varanus_gaps_total{"));
    assert!(sample.is_some_and(|line| line.ends_with(" 1000")), "{metrics}");
    let ran = stop(watch).exits(1).says("2 matches, 1000 gaps (matches may be missing)");
    assert_eq!(ran.err.matches("was full").count(), 1, "the last, and none between");
}
