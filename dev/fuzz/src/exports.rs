//! A switch's exported records, for a random query that the first byte chooses.

use std::sync::LazyLock;
use std::time::Duration;

use ofpp_wire::{Query, Time};
use varanus_input::trace::Line;
use varanus_network::{Check, Checker, Output, Settings, Shares, Step};
use varanus_oracle::executors::Feed;
use varanus_oracle::random::{Language, World};

static CASES: LazyLock<Vec<(Query, Vec<Line>)>> = LazyLock::new(|| {
    let case = |seed| {
        let world = World::new(seed, 3).with_switches().with_names_and_reasons();
        let mut world = if seed % 4 == 0 { world.with_clauses() } else { world };
        (world.query(Language::Whole, 3).1.compile().into(), world.trace(12))
    };
    (0..64).map(case).collect()
});

/// Whatever the records, the checker comes to its end.
pub fn check(bytes: &[u8]) {
    let Some((&choice, records)) = bytes.split_first() else { return };
    let (query, _) = &CASES[usize::from(choice) % CASES.len()];
    let skew = Duration::from_millis(200) * u32::from(choice >> 6);
    let options = ofpp_engine::Options { headers: true, ..Default::default() };
    let mut checker =
        Checker::new(query, Settings { skew, options, seed: 0 }).expect("it is small");
    Shares::new(checker.split(), 3, 0).divide(checker.split(), (None, Time::ZERO), records.into());
    for switch in ["s1", "2"] {
        checker.handle(Step::Records(switch.parse().ok(), Time::ZERO, records.into()));
    }
    checker.handle(Step::Start(Time::ZERO));
    checker.handle(Step::End(Time::from_nanos(1 << 62)));
    assert_eq!(std::iter::from_fn(|| checker.poll()).last(), Some(Output::Ended));
}

/// What each query's own trace exports.
pub fn seeds() -> Vec<Vec<u8>> {
    let of_case = |(choice, (query, trace)): (u8, &(Query, Vec<Line>))| {
        let steps = varanus_oracle::network::export(
            query.tree(),
            trace,
            Feed { bytes: true, ..Feed::default() },
        );
        steps.into_iter().flatten().filter_map(move |step| match step {
            Step::Records(_, _, records) if !records.is_empty() => {
                Some([vec![choice], records].concat())
            }
            _ => None,
        })
    };
    (0..).zip(&*CASES).flat_map(of_case).collect()
}
