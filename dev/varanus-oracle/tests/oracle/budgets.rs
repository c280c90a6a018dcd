//! Hostile queries and traffic, measured in the engine's counted steps and bytes.

use std::net::Ipv4Addr;
use std::time::Duration;

use fastrand::Rng;
use ofpp_engine::{Batch, Engine, MemoryPool, Options, QueryId, Report};
use ofpp_wire::{
    Cap, Field, Fields, Limits, MacAddr, Passage, Port, Statistics, Time, Type, Value,
};
use varanus_input::trace::Line;
use varanus_lang::check_text;
use varanus_oracle::random::{Language, World};

use crate::seeds;

/// The most steps that a live engine may take for one burst of packets or one move of the clock.
const STEPS_A_CALL: u64 = 100_000;
const BURST: usize = 32;
const MICROSECOND: Duration = Duration::from_micros(1);

struct Rig {
    engine: Engine,
    is_live: bool,
    queries: Vec<QueryId>,
    now: Time,
    /// For each query, its certain matches and the caps that it has reported.
    matches: Vec<usize>,
    caps: Vec<Vec<Cap>>,
}

impl Rig {
    fn new(sources: &[&str], limits: Limits, live: bool) -> Rig {
        Rig::in_pool(sources, limits, live, MemoryPool::new(u64::MAX))
    }

    fn in_pool(sources: &[&str], limits: Limits, live: bool, pool: MemoryPool) -> Rig {
        let mut engine = Engine::with_options(5, Options { live, ..Options::default() });
        engine.set_memory_pool(pool);
        let install = |source: &&str| {
            let tree = check_text(source, "q", &[]).unwrap().queries[0].compile();
            engine.install(&tree, limits, Time::ZERO).unwrap()
        };
        let queries: Vec<_> = sources.iter().map(install).collect();
        let (matches, caps) = (vec![0; queries.len()], vec![Vec::new(); queries.len()]);
        Rig { engine, is_live: live, queries, now: Time::ZERO, matches, caps }
    }

    fn statistics(&self, query: usize) -> Statistics {
        self.engine.statistics(self.queries[query]).unwrap()
    }

    fn call(&mut self, input: impl FnOnce(&mut Engine)) {
        let work =
            |rig: &Rig| (0..rig.queries.len()).map(|it| rig.statistics(it).work).sum::<u64>();
        let before = work(self);
        input(&mut self.engine);
        let steps = work(self) - before;
        assert!(!self.is_live || steps <= STEPS_A_CALL, "{steps} steps in one call");
        while let Some((id, report)) = self.engine.poll_report() {
            let query = self.queries.iter().position(|&it| it == id).unwrap();
            match report {
                Report::Match(found) => self.matches[query] += usize::from(!found.uncertain),
                Report::Overflow(overflow) => self.caps[query].push(overflow.cap),
            }
        }
    }

    fn pass(&mut self, passages: impl Iterator<Item = Passage>, interval: Duration) {
        let (mut passages, mut batch) = (passages.peekable(), Batch::new());
        while passages.peek().is_some() {
            batch.clear();
            for passage in passages.by_ref().take(BURST) {
                self.now = self.now + interval;
                batch.passage(&Passage { time: self.now, ..passage });
            }
            self.call(|engine| engine.handle_batch(&batch));
        }
    }

    fn send(&mut self, arrivals: impl Iterator<Item = Fields>, interval: Duration) {
        let forward = |arrival: Fields| Passage {
            time: Time::ZERO,
            egress: vec![arrival.egress(Port::new(9))],
            arrival,
        };
        self.pass(arrivals.map(forward), interval);
    }

    /// Jumps ahead, and then gives the engine the calls that it asks for in the next seconds.
    fn jump(&mut self, by: Duration) {
        let end = self.now + by + Duration::from_secs(3);
        let mut next = Some(self.now + by);
        while let Some(now) = next.filter(|&it| it <= end) {
            self.now = now;
            self.call(|engine| engine.handle_time(now));
            next = self.engine.next_deadline();
        }
    }
}

fn from(port: u32, host: u32) -> Fields {
    Fields::arrival(Port::new(port)).with(Field::NwSrc, Ipv4Addr::from_bits(host))
}

