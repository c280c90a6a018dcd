//! Damaged and senseless messages, from either side, and requests about another's queries.

use std::time::Duration;

use ofpp_wire::control::{
    Chunk, Envelope, ErrorCode, Install, MAX_INSTALL, QueryKey, Reply, Request, SessionToken,
    VERSION, encode_tree,
};
use ofpp_wire::openflow::{Header, kind};
use tokio::net::UnixListener;
use varanus::Limits;
use varanus::runtime::{ErrorKind, Event, Monitor};

use crate::account::Account;
use crate::cable::{Cable, Damage};
use crate::connections::{connect, expect_disconnection};
use crate::lab::{Lab, every_packet, patient, soon};
use crate::peer::Peer;

fn encode(request: &Request, query: u32) -> Vec<u8> {
    let key = QueryKey { session: SessionToken(1), query };
    request.encode(&Envelope { openflow: 4, version: VERSION, xid: 0, key })
}

fn install(tree: Vec<u8>) -> Vec<u8> {
    let (owner, lease, limits) = (String::new(), Duration::ZERO, Limits::default());
    let install =
        Install { resume: None, owner, lease, window: 1, limits, why: false, export: None, tree };
    install.chunks(VERSION).iter().flat_map(|chunk| encode(chunk, 1)).collect()
}

/// With a header that agrees with the new length.
fn resized(mut message: Vec<u8>, length: usize) -> Vec<u8> {
    message.resize(length, 0xff);
    patched(message, 2, &(length as u16).to_be_bytes())
}

fn patched(mut message: Vec<u8>, at: usize, bytes: &[u8]) -> Vec<u8> {
    message[at..at + bytes.len()].copy_from_slice(bytes);
    message
}

