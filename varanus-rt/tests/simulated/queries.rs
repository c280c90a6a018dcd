//! Installing, reading, stopping and removing.

use std::time::Duration;

use ofpp_agent::MAX_QUERIES;
use ofpp_wire::{Field, Limits, Time};
use varanus_openflow::{ErrorMessage, Message};
use varanus_rt::{ErrorKind, Event, Options, Session};

use crate::world::{Bridge, EVERY_PACKET, Program, brief, query};

const UNANSWERED: &str = "see p: arrival; not see r: arrival within 10 | r.nwDst = p.nwSrc";

#[test]
fn matches_come_on_every_openflow_version() {
    for version in 1..=6 {
        let bridge = &mut Bridge::new();
        let mut program = Program::start(bridge, Options::default());
        program.session.handle_connected(version);
        let handle = program.install(bridge, &query(EVERY_PACKET));
        bridge.packets(2);
        program.deliver(bridge, 0);
        assert_eq!(program.down[0][0], version);
        let events = program.events(bridge, handle);
        assert_eq!(brief(&events), "Installed 1..=2");
        let Event::Match(found) = &events[2] else { unreachable!() };
        assert_eq!(found.get("p", Field::NwSrc).unwrap().to_string(), "0.0.0.2");
    }
}

#[test]
fn a_deadline_fires_on_an_idle_switch_and_its_time_is_placed_on_our_clock() {
    let bridge = &mut Bridge::new();
    bridge.wait(Duration::from_secs(100));
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(UNANSWERED));
    bridge.packets(1);
    bridge.wait(Duration::from_secs(15));
    let [Event::Match(found)] = &program.events(bridge, handle)[..] else { panic!() };
    let placed = program.session.instant_of(found.time()).unwrap() - bridge.origin;
    assert!(placed.abs_diff(Duration::from_secs(110)) < Duration::from_millis(20), "{placed:?}");
}

#[test]
fn a_tree_of_many_messages_installs_whole_or_not_at_all() {
    let members: Vec<String> = (1..30_000).map(|n| format!("0.0.{}.{}", n >> 8, n & 255)).collect();
    let large = query(&format!("see p: arrival | p.nwSrc in [{}]", members.join(",")));
    let bridge = &mut Bridge::new();
    let mut program = Program::start(bridge, Options::default());
    program.settle(bridge);
    let handle = program.session.install(&large).unwrap();
    program.deliver(bridge, 2);
    assert!(!program.up.is_empty() && !bridge.agent.is_monitoring());

    program.disconnect(bridge);
    assert_eq!(bridge.agent.next_deadline(), None);
    program.reconnect(bridge);
    program.settle(bridge);
    bridge.packets(3);
    assert_eq!(brief(&program.events(bridge, handle)), "Disconnected Installed 1..=3");
}

#[test]
fn stopping_delivers_what_was_made_and_removing_does_not() {
    let bridge = &mut Bridge::new();
    let (mut program, stopped) =
        Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
    let removed = program.install(bridge, &query(EVERY_PACKET));
    bridge.packets(10_000);
    program.session.stop(stopped);
    program.session.remove(removed);
    program.settle(bridge);
    assert!(!bridge.agent.is_monitoring());
    assert_eq!(brief(&program.events(bridge, stopped)), "1..=10000 Stopped(10000)");
    assert_eq!(program.events(bridge, removed), []);
    assert_eq!(bridge.agent.show(), "no queries\n");
}

#[test]
fn a_removal_made_while_disconnected_happens_on_return() {
    let bridge = &mut Bridge::new();
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
    program.disconnect(bridge);
    program.session.remove(handle);
    assert!(bridge.agent.is_monitoring());
    program.reconnect(bridge);
    program.settle(bridge);
    assert!(!bridge.agent.is_monitoring());
}

