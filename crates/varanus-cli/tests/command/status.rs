//! `varanus status` against the real switch.

use std::io::{Read, Write};
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};
use varanus_sandbox::{Build, Options, wait_until};

use crate::desk::{Desk, Ran, Running, syn};
use crate::live::{Lab, get, next_match, stop};
use crate::page::{blocks, page};
use crate::stand_in::{StandIn, UNINVITED};

const TYPO: &str = r#"see p: arrival | p.inPt = "wna"; see q: egress same | q.outPt = 1"#;

fn status(lab: &Lab, arguments: &str) -> Ran {
    lab.start(&format!("status {arguments}")).end()
}

/// Three programs' queries, and three packets: one has a match, one a deadline, and one nothing.
fn busy() -> (Lab, [Running; 3]) {
    let lab = Lab::new(Options::default());
    lab.sandbox.stop_clock().unwrap();
    lab.desk.write("typo.sq", TYPO);
    let watches = ["--json reply_lost.sq --owner edge", "unanswered.sq", "typo.sq"]
        .map(|arguments| lab.watch(&format!("{arguments} br0")));
    lab.lose_a_reply("br0");
    lab.sandbox.inject("br0-1", [syn(2000).bytes()]).unwrap();
    wait_until("the match is read", || {
        Ok((status(&lab, "--json br0").json()[0]["queued"] == 0).then_some(()))
    })
    .unwrap();
    (lab, watches)
}

fn events(query: &Value) -> Vec<u64> {
    let observations = query["observations"].as_array().unwrap();
    observations.iter().map(|it| it["events"].as_u64().unwrap()).collect()
}

#[test]
fn every_owners_query_shows_how_far_it_got_and_goes_on_undisturbed() {
    let (lab, [lost, unanswered, _typo]) = busy();
    let all = status(&lab, "--json br0").exits(0).json();
    let column = |key: &str| Value::from_iter(all.iter().map(|query| query[key].clone()));
    assert_eq!(column("query"), json!(["reply_lost", "unanswered", "typo"]));
    assert_eq!(column("owner"), json!(["edge", null, null]));
    assert_eq!(column("started"), json!([true, true, false]));
    assert_eq!(column("packets"), json!([3, 3, 3]));
    assert_eq!(column("liveRuns"), json!([1, 1, 0]));
    assert_eq!(column("matches"), json!([1, 0, 0]));
    assert_eq!(column("undecided"), json!([0, 1, 0]));
    assert_eq!(column("missingPorts"), json!([[], [], ["\"wna\""]]));
    assert_eq!(all.iter().map(events).collect::<Vec<_>>(), [&[2, 1, 1][..], &[2, 1], &[0, 0]]);
    assert_eq!(all[1]["observations"][1], json!({"name": "reply", "negative": true, "events": 1}));
    assert!(all[0]["memory"].as_u64().unwrap() > 0);
    let shares: Vec<_> = all.iter().map(|it| it["timeShare"].as_f64().unwrap()).collect();
    assert!((shares.iter().sum::<f64>() - 1.0).abs() < 1e-9 && shares[0] > shares[2], "{shares:?}");
    assert_eq!(status(&lab, "--json br0").json(), all);

    let manual = page("status.md");
    for key in all[0].as_object().unwrap().keys() {
        assert!(manual.contains(&format!("`{key}`")), "{key}");
    }
    // Steps of work and sizes of pages are the engine's to change.
    let steady = |text: &str| -> Vec<String> {
        let row = |line: &str| {
            let words: Vec<_> = line.split_whitespace().collect();
            if line.contains('%') { [&words[..3], &words[6..]].concat() } else { words }.join(" ")
        };
        text.lines().map(row).collect()
    };
    let shown = blocks(&manual, "console").next().unwrap().split_once('\n').unwrap().1;
    let printed = status(&lab, "br0").exits(0).out;
    assert_eq!(steady(&printed), steady(shown), "\n{printed}");

    lab.sandbox.warp(Duration::from_secs(3)).unwrap();
    assert_eq!(next_match(&lost)["packet"], 2);
    stop(unanswered).exits(1).prints("packet 3");
}

#[test]
fn a_query_that_came_late_gets_the_share_of_its_twin() {
    let lab = Lab::new(Options::default());
    let burst = |count| lab.sandbox.inject("br0-1", vec![syn(1).bytes(); count]).unwrap();
    let _first = lab.watch("reply_lost.sq br0");
    burst(6400);
    let _second = lab.watch("reply_lost.sq br0");
    burst(640);
    let share = status(&lab, "--json br0").json()[1]["timeShare"].as_f64().unwrap();
    assert!((0.25..0.75).contains(&share), "{share}");
}

#[test]
fn losses_and_an_absent_owner_are_said_and_names_stay_text() {
    const PACKETS: u64 = 50_000;
    let lab = Lab::new(Options::default());
    lab.desk.write("a\x1b[31m.sq", "see a: arrival; see b: arrival | b.tpSrc = a.tpSrc");
    stop(lab.watch("a\x1b[31m.sq br0 --owner me\x1b --keep --lease 1h --max-runs 1"));
    let ports = [1, 2].into_iter().chain(std::iter::repeat_n(1, PACKETS as usize));
    lab.sandbox.inject("br0-1", ports.map(|port| syn(port).bytes())).unwrap();

    let query = status(&lab, "--json br0").json().remove(0);
    let count = |key: &str| query[key].as_u64().unwrap();
    assert_eq!((count("matches"), count("queued") + count("lost")), (PACKETS, PACKETS));
    assert!(count("lost") > 0 && count("overflows") > 0 && count("expiresIn") <= 3600, "{query}");
    let table = status(&lab, "br0").prints(&format!("{} matches lost", count("lost")));
    let table = table.prints("so matches may be missing").prints("its owner is away");
    assert!(!table.prints("owner me\u{fffd}").out.contains('\x1b'));
}

