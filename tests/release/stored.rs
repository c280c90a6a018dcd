//! The release's query files, saved trees and traces, through the library.

use std::collections::BTreeSet;

use ofpp_wire::control::{decode_tree, encode_tree};
use serde_json::Value;
use varanus::offline::Replay;
use varanus::{Field, Query, RuleTree};

use crate::from_hex;

const FILES: [&str; 3] = [
    include_str!("stored/conformance.toml"),
    include_str!("stored/catalogue.toml"),
    include_str!("stored/random.toml"),
];

struct Case(toml::Value);

impl Case {
    fn all() -> impl Iterator<Item = Case> {
        let cases = |file: &str| file.parse::<toml::Table>().unwrap()["case"].clone();
        FILES.into_iter().flat_map(move |file| cases(file).as_array().unwrap().clone()).map(Case)
    }

    fn text(&self, key: &str) -> &str {
        self.0[key].as_str().unwrap()
    }

    /// Each saved tree's own text.
    fn saved(&self) -> impl Iterator<Item = &str> {
        let trees = self.text("saved").lines().filter(|line| line.starts_with('{'));
        trees.map(|line| line.trim_end_matches(','))
    }
}

#[test]
fn every_saved_tree_opens_whole_and_is_saved_again_as_the_release_would_read_it() {
    for case in Case::all() {
        for saved in case.saved() {
            let tree = RuleTree::from_json(saved).unwrap();
            assert_eq!(serde_json::to_string(&tree).unwrap(), saved);
            let reordered: Value = serde_json::from_str(saved).unwrap();
            assert_eq!(serde_json::from_str::<RuleTree>(&format!("{reordered:#}")).unwrap(), tree);
        }
    }
}

#[test]
fn every_saved_tree_has_the_same_bytes_on_the_wire() {
    for case in Case::all() {
        assert_eq!(case.saved().count(), case.text("wire").lines().count());
        for (saved, bytes) in case.saved().zip(case.text("wire").lines().map(from_hex)) {
            let tree = RuleTree::from_json(saved).unwrap();
            assert_eq!(encode_tree(&tree).unwrap(), bytes, "{}", case.text("name"));
            assert_eq!(decode_tree(&bytes), Ok(tree));
        }
    }
}

#[test]
fn every_saved_tree_matches_the_packets_that_it_did() {
    let mut total = 0;
    for case in Case::all() {
        let printed = case.text("matches").lines().map(|line| line.parse::<Value>().unwrap());
        for saved in case.saved() {
            let query = Query::from(RuleTree::from_json(saved).unwrap());
            let mut replay = Replay::new(&query).unwrap();
            replay.trace(case.text("trace")).unwrap();
            let found: Vec<_> = replay.finish().0.iter().map(|found| found.packet()).collect();
            let expected = printed.clone().filter(|it| it["query"] == query.name());
            let expected: Vec<_> = expected.map(|it| it["packet"].as_u64()).collect();
            assert_eq!(found, expected, "{}: {}", case.text("name"), query.name());
            total += found.len();
        }
    }
    assert!(total > 200, "{total}");
}

#[test]
fn every_query_file_still_compiles_for_the_released_switch() {
    for case in Case::all() {
        let file = varanus_lang::check_text(case.text("query"), case.text("name"), &[]).unwrap();
        assert_eq!(file.queries.len(), case.saved().count());
        for query in &file.queries {
            assert_eq!(query.compile().need().version, 1, "{}", case.text("name"));
        }
    }
}

#[test]
fn the_saved_trees_use_every_field_and_form_of_the_release() {
    let saved: String = Case::all().map(|case| case.text("saved").to_owned()).collect();
    let words: BTreeSet<_> = saved.split('"').collect();
    let forms = "eq lt le in has not all any offset prefix range number port flag mac ip never \
                 after passage same blocker delete_all timeout_actions";
    let fields = Field::ALL[..=Field::DhcpYiaddr as usize].iter().map(|field| field.name());
    let unused: Vec<_> = fields.chain(forms.split(' ')).filter(|it| !words.contains(it)).collect();
    assert_eq!(unused, [""; 0]);
}
