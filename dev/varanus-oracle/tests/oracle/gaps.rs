//! Events are lost on the way to the engine, which is told so.

use std::time::Duration;

use fastrand::Rng;
use ofpp_engine::{Batch, Engine, Report};
use ofpp_wire::{Field, Limits, Port, RawMatch, RuleTree, Time};
use varanus_input::trace::Line;
use varanus_oracle::executors::add_bytes;
use varanus_oracle::random::{Language, World};
use varanus_oracle::reference;

#[expect(clippy::large_enum_variant)]
enum Input {
    Line(Line),
    Gap(Time),
}

/// The matches of a query that is installed at `start`.
fn run(tree: &RuleTree, start: Time, inputs: &[Input], as_bytes: bool) -> Vec<RawMatch> {
    let (mut engine, mut batch) = (Engine::new(0), Batch::new());
    engine.install(tree, Limits::default(), start).unwrap();
    for input in inputs {
        if let Input::Line(Line::Passage(passage)) = input {
            if as_bytes {
                add_bytes(&mut batch, passage)
            } else {
                batch.passage(passage)
            }
            continue;
        }
        engine.handle_batch(&batch);
        batch.clear();
        match input {
            Input::Line(line) => engine.handle_time(line.time()),
            Input::Gap(until) => engine.handle_gap(*until),
        }
    }
    engine.handle_batch(&batch);
    engine.finish();
    let found = |(_, report)| match report {
        Report::Match(found) => found,
        Report::Overflow(overflow) => panic!("{overflow}"),
    };
    std::iter::from_fn(|| engine.poll_report()).map(found).collect()
}

/// A trace with stretches in which passages, or just their copies, are lost. It also gives the
/// number that each remaining packet has in the whole trace.
fn with_losses(trace: &[Line], rng: &mut Rng) -> (Vec<Input>, Vec<u64>) {
    let (mut inputs, mut numbers, mut packets, mut stretch_end) = (Vec::new(), Vec::new(), 0, 0);
    for (index, line) in trace.iter().enumerate() {
        if index >= stretch_end && rng.u8(..10) == 0 {
            stretch_end = trace.len().min(index + rng.usize(1..5));
            inputs.push(Input::Gap(trace[stretch_end - 1].time()));
        }
        let mut line = line.clone();
        if let Line::Passage(passage) = &mut line {
            packets += 1;
            match rng.u8(..6) {
                _ if index >= stretch_end => {}
                0 => {}
                1 => passage.egress.retain(|_| rng.bool()),
                _ => continue,
            }
            if passage.egress.is_empty() {
                let drop = passage.arrival.clone().with(Field::OutPt, Port::DROP);
                passage.egress.push(drop.with(Field::Flooded, false));
            }
            numbers.push(packets);
        }
        inputs.push(Input::Line(line));
    }
    inputs.extend(trace.last().map(|last| Input::Line(Line::Clock(last.time()))));
    (inputs, numbers)
}

#[test]
fn every_certain_match_is_a_match_of_the_whole_trace() {
    let (mut false_matches, mut certain_after_a_gap) = (0, 0);
    for seed in crate::seeds(6000) {
        let mut world = World::new(seed, 3);
        let (source, query) = world.query(Language::Whole, 4);
        let trace = world.trace(20);
        let (inputs, numbers) = with_losses(&trace, &mut Rng::with_seed(seed));
        let first_gap = inputs.iter().find_map(|input| match input {
            Input::Gap(until) => Some(*until),
            Input::Line(_) => None,
        });
        let answer = reference::run(&query, &trace);
        for mut found in run(&query.compile(), trace[0].time(), &inputs, seed % 2 == 0) {
            found.packet = found.packet.map(|packet| numbers[packet as usize - 1]);
            assert!(found.uncertain || answer.allows(&found), "seed {seed}: {source}\n{found:?}");
            false_matches += u32::from(!answer.allows(&found));
            certain_after_a_gap +=
                u32::from(!found.uncertain && first_gap.is_some_and(|until| found.time > until));
        }
    }
    assert!(false_matches > 100, "{false_matches}");
    assert!(certain_after_a_gap > 1000, "{certain_after_a_gap}");
}

