//! `varanus replay`: its output, its summary, pipes and caps.

use std::process::Stdio;

use rustix::process::Signal;
use serde_json::json;

use crate::desk::{Desk, LOSS, REPLY_LOST, Ran, Running, handshakes, packet_and_time};

#[test]
fn a_json_line_has_the_query_the_time_the_packet_and_the_witness() {
    let ran = Desk::new().run("replay --json reply_lost.sq loss.jsonl").exits(1);
    let bindings = json!({
        "out": {"locPt": 1, "nwSrc": "10.0.0.1", "nwDst": "8.8.8.8"},
        "back": {"locPt": 2, "nwSrc": "8.8.8.8", "nwDst": "10.0.0.1"},
        "leave": {"locPt": "drop"},
    });
    assert_eq!(
        ran.json(),
        [json!({"query": "reply_lost", "time": 2, "packet": 3, "bindings": bindings})]
    );
}

#[test]
fn bindings_use_first_names_and_null_and_times_keep_every_digit() {
    let desk = Desk::new();
    desk.write("a \"b\".sq", "see p': arrival | p'.IP_SRC != 10.0.0.1, not p'.injected");
    desk.write("t", r#"{"time": 1700000000.000000001, "inPt": 1}"#);
    let line = r#"{"query": "a \"b\"", "time": 1700000000.000000001, "packet": 1, "bindings": {"p'": {"nwSrc": null, "injected": false}}}"#;
    assert_eq!(Ran::of(desk.command("replay --json").args(["a \"b\".sq", "t"])).out.trim(), line);
}

#[test]
fn the_summary_counts_packets_matches_undecided_deadlines_and_events() {
    let desk = Desk::new();
    let ran = desk.write("in", handshakes()).run("replay unanswered.sq in").exits(1);
    let summary = "in: 4 packets, 0 malformed\nunanswered: 1 match, 1 undecided deadline\n  \
                   see request: 3 events\n  not see reply: 1 event\n";
    assert_eq!(ran.err, summary);
}

#[test]
fn the_summary_says_when_a_query_never_got_past_its_first_line() {
    let ran = Desk::new().run("replay unanswered.sq loss.jsonl").exits(0);
    assert_eq!(ran.says("see request: 0 events (no run got past this observation)").out, "");
}

#[test]
fn an_empty_input_has_no_packets_and_no_matches() {
    Desk::new().run("replay any.sq -").exits(0).says("warning: standard input gave no packets");
}

#[test]
fn several_queries_report_in_time_order_and_can_be_chosen_by_name() {
    let desk = Desk::new();
    let late = "query late { see p: arrival | p.inPt = 1; not see q: arrival arp within 0.4 }";
    desk.write("two.sq", format!("{late} query outside {{ see p: arrival | p.inPt = 2 }}"));
    let replay = |options| desk.run(&format!("replay --json two.sq loss.jsonl {options}"));
    assert_eq!(replay("").matches(), ["2@1.75", "1@1.9", "3@2"]);
    assert_eq!(replay("--query late").matches(), ["1@1.9"]);
    replay("--query lately").exits(2).says("no query `lately`").says("late, outside");
}

#[test]
fn set_overrides_a_let_and_refuses_a_name_that_is_none() {
    let desk = Desk::new();
    desk.write("in", handshakes());
    let replay = |setting| desk.run(&format!("replay --json unanswered.sq in --set {setting}"));
    assert_eq!(replay("wait=500ms").matches(), ["1@10.5", "2@11.5"]);
    replay("delay=1").exits(2).says("delay");
    replay("wait").exits(2).says("NAME=VALUE");
}

#[test]
fn a_clock_line_holds_back_a_later_line_with_an_earlier_time() {
    let desk = Desk::new();
    desk.write("t", "{\"time\":5}\n{\"time\":3,\"inPt\":1}\n");
    assert_eq!(desk.run("replay --json any.sq t").matches(), ["1@5"]);
}

#[test]
fn files_saved_on_windows_read_like_clean_ones() {
    let desk = Desk::new();
    let clean = desk.run("replay --json reply_lost.sq loss.jsonl").out;
    let windows = |text: &str| format!("\u{feff}{}", text.trim().replace('\n', "\r\n\r\n"));
    desk.write("reply_lost.sq", windows(REPLY_LOST)).write("loss.jsonl", windows(LOSS));
    assert_eq!(desk.run("replay --json reply_lost.sq loss.jsonl").exits(1).out, clean);
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        let wide = |text| windows(text).encode_utf16().flat_map(unit).collect::<Vec<_>>();
        desk.write("reply_lost.sq", wide(REPLY_LOST)).write("loss.jsonl", wide(LOSS));
        assert_eq!(desk.run("replay --json reply_lost.sq loss.jsonl").exits(1).out, clean);
    }
}

