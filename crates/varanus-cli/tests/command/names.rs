//! Port names and drop reasons, from the command line to the output.

use serde_json::json;

use crate::desk::{Desk, handshakes};

const PLUGGED_AGAIN: &str = r#"{"time": 0, "ports": {"lan": 1, "wan": 2, "up\"link\u001b": 2}}
{"time": 1, "inPt": 1, "nwSrc": "10.0.0.1", "egress": [{"outPt": 2}]}
{"time": 2, "ports": {"lan": 1}}
{"time": 3, "ports": {"lan": 1, "wan": 5, "other": 2}}
{"time": 4, "inPt": 1, "nwSrc": "10.0.0.1", "egress": [{"outPt": 2}]}
{"time": 5, "inPt": 1, "nwSrc": "10.0.0.1", "egress": [{"outPt": 5, "dropReason": "too_big"}]}
"#;

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("t.jsonl", PLUGGED_AGAIN);
    desk.write("out.sq", "let first = 9; let to = 1; see e: egress | e.outPt in to");
    desk
}

#[test]
fn a_setting_may_be_a_name_and_the_output_adds_names_to_numbers() {
    let ran = desk().run("replay --json catalogue:private_source_leaked t.jsonl --set outside=wan");
    let ran = ran.exits(1).says(r#"at 2 there is no port "wan""#);
    let lines = ran.says(r#"at 3 there is now a port "wan""#).json();
    let parts = |key: &str| lines.iter().map(|line| line[key].clone()).collect::<Vec<_>>();
    assert_eq!(parts("packet"), [1, 3]);
    assert_eq!([0, 1].map(|line| lines[line]["bindings"]["out"]["outPt"].clone()), [2, 5]);
    let names = [json!(["wan", "up\"link\u{1b}"]), json!(["wan"])];
    assert_eq!([0, 1].map(|line| lines[line]["portNames"]["out"]["outPt"].clone()), names);
    assert_eq!(parts("dropReason"), [json!(null), json!("too_big")]);
}

#[test]
fn lines_and_stories_show_names_harmlessly() {
    let desk = desk();
    let ran = desk.run("replay out.sq t.jsonl --set to=[2,5]").exits(1);
    let ran = ran.prints("packet 1: e.outPt = 2 (wan, up\"link\u{fffd})\n");
    ran.prints("e.outPt = 2 (other)\n").prints("e.outPt = 5 (wan); dropped: too_big\n");
    desk.write("odd.sq", r##"see e: egress | e.outPt in ["a#b//c", "wan"] # no more"##);
    let ran = desk.run("replay --why odd.sq t.jsonl").exits(1).prints("\"wan\"]\n");
    ran.prints("outPt 5 (wan)\n  dropped: too_big\n");
    desk.run("explain odd.sq").exits(0).prints(r##"e.outPt is called "a#b//c" or "wan""##);
}

#[test]
fn a_name_needs_no_quotes_in_a_setting() {
    let desk = desk();
    for (value, test) in [
        ("eth0.100", r#"named ["eth0.100"]"#),
        ("veth-a_1", r#"named ["veth-a_1"]"#),
        (
            "3f2a9c1e-0d4b-4e1a-9c55-7d2b1a0e8f63",
            r#"named ["3f2a9c1e-0d4b-4e1a-9c55-7d2b1a0e8f63"]"#,
        ),
        ("[wan,vm-1,0x10,3..=4]", r#"(outPt@0 in [16, 3..=4] or outPt@0 named ["wan", "vm-1"])"#),
        ("\"first\"", r#"named ["first"]"#),
        ("first", "in [9]"),
        ("LOCAL", "in [local]"),
    ] {
        desk.run(&format!("compile out.sq --set to={value}")).exits(0).prints(test);
    }
    for value in ["10.0.0.1", "5s", "1.5", "4294967296"] {
        desk.run(&format!("check out.sq --set to={value}")).exits(2).says("is not a port");
    }
    desk.run("check unanswered.sq --set wait=soon").exits(2).says("`soon` as a duration");
}

#[test]
fn a_name_that_no_port_bears_is_a_warning_and_in_the_summary() {
    for trace in ["t.jsonl", "loss.jsonl"] {
        let ran = desk().run(&format!("replay out.sq {trace} --set to=wna")).exits(0);
        ran.says("warning: out: at ").says(r#"no port was ever called "wna""#);
    }
}

#[test]
fn drops_that_give_no_reason_are_counted_if_the_query_asks_for_one() {
    let desk = desk();
    desk.write("why.sq", r#"see e: egress | e.dropReason = "rule""#);
    desk.run("replay why.sq loss.jsonl").exits(0).says("2 drops gave no `dropReason`");
    assert!(!desk.run("replay out.sq loss.jsonl").err.contains("dropReason"));
}

#[test]
fn a_capture_refuses_names_and_only_queries_with_them_are_saved_as_version_2() {
    let desk = desk();
    desk.write("in.sq", "let from = 1; see p: arrival | p.inPt = from")
        .write("c.pcap", handshakes());
    desk.run("replay in.sq c.pcap").exits(1);
    desk.run("replay in.sq c.pcap --set from=eth0").exits(2).says("uses port names");
    desk.run("compile --json in.sq").exits(0).prints(r#"{"version":1,"#);
    desk.run("compile --json in.sq --set from=eth0").exits(0).prints(r#"{"version":2,"#);
}

#[test]
fn a_faulty_line_of_ports_is_refused_with_its_place_and_cause() {
    let desk = desk();
    for (line, cause) in [
        (r#"{"time": 1, "ports": ["lan"]}"#, "is an object"),
        (r#"{"time": 1, "ports": {"lan": "x"}}"#, "`lan`: `x` is not a port"),
        (r#"{"time": 1, "ports": {"lan": "drop"}}"#, "no port of a switch"),
        (r#"{"time": 1, "ports": {"lan": 1, "lan": 2}}"#, "given twice"),
        (r#"{"time": 1, "ports": {"": 1}}"#, "empty"),
        (r#"{"time": 1, "ports": {}, "inPt": 1}"#, "not a packet"),
        (r#"{"ports": {"lan": 1}}"#, "no `time`"),
        (r#"{"time": 1, "dropReason": "rule"}"#, "belongs in an egress entry"),
        (r#"{"time": 1, "egress": [{"outPt": 2, "dropReason": "mtu"}]}"#, "too_big"),
    ] {
        desk.write("bad.jsonl", format!("{{\"time\": 0}}\n{line}"));
        desk.run("replay any.sq bad.jsonl").exits(2).says("bad.jsonl:2: ").says(cause);
    }
}

#[test]
fn a_match_serialises_as_the_command_prints_it() {
    let trace = r#"{"time": 1, "ports": {"wan": 1}}
{"time": 1699999999.75, "inPt": 1, "nwSrc": "::1", "egress": []}
{"time": 1700000000.25, "inPt": 1, "nwSrc": "::1", "egress": [{"outPt": "drop", "dropReason": "rule"}]}
"#;
    let query = varanus::varanus! {
        see p: arrival | p.inPt = "wan", has p.nwSrc, not has p.tpDst
        see q: egress same | q.outPt = drop
        count 2 over 1s
    };
    let desk = Desk::new();
    desk.write("q.json", serde_json::to_string(query.tree()).unwrap()).write("in", trace);
    let printed = desk.run("replay --json q.json in").exits(1).json();
    let mut replay = varanus::offline::Replay::new(&query).unwrap();
    replay.trace(trace).unwrap();
    assert_eq!(serde_json::to_value(replay.finish().0).unwrap(), json!(printed));
    assert_eq!(printed[0]["portNames"]["p"]["inPt"], json!(["wan"]));
}