async fn refusal(peer: &mut Peer, bytes: &[u8]) -> (ErrorCode, String) {
    peer.send(bytes).await;
    match Reply::decode(&peer.receive().await.expect("the connection is open")) {
        Ok(Reply::Error(refusal)) => (refusal.code, refusal.text),
        other => panic!("not refused: {other:?}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_switch_refuses_each_senseless_request_and_a_bystander_stays_exact() {
    use ErrorCode::{BadTree, Exhausted, Malformed, Version};
    let lab = Lab::new();
    let bystander = Account::open(&lab.connect().await).await;
    let list = || encode(&Request::List, 1);
    let chunk =
        |total, offset| encode(&Request::Install(Chunk { total, offset, bytes: vec![0] }), 1);
    let tree = encode_tree(every_packet().tree()).unwrap();
    let (names, rule) = (&[1, b'q', 0, 0][..], &[1, 0, 0, 0, 0][..]);
    let nested_learns = [names, &[rule, &[0, 1, 1]].concat().repeat(100_000)].concat();
    let nested_tests = [names, rule, &[1], &[5; 1_000_000]].concat();
    let cases = [
        (resized(list(), 12), Malformed, ""),
        (resized(list(), Envelope::LEN - 1), Malformed, ""),
        (resized(list(), 65_535), Malformed, ""),
        (patched(list(), 12, &[0, 99]), Version, "not 99"),
        (patched(list(), 14, &[0, 99]), Malformed, "no request 99"),
        (chunk(MAX_INSTALL + 1, 0), Exhausted, "the limit"),
        (chunk(10, 5), Malformed, "out of place"),
        (install(tree[..tree.len() - 1].into()), BadTree, ""),
        (install(nested_learns), BadTree, "`learn` is nested"),
        (install(nested_tests), BadTree, "tests are nested"),
        (install([names, &[0]].concat()), BadTree, "needs a trigger"),
    ];
    let mut peer = Peer::connect(&lab).await;
    for (index, (bytes, code, cause)) in cases.iter().enumerate() {
        let (given, text) = refusal(&mut peer, bytes).await;
        assert!(given == *code && text.contains(cause), "case {index}: {given:?}: {text}");
        lab.send(0..10);
    }
    assert_eq!((bystander.close().await, lab.forwarded()), (110, 110));
}

#[tokio::test(flavor = "multi_thread")]
async fn broken_framing_and_random_damage_harm_only_their_own_connection() {
    let lab = Lab::new();
    let bystander = Account::open(&lab.connect().await).await;
    let good = install(encode_tree(every_packet().named("intruder").tree()).unwrap());

    let mut peer = Peer::connect(&lab).await;
    peer.send(&patched(good.clone(), 2, &[0, 4])).await;
    assert_eq!(peer.receive().await, None);
    let mut peer = Peer::connect(&lab).await;
    peer.send(&good[..good.len() - 1]).await;
    peer.hang_up().await;
    assert!(!lab.show().contains("intruder"));

    let mut rng = fastrand::Rng::with_seed(1);
    let mut peer = Peer::connect(&lab).await;
    for query in 0..500u32 {
        let damaged = patched(good.clone(), rng.usize(Envelope::LEN..good.len()), &[rng.u8(..)]);
        peer.send(&patched(damaged, 24, &query.to_be_bytes())).await;
        // Damage to a chunk's total leaves the switch waiting for more, so ask for something sure.
        peer.send(&Header::wrap(4, kind::ECHO_REQUEST, 0, &[]).unwrap()).await;
        while peer.receive().await.expect("the connection is open")[1] != kind::ECHO_REPLY {}
    }
    lab.send(0..100);
    assert_eq!((bystander.close().await, lab.forwarded()), (100, 100));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_connection_cannot_touch_anothers_query() {
    let lab = Lab::new();
    let [first, second] = [(); 2].map(|()| Monitor::new(patient().owner("same")));
    let mut account = Account::open(&first.connect(&lab.target()).await.unwrap()).await;
    // The same owner's name, query and number.
    let _twin = Account::open(&second.connect(&lab.target()).await.unwrap()).await;
    lab.send(0..10);
    assert_eq!(lab.show().matches("every_packet").count(), 2);
    second.close().await;

    let mut peer = Peer::connect(&lab).await;
    for query in 0..3 {
        for request in [Request::Remove, Request::Stop, Request::Acknowledge(1)] {
            assert_eq!(
                refusal(&mut peer, &encode(&request, query)).await.0,
                ErrorCode::UnknownQuery
            );
        }
    }
    lab.ofctl(&["del-flows", "br0"]).unwrap();
    lab.send(0..10);
    account.balance(&lab, 20).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_message_from_the_switch_costs_a_reconnection_and_no_match() {
    let lab = Lab::new();
    let cable = Cable::to(&lab);
    let damages: [Damage; 7] = [
        |message| resized(message.clone(), message.len() - 1),
        |message| resized(message, Envelope::LEN),
        |message| resized(message, 65_535),
        |message| patched(message, 2, &[0, 4]),
        |message| patched(message, 12, &[0, 99]),
        |message| patched(message, 14, &[0, 99]),
        |message| message.repeat(2),
    ];
    for (index, damage) in damages.into_iter().enumerate() {
        let switch = connect(&cable, patient()).await;
        let mut account = Account::named(&switch, &format!("case_{index}")).await;
        cable.record().damage = Some(damage);
        lab.send(0..10);
        assert_eq!(expect_disconnection(&mut account).await.kind(), ErrorKind::Protocol);
        assert_eq!(account.news().await, Event::Resumed);
        account.balance(&lab, 10).await;
        assert_eq!((account.lost, account.close().await), (0, 10));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_controller_that_talks_nonsense_through_the_proxy_costs_no_match() {
    let (lab, monitor) = (Lab::new(), Monitor::new(patient()));
    let listener = UnixListener::bind(lab.path("controller")).unwrap();
    let to = format!("unix:{}", lab.path("controller").display());
    let target = monitor.proxy(&lab.listening_address("proxy"), &to).await.unwrap();
    lab.set_controller("br0", &target).unwrap();
    let mut controller = Peer::accept(&listener, 4).await;
    let mut account = Account::open(&soon(monitor.accept()).await.unwrap()).await;

    assert_eq!(controller.ask(200, 1, &[0xff; 60_000]).await[1], kind::ERROR);
    controller.send(&[4, kind::ECHO_REQUEST, 0, 4, 0, 0, 0, 0]).await;
    assert_eq!(controller.receive().await, None);
    assert_eq!(expect_disconnection(&mut account).await.kind(), ErrorKind::Protocol);
    lab.send(0..10);
    let _controller = Peer::accept(&listener, 4).await;
    assert_eq!(account.reach(&lab, 10).await, [Event::Resumed]);
}
