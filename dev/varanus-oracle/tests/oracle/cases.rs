use varanus_input::trace;
use varanus_lang::check_text;
use varanus_oracle::Answer;
use varanus_oracle::executors::compare;
use varanus_oracle::network::{Part, is_wide, parts};

fn run_cases(text: &str) {
    let table: toml::Table = text.parse().unwrap();
    let cases = table["case"].as_array().unwrap();
    assert!(!cases.is_empty());
    for case in cases.iter().filter(|case| case.get("error").is_none()) {
        let name = &case["name"];
        let file = check_text(case["query"].as_str().unwrap(), "case", &[]).unwrap();
        let trace = trace::parse(case["trace"].as_str().unwrap()).unwrap();
        let (query, mut parts) = (&file.queries[0], parts(&trace));
        if is_wide(&query.compile()) || parts.len() < 2 {
            parts = vec![Part { switch: None, packets: (1..).take(trace.len()).collect(), trace }];
        }
        let mut all = Answer::default();
        for Part { trace, packets, .. } in parts {
            let answer = compare(query, &trace, &crate::feeds(false))
                .unwrap_or_else(|it| panic!("{name}: {it}"));
            let renumbered = |packet: Option<u64>| packet.map(|it| packets[it as usize - 1]);
            all.0.extend(
                answer.0.into_iter().map(|((time, it), ways)| ((time, renumbered(it)), ways)),
            );
        }
        let expected: Vec<String> = case["matches"].clone().try_into().unwrap();
        assert_eq!(all.list(), expected, "{name}");
    }
}

#[test]
fn all_four_executors_pass_the_cases_in_the_papers_language() {
    run_cases(include_str!("../../../../tests/cases/paper.toml"));
}

#[test]
fn all_four_executors_pass_the_cases_beyond_it() {
    run_cases(include_str!("../../../../tests/cases/extended.toml"));
}

#[test]
fn all_four_executors_pass_the_cases_of_port_names_and_drop_reasons() {
    run_cases(include_str!("../../../../tests/cases/names.toml"));
}

#[test]
fn all_four_executors_pass_the_cases_of_counting() {
    run_cases(include_str!("../../../../tests/cases/counting.toml"));
}

#[test]
fn all_four_executors_pass_the_cases_of_several_switches() {
    run_cases(include_str!("../../../../tests/cases/network.toml"));
}
