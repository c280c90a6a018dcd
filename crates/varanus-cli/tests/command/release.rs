//! What users stored with the release gives what it gave then. See `tests/release/README.md`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use serde_json::Value;
use varanus_oracle::reference;

use crate::desk::{Desk, Ran, packet_and_time, repository};

fn stored(file: &str) -> PathBuf {
    repository().join("tests/release/stored").join(file)
}

fn read(file: &str) -> String {
    std::fs::read_to_string(stored(file)).unwrap()
}

fn cases(file: &str) -> Vec<toml::Value> {
    read(file).parse::<toml::Table>().unwrap()["case"].as_array().unwrap().clone()
}

/// Whether `now` has all that `then` had. Output may gain keys.
fn keeps(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            then.iter().all(|(key, then)| now.get(key).is_some_and(|now| keeps(now, then)))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| keeps(now, then))
        }
        _ => now == then,
    }
}

/// The printed matches without each value that another choice of events would have made different.
/// The language lets a match carry the witness of any choice.
fn without_choices(printed: &str, (name, source): (&str, &str), trace: &str) -> String {
    let queries = varanus_lang::check_text(source, name, &[]).unwrap().queries;
    let trace = varanus_input::trace::parse(trace).unwrap();
    let answers: Vec<_> =
        queries.iter().map(|it| (it.compile(), reference::run(it, &trace))).collect();
    let of_line = |line: &str| {
        let mut found: Value = line.parse().unwrap();
        let (tree, answer) = answers.iter().find(|it| found["query"] == it.0.name()).unwrap();
        let (_, ways) = answer.0.iter().find(|(at, _)| at.1 == found["packet"].as_u64()).unwrap();
        let values =
            |place: usize| ways.iter().map(|way| way.witness[place]).collect::<BTreeSet<_>>();
        let open =
            tree.names().witness.iter().enumerate().filter(|&(place, _)| values(place).len() > 1);

        for (_, label) in open {
            let observation = &tree.names().observations[usize::from(label.observation)];
            found["bindings"][observation]
                .as_object_mut()
                .unwrap()
                .remove(label.field.name())
                .unwrap();
        }
        format!("{found}\n")
    };
    printed.lines().map(of_line).collect()
}

#[track_caller]
fn assert_same_matches(ran: Ran, printed: &str) {
    assert_keeps(ran, printed, printed);
}

/// The same packets and times as were printed, with all that `kept` has of each.
#[track_caller]
fn assert_keeps(ran: Ran, printed: &str, kept: &str) {
    let ran = ran.exits(i32::from(!printed.is_empty()));
    assert_eq!(ran.matches(), printed.lines().map(packet_and_time).collect::<Vec<_>>());
    for (now, then) in ran.json().iter().zip(kept.lines()) {
        assert!(keeps(now, &then.parse().unwrap()), "{now}\nwas\n{then}");
    }
}

#[test]
fn each_query_file_and_its_saved_trees_print_the_matches_that_they_did() {
    let desk = Desk::new();
    for case in ["conformance.toml", "catalogue.toml", "random.toml"].into_iter().flat_map(cases) {
        let [name, query, saved, trace, matches] =
            ["name", "query", "saved", "trace", "matches"].map(|key| case[key].as_str().unwrap());
        let kept = without_choices(matches, (name, query), trace);
        // As `cat` would join them.
        let joined = saved.lines().filter(|line| line.starts_with('{'));
        let joined: String =
            joined.map(|line| line.trim_end_matches(',').to_owned() + "\n").collect();
        desk.write("trace", trace);
        for (extension, text) in [("sq", query), ("json", saved), ("joined", &joined)] {
            desk.write(&format!("{name}.{extension}"), text);
            assert_keeps(
                desk.run(&format!("replay --json {name}.{extension} trace")),
                matches,
                &kept,
            );
        }
    }
}

#[test]
fn each_property_of_the_catalogue_keeps_its_name_its_settings_and_its_matches() {
    let desk = Desk::new();
    for case in cases("catalogue.toml") {
        let [name, query, trace, matches] =
            ["name", "query", "trace", "matches"].map(|key| case[key].as_str().unwrap());
        desk.write("trace", trace);
        let replay = || desk.command(&format!("replay --json catalogue:{name} trace"));
        assert_same_matches(Ran::of(&mut replay()), matches);
        let lets = query.lines().filter_map(|line| line.strip_prefix("let ")?.strip_suffix(';'));
        let settings = lets.flat_map(|binding| ["--set".into(), binding.replace(" = ", "=")]);
        assert_same_matches(Ran::of(replay().args(settings)), matches);
    }
}

#[test]
fn captures_that_the_release_wrote_give_the_matches_that_they_did() {
    for capture in ["sandbox.pcap", "written.pcapng"] {
        let desk = Desk::new();
        let mut replay = desk.command("replay --json --why");
        let ran = Ran::of(replay.arg(stored("capture.sq")).arg(stored(capture)));
        assert_same_matches(ran, &read("capture.jsonl"));
    }
}

#[test]
fn each_command_has_the_options_that_it_had() {
    for line in read("options.txt").lines() {
        let (command, options) = line.split_once(": ").unwrap();
        let help = Desk::new().run(&format!("{command} --help")).exits(0).out;
        let listed: Vec<_> = help.split([' ', ',', '\n']).collect();
        for option in options.split(' ') {
            assert!(listed.contains(&option), "`{command}` has lost {option}");
        }
    }
}
