//! What only shows with many runs: tables that grow, are swept, are pruned and are given back.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ofpp_engine::{Batch, Engine, Options, QueryId, Report};
use ofpp_wire::{Field, Fields, Limits, Passage, Port, Statistics, Time};
use varanus_lang::check_text;

const MILLISECOND: Duration = Duration::from_millis(1);

struct Bench {
    engine: Engine,
    query: QueryId,
    now: Time,
}

/// What one batch of packets gave.
#[derive(Debug, Default, PartialEq)]
struct Reported {
    matches: usize,
    uncertain: usize,
    overflows: usize,
}

impl Bench {
    fn new(source: &str, limits: Limits) -> Bench {
        Bench::with_options(source, limits, Options::default())
    }

    fn with_options(source: &str, limits: Limits, options: Options) -> Bench {
        let tree = check_text(source, "scale", &[]).unwrap().queries[0].compile();
        let mut engine = Engine::with_options(7, options);
        let query = engine.install(&tree, limits, Time::ZERO).unwrap();
        Bench { engine, query, now: Time::ZERO }
    }

    /// Sends packets a millisecond apart.
    fn send(&mut self, arrivals: impl Iterator<Item = Fields>) -> Reported {
        let mut batch = Batch::new();
        for arrival in arrivals {
            self.now = self.now + MILLISECOND;
            batch.passage(&Passage { time: self.now, arrival, egress: Vec::new() });
        }
        self.engine.handle_batch(&batch);
        self.reported()
    }

    /// Follows the engine's own deadlines, as an idle switch does, until it has none.
    fn idle(&mut self) -> Reported {
        for _ in 0..100_000 {
            let Some(deadline) = self.engine.next_deadline() else { return self.reported() };
            self.now = self.now.max(deadline);
            self.engine.handle_time(self.now);
        }
        panic!("the engine never comes to rest");
    }

    fn reported(&mut self) -> Reported {
        let mut reported = Reported::default();
        while let Some((_, report)) = self.engine.poll_report() {
            match report {
                Report::Match(found) if found.uncertain => reported.uncertain += 1,
                Report::Match(_) => reported.matches += 1,
                Report::Overflow(_) => reported.overflows += 1,
            }
        }
        reported
    }

    fn statistics(&self) -> Statistics {
        self.engine.statistics(self.query).unwrap()
    }
}

/// A packet from a host. Every third host has an IPv6 address.
fn from(port: u32, host: u32) -> Fields {
    let address: IpAddr = match host % 3 {
        0 => Ipv6Addr::from_bits(host.into()).into(),
        _ => Ipv4Addr::from_bits(host).into(),
    };
    Fields::arrival(Port::new(port)).with(Field::NwSrc, address)
}

const RETURNS: &str =
    "see a: arrival | a.inPt = 1; see b: arrival within 20 | b.inPt = 2, b.nwSrc = a.nwSrc";

#[test]
fn a_large_table_holds_exactly_the_runs_inside_their_window() {
    let mut bench = Bench::new(RETURNS, Limits::default());
    bench.send((0..60_000).map(|host| from(1, host)));
    assert!((20_000..=25_100).contains(&bench.statistics().live_runs));
    // Reply n comes 2n + 1 ms after its request, so the first 10,000 are in time.
    assert_eq!(bench.send((0..60_000).rev().map(|host| from(2, host))).matches, 10_000);
}

#[test]
fn an_idle_engine_gives_back_its_memory_and_can_be_used_again() {
    let absence = "see a: arrival; not see b: arrival within 60 | b.inPt = 2, b.nwSrc = a.nwSrc";
    for (source, on_deadlines) in [(RETURNS, 0), (absence, 10_000)] {
        let mut bench = Bench::new(source, Limits::default());
        let empty = bench.statistics().memory;
        for _ in 0..2 {
            bench.send((0..10_000).map(|host| from(1, host)));
            assert_eq!(bench.statistics().live_runs, 10_000);
            assert_eq!(bench.idle().matches, on_deadlines);
            assert_eq!((bench.statistics().live_runs, bench.statistics().memory), (0, empty));
        }
    }
}

#[test]
fn runs_that_only_need_to_differ_stay_few() {
    let third_distinct = "see a: arrival; see b: arrival | b.nwSrc != a.nwSrc;
                          see c: arrival | c.nwSrc != a.nwSrc, c.nwSrc != b.nwSrc";
    let mut bench = Bench::new(third_distinct, Limits::default());
    assert_eq!(bench.send((0..3000).map(|host| from(1, host))).matches, 2998);
    assert!(bench.statistics().live_runs < 30, "{:?}", bench.statistics());
}

#[test]
fn a_blocker_frees_the_runs_that_it_ends_and_is_not_kept() {
    let source = "see a: arrival | a.inPt = 1
                  not see end | end.inPt = 3, end.nwSrc = a.nwSrc until see b: arrival | b.inPt = 2";
    let mut bench = Bench::new(source, Limits::default());
    bench.send((0..2000).map(|host| from(1, host)));
    bench.send((1..4000).map(|host| from(3, host)));
    assert_eq!(bench.statistics().live_runs, 1);
    assert_eq!(bench.send([from(2, 0)].into_iter()).matches, 1);
}

