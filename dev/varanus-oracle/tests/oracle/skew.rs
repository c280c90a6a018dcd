//! The two promises that are made about clocks that differ.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use ofpp_wire::{Passage, Time};
use varanus_input::trace::{self, Line};
use varanus_lang::{CheckedQuery, check_text};
use varanus_oracle::network::{self, parts, switch_of};
use varanus_oracle::random::{GRID_MS, Language, World};
use varanus_oracle::reference;

use crate::{feeds, seeds};

const MILLISECOND: Duration = Duration::from_millis(1);

/// The packets that match if each switch's clock is put forward by some amount, up to the skew.
fn matches_with_other_clocks(
    query: &CheckedQuery,
    trace: &[Line],
    skew: u64,
    rng: &mut Rng,
) -> BTreeSet<u64> {
    let offset = |_| [0, skew, rng.u64(..=skew)][rng.usize(..3)] as u32 * MILLISECOND;
    let offsets: Vec<_> =
        parts(trace).iter().map(|part| part.switch).zip((0..).map(offset)).collect();
    let of = |passage: &Passage| offsets.iter().find(|it| it.0 == switch_of(passage)).unwrap().1;
    let shifted = |line: &Line| match line {
        Line::Passage(it) => Line::Passage(Passage { time: it.time + of(it), ..it.clone() }),
        other => Line::Clock(other.time() + offsets[0].1),
    };
    let mut number = 0;
    let mut numbered = |line: Line| {
        number += u64::from(matches!(line, Line::Passage(_)));
        (number, line)
    };
    let mut lines: Vec<_> = trace.iter().map(shifted).map(&mut numbered).collect();
    lines.sort_by_key(|(_, line)| line.time());
    let numbers: Vec<_> =
        lines.iter().filter(|it| matches!(it.1, Line::Passage(_))).map(|it| it.0).collect();
    let answer = reference::run(query, &lines.into_iter().map(|it| it.1).collect::<Vec<_>>());
    answer.0.keys().map(|(_, packet)| packet.map_or(0, |it| numbers[it as usize - 1])).collect()
}

fn case(seed: u64) -> (String, CheckedQuery, Vec<Line>) {
    let world = World::new(seed, 3).with_switches();
    let mut world = if seed.is_multiple_of(3) { world.with_clauses() } else { world };
    let (source, mut query) = world.query(Language::Whole, 4);
    // Which of two close candidates it lets through may depend on the clocks.
    query.once = None;
    (source, query, world.trace(16))
}

#[test]
fn a_certain_match_is_one_however_the_clocks_lie() {
    let (mut certain, mut uncertain) = (0, 0);
    for seed in seeds(2500) {
        let ((source, query, trace), rng) = (case(seed), &mut Rng::with_seed(seed));
        let skew = [1, GRID_MS / 2, GRID_MS, 2 * GRID_MS + 100][rng.usize(..4)];
        let feed = feeds(true)[rng.usize(..3)];
        let (found, _) = network::check(&query.compile(), &trace, feed, skew as u32 * MILLISECOND);
        let sure: BTreeSet<_> =
            found.iter().filter(|it| !it.uncertain).map(|it| it.packet.unwrap_or(0)).collect();
        (certain, uncertain) = (certain + sure.len(), uncertain + found.len() - sure.len());
        for _ in 0..if sure.is_empty() { 0 } else { 8 } {
            let true_matches = matches_with_other_clocks(&query, &trace, skew, rng);
            assert!(
                sure.is_subset(&true_matches),
                "seed {seed}: {sure:?}, {true_matches:?}\n{source}"
            );
        }
    }
    assert!(certain > uncertain && uncertain > 100, "{certain} certain, {uncertain} not");
}

/// Each switch's events are moved to a grid of their own, so that all on different switches, and
/// their deadlines, are more than the skew apart.
#[test]
fn where_events_are_further_apart_than_the_skew_no_match_is_missed() {
    let mut matches = 0;
    for seed in seeds(2500) {
        let (source, query, trace) = case(seed);
        let switches: Vec<_> = parts(&trace).iter().map(|part| part.switch).collect();
        let shifted = |line| match line {
            Line::Passage(passage) => {
                let place =
                    switches.iter().position(|it| *it == switch_of(&passage)).unwrap() as u32;
                Some(Line::Passage(Passage {
                    time: passage.time + (place + 1) * 100 * MILLISECOND,
                    ..passage
                }))
            }
            _ => None,
        };
        let ends = [Time::ZERO, Time::ZERO + 60_000 * MILLISECOND].map(Line::Clock);
        let mut trace: Vec<_> = trace.into_iter().filter_map(shifted).chain(ends).collect();
        trace.sort_by_key(Line::time);
        let (found, _) = network::check(
            &query.compile(),
            &trace,
            feeds(true)[seed as usize % 3],
            99 * MILLISECOND,
        );
        let answer = reference::run(&query, &trace);
        assert_eq!(found.len(), answer.0.len(), "seed {seed}\n{source}");
        assert!(found.iter().all(|it| answer.allows(it)), "seed {seed}\n{source}");
        matches += found.len();
    }
    assert!(matches > 1000);
}

/// Whether each match of a query is uncertain, at a skew of 10 ms.
fn doubts(query: &str, events: &[(f64, &str)]) -> Vec<bool> {
    let tree = check_text(query, "q", &[]).unwrap().queries[0].compile();
    let line = |(time, switch): &(f64, &str)| {
        format!(r#"{{"time": {time}, "switch": "{switch}", "egress": []}}"#)
    };
    let lines: Vec<_> =
        [(0.0, "other")].iter().chain(events).chain(&[(9.0, "other")]).map(line).collect();
    let trace = trace::parse(&lines.join("\n")).unwrap();
    network::check(&tree, &trace, feeds(false)[0], 10 * MILLISECOND)
        .0
        .iter()
        .map(|it| it.uncertain)
        .collect()
}

#[test]
fn a_delivery_that_a_slow_clock_puts_before_the_sending_raises_no_alarm() {
    let lost =
        r#"see a: arrival | a.switch = "s1"; not see b: arrival within 50ms | b.switch = "s3""#;
    assert_eq!(doubts(lost, &[(0.99, "s3"), (1.0, "s1")]), [true; 0]);
    assert_eq!(doubts(lost, &[(1.0, "s1"), (1.06, "s3")]), [true; 0]);
    assert_eq!(doubts(lost, &[(0.989, "s3"), (1.0, "s1"), (1.061, "s3")]), [false]);
}

#[test]
fn a_switch_is_trusted_on_the_order_of_its_own_events() {
    let next = r#"see a: arrival | a.switch = "s1"; see b: arrival within 50ms | has b.switch"#;
    assert_eq!(doubts(next, &[(1.0, "s1"), (1.001, "s1")]), [false]);
    let others = [(1.0, "s1"), (1.01, "s2"), (1.011, "s2"), (1.04, "s2"), (1.041, "s2")];
    assert_eq!(doubts(next, &others), [true, false, false, true]);
}
