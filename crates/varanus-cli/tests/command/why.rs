//! Seeing why: stories, `--why`, colour and progress.

use serde_json::json;

use crate::desk::{Desk, Ran, Running, handshakes};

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
