//! Tables that are prefetched, split into shards and swept, against plain maps. The packets go in
//! as bytes, as a switch gives them: all IPv4, and then mixed with IPv6.

use std::collections::{HashMap, VecDeque};

use fastrand::Rng;
use ofpp_engine::{Arrival, Batch, Engine, Frame, Options, Report};
use ofpp_wire::{Limits, Port, Time};
use varanus_lang::check_text;

/// One comes each millisecond, so a packet's number is also its time.
const PACKETS: u64 = 250_000;
const HOSTS: u32 = 100_000;
/// In milliseconds, and as the queries say it.
const WINDOW: u64 = 150_000;

#[derive(Clone, Copy)]
struct Packet {
    number: u64,
    port: u32,
    source: u32,
    destination: u32,
}

fn frame(packet: Packet, is_ipv6: bool) -> Vec<u8> {
    let [source, destination] = [packet.source, packet.destination].map(u32::to_be_bytes);
    let udp = [0x30, 0x39, 0x30, 0x39, 0, 8, 0, 0];
    if is_ipv6 {
        // Addresses differ in both halves.
        let address = |host: [u8; 4]| {
            [[0xfd, 0, 0, host[3]], [0; 4], [0; 4], [host[0], host[1], host[2], 1]].concat()
        };
        let header = [0x86, 0xdd, 0x60, 0, 0, 0, 0, 8, 17, 64];
        [&[2; 12][..], &header, &address(source), &address(destination), &udp].concat()
    } else {
        let header = [8, 0, 0x45, 0, 0, 28, 0, 0, 0, 0, 64, 17, 0, 0];
        [&[2; 12][..], &header, &source, &destination, &udp].concat()
    }
}

/// Checks the numbers of the packets that match against those that a model gives.
fn check(source: &str, model: impl FnOnce(&[Packet]) -> Vec<u64>) {
    let mut rng = Rng::with_seed(1);
    let packet = |number| {
        let port = [1, 1, 1, 2, 2, 3][rng.usize(..6)];
        Packet { number, port, source: rng.u32(..HOSTS), destination: rng.u32(..3) }
    };
    let packets: Vec<Packet> = (1..=PACKETS).map(packet).collect();
    let expected = model(&packets);
    assert!((1000..PACKETS as usize / 2).contains(&expected.len()), "{}", expected.len());

    let tree = check_text(source, "large", &[]).unwrap().queries[0].compile();
    for (is_mixed, live) in [(false, true), (true, false)] {
        let mut engine = Engine::with_options(3, Options { live, ..Options::default() });
        let query = engine.install(&tree, Limits::default(), Time::ZERO).unwrap();
        let (mut batch, mut found, mut most_runs) = (Batch::new(), Vec::new(), 0);
        for packets in packets.chunks(100) {
            batch.clear();
            for &packet in packets {
                let arrival = Arrival::new(
                    Time::from_nanos(packet.number * 1_000_000),
                    Port::new(packet.port),
                );
                batch.arrival(
                    arrival,
                    Frame::ethernet(&frame(packet, is_mixed && packet.source % 3 == 0)),
                );
            }
            engine.handle_batch(&batch);
            most_runs = most_runs.max(engine.statistics(query).unwrap().live_runs);
            while let Some((_, report)) = engine.poll_report() {
                let Report::Match(it) = report else { panic!("{report:?}") };
                found.extend(it.packet);
            }
        }
        assert!(most_runs > 40_000, "{most_runs}");
        let first_wrong =
            found.iter().zip(&expected).position(|(found, expected)| found != expected);
        assert_eq!((first_wrong, found.len()), (None, expected.len()), "mixed: {is_mixed}");
    }
}

fn numbers(packets: &[Packet], mut matches: impl FnMut(Packet) -> bool) -> Vec<u64> {
    packets.iter().filter(|&&packet| matches(packet)).map(|packet| packet.number).collect()
}

#[test]
fn a_window_with_a_blocker() {
    let source = "see a: arrival | a.inPt = 1
        not see end | end.inPt = 3, end.nwSrc = a.nwSrc
        until see b: arrival within 150 | b.inPt = 2, b.nwSrc = a.nwSrc, b.nwDst = a.nwDst";
    let mut seen: HashMap<u32, HashMap<u32, u64>> = HashMap::new();
    check(source, |packets| {
        numbers(packets, |it| {
            let of_source = seen.entry(it.source).or_default();
            match it.port {
                1 => drop(of_source.insert(it.destination, it.number)),
                3 => of_source.clear(),
                _ => {
                    return of_source
                        .get(&it.destination)
                        .is_some_and(|at| it.number - at <= WINDOW);
                }
            }
            false
        })
    });
}

#[test]
fn an_absence() {
    let source = "see a: arrival | a.inPt = 1
        not see b: arrival within 150 | b.inPt != 1, b.nwSrc = a.nwSrc, b.nwDst = a.nwDst";
    check(source, |packets| {
        let mut next_answers = HashMap::new();
        let mut unanswered: Vec<u64> = Vec::new();
        for it in packets.iter().rev() {
            let answer = next_answers.entry((it.source, it.destination)).or_insert(PACKETS);
            match it.port {
                1 => unanswered.extend((*answer - it.number > WINDOW).then_some(it.number)),
                _ => *answer = it.number,
            }
        }
        unanswered.reverse();
        unanswered
    });
}

#[test]
fn shadows() {
    let source = "not see a: arrival for 150 | a.inPt = 1, a.nwSrc = b.nwSrc
        until see b: arrival | b.inPt = 2";
    let mut seen = HashMap::new();
    check(source, |packets| {
        numbers(packets, |it| {
            seen.extend((it.port == 1).then_some((it.source, it.number)));
            it.port == 2 && seen.get(&it.source).is_none_or(|at| it.number - at > WINDOW)
        })
    });
}

#[test]
fn a_distinct_count_that_reports_once() {
    let source = "see p: arrival; count 2 distinct p.nwDst per p.nwSrc over 150
        report once per p.nwSrc for 30";
    let (mut latest, mut reported) = (HashMap::<u32, VecDeque<Packet>>::new(), HashMap::new());
    check(source, |packets| {
        numbers(packets, |it| {
            let group = latest.entry(it.source).or_default();
            group.retain(|old| {
                old.destination != it.destination && it.number - old.number <= WINDOW
            });
            group.push_back(it);
            let is_news = group.len() >= 2
                && reported.get(&it.source).is_none_or(|at| it.number - at > 30_000);
            reported.extend(is_news.then_some((it.source, it.number)));
            is_news
        })
    });
}
