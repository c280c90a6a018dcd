//! The test plays each forwarding thread in turn, so that it can stall one exactly.

use ofpp_agent::ConnectionId;
use ofpp_engine::Frame;
use ofpp_wire::Link;
use ofpp_wire::control::{Envelope, Reply, Request};
use varanus_sandbox::{Packet, wait_until};

use super::inbox::{BEHIND, LINGER, MAX_LETTERS, TURN, Turn};
use super::order::STALLED;
use super::*;
use crate::journal::{Site, Tag};
use crate::local;
use crate::sequencer::MAX_WAITING;

const BRIDGE: BridgeId = BridgeId(1);
const OWNER: ConnectionId = ConnectionId(1);
const UNSOLICITED: &str = "
    not see asked: arrival for 60s | asked.inPt = 1, asked.nwDst = stray.nwSrc
    until see stray: egress ip | stray.inPt = 2, stray.outPt = 1";
const FROM_OUTSIDE: &str = "see a: arrival | a.inPt = 2";

fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(seconds)
}

fn request() -> Packet {
    Packet::udp(([10, 0, 0, 1], 1000), ([192, 0, 2, 1], 53))
}

fn send(switch: &Switch, bridge: BridgeId, connection: ConnectionId, message: &[u8]) {
    let handle = |agent: &mut Agent, now| agent.handle_message(connection, message, now);
    assert_eq!(switch.call_within_budget(bridge, at(0), handle), Some(true));
}

fn install(switch: &Switch, bridge: BridgeId, query: u32, text: &str) {
    let tree = varanus_lang::check_text(text, "query", &[]).unwrap().queries[0].compile();
    for message in local::install(&tree, query, u32::MAX) {
        send(switch, bridge, OWNER, &message);
    }
    switch.watch(bridge, true);
}

fn watching(text: &str) -> Switch {
    let switch = Switch::default();
    switch.configure(None, 2);
    switch.add_bridge(BRIDGE);
    install(&switch, BRIDGE, 0, text);
    switch
}

/// Sends a packet from one port to the other, and leaves the journal open.
fn pass(
    switch: &Switch,
    by: &mut Forwarder,
    (bridge, from): (BridgeId, u16),
    packet: &Packet,
    now: Time,
) {
    let (mut tag, bytes) = (Tag::default(), packet.bytes());
    let frame = Frame { link: Link::Ethernet, bytes: &bytes, length: bytes.len() as u32 };
    let site = |port| Site { bridge, tunnel_id: 0, port, injected: false, flooded: false };
    switch.open(by, now);
    by.journal.arrive(&site(from), [(&mut tag, frame)].into_iter());
    by.journal.depart(&site(3 - from), [(tag, frame)].into_iter(), &switch.held);
}

fn forward(
    switch: &Switch,
    by: &mut Forwarder,
    place: (BridgeId, u16),
    packet: &Packet,
    now: Time,
) {
    pass(switch, by, place, packet, now);
    switch.commit(by);
}

/// Plays the main thread until it has nothing to do. Gives each reply with its query's number.
fn replies(
    switch: &Switch,
    bridge: BridgeId,
    connection: ConnectionId,
    now: Time,
) -> Vec<(u32, Reply)> {
    while switch.order.lock().is_unattended() {
        switch.call_at(bridge, now, Agent::handle_timeout);
    }
    switch.call_at(bridge, now, Agent::handle_timeout);
    std::iter::from_fn(|| switch.call(bridge, |agent| agent.poll_transmit(connection))?)
        .map(|message| {
            (Envelope::of(&message).unwrap().key.query, Reply::decode(&message).unwrap())
        })
        .collect()
}

/// The causes of the gaps, and the kinds of match.
fn heard(switch: &Switch, now: Time) -> Vec<String> {
    let mut heard: Vec<_> = (replies(switch, BRIDGE, OWNER, now).into_iter())
        .flat_map(|(_, reply)| match reply {
            Reply::Gap(gap) => vec![gap.cause().to_owned()],
            Reply::Matches { matches, .. } => {
                let certainty = |uncertain| if uncertain { "uncertain" } else { "certain" };
                matches.iter().map(|found| certainty(found.uncertain).into()).collect()
            }
            _ => Vec::new(),
        })
        .collect();
    heard.sort();
    heard.dedup();
    heard
}

