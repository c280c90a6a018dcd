use std::collections::BTreeSet;

use ofpp_wire::{Field, Passage, RuleTree};
use varanus_input::trace::Line;
use varanus_oracle::executors::{self, compare, shrink};
use varanus_oracle::random::{Language, World, frame};
use varanus_oracle::reference;

use crate::{feeds, seeds};

/// Compares the executors on random cases, and checks that neither verdict is rare.
fn agree(language: Language, quick: u64, variety: usize, observations: usize, lines: usize) {
    agree_in(|seed| World::new(seed, variety), language, quick, observations, lines);
}

fn agree_in(
    world: impl Fn(u64) -> World,
    language: Language,
    quick: u64,
    observations: usize,
    lines: usize,
) {
    let (mut cases, mut matching) = (0, 0);
    for seed in seeds(quick) {
        let mut world = world(seed);
        let (source, query) = world.query(language, observations);
        let trace = world.trace(lines);
        let disagreement = |trace: &[Line]| compare(&query, trace, &feeds(true)).err();
        match compare(&query, &trace, &feeds(true)) {
            Ok(answer) => matching += u64::from(!answer.0.is_empty()),
            Err(_) => panic!("seed {seed}: {}", shrink(&source, &trace, disagreement)),
        }
        cases += 1;
    }
    assert!(
        cases < 100 || (25..=85).contains(&(100 * matching / cases)),
        "{matching} of {cases} match"
    );
}

#[test]
fn the_executors_agree_on_the_papers_language() {
    agree(Language::Paper, 1500, 2, 5, 12);
}

#[test]
fn the_executors_agree_on_the_whole_language() {
    agree(Language::Whole, 3000, 3, 5, 12);
}

#[test]
fn the_executors_agree_where_ports_are_renamed_and_drops_have_reasons() {
    let world = |seed| World::new(seed, 3).with_names_and_reasons();
    agree_in(world, Language::Whole, 3000, 4, 14);
    agree_in(world, Language::Unequal, 200, 3, 30);
}

#[test]
fn the_executors_agree_across_switches() {
    let world = |seed| World::new(seed, 3).with_switches();
    agree_in(world, Language::Whole, 1200, 4, 14);
    agree_in(|seed| world(seed).with_names_and_reasons(), Language::Whole, 1200, 4, 18);
    agree_in(|seed| world(seed).with_clauses(), Language::Whole, 600, 3, 20);
}

#[test]
fn pruning_loses_no_match_where_values_are_many_and_equalities_few() {
    agree(Language::Unequal, 300, 7, 3, 30);
}

#[test]
fn floods_that_fill_a_block_or_several_change_no_answer() {
    for seed in seeds(300) {
        let mut world = World::new(seed, 3);
        let (source, query) = world.query(Language::Whole, 3);
        let (mut trace, mut random) = (world.trace(8), fastrand::Rng::with_seed(seed));
        for line in &mut trace {
            if let Line::Passage(Passage { egress, .. }) = line
                && egress.len() > 1
            {
                let (first, more) = (egress[0].clone(), [0, 30, 62, 63, 130][random.usize(..5)]);
                egress.splice(..0, std::iter::repeat_n(first, more));
            }
        }
        let answer = reference::run(&query, &trace);
        for feed in feeds(true) {
            let matches = executors::engine(&[query.compile()], &trace, feed).remove(0);
            assert_eq!(answer.check(&matches), Ok(()), "seed {seed}, {feed:?}: {source}");
        }
    }
}

#[test]
fn queries_that_share_an_engine_over_a_long_trace_each_get_their_own_answer() {
    for seed in seeds(30) {
        let world = World::new(seed, 6);
        let world = if seed % 3 == 0 { world.with_clauses() } else { world };
        let mut world = if seed % 2 == 0 { world } else { world.with_names_and_reasons() };
        let queries: Vec<_> = (0..8).map(|_| world.query(Language::Whole, 2)).collect();
        let trace = world.trace(150);
        let trees: Vec<RuleTree> = queries.iter().map(|(_, query)| query.compile()).collect();
        let answers: Vec<_> =
            queries.iter().map(|(_, query)| reference::run(query, &trace)).collect();
        for feed in feeds(true) {
            for (index, matches) in executors::engine(&trees, &trace, feed).iter().enumerate() {
                assert_eq!(
                    answers[index].check(matches),
                    Ok(()),
                    "seed {seed}: {}",
                    queries[index].0
                );
            }
        }
    }
}

#[test]
fn a_match_carries_the_headers_of_an_event_of_its_last_packet() {
    let mut checked = 0;
    for seed in seeds(300) {
        let mut world = World::new(seed, 3);
        let (source, query) = world.query(Language::Whole, 3);
        let trace = world.trace(12);
        let passages: Vec<_> = trace
            .iter()
            .filter_map(|line| if let Line::Passage(passage) = line { Some(passage) } else { None })
            .collect();
        for found in executors::engine(&[query.compile()], &trace, feeds(true)[1]).remove(0) {
            let Some(passage) = found.packet.map(|packet| passages[packet as usize - 1]) else {
                continue;
            };
            let headers = found.headers.expect("the packet came as bytes");
            let is_its_start = |bytes: Vec<u8>| {
                bytes.len() == headers.length as usize
                    && bytes[..bytes.len().min(128)] == headers.bytes
            };
            let events = passage.egress.iter().chain([&passage.arrival]);
            assert!(events.map(frame).any(is_its_start), "seed {seed}: {source}");
            checked += 1;
        }
    }
    assert!(checked > 100);
}

#[test]
fn random_queries_use_every_field_and_every_form() {
    let plain = (0..3000).map(|seed| World::new(seed, 3));
    let worlds = plain.chain((0..100).map(|seed| World::new(seed, 3).with_names_and_reasons()));
    let worlds = worlds.chain((0..50).map(|seed| World::new(seed, 3).with_clauses()));
    let worlds = worlds.chain([World::new(0, 3).with_switches()]);
    let sources: String =
        worlds.map(|mut world| world.query(Language::Whole, 5).0 + "\n").collect();
    let forms = [
        "until",
        " for ",
        " after ",
        " within ",
        "same",
        "not see",
        " or ",
        "not (",
        "has ",
        " in [",
        "not in",
        "..=",
        "/31",
        " + 1",
        " - 1",
        " < ",
        " >= ",
        " before ",
        " distinct ",
        " per ",
        " over ",
        "report once for",
        "flood",
        "drop",
        " dns",
        " ipv6",
        "= \"wan\"",
        "[\"lan\"",
        "\"rule\"",
    ];
    let named = Field::ALL.iter().filter(|field| field.payload_bytes().is_none());
    let fields =
        named.map(|field| format!(".{field}")).chain([".payload[0]", "..=3]"].map(String::from));
    let missing: BTreeSet<String> =
        fields.chain(forms.map(String::from)).filter(|form| !sources.contains(form)).collect();
    assert_eq!(missing, BTreeSet::new());
}
