//! `count` and `report once` in what the command prints.

use crate::desk::{Desk, Ran};

const SCAN: &str = "\
let ports = 3;
see p: arrival udp
count ports distinct p.tpDst per p.nwSrc over 1s
report once per p.nwSrc for 1min
";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("scan.sq", SCAN);
    desk
}

#[test]
fn explain_says_what_each_clause_keeps_from_text_or_a_saved_tree() {
    let desk = desk();
    desk.write("scan.json", desk.run("compile --json scan.sq").exits(0).out);
    for file in ["scan.sq", "scan.json"] {
        let explained = desk.run(&format!("explain {file}")).exits(0).out;
        let clauses = &explained[explained.find("    then").unwrap()..];
        assert_eq!(clauses, include_str!("../fixtures/scan.explained"));
    }
    desk.write("once.sq", "see p: arrival; count 2 over 1; report once");
    let explained = desk.run("explain once.sq").exits(0).prints("has had 2 candidates in 1s");
    explained.prints("there is one group").prints("never: there is no `for`");
}

#[test]
fn compile_shows_the_clauses_with_their_parameters_set() {
    let shown = "count 50 distinct tpDst@0 per nwSrc@0 over 1s once per nwSrc@0 for 1min";
    desk().run("compile --set ports=50 scan.sq").exits(0).prints(shown);
    desk().run("compile --set ports=0 scan.sq").exits(2).says("from 1 to 1000000");
}

#[test]
fn graphviz_draws_each_clause_between_the_last_stage_and_the_match() {
    let desk = desk();
    let dot = desk.run("explain --dot scan.sq").exits(0).prints("q0_1 [label=\"count 3 distinct");
    let dot = dot.prints("q0_2 [label=\"report once").prints("q0_3 [label=\"match\"");
    desk.write(
        "out.dot",
        dot.prints("q0_0 -> q0_1").prints("q0_1 -> q0_2").prints("q0_2 -> q0_3").out,
    );
    let drawn = Ran::of(&mut desk.program("dot", "-Tsvg out.dot")).exits(0).prints("suppressed");
    assert_eq!(drawn.out.matches(r#"class="edge""#).count(), 6);
}

#[test]
fn check_warns_of_endless_silence_only_in_the_chosen_queries() {
    let desk = Desk::new();
    desk.write(
        "two.sq",
        "query a { see p: arrival report once per p.dlSrc } query b { see p: arrival }",
    );
    desk.run("check two.sq").exits(0).says("state can only grow").says("`p.dlSrc`");
    assert_eq!(desk.run("check --query b two.sq").exits(0).err, "");
}

#[test]
fn a_counted_match_says_how_many_over_how_long_in_every_form() {
    let desk = desk();
    let probe = |(time, port)| {
        format!(r#"{{"time": {time}, "nwSrc": "10.0.0.9", "nwProto": 17, "tpDst": {port}}}"#) + "\n"
    };
    desk.write(
        "scan.jsonl",
        [(1.0, 7), (1.1, 8), (1.35, 9), (1.5, 10), (1.6, 11)].map(probe).concat(),
    );
    let line = desk.run("replay scan.sq scan.jsonl").exits(1);
    assert_eq!(
        line.says("scan: 1 match, 2 suppressed, 0 undecided").out,
        "scan at 1.35, packet 3: p.tpDst = 9, p.nwSrc = 10.0.0.9; counted 3 in 350ms\n"
    );
    desk.run("replay --json scan.sq scan.jsonl").exits(1).prints(r#""count": 3, "span": 0.35"#);
    desk.run("replay --why scan.sq scan.jsonl").exits(1).prints(
        "  count 3 distinct p.tpDst per p.nwSrc over 1s\n      counted 3 in 350ms\n  report once per",
    );
    desk.run("replay --set ports=6 scan.sq scan.jsonl").exits(0).says("0 matches, 0 suppressed");
}
