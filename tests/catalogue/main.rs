//! The catalogue, through the shipping engine.

mod builders;
mod captures;
mod networks;
mod released;
mod traces;

use varanus::offline::Replay;
use varanus::{Query, RuleTree, catalogue};

/// A property with these settings, as `--set` would give them.
fn compiled(name: &str, settings: &[(String, String)]) -> RuleTree {
    let source = catalogue::find(name).expect(name).source();
    let check = |text: &str| varanus_lang::check_text(text, name, settings);
    check(&varanus_core::tags::shaped(name, source, check)).unwrap().queries[0].compile()
}

fn packets_matched(tree: RuleTree, trace: &str) -> Vec<u64> {
    let mut replay = Replay::new(&Query::from(tree)).unwrap();
    replay.trace(trace).unwrap();
    replay.finish().0.iter().map(|found| found.packet().unwrap()).collect()
}
