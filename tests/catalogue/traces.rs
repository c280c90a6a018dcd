//! Runs `traces.toml`, and checks the form of every file.

use ofpp_wire::tree::Timeout;
use varanus::catalogue;
use varanus_oracle::notation::trace_line;

use crate::{compiled, packets_matched};

fn settings(case: &toml::Value) -> Vec<(String, String)> {
    let settings = case.get("set").and_then(toml::Value::as_table).into_iter().flatten();
    settings.map(|(name, value)| (name.clone(), value.as_str().unwrap().into())).collect()
}

#[test]
fn each_property_fires_on_its_faults_and_not_on_its_near_misses() {
    let table: toml::Table = include_str!("traces.toml").parse().unwrap();
    let mut wrong = Vec::new();
    for entry in catalogue::entries() {
        let cases = table[entry.name()].as_table().unwrap();
        let firing = cases.values().filter(|case| case.get("fires").is_some()).count();
        assert!((1..cases.len()).contains(&firing), "{} needs both kinds of trace", entry.name());
        for (name, case) in cases {
            let expected: Vec<u64> =
                case.get("fires").map_or(Vec::new(), |it| it.clone().try_into().unwrap());
            let lines = case["trace"].as_array().unwrap().iter();
            let lines = lines.map(|line| trace_line(line.as_str().unwrap(), &table["words"]));
            let trace = lines.collect::<Vec<_>>().join("\n") + "\n{\"time\": 3600}";
            let found = packets_matched(compiled(entry.name(), &settings(case)), &trace);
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

#[test]
fn every_property_that_a_description_points_to_exists() {
    for entry in catalogue::entries() {
        let file = varanus_lang::check_text(entry.source(), entry.name(), &[]).unwrap();
        let description = file.queries[0].docs.concat();
        for word in description.split('`').skip(1).step_by(2).filter(|word| word.contains('_')) {
            let is_parameter = file.lets.iter().any(|binding| binding.name == word);
            assert!(is_parameter || catalogue::find(word).is_some(), "{}: {word}", entry.name());
        }
    }
}

#[test]
fn whatever_a_stage_remembers_is_found_by_a_key() {
    for entry in catalogue::entries() {
        let tree = compiled(entry.name(), &[]);
        let stages = tree.stages().unwrap().stages;
        for (stage, outline) in stages.iter().zip(ofpp_engine::outline(&tree).unwrap()) {
            let waits = stage.timeout != Timeout::Passage && !outline.remembered.is_empty();
            assert!(!waits || !outline.key.is_empty(), "{}: {outline:?}", entry.name());
        }
    }
}
