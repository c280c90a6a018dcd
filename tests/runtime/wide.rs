//! Network-wide queries, through a monitor.

use std::time::Duration;

use varanus::runtime::{ErrorKind, Event, Monitor, Notices, Session};
use varanus::{Query, RuleTree, varanus};
use varanus_input::trace::Line;
use varanus_oracle::network::switch_of;
use varanus_oracle::random::{Language, World, frame, seeds};
use varanus_sandbox::{Packet, Sandbox};

use crate::lab::{patient, soon};

const BRIDGES: [&str; 3] = ["s1", "2", "é #//"];

varanus! {
    query Lost(entry: &str, exits: &[&str]) {
        see a: arrival | a.switch = {entry}, a.inPt = "p0-1"
        not see b: egress within 50ms | b.switch in {exits}, b.outPt = 2, b.fingerprint = a.fingerprint
    }
}

/// Three bridges that pass everything to their second port, with a clock that stands still.
async fn network() -> (Sandbox, Monitor) {
    let (sandbox, monitor) = (Sandbox::start().unwrap(), Monitor::new(patient()));
    sandbox.stop_clock().unwrap();
    for (number, name) in BRIDGES.iter().enumerate() {
        let bridge = format!("br{number}");
        sandbox.add_bridge(&bridge).unwrap();
        (1..=3).for_each(|port| {
            sandbox.add_dummy_port(&bridge, &format!("p{number}-{port}"), port).unwrap()
        });
        sandbox.set_flows(&bridge, "in_port=2,actions=drop\npriority=0,actions=output:2").unwrap();
        let name = name.replace('/', "_");
        monitor
            .connect(&format!("{name}=unix:{}", sandbox.management_socket(&bridge).display()))
            .await
            .unwrap();
    }
    (sandbox, monitor)
}

/// Waits until every switch exports for each of so many queries.
async fn installed<M: std::fmt::Debug>(notices: &mut Notices<M>, queries: usize) {
    for _ in 0..queries * BRIDGES.len() {
        let event = soon(notices.next()).await.unwrap().into_event();
        assert!(matches!(event, Event::Installed), "{event:?}");
    }
}

async fn rest<M>(notices: &mut Notices<M>) -> Vec<(String, Event<M>)> {
    notices.stop();
    let mut all = Vec::new();
    while let Some(notice) = soon(notices.next()).await {
        all.push((notice.query().to_owned(), notice.into_event()));
    }
    all
}

#[tokio::test(flavor = "multi_thread")]
async fn a_typed_match_names_its_switch_and_its_port() {
    let (sandbox, monitor) = network().await;
    let mut notices = monitor.install([Lost::query("s1", &["2"])]).unwrap();
    installed(&mut notices, 1).await;
    let packet =
        |number: u8| Packet::udp(([10, 0, 0, 1], 7), ([10, 0, 0, 2], 7)).payload([number]).bytes();
    sandbox.inject("p0-1", [packet(1), packet(2)]).unwrap();
    sandbox.inject("p1-1", [packet(1)]).unwrap();
    sandbox.inject("p2-1", [packet(2)]).unwrap();
    sandbox.warp(Duration::from_secs(1)).unwrap();

    let started = soon(notices.next()).await.unwrap();
    assert_eq!((started.switch(), started.event()), ("network", &Event::Installed));
    let event = soon(notices.next()).await.unwrap().into_event();
    let Event::Match(found) = event else { panic!("{event:?}") };
    assert!(found.a.switch == "s1" && !found.is_uncertain());
    assert_eq!(found.packet(), Some(2));
    assert!(found.to_string().contains("a.inPt = 1 (p0-1)"), "{found}");
    let stops = rest(&mut notices).await;
    let exported = stops
        .iter()
        .map(|(_, it)| if let Event::Stopped(it) = it { it.exported } else { panic!("{it:?}") });
    assert_eq!((stops.len(), exported.sum::<u64>()), (4, 3));
}