#[test]
fn a_query_that_lost_blockers_is_uncertain_until_they_would_have_expired() {
    let source = "not see b: arrival for 5 | b.inPt = 1, b.nwSrc = p.nwSrc until see p: arrival | p.inPt = 2";
    let mut bench = Bench::new(source, Limits::default().with_runs(100));
    assert_eq!(bench.send((0..150).map(|host| from(1, host))).overflows, 1);
    let replies = || (0..150).map(|host| from(2, host));
    assert_eq!(bench.send(replies()), Reported { uncertain: 50, ..Reported::default() });
    bench.now = bench.now + Duration::from_secs(5);
    assert_eq!(bench.send(replies()), Reported { matches: 150, ..Reported::default() });
    assert_eq!(bench.send((200..300).map(|host| from(1, host))), Reported::default());
}

#[test]
fn every_copy_of_a_wide_flood_is_an_event() {
    let source = "see a: egress | a.outPt = 1; see b: egress within 1us | b.outPt = 700";
    let mut bench = Bench::new(source, Limits::default());
    let mut batch = Batch::new();
    for (index, ports) in [700, 3, 699, 700, 700].into_iter().enumerate() {
        let (time, arrival) = (Time::from_nanos(index as u64 * 1_000_000), from(9, 1));
        let egress = (1..=ports).map(|port| arrival.egress(Port::new(port))).collect();
        batch.passage(&Passage { time, arrival, egress });
    }
    bench.engine.handle_batch(&batch);
    assert_eq!(bench.reported().matches, 3);
}

#[test]
fn an_answer_that_fits_two_alternatives_ends_its_run_once() {
    let source = "see a: arrival | a.inPt = 1
        not see b: arrival within 20 | b.inPt = 2, b.nwSrc = a.nwSrc,
            ((b.vlanId = a.vlanId, b.tunId = a.tunId) or (b.vlanId = a.vlanId, not b.injected))";
    let mut bench = Bench::new(source, Limits::default());
    bench.send((0..10_000).map(|host| from(1, host)));
    bench.send((7..10_000).map(|host| from(2, host)));
    assert_eq!(bench.statistics().reached, [10_000, 9993]);
    assert_eq!(bench.idle().matches, 7);
}

#[test]
fn a_run_that_is_renewed_is_not_pruned_as_if_it_were_old() {
    let source = "see a: arrival | a.inPt = 1
        see b: arrival within 3ms | b.inPt = 2, b.nwSrc != a.nwSrc";
    let mut bench = Bench::new(source, Limits::default());
    for (port, host) in [(1, 1), (1, 2), (1, 1), (1, 4), (3, 0)] {
        bench.send([from(port, host)].into_iter());
    }
    // Only the renewed run is both recent enough and from another host.
    assert_eq!(bench.send([from(2, 4)].into_iter()).matches, 1);
}

#[test]
fn runs_are_found_by_what_the_packet_will_leave_with() {
    let shared_address = "see a: arrival; see a_out: egress same;
                          see b: arrival | b.nwSrc != a.nwSrc; see b_out: egress same | b_out.nwSrc = a_out.nwSrc";
    let mut batch = Batch::new();
    // The last has two copies, of which the second takes an earlier host's public address.
    let translations = (0..2000).map(|host| (host, vec![host + 9000]));
    for (host, public) in translations.chain([(5000, vec![7000, 9003])]) {
        let egress = public.into_iter().map(|it| from(1, it).egress(Port::new(2))).collect();
        batch.passage(&Passage { time: Time::ZERO, arrival: from(1, host), egress });
    }
    for counting in [false, true] {
        let options = Options { counting, ..Options::default() };
        let mut bench =
            Bench::with_options(shared_address, Limits::default().with_work(10), options);
        bench.engine.handle_batch(&batch);
        assert_eq!(bench.reported(), Reported { matches: 1, ..Reported::default() });
        if counting {
            assert_eq!(bench.engine.coverage(bench.query).unwrap().triggers, [2001, 2002, 2000, 1]);
        }
    }
}

#[test]
fn a_blocker_that_has_been_collected_shadows_nothing() {
    let source = "not see b: arrival for 1h | b.inPt = 1, b.tpSrc = p.tpSrc until see p: arrival | p.inPt = 2";
    let packet = |port, source: u16| Fields::arrival(Port::new(port)).with(Field::TpSrc, source);
    let mut bench = Bench::new(source, Limits::default());
    bench.send([packet(1, 1)].into_iter());
    bench.now = bench.now + Duration::from_secs(3000);
    bench.send([packet(1, 2)].into_iter());
    bench.now = bench.now + Duration::from_secs(2000);
    bench.engine.handle_time(bench.now);
    assert_eq!(bench.statistics().live_runs, 1);
    assert_eq!(bench.send([packet(2, 1), packet(2, 2)].into_iter()).matches, 1);
    assert_eq!(bench.send([packet(1, 1), packet(2, 1)].into_iter()).matches, 0);
    assert_eq!(bench.statistics().live_runs, 2);
}
