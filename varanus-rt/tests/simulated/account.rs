//! Delivered plus lost equals made, and nothing comes twice.

use std::time::Duration;

use ofpp_agent::{Agent, BACKLOG_BYTES};
use ofpp_wire::RawMatch;
use varanus_rt::{Event, Options};

use crate::world::{Bridge, EVERY_PACKET, Program, brief, query};

/// More matches than a backlog can hold, however small they are.
const FLOOD: u32 = (BACKLOG_BYTES / size_of::<RawMatch>()) as u32 + 1;

/// How many packets the events account for. Each match must be the very next packet's.
fn accounted(events: &[Event]) -> u64 {
    events.iter().fold(0, |so_far, event| match event {
        Event::Match(found) => {
            assert_eq!(found.packet(), Some(so_far + 1));
            so_far + 1
        }
        Event::Lost(count) => so_far + count,
        Event::Installed | Event::Disconnected(_) | Event::Resumed => so_far,
        other => panic!("{other}"),
    })
}

#[test]
fn a_stalled_reader_learns_what_it_lost_and_holds_up_no_other_query() {
    let bridge = &mut Bridge::new();
    let (mut program, stalled) =
        Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
    let read = program.install(bridge, &query(EVERY_PACKET));
    let mut events = Vec::new();
    for _ in 0..10 {
        bridge.packets(FLOOD / 8);
        events.extend(program.events(bridge, read));
    }
    let made = u64::from(FLOOD / 8 * 10);
    assert_eq!(brief(&events), format!("Installed 1..={made}"));
    assert!(!bridge.agent.has_output());

    let events = program.events(bridge, stalled);
    let status = program.session.status(stalled).unwrap();
    assert_eq!(brief(&events), format!("1..={} Lost({})", status.delivered, status.lost));
    assert_eq!(status.delivered + status.lost, made);
}

#[test]
fn the_account_adds_up_under_random_cuts_and_stalls() {
    let mut lost = 0;
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let bridge = &mut Bridge::new();
        let (mut program, handle) =
            Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
        let (mut made, mut events, mut half_open) = (0, Vec::new(), Vec::new());
        for step in 0..150 {
            match random.u8(..12) {
                choice @ 0..3 => {
                    let flood = seed < 2 && step > 50 && choice == 0 && made < 2 * FLOOD;
                    let count = if flood { FLOOD } else { random.u32(..200) };
                    bridge.packets(count);
                    made += count;
                }
                3..7 => drop(program.deliver(bridge, random.usize(..4))),
                7..9 => {
                    let unread = std::iter::from_fn(|| program.session.poll_event(handle));
                    events.extend(unread.take(random.usize(..500)));
                }
                9 => {
                    program.disconnect(bridge);
                    program.reconnect(bridge);
                }
                10 => {
                    half_open.push(program.connection);
                    program.reconnect(bridge);
                }
                _ => {
                    half_open.drain(..).for_each(|c| bridge.agent.handle_disconnect(c, bridge.now))
                }
            }
        }
        events.extend(program.events(bridge, handle));
        assert_eq!(accounted(&events), u64::from(made), "seed {seed}");
        lost += program.session.status(handle).unwrap().lost;
    }
    assert!(lost > 0);
}

#[test]
fn a_reader_stalled_across_endless_reconnections_has_a_bounded_inbox() {
    let bridge = &mut Bridge::new();
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
    for _ in 0..7000 {
        bridge.packets(1);
        program.reconnect(bridge);
        program.settle(bridge);
    }
    let unread: Vec<_> = std::iter::from_fn(|| program.session.poll_event(handle)).collect();
    assert!(unread.len() < 14_000);
    assert_eq!(accounted(&[unread, program.events(bridge, handle)].concat()), 7000);
}

#[test]
fn after_a_restart_the_query_is_installed_again_and_says_that_state_was_lost() {
    let bridge = &mut Bridge::new();
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
    bridge.packets(3);
    program.settle(bridge);
    bridge.agent = Agent::new(2);
    program.reconnect(bridge);
    program.settle(bridge);
    bridge.packets(2);
    let events = program.events(bridge, handle);
    assert_eq!(brief(&events), "1..=3 Disconnected StateLost(Restarted) 1..=2");
}

#[test]
fn a_query_outlives_its_connection_by_exactly_its_lease() {
    let lease = Duration::from_secs(30);
    let bridge = &mut Bridge::new();
    let options = Options::default().lease(lease);
    let (mut program, handle) = Program::watching(bridge, options, &query(EVERY_PACKET));
    for (absence, outcome) in
        [(lease - Duration::from_nanos(1), "Resumed 1..=1"), (lease, "StateLost(Removed)")]
    {
        bridge.wait(10 * lease);
        program.disconnect(bridge);
        bridge.packets(1);
        assert!(bridge.agent.show().contains("removed in 30 s"));
        bridge.wait(absence);
        assert_eq!(bridge.agent.is_monitoring(), absence < lease);
        program.reconnect(bridge);
        assert_eq!(brief(&program.events(bridge, handle)), format!("Disconnected {outcome}"));
    }
}
