//! `check`, `compile` and `explain`, and what may stand for a query file.

use crate::desk::{Desk, REPLY_LOST, Ran, Running, handshakes};

const KNOCK: &str = "\
see knock: arrival udp | knock.tpDst in [7000..=7009];
not see other: arrival for 3 | other.nwSrc = knock.nwSrc, other.tpDst != open.tpDst
until see open: arrival after 100ms within 1min | open.nwSrc = knock.nwSrc, open.nwTtl = knock.nwTtl - 1;
not see out: egress same | out.outPt != drop
";

#[test]
fn check_shows_every_error_with_its_source_line() {
    let desk = Desk::new();
    desk.write("bad.sq", "see p: arrival | p.nwScr = 10.0.0.1\nsee q: arrival | q.tpDst = 70000\n");
    let ran = desk.run("check bad.sq").exits(2).says("bad.sq:1:").says("nwSrc").says("bad.sq:2:");
    assert_eq!(ran.says("see q: arrival | q.tpDst = 70000").says("^^^^^").out, "");
}

#[test]
fn check_and_explain_point_out_growing_state_and_unnoticed_drops() {
    let desk = Desk::new();
    desk.write("q.sq", "see a: arrival; see b: egress | b.nwSrc = a.nwSrc");
    for command in ["check q.sq", "explain q.sq"] {
        let ran = desk.run(command).exits(0).says("grow").says("drop");
        assert_eq!(ran.err.matches("warning").count(), 2, "{}", ran.err);
    }
    assert_eq!(desk.run("check reply_lost.sq").exits(0).prints("reply_lost: ok").err, "");
}

#[test]
fn a_query_file_that_cannot_be_read_is_named_with_the_cause() {
    let desk = Desk::new();
    desk.run("check absent.sq").exits(2).says("cannot read absent.sq");
    desk.run("check /dev/zero").exits(2).says("limit");
    desk.write("huge.json", "[");
    let huge = std::fs::File::options().write(true).open(desk.path("huge.json"));
    huge.unwrap().set_len(1 << 32).unwrap();
    desk.run("check huge.json").exits(2).says("the limit for saved trees is 64 MiB");
    desk.write("latin.sq", b"// caf\xe9\nsee p: arrival \xe9\n");
    desk.run("check latin.sq").exits(2).says("latin.sq:2:16");
    desk.write("in.pcap", handshakes()).run("replay in.pcap any.sq").exits(2).says("comes first");
    desk.run("replay loss.jsonl any.sq").exits(2).says("query file comes first");
    desk.write("deep.sq", format!("see p: arrival | {}", "(".repeat(100_000)));
    assert!(desk.run("check deep.sq").exits(2).says("nest").err.len() < 10_000);
}

#[test]
fn a_file_that_holds_no_query_is_called_what_it_is() {
    let desk = Desk::new();
    desk.write("q", "\u{feff}\r\n").run("check q").exits(2).says("q is empty");
    desk.write("q", [0x7f, b'E', 2, 0].repeat(64)).run("check q").exits(2).says("q is not text");
    let saved = desk.run("compile --json any.sq").out;
    for before in ["```json", "// exported"] {
        desk.write("q", format!("{before}\n{saved}"));
        desk.run("check q").exits(2).says("q:2: JSON after other text");
    }
    desk.run("check syn_unanswered").exits(2).says("write catalogue:syn_unanswered");
}

#[test]
fn lines_that_end_in_a_carriage_return_alone_are_counted() {
    let desk = Desk::new();
    desk.write("q", "// one\rsee p: arrival\rsee q: arival").run("check q").exits(2).says("q:3:8");
}

#[test]
fn saving_matches_never_overwrites_the_query_file() {
    let desk = Desk::new();
    desk.write("in.pcap", handshakes());
    for command in ["replay any.sq in.pcap", "watch any.sq unix:./none"] {
        desk.run(&format!("{command} --write ./any.sq")).exits(2).says("overwrite the query file");
    }
    desk.run("check any.sq").exits(0);
}

#[test]
fn queries_may_come_from_standard_input() {
    let desk = Desk::new();
    let mut replay = Running::start(&mut desk.command("replay --json - loss.jsonl"));
    replay.send(REPLY_LOST.as_bytes());
    replay.child.stdin.take();
    assert_eq!(replay.end().exits(1).matches(), ["3@2"]);
}

#[test]
fn compile_shows_the_deferrals() {
    Desk::new().run("compile reply_lost.sq").exits(0).prints("learn {").prints("nwDst@0");
}

#[test]
fn saved_trees_stand_for_their_query_file_in_every_command() {
    let desk = Desk::new();
    desk.write("two.sq", format!("query knock {{ {KNOCK} }} query reply_lost {{ {REPLY_LOST} }}"));
    let saved = desk.run("compile --json two.sq").exits(0).out;
    desk.write("two.json", format!("\u{feff}\r\n{saved}"));
    for command in [
        "check",
        "compile",
        "compile --json",
        "explain --dot --query reply_lost",
        "compile --query knock",
    ] {
        let from = |file| desk.run(&format!("{command} {file}")).exits(0).out;
        assert_eq!(from("two.json"), from("two.sq"));
    }
    assert_eq!(desk.run("replay --json two.json loss.jsonl").matches(), ["3@2"]);
    desk.run("check two.json --set wait=1").exits(2).says("already compiled");
}