#[test]
fn a_query_of_positive_arrivals_alone_is_never_uncertain() {
    let mut checked = 0;
    for seed in crate::seeds(3000) {
        let mut world = World::new(seed, 3);
        let (source, query) = world.query(Language::Whole, 3);
        if source.contains("not see") || source.contains("egress") {
            continue;
        }
        let trace = world.trace(20);
        let (inputs, _) = with_losses(&trace, &mut Rng::with_seed(seed));
        for found in run(&query.compile(), trace[0].time(), &inputs, true) {
            assert!(!found.uncertain, "seed {seed}: {source}");
            checked += 1;
        }
    }
    assert!(checked > 100, "{checked}");
}

/// Each match's time, with `?` if it is uncertain. In the script, `3:1>2` is a packet at time 3
/// from port 1 to port 2, `3:1>` one that is dropped, and `gap:3` a gap that ends then.
fn verdicts(source: &str, script: &str) -> String {
    let input = |word: &str| {
        let (time, rest) = word.split_once(':').unwrap();
        let Some((from, to)) = rest.split_once('>') else {
            return Input::Gap(rest.parse().unwrap());
        };
        let mut passage = ofpp_wire::Passage {
            time: time.parse().unwrap(),
            arrival: ofpp_wire::Fields::arrival(Port::new(from.parse().unwrap())),
            egress: Vec::new(),
        };
        let port = to.parse().map_or(Port::DROP, Port::new);
        let copy = passage.arrival.clone().with(Field::OutPt, port).with(Field::Flooded, false);
        passage.egress.push(copy);
        Input::Line(Line::Passage(passage))
    };
    let end = Input::Line(Line::Clock(Time::ZERO + Duration::from_secs(1000)));
    let inputs: Vec<Input> = script.split(' ').map(input).chain([end]).collect();
    let tree = varanus_lang::check_text(source, "q", &[]).unwrap().queries[0].compile();
    let verdict = |it: &RawMatch| format!("{}{}", it.time, if it.uncertain { "?" } else { "" });
    run(&tree, Time::ZERO, &inputs, false).iter().map(verdict).collect::<Vec<_>>().join(" ")
}

#[test]
fn an_absence_is_uncertain_only_if_it_began_before_the_gap_ended() {
    let query = "see a: arrival | a.inPt = 1; not see b: arrival within 2 | b.inPt = 2";
    assert_eq!(verdicts(query, "1:1>2 4:1>2 gap:5 5:1>2 5.000000001:1>2"), "3 6? 7? 7.000000001");
}

#[test]
fn a_gap_that_is_reported_late_spares_what_began_after_it() {
    let query = "see a: arrival | a.inPt = 1; not see b: arrival within 5 | b.inPt = 2";
    assert_eq!(verdicts(query, "1:1>2 3:1>2 gap:2"), "6? 8");
}

#[test]
fn a_lost_blocker_matters_for_its_lifetime() {
    let query = "not see b: arrival for 10 | b.inPt = 1 until see p: arrival | p.inPt = 2";
    assert_eq!(verdicts(query, "1:2>1 gap:5 6:2>1 15:2>1 15.1:2>1"), "1 6? 15? 15.1");
}

#[test]
fn with_no_timeout_only_the_runs_from_before_the_gap_stay_uncertain() {
    let query = "see a: arrival | a.inPt in [1, 2]; not see b | b.inPt = 9 \
                 until see c: egress | c.outPt = a.inPt, c.inPt = 3";
    let script = "1:1>7 gap:2 3:2>7 4:3>1 5:3>2 90:3>1 91:1>7 92:3>1";
    assert_eq!(verdicts(query, script), "4? 5 90? 92");
}

#[test]
fn doubt_follows_a_run_into_its_later_stages() {
    let query = "see a: arrival | a.inPt in [1, 2]; not see b: arrival within 1 | b.inPt = 9; \
                 see c: egress | c.outPt = a.inPt";
    assert_eq!(verdicts(query, "1:1>7 gap:1.5 3:2>7 50:3>1 51:3>2"), "50? 51");
}

#[test]
fn a_negative_first_stage_is_uncertain() {
    assert_eq!(verdicts("not see a: arrival within 5 | a.inPt = 1", "gap:1"), "5?");
}

#[test]
fn a_drop_is_uncertain_only_inside_the_gap() {
    let query = "see a: arrival; see e: egress same | e.outPt != 2";
    assert_eq!(verdicts(query, "1:1> gap:3 2:1>5 3:1> 4:1>"), "1 2 3? 4");
}
