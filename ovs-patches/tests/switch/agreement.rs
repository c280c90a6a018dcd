//! Random queries over random traffic, on the switch and in the reference semantics.

use ofpp_wire::{Field, FromValue, Match, Passage, Port, RawMatch, Time};
use varanus_input::trace::Line;
use varanus_oracle::random::{FLOOD_PORT, Language, World, frame, seeds};
use varanus_oracle::reference;

use crate::rig::Rig;

const QUERIES_A_WORLD: usize = 24;
const LINES: usize = 16;

fn passage(line: &Line) -> Option<&Passage> {
    if let Line::Passage(passage) = line { Some(passage) } else { None }
}

fn in_port(passage: &Passage) -> u16 {
    passage.arrival.get(Field::InPt).and_then(Port::from_value).unwrap().number() as u16
}

/// Plays a trace on the stopped clock. Packets of one instant and port go in as one batch.
fn play(rig: &Rig, trace: &[Line]) {
    let batch_of = |line: &Line| (line.time(), passage(line).map(in_port));
    let mut now = trace[0].time();
    for lines in trace.chunk_by(|a, b| batch_of(a) == batch_of(b)) {
        let (time, port) = batch_of(&lines[0]);
        rig.warp(time.since(now)).unwrap();
        now = time;
        if let Some(port) = port {
            rig.send_frames(port, lines.iter().filter_map(passage).map(|it| frame(&it.arrival)));
        }
    }
    // A replay's last instant is over when its input ends; the switch's, when its clock moves on.
    rig.pass(1);
}

/// A match by the trace's clock and numbering, given the switch's for the trace's first packet.
fn as_in_trace(found: &Match, first: &Match, first_time: Time) -> RawMatch {
    let nanos = found.time().as_nanos() + first_time.as_nanos() - first.time().as_nanos();
    let packet = found.packet().map(|packet| packet + 1 - first.packet().unwrap());
    RawMatch { time: Time::from_nanos(nanos), packet, ..found.raw().clone() }
}

#[test]
fn the_switch_agrees_with_the_reference_semantics_on_random_queries() {
    let rig = Rig::new(FLOOD_PORT as u16, "");
    for port in ["1", "2", "3", "br0"] {
        rig.ovs(&format!("ofctl -OOpenFlow10 mod-port br0 {port} no-flood"));
    }
    let mut monitor = rig.monitor("br0");
    let (mut cases, mut matching) = (0, 0);
    for seed in seeds(30) {
        let world = World::new(seed, 3);
        let mut world = if seed % 4 == 0 { world.with_clauses() } else { world };
        world.metadata = false;
        let languages = [Language::Paper, Language::Whole].into_iter().cycle();
        let queries: Vec<_> =
            languages.take(QUERIES_A_WORLD).map(|language| world.query(language, 5)).collect();
        let trace = world.trace(LINES);

        rig.flows("br0", &world.forwarding.flows());
        monitor.install("see p: arrival");
        queries.iter().for_each(|(source, _)| monitor.install(source));
        play(&rig, &trace);
        let found = monitor.matches_by_query();
        monitor.remove_all();

        let passages: Vec<&Passage> = trace.iter().filter_map(passage).collect();
        assert_eq!(found[0].len(), passages.len(), "seed {seed}: each packet arrives once");
        let shift = |it| as_in_trace(it, &found[0][0], passages[0].time);
        for ((source, query), found) in queries.iter().zip(&found[1..]) {
            let matches: Vec<RawMatch> = found.iter().map(shift).collect();
            if let Err(why) = reference::run(query, &trace).check(&matches) {
                let lines: Vec<String> = trace.iter().map(Line::to_string).collect();
                panic!("seed {seed}: the switch {why}\n\n{source}\n\n{}", lines.join("\n"));
            }
            cases += 1;
            matching += usize::from(!matches.is_empty());
        }
    }
    assert!(cases < 200 || 4 * matching >= cases, "only {matching} of {cases} cases match");
}