#[test]
fn statistics_list_and_show_agree_and_names_stay_text() {
    let bridge = &mut Bridge::new();
    let named = query(UNANSWERED).named("a\nb");
    let (mut program, handle) = Program::watching(bridge, Options::default().owner("me"), &named);
    bridge.packets(5);
    program.session.request_statistics();
    program.session.request_list();
    assert!(program.session.is_waiting());
    program.settle(bridge);
    assert!(!program.session.is_waiting());

    let statistics = program.session.status(handle).unwrap().statistics;
    assert_eq!((statistics.packets, statistics.live_runs), (5, 5));
    let [listed] = program.session.listed() else { panic!() };
    assert_eq!((&*listed.name, &*listed.owner, &listed.statistics), ("a\nb", "me", &statistics));
    assert!(bridge.agent.show().starts_with("a\\nb: live_runs=5 "), "{}", bridge.agent.show());
}

#[test]
fn an_overflow_is_told_once_even_across_a_reconnection() {
    let bridge = &mut Bridge::new();
    let capped = query(UNANSWERED).with_limits(Limits::default().with_runs(2));
    let (mut program, handle) = Program::watching(bridge, Options::default(), &capped);
    bridge.packets(3);
    program.settle(bridge);
    program.disconnect(bridge);
    program.reconnect(bridge);
    assert_eq!(brief(&program.events(bridge, handle)), "Overflow Disconnected Resumed");
}

#[test]
fn an_obstacle_or_a_panic_ends_queries_after_their_matches_and_refuses_new_ones() {
    let faults: [fn(&mut Bridge); 2] = [
        |bridge| bridge.agent.set_obstacle(Some("the cause".into()), bridge.now),
        |bridge| bridge.agent.disable("the cause"),
    ];
    for fault in faults {
        let bridge = &mut Bridge::new();
        let every = query(EVERY_PACKET);
        let (mut program, handle) = Program::watching(bridge, Options::default(), &every);
        bridge.packets(2);
        program.disconnect(bridge);
        fault(bridge);
        assert!(!bridge.agent.is_monitoring());
        program.reconnect(bridge);
        let events = program.events(bridge, handle);
        assert_eq!(brief(&events), "Disconnected Resumed 1..=2 Failed(Unmonitorable)");
        assert_eq!(events[4].to_string(), "failed: monitoring stopped: the cause");

        let refused = program.install(bridge, &every);
        let events = program.events(bridge, refused);
        assert_eq!(events[0].to_string(), "failed: cannot be monitored: the cause");
    }
}

#[test]
fn a_query_past_the_bridges_limit_is_refused() {
    let bridge = &mut Bridge::new();
    let (mut program, every) = (Program::start(bridge, Options::default()), query(EVERY_PACKET));
    let handles: Vec<_> = (0..=MAX_QUERIES).map(|_| program.install(bridge, &every)).collect();
    assert_eq!(brief(&program.events(bridge, handles[MAX_QUERIES - 1])), "Installed");
    assert_eq!(brief(&program.events(bridge, handles[MAX_QUERIES])), "Failed(Refused)");
}

#[test]
fn an_invalid_query_is_refused_before_it_is_sent() {
    let error = Session::default().install(&query(EVERY_PACKET).named("")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidQuery);
}

#[test]
fn the_controllers_messages_are_left_alone_whatever_their_transaction_id() {
    let bridge = &mut Bridge::new();
    let (mut ours, mut theirs) = (Session::default(), Session::default());
    ours.handle_connected(4);
    theirs.handle_connected(4);
    let refusal = |request| Message::Error(ErrorMessage::new(1, 3, request)).encode(0).unwrap();
    let barrier = Message::BarrierRequest.encode(0).unwrap();
    let other_sessions = theirs.poll_transmit().unwrap();

    for message in [refusal(barrier.clone()), refusal(other_sessions.clone()), other_sessions] {
        assert!(!ours.handle_message(&message, bridge.origin));
    }
    let connection = bridge.new_connection();
    assert!(!bridge.agent.handle_message(connection, &barrier, Time::ZERO));

    let own = refusal(ours.poll_transmit().unwrap());
    assert!(ours.handle_message(&own, bridge.origin));
    assert_eq!(ours.error().unwrap().kind(), ErrorKind::Unpatched);
}
