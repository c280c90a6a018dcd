use ofpp_engine::Report;
use ofpp_wire::Limits;
use varanus_oracle::executors::{Feed, engine_after};
use varanus_oracle::random::{Language, World};
use varanus_oracle::reference;

#[test]
fn under_tiny_caps_every_loss_is_reported_and_every_false_match_is_marked() {
    let (mut overflowed, mut false_matches) = (0, 0);
    for seed in crate::seeds(3000) {
        let mut world = World::new(seed, 4);
        let (source, query) = world.query(Language::Whole, 3);
        let trace = world.trace(20);
        let limits = match seed % 2 {
            0 => Limits::default().with_runs(1 + (seed / 2 % 4) as u32),
            _ => Limits::default().with_work(1 + (seed / 2 % 2) as u32),
        };
        let feed = Feed { batch: seed as usize % 7, limits, ..Feed::default() };
        let (mut engine, ids) = engine_after(&[query.compile()], &trace, feed);
        let (mut matches, mut overflows) = (Vec::new(), 0);
        while let Some((_, report)) = engine.poll_report() {
            match report {
                Report::Match(found) => matches.push(found),
                Report::Overflow(_) => overflows += 1,
            }
        }
        assert!(engine.statistics(ids[0]).unwrap().live_runs <= limits.runs.into(), "seed {seed}");
        let answer = reference::run(&query, &trace);
        if overflows == 0 {
            assert_eq!(answer.check(&matches), Ok(()), "seed {seed}: {source}");
        }
        for found in matches.iter().filter(|found| !answer.allows(found)) {
            assert!(found.uncertain, "seed {seed}: {source}\n{found:?}");
            false_matches += 1;
        }
        overflowed += u32::from(overflows > 0);
    }
    assert!(overflowed > 100 && false_matches > 10, "{overflowed}, {false_matches}");
}