#[test]
fn a_bad_line_comes_after_the_matches_before_it() {
    let desk = Desk::new();
    for (line, cause) in [
        (
            r#"{"time": 3, "nwScr": "::1"}"#,
            "error: t:4: unknown key `nwScr`; did you mean `nwSrc`?",
        ),
        (
            r#"{"time": 3, "inPt": 1}"#,
            "error: t:4: query `reply_lost` observes egress, but this line",
        ),
    ] {
        let ran = desk.write("t", format!("{LOSS}{line}")).run("replay --json reply_lost.sq t");
        assert_eq!(ran.exits(2).says(cause).matches(), ["3@2"]);
    }
}

#[test]
fn an_input_that_cannot_be_read_is_named() {
    let desk = Desk::new();
    desk.run("replay any.sq absent.pcap").exits(2).says("cannot read absent.pcap: No such file");
    desk.run("replay any.sq .").exits(2).says("Is a directory");
    desk.run("replay any.sq any.sq").exits(2).says("any.sq:1: this is neither a capture");
    desk.run("replay any.sq /dev/zero").exits(2).says("neither a capture");
    desk.run("replay - -").exits(2).says("not both");
}

#[test]
fn matches_are_reported_while_the_pipe_is_still_open() {
    let desk = Desk::new();
    for (query, input, expected) in
        [("unanswered.sq", handshakes(), "2@13"), ("reply_lost.sq", LOSS.into(), "3@2")]
    {
        let mut replay = Running::start(&mut desk.command(&format!("replay --json {query} -")));
        replay.send(&input);
        assert_eq!(packet_and_time(&replay.out.wait_for("query")), expected);
        replay.child.stdin.take();
        assert_eq!(replay.end().exits(1).out, "");
    }
}

#[test]
fn an_interrupted_replay_gives_its_summary_and_is_not_a_success() {
    let desk = Desk::new();
    let mut replay = Running::start(&mut desk.command("replay any.sq -"));
    replay.send(LOSS.as_bytes());
    replay.out.wait_for("packet 3");
    replay.signal(Signal::INT);
    replay.end().exits(2).says("3 packets").says("interrupted");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let desk = Desk::new();
    for (arguments, status) in [
        ("replay any.sq loss.jsonl", 1),
        ("compile any.sq", 0),
        ("compile --json any.sq", 0),
        ("explain any.sq", 0),
        ("completions bash", 0),
    ] {
        let (_, closed) = std::io::pipe().unwrap();
        assert_eq!(Ran::of(desk.command(arguments).stdout(closed)).exits(status).err, "");
    }
}

#[test]
fn a_full_disk_is_an_error() {
    let full = Stdio::from(std::fs::File::create("/dev/full").unwrap());
    let desk = Desk::new();
    Ran::of(desk.command("replay any.sq loss.jsonl").stdout(full)).exits(2).says("No space left");
}

#[test]
fn reaching_a_cap_is_reported_on_standard_error() {
    let desk = Desk::new();
    desk.write("in", handshakes());
    let ran = desk.run("replay --json unanswered.sq in --max-runs 1");
    ran.says("warning: overflow: unanswered reached the cap on live runs").says("may be missing");

    let line = |port| format!("{{\"time\": 0, \"tpSrc\": {port}, \"tpDst\": {port}}}\n");
    desk.write("many", (0..50).map(line).collect::<String>());
    let scan =
        "see a: arrival; see b: arrival within 9 | b.tpSrc < a.tpSrc or b.tpDst + 1 = a.tpDst";
    desk.write("scan.sq", scan).run("replay scan.sq many --max-work 3").says("cap on work");
}
