//! A tree that passes validation, whether or not a query could give it, runs on the engine and
//! makes the matches that the literal interpreter does.

use ofpp_engine::outline;
use ofpp_wire::control::{decode_tree, encode_tree};
use ofpp_wire::{Limits, RawMatch};
use varanus_oracle::executors::{Feed, engine, literal};
use varanus_oracle::random::{Language, World};

const VARIETY: usize = 3;
const TRACE_LINES: usize = 12;
/// The literal interpreter's runs multiply at each stage.
const MOST_LITERAL_STAGES: usize = 4;

/// The input is a byte that chooses the traffic, one that chooses the batches, and a tree.
pub fn check(bytes: &[u8]) {
    let [world, batches, encoded @ ..] = bytes else { return };
    let Ok(tree) = decode_tree(encoded) else { return };
    let shown = tree.to_string();
    let Ok(stages) = tree.stages() else { return };
    assert_eq!(outline(&tree).unwrap().len(), stages.stages.len());

    let trace = World::new((*world).into(), VARIETY).with_names_and_reasons().trace(TRACE_LINES);
    let feed = Feed { batch: usize::from(batches % 8), bytes: batches & 8 != 0, ..Feed::default() };
    let run =
        |limits| engine(std::slice::from_ref(&tree), &trace, Feed { limits, ..feed }).remove(0);
    run(Limits::default()
        .with_runs(u32::from(batches >> 4 & 3))
        .with_work(u32::from(batches >> 6)));
    if stages.stages.len() <= MOST_LITERAL_STAGES {
        let sorted = |matches: Vec<RawMatch>| {
            let mut matches: Vec<_> = matches.iter().map(|it| (it.time, it.packet)).collect();
            matches.sort();
            matches
        };
        assert_eq!(sorted(run(Limits::default())), sorted(literal(&tree, &trace)), "{shown}");
    } else {
        run(Limits::default().with_runs(1000));
    }
}

/// Random queries, each with the traffic that it is about.
pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |world: u8| {
        let plain = World::new(world.into(), VARIETY).with_names_and_reasons();
        let mut author = if world.is_multiple_of(4) { plain.with_clauses() } else { plain };
        let (_, query) = author.query(Language::Whole, 4);
        [vec![world, world.wrapping_mul(37)], encode_tree(&query.compile()).unwrap()].concat()
    };
    (0..=u8::MAX).map(seed).collect()
}