/// Each passage has a time of its own, off the grid of deadlines, so the skew leaves nothing in doubt.
#[tokio::test(flavor = "multi_thread")]
async fn real_switches_give_the_matches_of_a_replay_on_random_queries() {
    let mut compared = 0;
    for seed in seeds(3) {
        let ((sandbox, monitor), mut world) =
            (network().await, World::new(seed, 3).with_switches());
        world.metadata = false;
        let trees = std::iter::repeat_with(|| world.query(Language::Whole, 3).0.replace('/', "_"));
        let trees = trees.filter_map(|text| {
            Some(varanus_lang::check_text(&text, "q", &[]).ok()?.queries[0].compile())
        });
        let trees: Vec<RuleTree> =
            trees.take(25).zip(0..).map(|(tree, it)| tree.named(it.to_string())).collect();
        let mut notices = monitor.install(trees.iter().cloned().map(Query::from)).unwrap();
        installed(&mut notices, trees.len()).await;

        let (mut lines, mut now) = (vec![r#"{"time": 0}"#.to_owned()], Duration::ZERO);
        let mut warp = |by: Duration| {
            sandbox.warp(by).unwrap();
            now += by;
            varanus::Time::from_nanos(now.as_nanos() as u64)
        };
        for line in world.trace(40) {
            let Line::Passage(mut passage) = line else { continue };
            let bridge = BRIDGES.iter().position(|it| switch_of(&passage).unwrap() == *it).unwrap();
            let port: varanus::Port =
                varanus_oracle::executors::get(&passage.arrival, varanus::Field::InPt);
            passage.time = warp(Duration::from_millis(203));
            sandbox.inject(&format!("p{bridge}-{port}"), [frame(&passage.arrival)]).unwrap();
            let out = if port.number() == 2 { varanus::Port::DROP } else { 2.into() };
            passage.egress = vec![passage.arrival.egress(out)];
            lines.push(Line::Passage(passage).to_string().replace('/', "_"));
        }
        lines.push(Line::Clock(warp(Duration::from_secs(60))).to_string());

        let events = rest(&mut notices).await;
        for tree in trees {
            let mut replay = varanus::offline::Replay::new(&Query::from(tree.clone())).unwrap();
            replay.trace(&lines.join("\n")).unwrap();
            let own = events.iter().filter(|(name, _)| name == tree.name());
            let live =
                own.filter_map(
                    |(_, it)| if let Event::Match(it) = it { Some(it.switch()) } else { None },
                );
            let expected: Vec<_> = replay.finish().0.iter().map(|it| it.switch()).collect();
            assert_eq!(Vec::from_iter(live), expected, "seed {seed}: {tree}");
            compared += expected.len();
        }
    }
    assert!(compared > 100);
}

#[tokio::test(flavor = "multi_thread")]
async fn on_one_switch_it_ends_once_and_an_unknown_switch_leaves_an_absence_in_doubt() {
    let (sandbox, monitor) = network().await;
    let mut events =
        monitor.switches()[0].install(Lost::query("s1", &["elsewhere"])).await.unwrap();
    sandbox.inject("p0-1", [crate::lab::datagram(1).bytes()]).unwrap();
    sandbox.warp(Duration::from_secs(1)).unwrap();
    events.stop();
    assert!(
        matches!(soon(events.next()).await, Some(Event::Gap(gap)) if gap.cause().contains("elsewhere"))
    );
    assert!(matches!(soon(events.next()).await, Some(Event::Match(found)) if found.is_uncertain()));
    assert!(matches!(soon(events.next()).await, Some(Event::Stopped(last)) if last.matches == 1));
    assert!(soon(events.next()).await.is_none());
}

#[test]
fn a_session_alone_and_a_sandboxs_watch_refuse_it() {
    let refusal = Sandbox::start().unwrap().watch("br0", Lost::query("s1", &["s2"])).err();
    assert!(refusal.unwrap().to_string().contains("names `switch`"));
    let mut session = Session::default();
    let query = session.install(&Lost::query("s1", &["s2"])).unwrap();
    assert!(
        matches!(session.poll_event(query), Some(Event::Failed(it)) if it.kind() == ErrorKind::Refused)
    );
}