fn mac(number: u64) -> MacAddr {
    let [_, _, octets @ ..] = number.to_be_bytes();
    MacAddr::new(octets)
}

const UNANSWERED: &str =
    "see a: arrival | a.inPt = 1; not see b: arrival within 5 | b.inPt = 2, b.nwSrc = a.nwSrc";
const RETURNS: &str =
    "see a: arrival | a.inPt = 1; see b: arrival within 10 | b.inPt = 2, b.nwSrc = a.nwSrc";

/// So many different sources in a row, written out.
fn distinct_sources(count: usize) -> String {
    let observation = |number| {
        let differences: Vec<_> =
            (0..number).map(|earlier| format!("p{number}.nwSrc != p{earlier}.nwSrc")).collect();
        format!("see p{number}: arrival | {};", differences.join(", "))
    };
    (0..count).map(observation).collect()
}

#[test]
fn no_random_query_escapes_its_budgets_under_hostile_traffic() {
    let mut reached = Vec::new();
    for seed in seeds(150) {
        let (mut world, mut rng) = (World::new(seed, 2), Rng::with_seed(seed));
        world = if seed % 3 == 0 { world.with_clauses() } else { world };
        let language = if seed % 2 == 0 { Language::Whole } else { Language::Unequal };
        let source = world.query(language, 5).0;
        let limits = Limits::default()
            .with_runs(rng.u32(100..20_000))
            .with_bytes(rng.u64(50_000..2_000_000));
        let mut rig = Rig::new(&[&source], limits, true);
        // A few ordinary packets, repeated with some of their fields different each time.
        let as_passage =
            |line| if let Line::Passage(passage) = line { Some(passage) } else { None };
        let models: Vec<Passage> = world.trace(12).into_iter().filter_map(as_passage).collect();
        let varied: Vec<Field> = Field::ALL
            .iter()
            .copied()
            .filter(|it| source.contains(it.name()) && rng.bool())
            .collect();
        for _ in 0..3 {
            let interval = MICROSECOND * [0, 1, 1000][rng.usize(..3)];
            let hostile = models.iter().cycle().take(600).cloned().map(|mut passage| {
                for &field in &varied {
                    let value: Value = match field.value_type() {
                        Type::Ip => Ipv4Addr::from_bits(rng.u32(..)).into(),
                        Type::Mac => mac(rng.u64(..)).into(),
                        Type::Number(bits) => (rng.u64(..) >> (64 - bits)).into(),
                        _ => continue,
                    };
                    passage
                        .egress
                        .iter_mut()
                        .chain([&mut passage.arrival])
                        .for_each(|it| it.set(field, Some(value)));
                }
                passage
            });
            let before = std::panic::AssertUnwindSafe(|| rig.pass(hostile, interval));
            assert!(std::panic::catch_unwind(before).is_ok(), "seed {seed}: {source}");
            let Statistics { live_runs, memory, .. } = rig.statistics(0);
            assert!(
                live_runs <= limits.runs.into() && memory <= limits.bytes,
                "seed {seed}: {source}"
            );
            rig.jump(Duration::from_secs(rng.u64(..10)));
        }
        reached.append(&mut rig.caps[0]);
    }
    for cap in [Cap::Runs, Cap::Bytes, Cap::Time] {
        assert!(reached.contains(&cap), "nothing reached {cap:?}");
    }
}

#[test]
fn a_query_that_overspends_is_shed_alone_and_comes_back() {
    let mut rig = Rig::new(&[&distinct_sources(20), RETURNS], Limits::default(), true);
    rig.send((0..2000).map(|number| from(1 + number % 2, number / 2)), MICROSECOND);
    assert!(rig.caps[0].contains(&Cap::Time));
    assert_eq!((rig.matches[1], &rig.caps[1][..]), (1000, &[][..]));

    let reached = |rig: &Rig| rig.statistics(0).reached[0];
    let while_shed = reached(&rig);
    assert!(while_shed < 200, "{while_shed}");
    rig.jump(Duration::from_secs(2));
    rig.send([from(1, 1)].into_iter(), MICROSECOND);
    assert_eq!(reached(&rig), while_shed + 1);
}

