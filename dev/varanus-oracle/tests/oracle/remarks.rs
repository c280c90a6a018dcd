//! The port names, the causes of drops and the packets that a match carries.

use std::time::Duration;

use ofpp_engine::{Arrival, Batch, Engine, Frame, Report};
use ofpp_wire::tree::Side;
use ofpp_wire::{
    Field, Headers, Limits, Match, Passage, Port, Ports, RawMatch, Remarks, Time, Value,
};
use varanus_input::trace::Line;
use varanus_lang::{CheckedQuery, check_text};
use varanus_oracle::executors::{drop_words, engine, get};
use varanus_oracle::random::{Language, World, frame};
use varanus_oracle::{Way, reference};

use crate::{feeds, seeds};

/// Each packet, with the names at its moment.
fn packets(trace: &[Line]) -> Vec<(&Passage, Ports)> {
    let (mut packets, mut names) = (Vec::new(), Ports::default());
    for line in trace {
        match line {
            Line::Passage(passage) => packets.push((passage, names.clone())),
            Line::Ports(_, _, ports) => names = ports.clone(),
            Line::Clock(_) => {}
        }
    }
    packets
}

fn remarks(found: &RawMatch) -> Remarks {
    found.remarks.as_deref().cloned().unwrap_or_default()
}

/// The names of the ports in a witness, with whether each is of the match's last packet.
fn true_names(
    query: &CheckedQuery,
    way: &Way,
    packets: &[(&Passage, Ports)],
) -> Vec<(usize, Vec<String>, bool)> {
    let last = query.observations.iter().rposition(|it| !it.negative).unwrap_or(0);
    let named = query.witness.iter().zip(&way.witness).enumerate().filter_map(|(place, it)| {
        let (label, Some(Value::Port(port))) = it else { return None };
        let index = usize::from(label.observation);
        let positives_before = query.observations[..index].iter().filter(|it| !it.negative).count();
        let names = packets[way.packets[positives_before] as usize - 1].1.names(*port);
        (!names.is_empty()).then(|| (place, names.to_vec(), index == last))
    });
    named.collect()
}

#[test]
fn a_port_has_the_names_of_its_events_moment_and_never_others() {
    let (mut given, mut left_out) = (0, 0);
    for seed in seeds(2000) {
        let mut world = World::new(seed, 3).with_names_and_reasons();
        let (source, query) = world.query(Language::Whole, 3);
        let (trace, tree) = (world.trace(14), query.compile());
        let (answer, packets) = (reference::run(&query, &trace), packets(&trace));
        for feed in feeds(true) {
            let is_exact = feed.options.sightings || tree.stages().unwrap().uses_port_names();
            for found in engine(std::slice::from_ref(&tree), &trace, feed).remove(0) {
                let told = remarks(&found).port_names;
                let ways = answer.0[&(found.time, found.packet)].iter();
                let omissions = ways.filter(|way| way.witness == found.witness).filter_map(|way| {
                    let mut truth = true_names(&query, way, &packets);
                    let all = truth.len();
                    truth.retain(|(place, names, _)| !told.contains(&(*place, names[..].into())));
                    let are_excused = truth.iter().all(|&(.., is_last)| !is_exact && !is_last);
                    (all - truth.len() == told.len() && are_excused).then_some(truth.len())
                });
                let Some(omitted) = omissions.min() else {
                    panic!("seed {seed}: {source}\n{found:?}")
                };
                (given, left_out) = (given + told.len(), left_out + omitted);
            }
        }
    }
    assert!(given > 5000 && left_out > 0 && left_out < given / 20, "{given}, {left_out}");
}

