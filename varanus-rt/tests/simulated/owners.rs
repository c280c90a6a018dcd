//! Whose query is whose.

use varanus_rt::Options;

use crate::world::{Bridge, EVERY_PACKET, Program, brief, query};

fn owner(name: &str) -> Options {
    Options::default().owner(name)
}

#[test]
fn a_restarted_program_adopts_its_query_and_sees_no_match_twice() {
    let bridge = &mut Bridge::new();
    let (mut first, handle) = Program::watching(bridge, owner("me"), &query(EVERY_PACKET));
    bridge.packets(3);
    assert_eq!(brief(&first.events(bridge, handle)), "1..=3");
    bridge.packets(2);
    first.settle(bridge);
    first.kill(bridge);
    bridge.packets(4);

    let mut second = Program::start(bridge, owner("me"));
    let handle = second.install(bridge, &query(EVERY_PACKET));
    bridge.packets(1);
    assert_eq!(brief(&second.events(bridge, handle)), "Resumed Lost(2) 6..=10");
}

#[test]
fn a_match_taken_but_not_dealt_with_counts_as_lost() {
    let bridge = &mut Bridge::new();
    let (mut first, handle) = Program::watching(bridge, owner("me"), &query(EVERY_PACKET));
    bridge.packets(1);
    first.settle(bridge);
    first.session.poll_event(handle).unwrap();
    first.settle(bridge);
    first.kill(bridge);

    let mut second = Program::start(bridge, owner("me"));
    let handle = second.install(bridge, &query(EVERY_PACKET));
    assert_eq!(brief(&second.events(bridge, handle)), "Resumed Lost(1)");
}

#[test]
fn only_the_same_query_of_the_same_named_owner_is_adopted() {
    for (left_by, wanted_by, wanted) in
        [("", "", EVERY_PACKET), ("me", "you", EVERY_PACKET), ("me", "me", "see p: arrival")]
    {
        let bridge = &mut Bridge::new();
        Program::watching(bridge, owner(left_by), &query(EVERY_PACKET)).0.kill(bridge);
        Program::watching(bridge, owner(wanted_by), &query(wanted));
        assert_eq!(bridge.agent.show().lines().count(), 2);
    }
}

#[test]
fn a_second_program_neither_takes_nor_removes_a_connected_ones_query() {
    let bridge = &mut Bridge::new();
    let (mut first, kept) = Program::watching(bridge, owner("me"), &query(EVERY_PACKET));
    let (mut second, removed) = Program::watching(bridge, owner("me"), &query(EVERY_PACKET));
    second.session.remove(removed);
    second.settle(bridge);
    second.kill(bridge);
    bridge.packets(2);
    assert_eq!(brief(&first.events(bridge, kept)), "1..=2");
}

#[test]
fn a_program_whose_query_was_adopted_in_its_absence_is_told() {
    let bridge = &mut Bridge::new();
    let (mut first, handle) = Program::watching(bridge, owner("me"), &query(EVERY_PACKET));
    first.disconnect(bridge);
    Program::start(bridge, owner("me")).install(bridge, &query(EVERY_PACKET));
    first.reconnect(bridge);
    assert_eq!(brief(&first.events(bridge, handle)), "Disconnected StateLost(Removed)");
}