#[test]
fn pruning_is_charged_to_the_cap_on_work() {
    let mut rig = Rig::new(&[&distinct_sources(9)], Limits::default().with_work(1000), false);
    rig.send((0..64).map(|host| from(1, host)), MICROSECOND);
    // Each of nine steps may examine, store and prune for each packet.
    assert!(rig.statistics(0).work < 64 * 9 * 7 * 1000, "{:?}", rig.statistics(0));
}

#[test]
fn many_claims_to_one_address_take_linear_work() {
    let claimed_twice = "see owner: arrival
        see rival: arrival within 30 | rival.arpSpa = owner.arpSpa, rival.arpSha != owner.arpSha,
            (rival.tunId = owner.tunId or rival.tunId = 0 or owner.tunId = 0)
        see again: arrival within 30 | again.arpSpa = owner.arpSpa, again.arpSha = owner.arpSha";
    let moved = "see old: arrival
        see new: arrival within 300 | new.arpSpa = old.arpSpa, new.arpSha != old.arpSha,
            (new.vlanId = old.vlanId or new.vlanId = 0 or old.vlanId = 0)
        not see on: arrival | on.arpSpa = new.arpSpa, on.arpSha != new.arpSha
        until see stale: egress after 1 within 300 | stale.nwDst = new.arpSpa, stale.dlDst = old.arpSha";
    let address = Ipv4Addr::new(10, 0, 0, 1);
    let claim = |number| {
        Fields::arrival(Port::new(1)).with(Field::ArpSpa, address).with(Field::ArpSha, mac(number))
    };
    let sent_to = |number| {
        Fields::arrival(Port::new(2)).with(Field::NwDst, address).with(Field::DlDst, mac(number))
    };
    let mut rig = Rig::new(&[claimed_twice, moved], Limits::default(), true);
    // All claim it twice over, the last keeps on, and then each gets a packet.
    rig.send(
        (0..10_000).map(|it| claim(it % 5000)).chain((0..5000).map(|_| claim(4999))),
        100 * MICROSECOND,
    );
    rig.jump(Duration::from_secs(2));
    rig.send((0..5000).map(sent_to), 100 * MICROSECOND);
    assert_eq!((&rig.matches[..], rig.caps.concat()), (&[10_000, 4999][..], vec![]));
    for query in 0..2 {
        assert!(rig.statistics(query).work < 40 * 20_000, "{:?}", rig.statistics(query));
    }
}

#[test]
fn deadlines_that_pass_together_go_in_slices_and_their_memory_goes_back() {
    for live in [true, false] {
        let pool = MemoryPool::new(u64::MAX);
        let mut rig = Rig::in_pool(&[UNANSWERED], Limits::default(), live, pool.clone());
        rig.send((0..120_000).map(|host| from(1, host)), MICROSECOND);
        rig.engine.handle_time(rig.now + Duration::from_secs(60));
        assert!(rig.statistics(0).matches < 5000 && pool.used() > 5_000_000);
        // An answer that comes after its deadline ends nothing, even before that has been reported.
        rig.now = rig.now + Duration::from_secs(60);
        rig.send([from(2, 119_999)].into_iter(), MICROSECOND);
        rig.jump(Duration::ZERO);
        assert_eq!((rig.matches[0], pool.used()), (120_000, 0));
    }
}

#[test]
fn a_crowd_of_deadlines_costs_another_query_nothing() {
    let late_answer = "see a: arrival | a.inPt = 3; not see b: arrival within 5 | b.inPt = 4
        see c: arrival | c.inPt = 4, c.nwSrc = a.nwSrc";
    for turn in 0..2 {
        let mut rig = Rig::new(&[UNANSWERED, late_answer], Limits::default(), true);
        rig.send((0..10_000).map(|host| from(if host < 20 { 3 } else { 1 }, host)), MICROSECOND);
        (0..turn).for_each(|_| rig.engine.handle_time(rig.now));
        rig.jump(Duration::from_secs(60));
        rig.send((0..20).map(|host| from(4, host)), MICROSECOND);
        assert_eq!((&rig.matches[..], rig.caps.concat()), (&[9980, 20][..], vec![]));
    }
}

