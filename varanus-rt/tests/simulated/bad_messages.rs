//! Messages that make no sense, in both directions.

use std::time::Duration;

use ofpp_agent::ConnectionId;
use ofpp_wire::control::{
    Chunk, Envelope, ErrorCode, MAX_INSTALL, QueryKey, Reply, Request, VERSION,
};
use varanus_rt::{ErrorKind, Options};

use crate::world::{Bridge, EVERY_PACKET, Program, brief, query};

const STRANGER: ConnectionId = ConnectionId(0);

fn request(query: u32, request: Request) -> Vec<u8> {
    request.encode(&Envelope {
        openflow: 4,
        version: VERSION,
        xid: 7,
        key: QueryKey { query, ..Default::default() },
    })
}

fn chunk(query: u32, total: usize, offset: usize) -> Vec<u8> {
    request(query, Request::Install(Chunk { total, offset, bytes: vec![9; 10] }))
}

fn answers(bridge: &mut Bridge) -> Vec<Reply> {
    let messages = std::iter::from_fn(|| bridge.agent.poll_transmit(STRANGER));
    messages.map(|message| Reply::decode(&message).unwrap()).collect()
}

fn refusal(bridge: &mut Bridge, message: &[u8]) -> Option<ErrorCode> {
    assert!(bridge.agent.handle_message(STRANGER, message, bridge.now));
    match &answers(bridge)[..] {
        [Reply::Error(refusal)] => Some(refusal.code),
        [] => None,
        other => panic!("{other:?}"),
    }
}

fn with_byte(mut message: Vec<u8>, at: usize, byte: u8) -> Vec<u8> {
    message[at] = byte;
    message
}

#[test]
fn each_senseless_request_gets_its_error() {
    let bridge = &mut Bridge::new();
    let features = request(0, Request::Features);
    for (message, code) in [
        (with_byte(features[..12].to_vec(), 3, 12), ErrorCode::Malformed),
        (with_byte([&features[..], &[0]].concat(), 3, 29), ErrorCode::Malformed),
        (with_byte(features.clone(), 13, 99), ErrorCode::Version),
        (with_byte(features.clone(), 13, 0), ErrorCode::Version),
        (with_byte(features.clone(), 15, 99), ErrorCode::Malformed),
        (request(1, Request::Remove), ErrorCode::UnknownQuery),
        (request(1, Request::Acknowledge(1)), ErrorCode::UnknownQuery),
        (chunk(1, MAX_INSTALL + 1, 0), ErrorCode::Exhausted),
        (chunk(1, 100, 10), ErrorCode::Malformed),
        (chunk(1, 5, 0), ErrorCode::Malformed),
        (chunk(1, 10, 0), ErrorCode::Malformed),
    ] {
        assert_eq!(refusal(bridge, &message), Some(code), "{message:?}");
    }
}

#[test]
fn unfinished_installs_are_bounded_and_given_up() {
    let bridge = &mut Bridge::new();
    assert_eq!(refusal(bridge, &chunk(1, MAX_INSTALL, 0)), None);
    assert_eq!(refusal(bridge, &chunk(2, MAX_INSTALL, 0)), None);
    assert_eq!(refusal(bridge, &chunk(3, MAX_INSTALL, 0)), Some(ErrorCode::Exhausted));
    bridge.wait(Duration::from_secs(30));
    assert_eq!(refusal(bridge, &chunk(3, MAX_INSTALL, 0)), None);
    assert_eq!(refusal(bridge, &chunk(1, MAX_INSTALL, 10)), Some(ErrorCode::Malformed));
}

#[test]
fn a_peer_that_asks_without_reading_is_told_once_and_then_ignored() {
    let bridge = &mut Bridge::new();
    let features = request(0, Request::Features);
    (0..100_000)
        .for_each(|_| assert!(bridge.agent.handle_message(STRANGER, &features, bridge.now)));
    let answers = answers(bridge);
    assert!(answers.len() < 100_000);
    let first_error = answers.iter().position(|reply| matches!(reply, Reply::Error(_)));
    assert_eq!(first_error, Some(answers.len() - 1));
}

#[test]
fn a_repeated_notification_is_an_error_and_not_a_second_match() {
    let bridge = &mut Bridge::new();
    let (mut program, handle) = Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
    bridge.packets(2);
    program.deliver(bridge, 0);
    program.down.push_back(program.down[0].clone());
    assert_eq!(brief(&program.events(bridge, handle)), "1..=2 Disconnected");
    assert_eq!(program.session.error().unwrap().kind(), ErrorKind::Protocol);
}

#[test]
fn damage_to_one_programs_messages_leaves_anothers_matches_exact() {
    let busy = query(
        "see a: arrival | a.nwSrc in [0.0.0.0/8]; \
         not see b until see c: arrival within 5 | c.nwSrc != a.nwSrc",
    );
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let bridge = &mut Bridge::new();
        let (mut bystander, watched) =
            Program::watching(bridge, Options::default(), &query(EVERY_PACKET));
        let mut program = Program::start(bridge, Options::default());
        let handle = program.session.install(&busy).unwrap();
        for _ in 0..20 {
            program.deliver(bridge, 0);
            for message in program.up.iter_mut().chain(&mut program.down) {
                if message.len() > Envelope::LEN && random.u8(..4) == 0 {
                    let at = random.usize(Envelope::LEN..message.len());
                    message[at] = if random.bool() { random.u8(..) } else { random.u8(..4) };
                }
            }
            let in_flight = program.up.len().max(program.down.len());
            program.deliver(bridge, in_flight);
            while program.session.poll_event(handle).is_some() {}
            if program.session.error().is_some() {
                program.reconnect(bridge);
            }
            bridge.packets(1);
        }
        assert_eq!(brief(&bystander.events(bridge, watched)), "1..=20", "seed {seed}");
    }
}
