//! The conformance cases, through the command: from text, and from the saved tree.

use serde::Deserialize;

use crate::desk::{Desk, repository};

#[derive(Deserialize)]
struct Cases {
    case: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    name: String,
    query: String,
    #[serde(default)]
    trace: String,
    matches: Option<Vec<String>>,
    error: Option<String>,
}

fn check(file: &str) {
    let text = std::fs::read_to_string(repository().join("tests/cases").join(file)).unwrap();
    let cases: Cases = toml::from_str(&text).unwrap();
    assert!(!cases.case.is_empty());
    for Case { name, query, trace, matches, error } in cases.case {
        println!("case: {name}");
        let desk = Desk::new();
        desk.write("case.sq", query).write("case.jsonl", trace);
        let Some(matches) = matches else {
            for command in ["check case.sq", "replay --json case.sq case.jsonl"] {
                let ran = desk.run(command).exits(2).says(error.as_ref().unwrap());
                assert_eq!(ran.says("case.sq:").out, "");
            }
            continue;
        };
        desk.write("case.json", desk.run("compile --json case.sq").exits(0).out);
        for queries in ["case.sq", "case.json", "--why case.sq"] {
            let ran = desk.run(&format!("replay --json {queries} case.jsonl"));
            assert_eq!(ran.exits((!matches.is_empty()).into()).matches(), matches);
        }
        desk.run("replay --why case.sq case.jsonl").exits((!matches.is_empty()).into());
        desk.run("explain case.json").exits(0).prints("waits for");
    }
}

#[test]
fn the_papers_language_gives_the_expected_matches() {
    check("paper.toml");
}

#[test]
fn the_extended_language_gives_the_expected_matches() {
    check("extended.toml");
}

#[test]
fn port_names_and_drop_reasons_give_the_expected_matches() {
    check("names.toml");
}

#[test]
fn counting_gives_the_expected_matches() {
    check("counting.toml");
}

#[test]
fn ill_formed_queries_are_refused_with_the_expected_word() {
    check("errors.toml");
}

#[test]
fn several_switches_give_the_expected_matches() {
    check("network.toml");
}