#[test]
fn a_replay_keeps_crowds_of_deadlines_in_time_order() {
    let sooner = UNANSWERED.replace("within 5", "within 4.995");
    let mut rig = Rig::new(&[UNANSWERED, &sooner], Limits::default(), false);
    rig.send((0..10_000).map(|host| from(1, host)), MICROSECOND);
    rig.engine.handle_time(rig.now + Duration::from_secs(60));
    let time = |(_, report)| if let Report::Match(found) = report { found.time } else { panic!() };
    let times: Vec<Time> = std::iter::from_fn(|| rig.engine.poll_report()).map(time).collect();
    assert!(times.len() == 20_000 && times.is_sorted());
}

#[test]
fn a_removed_query_is_freed_in_slices() {
    let pool = MemoryPool::new(u64::MAX);
    let mut rig = Rig::in_pool(&[UNANSWERED], Limits::default(), true, pool.clone());
    rig.send((0..150_000).map(|host| from(1, host)), MICROSECOND);
    let used = pool.used();
    rig.engine.remove(rig.queries.remove(0));
    assert!((1..used).contains(&pool.used()), "{} of {used}", pool.used());
    rig.jump(Duration::ZERO);
    assert_eq!((pool.used(), rig.engine.next_deadline()), (0, None));
}

#[test]
fn the_caps_on_bytes_hold_and_a_query_recovers_from_them() {
    for (own, shared) in [(1 << 20, u64::MAX), (u64::MAX, 1 << 20)] {
        let pool = MemoryPool::new(shared);
        let mut rig =
            Rig::in_pool(&[UNANSWERED], Limits::default().with_bytes(own), true, pool.clone());
        rig.send((0..30_000).map(|host| from(1, host)), MICROSECOND);
        let Statistics { live_runs, overflows, .. } = rig.statistics(0);
        assert!(pool.used() <= 1 << 20 && live_runs > 5000, "{live_runs}");
        assert_eq!((&rig.caps[0][..], live_runs + overflows), (&[Cap::Bytes][..], 30_000));
        rig.jump(Duration::from_secs(10));
        rig.send((0..1000).map(|host| from(1, host)), MICROSECOND);
        assert_eq!((rig.statistics(0).live_runs, rig.statistics(0).overflows), (1000, overflows));
    }
}

#[test]
fn rows_that_are_pruned_or_have_timed_out_give_back_their_room() {
    for live in [true, false] {
        let mut rig = Rig::new(&[&distinct_sources(3)], Limits::default().with_runs(100), live);
        rig.send((0..3000).map(|host| from(1, host)), Duration::ZERO);
        assert_eq!((rig.matches[0], rig.statistics(0).overflows), (2998, 0));

        // A new source each millisecond, each of which lasts for ten seconds.
        let mut rig = Rig::new(&[RETURNS], Limits::default().with_runs(10_100), live);
        rig.send((0..40_000).map(|host| from(1, host)), 1000 * MICROSECOND);
        assert_eq!(rig.statistics(0).overflows, 0);
    }
}

#[test]
fn each_cap_is_reported_though_another_has_just_been() {
    let scans = "see a: arrival; see b: arrival | b.nwSrc != a.nwSrc; see c: arrival | (c.nwSrc != a.nwSrc or c.inPt = 7)";
    let mut rig = Rig::new(&[scans], Limits::default().with_runs(50).with_work(10), false);
    rig.send((0..100).map(|host| from(1, host)), MICROSECOND);
    assert!(rig.caps[0].contains(&Cap::Runs) && rig.caps[0].contains(&Cap::Work), "{:?}", rig.caps);
}

#[test]
fn matches_that_nobody_wants_are_only_counted() {
    let mut rig = Rig::new(&["see p: arrival"], Limits::default(), true);
    rig.engine.discard_matches(rig.queries[0], 3);
    rig.send((0..100).map(|host| from(1, host)), MICROSECOND);
    let discarded = rig.engine.discard_matches(rig.queries[0], 1);
    assert_eq!((rig.matches[0], discarded, rig.statistics(0).matches), (3, 97, 100));
}