#[test]
fn a_match_says_why_its_last_packet_was_dropped() {
    let (mut at_once, mut after_a_deadline) = (0, 0);
    for seed in seeds(2000) {
        let mut world = World::new(seed, 3).with_names_and_reasons();
        let (source, query) = world.query(Language::Whole, 3);
        let trace = world.trace(14);
        let packets = packets(&trace);
        for found in engine(&[query.compile()], &trace, feeds(true)[1]).remove(0) {
            let Some(packet) = found.packet else { continue };
            let passage = packets[packet as usize - 1].0;
            let causes = passage.egress.iter().filter_map(|copy| {
                let Value::DropReason(reason) = copy.get(Field::DropReason)? else { return None };
                let ports =
                    [Field::InPt, Field::OutPt].map(|it| get::<Port>(copy, it).number().into());
                Some((reason, drop_words(ports)))
            });
            let (causes, told): (Vec<_>, _) = (causes.collect(), remarks(&found).drop);
            let last = query.observations.iter().rfind(|it| !it.negative).unwrap();
            let may_be_a_sent_copy = last.trigger.kind == ofpp_wire::tree::Side::Egress
                && causes.len() < passage.egress.len();
            let is_right = match &told {
                Some(cause) => causes.contains(cause),
                None => causes.is_empty() || may_be_a_sent_copy,
            };
            assert!(is_right, "seed {seed}: {source}\n{found:?}");
            let count =
                if found.time > passage.time { &mut after_a_deadline } else { &mut at_once };
            *count += u32::from(told.is_some());
        }
    }
    assert!(at_once > 500 && after_a_deadline > 50, "{at_once}, {after_a_deadline}");
}

#[test]
fn each_sighting_has_the_bytes_of_an_event_that_gave_its_values() {
    let mut earlier = [0, 0];
    for seed in seeds(2000) {
        let mut world = World::new(seed, 3);
        let (source, query) = world.query(Language::Whole, 4);
        let (trace, tree) = (world.trace(14), query.compile());
        let packets = packets(&trace);
        for raw in engine(std::slice::from_ref(&tree), &trace, feeds(true)[2]).remove(0) {
            let found = Match::new(tree.names().clone(), raw);
            for (seen, headers) in found.sightings() {
                let (passage, headers) = (packets[seen.packet as usize - 1].0, headers.unwrap());
                let trigger = &query.observations[usize::from(seen.observation)].trigger;
                let is_egress = trigger.kind == Side::Egress;
                let events = if is_egress {
                    &passage.egress[..]
                } else {
                    std::slice::from_ref(&passage.arrival)
                };
                let is_right = events.iter().any(|event| {
                    let is_drop = event.get(Field::OutPt) == Some(Port::DROP.into());
                    let bytes = frame(if is_drop { &passage.arrival } else { event });
                    let own = found.bindings().filter(|it| it.0 == trigger.name);
                    bytes[..bytes.len().min(Headers::MAX)] == headers.bytes
                        && bytes.len() == headers.length as usize
                        && own.filter(|it| it.1 != Field::LocPt).all(|it| event.get(it.1) == it.2)
                });
                assert!(is_right, "seed {seed}: {source}\n{found:?}\n{seen:?}");
                earlier[usize::from(is_egress)] += u32::from(seen.headers.is_some());
            }
        }
    }
    assert!(earlier.iter().all(|&count| count > 200), "{earlier:?}");
}

#[test]
fn queries_that_come_and_go_each_keep_their_own_names() {
    let mut engine = Engine::new(0);
    let mut ports = Ports::default();
    [(1, "a"), (2, "b"), (3, "c"), (4, "c")]
        .into_iter()
        .for_each(|(port, name)| ports.add(Port::new(port), [name]));
    engine.handle_ports(&ports);
    let install = |engine: &mut Engine, name: &str| {
        let file = check_text(&format!("see p: arrival | p.inPt = \"{name}\""), "q", &[]).unwrap();
        engine.install(&file.queries[0].compile(), Limits::default(), Time::ZERO).unwrap()
    };
    let [a, b] = ["a", "b"].map(|name| install(&mut engine, name));
    engine.remove(a);
    let c = install(&mut engine, "c");

    let mut batch = Batch::new();
    for port in 1..=4 {
        let arrival = Arrival::new(Time::ZERO + Duration::from_secs(1), Port::new(port));
        batch.arrival(arrival, Frame::ethernet(&[0; 14]));
    }
    engine.handle_batch(&batch);
    let reports = std::iter::from_fn(|| engine.poll_report()).map(|report| match report {
        (id, Report::Match(found)) => (id, found.packet.unwrap()),
        (_, other) => panic!("{other:?}"),
    });
    assert_eq!(reports.collect::<Vec<_>>(), [(b, 2), (c, 3), (c, 4)]);
}
