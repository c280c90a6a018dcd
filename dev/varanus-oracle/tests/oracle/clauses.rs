//! `count` and `report once`, beyond the conformance cases.

use std::time::Duration;

use varanus_input::trace::{self, Line};
use varanus_lang::check_text;
use varanus_oracle::executors::{compare, shrink};
use varanus_oracle::random::{Language, World};
use varanus_oracle::reference;

use crate::{feeds, seeds};

/// Each match as `PACKET@TIME`, with its span in milliseconds.
fn spans(source: &str, lines: &str) -> Vec<(String, u128)> {
    let query = check_text(source, "q", &[]).unwrap().queries.remove(0);
    let answer = compare(&query, &trace::parse(lines).unwrap(), &feeds(false)).unwrap();
    let span = |way: &varanus_oracle::Way| way.counted.map_or(Duration::ZERO, |(_, span)| span);
    let spans = answer.0.values().map(|ways| span(ways.first().unwrap()).as_millis());
    answer.list().into_iter().zip(spans).collect()
}

#[test]
fn a_span_reaches_back_to_the_oldest_of_the_latest_that_were_counted() {
    let lines: String = [(0.0, 1), (1.0, 2), (1.5, 1), (3.0, 3), (3.25, 3)]
        .map(|(time, port)| format!("{{\"time\": {time}, \"inPt\": {port}}}\n"))
        .concat();
    assert_eq!(
        spans("see p: arrival; count 3 over 9", &lines),
        [("3@1.5".into(), 1500), ("4@3".into(), 2000), ("5@3.25".into(), 1750)]
    );
    assert_eq!(
        spans("see p: arrival; count 3 distinct p.inPt over 9", &lines),
        [("4@3".into(), 2000), ("5@3.25".into(), 2250)]
    );
}

#[test]
fn a_copy_whose_absence_fails_leaves_the_key_to_the_next() {
    let source = "see e: egress; not see r: arrival within 1 | r.inPt = e.outPt
        count 2 per e.outPt over 9";
    let lines = r#"{"time": 0, "egress": [{"outPt": 2}, {"outPt": 3}, {"outPt": 4}]}
        {"time": 0.5, "inPt": 2, "egress": [{"outPt": 4}]}
        {"time": 2, "egress": [{"outPt": 3}]}
        {"time": 9}"#;
    assert_eq!(spans(source, lines), [("3@3".into(), 2000)]);
}

/// Also checks that the clauses often let some candidates through and hold others back.
fn agree(quick: u64, variety: usize, observations: usize, lines: usize) {
    let (mut cases, mut thinned, mut suppressing) = (0, 0, 0);
    for seed in seeds(quick) {
        let world = World::new(seed, variety).with_clauses();
        let mut world = if seed % 4 == 0 { world.with_names_and_reasons() } else { world };
        let (source, query) = world.query(Language::Whole, observations);
        let trace = world.trace(lines);
        let disagreement = |trace: &[Line]| compare(&query, trace, &feeds(true)).err();
        let answer = compare(&query, &trace, &feeds(true))
            .unwrap_or_else(|_| panic!("seed {seed}: {}", shrink(&source, &trace, disagreement)));

        let mut bare = query.clone();
        (bare.count, bare.once) = (None, None);
        cases += 1;
        thinned += u64::from((1..reference::run(&bare, &trace).0.len()).contains(&answer.0.len()));
        suppressing += u64::from(reference::suppressed(&query, &trace) > 0);
    }
    let is_varied = 8 * thinned >= cases && 12 * suppressing >= cases;
    assert!(
        cases < 100 || is_varied,
        "of {cases}, {thinned} are thinned and {suppressing} suppress"
    );
}

#[test]
fn the_executors_agree_on_counted_sequences() {
    agree(1500, 3, 3, 16);
}

#[test]
fn the_executors_agree_on_windows_that_slide_over_a_long_trace() {
    agree(200, 6, 1, 120);
}
