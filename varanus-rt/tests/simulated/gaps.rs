//! The switch loses events, and says so.

use std::time::Duration;

use ofpp_engine::{Arrival, Batch, Frame};
use ofpp_wire::{Port, Time};
use varanus_rt::{Event, Options};

use crate::world::{Bridge, EVERY_PACKET, Program, brief, query};

const SECOND: Duration = Duration::from_secs(1);
const UNANSWERED: &str = "see a: arrival; not see b: arrival within 2 | b.inPt = 2";

fn gaps(events: &[Event]) -> Vec<(&str, u64)> {
    let mut gaps = Vec::new();
    for event in events {
        if let Event::Gap(gap) = event {
            gaps.push((gap.cause(), gap.total()));
        }
    }
    gaps
}

#[test]
fn a_gap_comes_with_its_cause_before_the_match_that_it_made_uncertain() {
    let bridge = &mut Bridge::new();
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(UNANSWERED));
    bridge.packets(1);
    bridge.agent.handle_gap("the ring\nwas full", Time::ZERO + SECOND);
    bridge.wait(2 * SECOND);
    bridge.packets(1);
    bridge.wait(3 * SECOND);
    program.session.request_statistics();
    let events = program.events(bridge, handle);
    let [gap, Event::Match(first), Event::Match(second)] = &events[..] else {
        panic!("{events:?}")
    };
    assert_eq!(
        gap.to_string(),
        "gap: events up to 1 were lost, so matches may be missed: the ring\u{fffd}was full"
    );
    assert_eq!((first.is_uncertain(), second.is_uncertain()), (true, false));
    assert_eq!(program.session.status(handle).unwrap().statistics.gaps, 1);
    assert!(bridge.agent.show().contains(" gaps=1"));
}

#[test]
fn a_storm_of_gaps_is_told_once_a_second_and_hides_no_other_cause() {
    let bridge = &mut Bridge::new();
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(UNANSWERED));
    let mut events = Vec::new();
    for count in 1..=1500 {
        bridge.agent.handle_gap(if count == 7 { "rare" } else { "storm" }, bridge.now);
        bridge.wait(SECOND / 1000);
        events.extend(program.events(bridge, handle));
    }
    bridge.wait(SECOND);
    events.extend(program.events(bridge, handle));
    assert_eq!(gaps(&events), [("storm", 1), ("rare", 7), ("storm", 1000), ("storm", 1500)]);
    assert_eq!(bridge.agent.next_deadline(), None);
}

#[test]
fn ever_new_causes_are_bounded_too_and_the_last_is_told_before_the_query_stops() {
    let bridge = &mut Bridge::new();
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(UNANSWERED));
    let mut events = Vec::new();
    for count in 1..=1000 {
        bridge.agent.handle_gap(&count.to_string(), bridge.now);
        events.extend(program.events(bridge, handle));
    }
    program.session.stop(handle);
    events.extend(program.events(bridge, handle));
    assert!(events.len() <= 10, "{events:?}");
    assert_eq!(gaps(&events).last(), Some(&("1000", 1000)));
    assert!(matches!(events.last(), Some(Event::Stopped(last)) if last.gaps == 1000));
}

#[test]
fn a_gap_is_told_exactly_once_across_reconnections() {
    let bridge = &mut Bridge::new();
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
    bridge.agent.handle_gap("lost in flight", bridge.now);
    program.deliver(bridge, 0);
    for expected in ["Disconnected Resumed Gap", "Disconnected Resumed"] {
        program.reconnect(bridge);
        assert_eq!(brief(&program.events(bridge, handle)), expected);
    }
}

#[test]
fn a_query_has_only_the_gaps_that_end_after_it_starts() {
    let bridge = &mut Bridge::new();
    let mut program = Program::start(bridge, Options::default());
    bridge.agent.handle_gap("long", Time::ZERO + SECOND);
    let inside = program.install(bridge, &query(UNANSWERED));
    bridge.packets(1);
    bridge.wait(2 * SECOND);
    let after = program.install(bridge, &query(UNANSWERED));
    bridge.agent.handle_gap("late", Time::ZERO + SECOND);
    bridge.wait(SECOND);
    let events = program.events(bridge, inside);
    assert_eq!(gaps(&events), [("long", 1), ("late", 2)]);
    assert!(matches!(events.last(), Some(Event::Match(found)) if found.is_uncertain()));
    assert_eq!(brief(&program.events(bridge, after)), "Installed");
}

#[test]
fn only_a_query_that_reads_what_the_source_left_out_has_a_gap() {
    let mut batch = Batch::new();
    let frame = Frame { length: 100, ..Frame::ethernet(&[9; 20]) };
    batch.arrival(Arrival::new(Time::ZERO, Port::new(1)), frame);
    for (field, count) in [("dlSrc", 0), ("payload[5]", 0), ("payload[6]", 1), ("fingerprint", 1)] {
        let (bridge, query) =
            (&mut Bridge::new(), query(&format!("see p: arrival | has p.{field}")));
        let (mut program, handle) = Program::watching(bridge, Options::default(), &query);
        bridge.agent.handle_partial_batch(&batch, "in pages");
        assert_eq!(gaps(&program.events(bridge, handle)).len(), count, "{field}");
    }
}
