//! Queries whose join the engine defers, on traces that crowd a few keys.

use std::time::Duration;

use fastrand::Rng;
use ofpp_wire::{Field, Fields, Passage, Port, Time};
use varanus_input::trace::Line;
use varanus_lang::check_text;
use varanus_oracle::executors::{self, Feed, shrink};
use varanus_oracle::reference;

use crate::{feeds, seeds};

/// `tpSrc` is the shared key, and the last observation names the first one's `tpDst`.
fn query(rng: &mut Rng) -> String {
    let mut any = |choices: &[&'static str]| choices[rng.usize(..choices.len())];
    let first = any(&["", "| a.inPt = 1", "| has a.nwDscp"]);
    let wait = any(&["", "within 4", "within 9"]);
    let second = any(&[
        "",
        ", b.tpDst != a.tpDst",
        ", b.tpDst > a.tpDst",
        ", b.tpDst != a.tpDst, (b.nwTtl = a.nwTtl or b.nwTtl = 0 or a.nwTtl = 0)",
        ", b.tpDst != a.tpDst, (b.nwTtl = a.nwTtl or b.nwTtl = 0)",
        ", b.inPt = 2, has b.nwDscp",
    ]);
    let blocker = any(&[
        "",
        "",
        "not see x: arrival | x.tpSrc = b.tpSrc, x.tpDst != b.tpDst, x.inPt = 3 until",
        "not see x: egress | x.outPt = 3, x.nwTtl = b.nwTtl until",
        "not see x: arrival | x.inPt = 3, x.nwTtl = 1, x.tpSrc = a.tpSrc until",
    ]);
    let (kind, after) = any(&["arrival", "egress", "arrival;see d: egress same | d.outPt != 1"])
        .split_once(';')
        .map_or((any(&["arrival", "egress"]), ""), |split| split);
    let timing =
        any(&["", "within 3", "within 12", "after 1", "after 1 within 6", "after 2 within 3"]);
    let third =
        any(&["", ", c.inPt = 3", ", c.nwTtl = b.nwTtl", ", c.inPt = 1, c.nwTtl >= b.nwTtl"]);
    let last = any(&["", "", "not see y: arrival within 1 | y.tpDst = a.tpDst"]);
    format!(
        "see a: arrival {first}
         see b: arrival {wait} | b.tpSrc = a.tpSrc {second}
         {blocker} see c: {kind} {timing} | c.tpSrc = a.tpSrc, c.tpDst = a.tpDst {third}
         {after}
         {last}"
    )
}

fn trace(rng: &mut Rng) -> Vec<Line> {
    let mut time = Time::ZERO;
    let passage = |_| {
        time = time
            + Duration::from_millis(
                [0, 0, 250, 250, 250, 500, 500, 3000][rng.usize(..8)] / rng.u64(1..3),
            );
        let arrival = Fields::arrival(Port::new(rng.u32(1..4)))
            .with(Field::TpSrc, u16::from(rng.u8(..8) == 0))
            .with(Field::TpDst, rng.u16(..12))
            .with(Field::NwTtl, rng.u8(..3))
            .with(Field::NwDscp, rng.u8(..60));
        let egress = (0..rng.u8(1..3)).map(|_| arrival.egress(Port::new(rng.u32(1..5)))).collect();
        Line::Passage(Passage { time, arrival, egress })
    };
    (0..60).map(passage).collect()
}

#[test]
fn a_deferred_join_gives_the_same_matches() {
    let mut matches = 0;
    for seed in seeds(400) {
        let mut rng = Rng::with_seed(seed);
        let (source, trace) = (query(&mut rng), trace(&mut rng));
        let query = check_text(&source, "q", &[]).unwrap().queries.remove(0);
        let [single, _, replay] = feeds(false);
        let outcome = |trace: &[Line]| {
            let answer = reference::run(&query, trace);
            for feed in [single, replay, Feed { batch: 17, ..single }] {
                answer.check(&executors::engine(&[query.compile()], trace, feed)[0])?;
            }
            Ok(answer.0.len())
        };
        let disagreement = |trace: &[Line]| outcome(trace).err();
        matches += outcome(&trace)
            .unwrap_or_else(|_| panic!("seed {seed}: {}", shrink(&source, &trace, disagreement)));
    }
    assert!(matches > 1000, "{matches}");
}
