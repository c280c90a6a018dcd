//! The conformance cases, as far as the language alone decides them.

use varanus_lang::check_text;

fn cases(file: &str) -> Vec<toml::Value> {
    let path = format!("{}/../../tests/cases/{file}", env!("CARGO_MANIFEST_DIR"));
    let table: toml::Table = std::fs::read_to_string(path).unwrap().parse().unwrap();
    let cases = table["case"].as_array().unwrap().clone();
    assert!(!cases.is_empty());
    cases
}

#[test]
fn each_faulty_query_gets_one_error_with_the_promised_word() {
    let counting = cases("counting.toml").into_iter().filter(|case| case.get("error").is_some());
    for case in cases("errors.toml").into_iter().chain(counting) {
        let errors = check_text(case["query"].as_str().unwrap(), "case", &[]).unwrap_err();
        let said: Vec<_> =
            errors.iter().map(|it| format!("{} {:?}", it.message, it.help)).collect();
        assert_eq!(said.len(), 1, "{errors}");
        assert!(said[0].contains(case["error"].as_str().unwrap()), "{errors}");
    }
}

#[test]
fn every_other_query_compiles_to_a_valid_tree() {
    for case in cases("paper.toml").into_iter().chain(cases("extended.toml")) {
        let file = check_text(case["query"].as_str().unwrap(), "case", &[]).unwrap();
        let stages = file.queries[0].compile().stages().unwrap();
        assert_eq!(stages.stages.len(), file.queries[0].observations.len(), "{}", case["name"]);
    }
}

#[test]
fn the_papers_firewall_compiles_to_these_trees() {
    let file =
        check_text(include_str!("../../../tests/queries/firewall.sq"), "unused", &[]).unwrap();
    let trees: Vec<_> = file.queries.iter().map(|query| query.compile().to_string()).collect();
    insta::assert_snapshot!("firewall_trees", trees.join("\n"));
    insta::assert_snapshot!("firewall_warnings", file.warnings.render("firewall.sq", false));
}
