//! The counts in a replay's summary.

use ofpp_wire::tree::Side;
use varanus_input::trace::Line;
use varanus_lang::CheckedQuery;
use varanus_oracle::executors::engine_after;
use varanus_oracle::random::{Language, World};
use varanus_oracle::reference;

use crate::{feeds, seeds};

/// An arrival matches an observation if it could end the query cut short there.
fn matching_arrivals(query: &CheckedQuery, observation: usize, trace: &[Line]) -> u64 {
    let mut prefix = query.clone();
    prefix.observations.truncate(observation + 1);
    prefix.witness.clear();
    reference::run(&prefix, trace).0.len() as u64
}

#[test]
fn an_observation_counts_its_arrivals_whatever_becomes_of_them() {
    let [.., replay] = feeds(true);
    let mut counted = 0;
    for seed in seeds(4000) {
        let mut world = World::new(seed, 3);
        let (source, query) = world.query(Language::Whole, 5);
        let trace = world.trace(12);
        let (engine, ids) = engine_after(&[query.compile()], &trace, replay);
        let counts = engine.coverage(ids[0]).unwrap().triggers;
        for (index, observation) in query.observations.iter().enumerate() {
            if !observation.negative && observation.trigger.kind == Side::Ingress {
                let expected = matching_arrivals(&query, index, &trace);
                assert_eq!(counts[index], expected, "seed {seed}, observation {index}: {source}");
                counted += expected;
            }
        }
    }
    assert!(counted > 0);
}