#[test]
fn gaps_are_counted() {
    let desk = Desk::new();
    desk.write("q.sq", UNINVITED);
    let switch = StandIn::listen(&desk.path("switch"));
    let watch = Running::start(&mut desk.command("watch q.sq ./switch --owner me --keep"));
    watch.err.wait_for("installed");
    (0..3).for_each(|_| switch.lose_events("the ring was full"));
    stop(watch);
    desk.run("status ./switch").exits(0).prints("3 gaps, so matches may be missing");
}

#[test]
fn a_target_with_nothing_to_show_says_why() {
    let lab = Lab::new(Options::default());
    assert_eq!(status(&lab, "--json br0").exits(0).says("br0: no queries").out, "");
    status(&lab, "br9").exits(2).says("br9");
    status(&lab, "linux:./nowhere").exits(2).says("varanus agent");
    status(&lab, "punix:./here").exits(2).says("punix:");
    status(&Lab::new(Options::default().build(Build::Stock)), "br0").exits(2).says("patched");
}

#[test]
fn the_metrics_have_the_same_figures() {
    let lab = Lab::new(Options::default());
    lab.desk.write(
        "two.sq",
        format!("query typo {{ {TYPO} }} query pair {{ see a: arrival; see b: arrival }}"),
    );
    let _other = lab.watch("reply_lost.sq br0");
    let watch = lab.start("watch two.sq br0 --metrics 0");
    let announced = watch.err.wait_for("http://127.0.0.1:");
    (0..2).for_each(|_| drop(watch.err.wait_for("installed")));
    lab.lose_a_reply("br0");

    let metrics = get(announced.split('/').nth(2).unwrap(), "/metrics");
    let value = |name: &str, labels: &str| {
        let sample = format!(r#"varanus_{name}{{{labels},switch="br0"}} "#);
        let line = metrics.lines().find_map(|line| line.strip_prefix(&sample));
        line.unwrap_or_else(|| panic!("no {sample} in {metrics}")).parse::<f64>().unwrap()
    };
    let all = status(&lab, "--json br0").json();
    assert_eq!(all[1..].iter().map(events).collect::<Vec<_>>(), [[0, 0], [2, 1]]);
    for query in &all[1..] {
        let own = format!("query={}", query["query"]);
        assert_eq!(value("query_started", &own) == 1.0, query["started"]);
        assert!(
            (value("time_share_ratio", &own) - query["timeShare"].as_f64().unwrap()).abs() < 1e-9
        );
        for observation in query["observations"].as_array().unwrap() {
            let labels = format!("observation={},{own}", observation["name"]);
            assert_eq!(value("observation_events_total", &labels), observation["events"]);
        }
    }
}

#[test]
fn following_into_a_pipe_gives_each_answer_until_a_signal() {
    let lab = Lab::new(Options::default());
    let _watch = lab.watch("any.sq br0");
    let follow = lab.start("status --follow --json br0");
    follow.out.wait_for(r#""started":false"#);
    lab.lose_a_reply("br0");
    follow.out.wait_for(r#""matches":2"#);
    lab.sandbox.kill_switch();
    follow.err.wait_for("warning: br0");
    follow.signal(Signal::INT);
    follow.end().exits(0);
}

#[test]
fn a_terminal_is_kept_up_to_date_through_a_restart_and_left_as_it_was() {
    let (lab, _watches) = busy();
    let mut command = lab.desk.on_terminal("stty rows 24 cols 80; $V status --follow br0");
    command.envs(lab.sandbox.environment()).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut keys, mut output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let terminal = Arc::new(Mutex::new(vt100::Parser::new(24, 80, 0)));
    let reader = std::thread::spawn({
        let (terminal, mut bytes) = (terminal.clone(), [0; 4096]);
        move || {
            while let Ok(count @ 1..) = output.read(&mut bytes) {
                terminal.lock().unwrap().process(&bytes[..count]);
            }
        }
    });
    let shows = |words: &str| {
        let contents = || terminal.lock().unwrap().screen().contents();
        let has_them =
            || contents().split_whitespace().collect::<Vec<_>>().join(" ").contains(words);
        let shown = wait_until(words, || Ok(has_them().then_some(())));
        shown.unwrap_or_else(|error| panic!("{error}:\n{}", contents()));
    };
    shows("br0: 3 queries, 1 never started");
    shows("reply_lost 2 > 1 > 1");
    shows("! typo never started");
    shows("owner edge");
    lab.lose_a_reply("br0");
    shows("reply_lost 3 > 2 > 2");
    keys.write_all(b"\x1b[B\x1b[B\x1b[B").unwrap();
    shows(r#"there is no port "wna""#);
    lab.sandbox.kill_switch();
    shows("out of date: br0");
    lab.sandbox.restart_switch().unwrap();
    shows("br0: 3 queries, 3 never started");

    keys.write_all(b"q").unwrap();
    assert!(child.wait().unwrap().success());
    reader.join().unwrap();
    let terminal = terminal.lock().unwrap();
    assert!(!terminal.screen().alternate_screen() && !terminal.screen().hide_cursor());
}