#[test]
fn a_version_1_saved_tree_still_opens() {
    let desk = Desk::new();
    desk.write("saved.json", include_str!("../fixtures/version-1.json"));
    desk.write("saved.jsonl", include_str!("../fixtures/version-1.jsonl"));
    assert_eq!(desk.run("replay --json saved.json saved.jsonl").exits(1).matches(), ["2@1"]);
}

#[test]
fn a_saved_tree_that_is_damaged_or_from_a_later_release_is_refused() {
    let desk = Desk::new();
    let saved = desk.run("compile --json reply_lost.sq").out;
    for (text, cause) in [
        (saved.replace("\"version\":1", "\"version\":99"), "format version 99"),
        (saved.replace("\"deferral\":1", "\"deferral\":9"), "observation 2"),
        (format!("{saved}\n{}", &saved[..40]), "line 3"),
        (saved.repeat(2), "two queries are called `reply_lost`"),
        ("[]".into(), "no query"),
        ("[".repeat(100_000), "bad.json"),
    ] {
        desk.write("bad.json", text).run("check bad.json").exits(2).says("bad.json").says(cause);
    }
}

#[test]
fn explain_says_what_each_stage_waits_for_remembers_is_keyed_by_and_forgets() {
    let desk = Desk::new();
    let explained = desk.write("knock.sq", KNOCK).run("explain knock.sq").exits(0).out;
    assert_eq!(explained, include_str!("../fixtures/knock.explained"));
}

#[test]
fn check_and_explain_name_each_stage_that_can_reach_a_cap_even_in_a_saved_tree() {
    let unequal = |last: usize| {
        let tests: Vec<_> = (0..last).map(|it| format!("p{last}.tpDst != p{it}.tpDst")).collect();
        format!("see p{last}: arrival within 1 | {}\n", tests.join(", "))
    };
    let ports = format!("see p0: arrival\n{}", (1..=4).map(unequal).collect::<String>());
    let desk = Desk::new();
    for (text, stage, words) in [
        (
            "see a: arrival; see b: arrival within 9 | b.tpSrc < a.tpSrc or b.tpDst = a.tpDst",
            2,
            "scans",
        ),
        (&ports, 5, "keeps runs for the combinations of 4 packets"),
        ("see a: arrival; see b: arrival | b.tpSrc = a.tpSrc", 2, "has state that can only grow"),
        ("not see b | b.tpSrc = a.tpDst until see a: arrival", 1, "has state that can only grow"),
        ("see a: arrival; report once per a.nwSrc", 1, "has state that can only grow"),
    ] {
        let saved = desk.write("q.sq", text).run("compile --json q.sq").exits(0).out;
        desk.write("q.json", saved);
        desk.run("check q.json").exits(0).says(&format!("warning: stage {stage} of q {words}"));
        desk.run("explain q.json").exits(0).prints(&format!("this stage {words}"));
        desk.run("check q.sq").exits(0).says(words.trim_start_matches("has state that "));
    }
    assert_eq!(desk.run("check reply_lost.sq").exits(0).err.matches("warning: stage").count(), 0);
}

#[test]
fn a_thousand_queries_with_warnings_show_the_first_fifty_at_their_own_lines() {
    let query = |number| format!("query q{number} {{\n  see out: egress\n}}\n");
    let desk = Desk::new();
    desk.write("many.sq", (0..1000).map(query).collect::<String>());
    let all = desk.run("check many.sq").exits(0).says("only the first 50 warnings");
    assert_eq!(all.err.matches("also sees drops").count(), 50);
    let last = desk.run("check many.sq --query q999").exits(0).says("many.sq:2999:3");
    assert_eq!(last.err.matches("also sees drops").count(), 1);
}

#[test]
fn explain_warns_only_of_stages_that_scan() {
    let desk = Desk::new();
    let scan = "see a: arrival; see b: arrival within 9 | b.tpSrc < a.tpSrc or b.tpDst = a.tpDst";
    desk.write("scan.sq", scan).run("explain scan.sq").prints("this stage scans");
    assert!(!desk.run("explain reply_lost.sq").exits(0).out.contains("scans"));
}

#[test]
fn only_explain_names_the_costs_of_a_ready_property() {
    let desk = Desk::new();
    desk.run("explain catalogue:syn_unanswered").prints("this stage scans");
    assert_eq!(desk.run("check catalogue:syn_unanswered").exits(0).err, "");
}

#[test]
fn graphviz_draws_the_automaton_with_any_name_as_text() {
    let desk = Desk::new();
    let name = r#"a"];b->c&lt;\N.sq"#;
    desk.write(
        "out.dot",
        desk.write(name, KNOCK).run(&format!("explain --dot {name}")).exits(0).out,
    );
    let drawn = Ran::of(&mut desk.program("dot", "-Tsvg out.dot")).exits(0);
    let drawn = drawn.prints(r"a&quot;];b&#45;&gt;c&amp;lt;\N<").prints("blocked by an arrival");
    assert_eq!(drawn.out.matches(r#"class="edge""#).count(), 7);
}

#[test]
fn completions_load_in_bash_and_offer_the_subcommands() {
    let desk = Desk::new();
    desk.write("completions", desk.run("completions bash").exits(0).out);
    let ask = r#". ./completions; COMP_WORDS=(varanus rep) COMP_CWORD=1; _varanus varanus rep varanus; echo "${COMPREPLY[@]}""#;
    assert_eq!(Ran::of(desk.program("bash", "-c").arg(ask)).out, "replay\n");
}