/// For each query that has matched, the numbers of the packets.
fn matched(switch: &Switch, bridge: BridgeId) -> BTreeMap<u32, Vec<u64>> {
    let mut matched = BTreeMap::<_, Vec<_>>::new();
    for (query, reply) in replies(switch, bridge, OWNER, at(0)) {
        if let Reply::Matches { matches, .. } = reply {
            matched.entry(query).or_default().extend(matches.iter().filter_map(|it| it.packet));
        }
    }
    matched
}

/// What the owner hears when a request's thread stalls while another forwards this many batches,
/// then the reply; and, much later, a packet that really is unsolicited.
fn heard_after_a_stall(batches: usize) -> Vec<String> {
    let switch = &watching(UNSOLICITED);
    let [stalled, busy] = &mut <[Forwarder; 2]>::default();
    let other = Packet::udp(([10, 0, 0, 1], 1000), ([192, 0, 2, 2], 53));
    pass(switch, stalled, (BRIDGE, 1), &request(), at(100));
    (0..batches).for_each(|_| forward(switch, busy, (BRIDGE, 1), &other, at(100)));
    forward(switch, busy, (BRIDGE, 2), &request().reply(), at(101));
    switch.commit(stalled);
    forward(switch, busy, (BRIDGE, 2), &request().reply(), at(200));
    heard(switch, at(201))
}

#[test]
fn a_short_stall_changes_nothing() {
    assert_eq!(heard_after_a_stall(MAX_WAITING - 2), ["certain"]);
}

#[test]
fn a_long_stall_is_a_gap_and_the_reply_to_its_request_is_an_uncertain_match() {
    assert_eq!(heard_after_a_stall(4200), [STALLED, "certain", "uncertain"]);
}

/// Plays a thread that loses its core just as it begins to feed the bridge's first shard.
fn stall_in_a_turn(switch: &Switch, now: Time) -> Box<Turn> {
    let mut order = switch.order.lock();
    let (ticket, time) = order.sequencer.open(now);
    order.post(ticket, Letter { time, event: Event::Ports(BRIDGE, Arc::default()) });
    order.begin_turn(Thread::MAIN, Choice::Any, Bound::Unbounded, |_| true).unwrap().1
}

fn resume(switch: &Switch, mut turn: Box<Turn>) {
    turn.take();
    switch.order.lock().inboxes.get_mut(&(BRIDGE, 0)).unwrap().end_turn(turn);
}

#[test]
fn a_stalled_shard_holds_up_neither_forwarding_nor_another_bridge_and_loses_by_a_gap() {
    let (switch, thread, other) = (&watching(UNSOLICITED), &mut Forwarder::default(), BridgeId(2));
    switch.add_bridge(other);
    install(switch, other, 0, FROM_OUTSIDE);
    let turn = stall_in_a_turn(switch, at(100));
    let filler = Packet::udp(([10, 0, 0, 1], 1000), ([192, 0, 2, 2], 53));
    (0..MAX_LETTERS + 9).for_each(|_| forward(switch, thread, (BRIDGE, 1), &filler, at(100)));
    forward(switch, thread, (BRIDGE, 1), &request(), at(101));
    forward(switch, thread, (other, 2), &request(), at(101));
    assert_eq!(matched(switch, other), [(0, vec![1])].into());

    resume(switch, turn);
    assert_eq!(heard(switch, at(102)), [BEHIND]);
    forward(switch, thread, (BRIDGE, 2), &request().reply(), at(103));
    assert_eq!(heard(switch, at(104)), ["uncertain"]);
}

#[test]
fn a_deadline_does_not_pass_a_reply_that_waits_in_an_inbox() {
    let unanswered = "see a: arrival | a.inPt = 1; not see b: arrival within 5 | b.inPt = 2";
    let (switch, thread) = (&watching(unanswered), &mut Forwarder::default());
    forward(switch, thread, (BRIDGE, 1), &request(), at(100));
    let turn = stall_in_a_turn(switch, at(101));
    forward(switch, thread, (BRIDGE, 2), &request().reply(), at(102));
    assert_eq!(heard(switch, at(200)), [""; 0]);
    resume(switch, turn);
    assert_eq!(heard(switch, at(200)), [""; 0]);

    forward(switch, thread, (BRIDGE, 1), &request(), at(200));
    assert_eq!(heard(switch, at(206)), ["certain"]);
}

