//! Runs `traces.toml`.

use std::time::Duration;

use varanus::Query;
use varanus::catalogue::{self, Entry};
use varanus::offline::Replay;
use varanus_oracle::notation::trace_line;

fn table() -> toml::Table {
    include_str!("traces.toml").parse().unwrap()
}

fn packets_matched(entry: Entry, case: &toml::Value, words: &toml::Value) -> Vec<i64> {
    let settings = case.get("set").and_then(toml::Value::as_table).into_iter().flatten();
    let settings: Vec<_> =
        settings.map(|(name, value)| (name.clone(), value.as_str().unwrap().into())).collect();
    let check = |text: &str| varanus_lang::check_text(text, entry.name(), &settings);
    let file = check(&varanus_core::tags::shaped(entry.name(), entry.source(), check)).unwrap();
    let mut replay = Replay::new(&Query::from(file.queries[0].compile())).unwrap();
    for line in case["trace"].as_array().unwrap() {
        replay.trace(&trace_line(line.as_str().unwrap(), words)).unwrap();
    }
    replay.advance_to(Duration::from_secs(3600));
    replay.finish().0.iter().map(|found| found.packet().unwrap().cast_signed()).collect()
}

#[test]
fn each_property_fires_on_its_faults_and_not_on_its_near_misses() {
    let table = table();
    let mut wrong = Vec::new();
    for entry in catalogue::entries() {
        let cases = table[entry.name()].as_table().unwrap();
        let firing = cases.values().filter(|case| case.get("fires").is_some()).count();
        assert!((1..cases.len()).contains(&firing), "{} needs both kinds of trace", entry.name());
        for (name, case) in cases {
            let expected: Vec<i64> =
                case.get("fires").map_or(Vec::new(), |it| it.clone().try_into().unwrap());
            let found = packets_matched(entry, case, &table["words"]);
            if found != expected {
                wrong.push(format!("{}.{name}: {found:?}, not {expected:?}", entry.name()));
            }
        }
    }
    assert_eq!(wrong, Vec::<String>::new());
}

#[test]
fn every_file_is_listed_documented_and_free_of_warnings() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/catalogue");
    let paths = std::fs::read_dir(folder).unwrap().map(|file| file.unwrap().path());
    let files: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|it| it == "sq")).collect();
    assert_eq!(files.len(), catalogue::entries().count());
    for path in files {
        let entry = catalogue::find(path.file_stem().unwrap().to_str().unwrap()).unwrap();
        let file = varanus_lang::check_text(entry.source(), entry.name(), &[]).unwrap();
        assert!(file.warnings.is_empty(), "{}", file.warnings.render(entry.name(), false));
        assert!(file.queries[0].docs.concat().contains("Assumes that"), "{}", entry.name());
        assert!(file.lets.iter().all(|binding| !binding.docs.is_empty()), "{}", entry.name());
    }
}
