//! Seeing why: stories, `--why`, colour and progress.

use std::time::Duration;

use serde_json::json;
use varanus_sandbox::Options;

use crate::desk::{Desk, Ran, Running, handshakes, syn};
use crate::live::{Lab, next_match, stop};

const ESCAPE: char = '\u{1b}';

#[test]
fn why_tells_which_packet_satisfied_which_line_and_what_ties_them() {
    let story = "\
reply_lost matched at 2
  line 1: see out: arrival | out.locPt = 1
      packet 1 at 1.5: locPt 1, nwDst 8.8.8.8, nwSrc 10.0.0.1
  line 2: see back: arrival within 10 | back.locPt = 2, back.nwSrc = out.nwDst, back.nwDst = out.nwSrc
      packet 3 at 2: locPt 2, nwSrc 8.8.8.8 (= out.nwDst), nwDst 10.0.0.1 (= out.nwSrc)
  line 3: see leave: egress same | leave.locPt != 1
      packet 3 at 2: locPt drop

";
    assert_eq!(Desk::new().run("replay --why reply_lost.sq loss.jsonl").exits(1).out, story);
}

#[test]
fn the_wireshark_filter_selects_the_packets_of_the_witness() {
    let desk = Desk::new();
    desk.write("in", handshakes());
    desk.write("pair.sq", "see a: arrival; see b: arrival | b.tpDst = a.tpSrc");
    let found = &desk.run("replay --why --json pair.sq in").exits(1).json()[0];
    let why = json!([
        {"observation": "a", "packet": 1, "time": 10},
        {"observation": "b", "packet": 3, "time": 12},
    ]);
    assert_eq!(found["why"], why);
    let filter = found["filter"].as_str().unwrap();
    assert_eq!(
        desk.tshark("in", &format!("-Y {}", filter.replace(' ', "")), &["frame.number"]),
        ["1", "3"]
    );
    desk.run("replay --why pair.sq in").prints("frame 1 at 10").prints(filter);
}

#[test]
fn a_terminal_gets_a_story_in_colour_unless_no_color_is_set() {
    let desk = Desk::new();
    desk.write("in", handshakes());
    let mut terminal = desk.on_terminal("$V replay unanswered.sq in");
    assert!(Ran::of(&mut terminal).exits(1).prints("none came in 2s").out.contains(ESCAPE));
    let plain = Ran::of(terminal.env("NO_COLOR", "1")).prints("unanswered matched at 13");
    assert!(!plain.prints("frame 2: syn true").out.contains(ESCAPE));
}

#[test]
fn a_pipe_gets_one_plain_line_for_each_match() {
    let lines = "any at 1.5, packet 1\nany at 1.75, packet 2\nany at 2, packet 3\n";
    assert_eq!(Desk::new().run("replay any.sq loss.jsonl").out, lines);
}

#[test]
fn a_terminal_shows_progress_while_the_input_lasts() {
    let desk = Desk::new();
    // The input stays open until the test has seen the progress line.
    let line = "(cat loss.jsonl; read -r go </dev/tty) | $V replay reply_lost.sq - >/dev/null";
    let mut replay = Running::start(&mut desk.on_terminal(line));
    replay.out.wait_for("3 packets, 1 match");
    replay.send(b"\n");
    replay.end().exits(1);
}

#[test]
fn live_each_packet_has_its_time_and_headers_and_is_saved() {
    let lab = Lab::new(Options::default());
    lab.sandbox.stop_clock().unwrap();
    let watch = lab.watch("--why --json reply_lost.sq br0 --write out.pcapng");
    let (story, plain) =
        (lab.watch("--why reply_lost.sq br0"), lab.watch("--json reply_lost.sq br0"));
    let (out, back) = (syn(1000).payload([7; 200]).bytes(), syn(1000).reply().bytes());
    lab.sandbox.inject("br0-1", [&out]).unwrap();
    lab.sandbox.warp(Duration::from_secs(3)).unwrap();
    lab.sandbox.inject("br0-2", [&back]).unwrap();

    let found = next_match(&watch);
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let (first, last) = (&found["why"][0]["time"], &found["time"]);
    assert!((last.as_f64().unwrap() - first.as_f64().unwrap() - 3.0).abs() < 1e-3, "{found}");
    let why = json!([
        {"observation": "out", "packet": 1, "time": first, "headers": hex(&out[..128])},
        {"observation": "back", "packet": 2, "time": last, "headers": hex(&back)},
        {"observation": "leave", "packet": 2, "time": last, "headers": hex(&back)},
    ]);
    assert_eq!(found["why"], why);
    assert_eq!(next_match(&plain).get("why"), None);

    story.out.wait_for("packet 1 at ");
    let headers = story.out.next().unwrap();
    assert!(headers.starts_with("      headers: length 254, dlSrc "), "{headers}");
    assert!(headers.ends_with("tpSrc 1000, tpDst 80, syn"), "{headers}");

    stop(watch).exits(1);
    let fields = ["frame.time_relative", "frame.len", "tcp.srcport", "frame.comment"];
    let saved = lab.desk.tshark("out.pcapng", "", &fields);
    let starts = [
        "0.000000000\t254\t1000\t`out` of br0: reply_lost at".to_string(),
        format!("3.000000000\t{}\t80\t`back` of br0: reply_lost at", back.len()),
        format!("3.000000000\t{}\t80\tbr0: reply_lost at", back.len()),
    ];
    assert_eq!(saved.len(), starts.len(), "{saved:#?}");
    assert!(saved.iter().zip(starts).all(|(line, start)| line.starts_with(&start)), "{saved:#?}");
}

#[test]
fn live_a_rewritten_copy_has_its_own_headers_even_after_a_deadline() {
    let lab = Lab::new(Options::default());
    lab.sandbox.set_flows("br0", "in_port=1,tcp,actions=mod_tp_src:7,output:2").unwrap();
    lab.desk.write(
        "q.sq",
        "see a: arrival; see b: egress same; see c: arrival | c.inPt = 2; not see d: arrival within 1h",
    );
    let watch = lab.watch("--why q.sq br0 --write out.pcapng");
    lab.lose_a_reply("br0");
    lab.sandbox.warp(Duration::from_secs(3601)).unwrap();
    watch.out.wait_for("none came");
    stop(watch).exits(1);
    assert_eq!(lab.desk.tshark("out.pcapng", "", &["tcp.srcport"]), ["1000", "7", "80"]);
}

#[test]
fn a_query_is_not_adopted_with_another_why() {
    let lab = Lab::new(Options::default());
    stop(lab.watch("reply_lost.sq br0 --owner edge --keep")).exits(0);
    let watch = lab.watch("--why --json reply_lost.sq br0 --owner edge");
    lab.lose_a_reply("br0");
    assert_eq!(next_match(&watch)["why"][0]["observation"], "out");
}