/// How many packets the first query has seen, asked without hurrying any.
fn seen(switch: &Switch) -> usize {
    let shown = switch.call(BRIDGE, |agent| agent.show()).unwrap();
    let count = shown.split_whitespace().find_map(|word| word.strip_prefix("packets="));
    count.unwrap().parse().unwrap()
}

#[test]
fn journals_linger_only_while_they_come_close_together_and_none_is_left_behind() {
    let (switch, thread) = (&watching("see a: arrival | a.inPt = 9"), &mut Forwarder::default());
    replies(switch, BRIDGE, OWNER, at(0));
    let mut wakes = |now| {
        pass(switch, thread, (BRIDGE, 1), &request(), now);
        switch.commit(thread)
    };
    assert_eq!([wakes(at(1)), wakes(at(2))], [false; 2]);
    assert_eq!(seen(switch), 2);

    // The main thread is woken once, and then keeps looking.
    let woken: Vec<_> = (0..TURN + 2).filter(|_| wakes(at(2))).collect();
    assert_eq!((woken, seen(switch)), (vec![0], 2 + TURN));
    switch.run(BRIDGE, at(2));
    assert_eq!((switch.wait(BRIDGE, false, at(2)), seen(switch)), (at(2) + LINGER, 2 + TURN));
    switch.run(BRIDGE, at(2));
    assert_eq!(seen(switch), 4 + TURN, "no more came, though the clock stands still");
    assert!(switch.wait(BRIDGE, false, at(2)) > at(2) + LINGER);

    wakes(at(2));
    switch.run(BRIDGE, at(2) + LINGER);
    assert_eq!(seen(switch), 5 + TURN);
}

#[test]
fn many_queries_are_spread_over_a_shard_for_each_thread_and_all_see_the_same() {
    const EACH: u64 = 3000;
    let switch = &watching(FROM_OUTSIDE);
    let first = &mut Forwarder::default();
    forward(switch, first, (BRIDGE, 1), &request(), at(0));
    (1..20).for_each(|query| install(switch, BRIDGE, query, FROM_OUTSIDE));
    assert_eq!(switch.call(BRIDGE, |agent| agent.shards().len()), Some(2));

    // Too few for either thread's stall to be a gap.
    std::thread::scope(|scope| {
        for port in [1, 2] {
            scope.spawn(move || {
                let thread = &mut Forwarder::default();
                (0..EACH).for_each(|_| forward(switch, thread, (BRIDGE, port), &request(), at(0)));
            });
        }
    });
    let matched = matched(switch, BRIDGE);
    assert_eq!((matched.len(), matched[&0].len() as u64), (20, EACH));
    assert!(matched[&0][0] > 1 && matched.values().all(|packets| *packets == matched[&0]));
}

#[test]
fn a_large_install_keeps_its_own_connection_waiting_in_order_and_no_other() {
    let switch = &watching(FROM_OUTSIDE);
    replies(switch, BRIDGE, OWNER, at(0));
    let (release, blocked) = std::sync::mpsc::channel::<()>();
    worker::delegate(move || blocked.into_iter().for_each(drop));
    let ports: Vec<_> = (0..5000).map(|port| (3 * port).to_string()).collect();
    install(switch, BRIDGE, 1, &format!("see a: arrival | a.tpSrc in [{}]", ports.join(", ")));
    let other = ConnectionId(2);
    send(switch, BRIDGE, OWNER, &local::message(&Request::Statistics, 1));
    send(switch, BRIDGE, other, &local::message(&Request::Features, 0));
    forward(switch, &mut Forwarder::default(), (BRIDGE, 2), &request(), at(0));
    assert!(matches!(replies(switch, BRIDGE, other, at(0))[..], [(0, Reply::Features(_))]));
    assert!(matches!(replies(switch, BRIDGE, OWNER, at(0))[..], [(0, Reply::Matches { .. })]));

    drop(release);
    let answered = || Ok(Some(replies(switch, BRIDGE, OWNER, at(0))).filter(|it| !it.is_empty()));
    let answers = wait_until("the install is prepared", answered).unwrap();
    assert!(matches!(answers[..], [(1, Reply::Installed(_)), (1, Reply::Statistics(_))]));
}
