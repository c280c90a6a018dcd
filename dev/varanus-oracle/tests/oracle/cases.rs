use varanus_input::trace;
use varanus_lang::check_text;
use varanus_oracle::executors::compare;

fn run_cases(text: &str) {
    let table: toml::Table = text.parse().unwrap();
    let cases = table["case"].as_array().unwrap();
    assert!(!cases.is_empty());
    for case in cases.iter().filter(|case| case.get("error").is_none()) {
        let name = &case["name"];
        let file = check_text(case["query"].as_str().unwrap(), "case", &[]).unwrap();
        let trace = trace::parse(case["trace"].as_str().unwrap()).unwrap();
        let answer = compare(&file.queries[0], &trace, &crate::feeds(false));
        let expected: Vec<String> = case["matches"].clone().try_into().unwrap();
        assert_eq!(answer.map(|answer| answer.list()), Ok(expected), "{name}");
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
