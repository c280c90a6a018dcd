//! Several checkers, over timely and loopback, against one.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use ofpp_engine::Report;
use ofpp_wire::network::Split;
use ofpp_wire::{Query, RawMatch, RuleTree, Time};
use varanus_input::trace::Line;
use varanus_lang::check_text;
use varanus_network::cluster::{Cluster, Membership, quieten_broken_links};
use varanus_network::{Check, Output, Settings, Step, Venue};
use varanus_oracle::network;
use varanus_oracle::random::{Language, World};

use crate::{feeds, seeds};

const PROCESSES: usize = 3;

/// Far enough from zero that a start can be announced.
const LATER: Duration = Duration::from_secs(100);

fn later(line: Line) -> Line {
    match line {
        Line::Passage(it) => Line::Passage(ofpp_wire::Passage { time: it.time + LATER, ..it }),
        other => Line::Clock(other.time() + LATER),
    }
}

fn has_key(tree: &RuleTree) -> bool {
    Split::new(&tree.stages().unwrap()).unwrap().common_key().is_some()
}

fn next(end: &mut dyn Check) -> Output {
    let began = Instant::now();
    loop {
        assert!(began.elapsed() < Duration::from_secs(120), "the cluster says nothing");
        match end.poll() {
            Some(output) => return output,
            None => std::thread::sleep(Duration::from_millis(1)),
        }
    }
}

/// The matches of each case, when each of three processes has one of its switches.
fn in_a_cluster(cases: &[(RuleTree, Vec<Line>)], skew: Duration) -> Vec<Vec<RawMatch>> {
    quieten_broken_links();
    let listeners = [(); PROCESSES].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let hosts = listeners.map(|listener| listener.local_addr().unwrap()).to_vec();
    let named = |(index, (tree, _)): (usize, &(RuleTree, _))| {
        Query::from(tree.clone()).named(index.to_string())
    };
    let queries: Vec<_> = cases.iter().enumerate().map(named).collect();
    let start = |place| {
        let membership = Membership { hosts: hosts.clone(), place, switches: Vec::new() };
        let cluster =
            Cluster::start(membership, queries.clone(), Settings { skew, ..Settings::default() })
                .unwrap();
        queries.iter().map(|query| cluster.open(query).unwrap()).collect::<Vec<_>>()
    };
    let mut ends: Vec<_> = (0..PROCESSES).map(start).collect();
    // Steps are thrown away until the cluster has formed, so only the start goes ahead of that.
    let origin = cases[0].1[0].time();
    for end in ends.iter_mut().flatten() {
        end.handle(Step::Start(origin));
    }
    for end in ends.iter_mut().flatten() {
        while next(&mut **end) != Output::Joined {}
        end.handle(Step::Watermark(origin));
    }
    ends.iter_mut().flatten().for_each(|end| assert_eq!(next(&mut **end), Output::Started));
    for (case, (tree, trace)) in cases.iter().enumerate() {
        let mut exports = network::export(tree, trace, feeds(true)[1]).into_iter();
        for process in &mut ends {
            let steps = exports.next().into_iter().flatten().chain(network::clock(trace));
            steps.for_each(|step| process[case].handle(step));
        }
    }
    let matches = |end: &mut Box<dyn Check>| {
        let outputs =
            std::iter::repeat_with(|| next(&mut **end)).take_while(|it| *it != Output::Ended);
        outputs
            .map(
                |it| if let Output::Report(Report::Match(it)) = it { it } else { panic!("{it:?}") },
            )
            .collect()
    };
    ends[0].iter_mut().map(matches).collect()
}

#[test]
fn three_processes_find_what_one_does() {
    let origin = Time::ZERO + LATER;
    let case = |seed| {
        let world = World::new(seed, 3).with_switches();
        let mut world = if seed % 4 == 0 { world.with_clauses() } else { world };
        // Few random queries have a key, and it is those that are divided.
        let mut trees = std::iter::repeat_with(|| world.query(Language::Whole, 3).1.compile());
        let is_divided = |tree: &RuleTree| has_key(tree) && tree.names().observations.len() > 1;
        let tree = trees.find(|tree| seed % 5 == 0 || is_divided(tree)).unwrap();
        (
            tree,
            [Line::Clock(origin)]
                .into_iter()
                .chain(world.trace(40).into_iter().map(later))
                .collect(),
        )
    };
    let cases: Vec<_> = seeds(120).map(case).collect();
    for skew in [Duration::ZERO, Duration::from_millis(300)] {
        let mut compared = 0;
        for ((tree, trace), found) in cases.iter().zip(in_a_cluster(&cases, skew)) {
            let identities =
                |all: Vec<RawMatch>| Vec::from_iter(all.iter().map(|it| (it.time, it.packet)));
            let (mut found, mut expected) = (
                identities(found),
                identities(network::check(tree, trace, feeds(true)[1], skew).0),
            );
            assert!(found.is_sorted_by_key(|it| it.0));
            found.sort();
            expected.sort();
            assert_eq!(found, expected, "{tree}");
            compared += expected.len();
        }
        assert!(compared > 200);
    }
}

#[test]
fn a_query_is_divided_only_where_every_event_and_every_group_shares_the_key() {
    let is_divided = |text: &str| {
        let text = format!("see a: arrival | has a.switch, has a.nwSrc; {text}");
        has_key(&check_text(&text, "q", &[]).unwrap().queries[0].compile())
    };
    assert!(is_divided("not see b: egress within 1 | b.nwDst = a.nwSrc; report once per a.nwSrc"));
    assert!(is_divided("not see x | x.nwSrc = b.nwDst until see b: arrival | b.nwDst = a.nwSrc"));
    assert!(!is_divided("not see x | x.tpDst = 1 until see b: arrival | b.nwDst = a.nwSrc"));
    assert!(!is_divided("see b: arrival | b.nwDst = a.nwSrc; count 2 per b.tpDst over 1"));
    assert!(!is_divided("see b: arrival | b.nwDst != a.nwSrc"));
}
