//! No query and no traffic stops the switch, or takes memory that it does not own up to.

mod cases;

use std::process::Command;
use std::time::Duration;

use varanus::runtime::{Cap, Event, Subscription, Switch};
use varanus::{Limits, Query};
use varanus_sandbox::{Packet, run};

use self::cases::*;
use crate::lab::{Lab, number_after, soon};

const MIB: u64 = 1 << 20;

/// A switch with a stopped clock, and a bystander that must see every packet and stay exact.
struct Siege {
    lab: Lab,
    switch: Switch,
    _bystander: Subscription,
}

impl Siege {
    async fn new() -> Siege {
        let lab = Lab::new();
        lab.stop_clock().unwrap();
        let switch = lab.connect().await;
        let bystander =
            compile("bystander", "see a: arrival udp; see b: arrival | b.tpSrc = a.tpDst");
        Siege { _bystander: switch.install(bystander).await.unwrap(), lab, switch }
    }

    async fn install(&self, query: Query) -> Subscription {
        soon(self.switch.install(query)).await.unwrap()
    }

    /// Checks that they are all forwarded, and that the bystander then finds a match of its own.
    fn send(&self, frames: impl IntoIterator<Item = Vec<u8>>) {
        let (lab, mut sent) = (&self.lab, 0);
        let counters =
            || ["packets", "matches", "overflows"].map(|it| lab.counter("bystander", it));
        let (forwarded, [packets, matches, _]) = (lab.forwarded(), counters());
        let own = Packet::udp(
            ([10, 0, 0, 1], 7 + 2 * matches as u16),
            ([10, 0, 0, 2], 7000 + matches as u16),
        );
        let frames = frames.into_iter().chain([own.bytes(), own.reply().bytes()]);
        lab.inject("p1", frames.inspect(|_| sent += 1)).unwrap();
        assert_eq!(lab.forwarded(), forwarded + sent);
        assert_eq!(counters(), [packets + sent, matches + 1, 0]);
    }

    /// The same at 2,000 a second. With no time between them, a query has little of it to spend.
    fn send_over_time(&self, frames: impl IntoIterator<Item = Vec<u8>>) {
        for some in frames.into_iter().collect::<Vec<_>>().chunks(100) {
            self.lab.inject("p1", some).unwrap();
            self.lab.warp(Duration::from_millis(50)).unwrap();
        }
        self.send([]);
    }

    /// A figure from the last line of `ofpp/show`.
    fn memory(&self, label: &str) -> u64 {
        let shown = self.lab.appctl(&["ofpp/show"]).unwrap();
        number_after(label, shown.lines().last().unwrap())
    }

    /// One of the sizes that the system gives for the switch's process, in bytes.
    fn size(&self, label: &str) -> u64 {
        let status = format!("/proc/{}/status", self.lab.switch_id().unwrap());
        number_after(label, &std::fs::read_to_string(status).unwrap()) << 10
    }

    /// Puts an empty capture in the place of the last, which the port would keep in memory.
    fn forget_capture(&self) {
        self.lab.inject("p1", [[0; 0]; 0]).unwrap();
    }

    fn wait_until_memory_is_back(&self, resident: u64, at_most: u64) {
        self.lab.wait_for("the monitor frees its memory", |_| self.memory("total=") < 8 * MIB);
        let is_back = |_: &Lab| self.size("VmRSS:") < resident + (at_most - resident) / 3;
        self.lab.wait_for("the system has it back", is_back);
    }
}

async fn first_overflow(events: &mut Subscription) -> Cap {
    loop {
        if let Event::Overflow(overflow) = soon(events.next()).await.unwrap() {
            return overflow.cap;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_that_explodes_is_exact_or_says_that_it_is_not_and_harms_no_other() {
    for Explosion { query, frames, matches } in explosions() {
        let (siege, name) = (Siege::new().await, query.name().to_owned());
        let mut events = siege.install(query).await;
        let most_work = 2 * (frames.len() as u64 + 2) * u64::from(Limits::default().work);
        siege.send(frames);
        let counters = siege.switch.statistics().await.unwrap().remove(1).statistics;
        assert!((1..=most_work).contains(&counters.work), "{name}: {counters:?}");
        if counters.overflows == 0 {
            assert!(counters.matches >= matches, "{name}: {counters:?}");
        } else {
            assert!(matches!(first_overflow(&mut events).await, Cap::Work | Cap::Time), "{name}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn thousands_of_claims_to_one_address_take_work_in_proportion_and_reach_no_cap() {
    for name in CLAIM_WATCHERS {
        let siege = Siege::new().await;
        let _events = siege.install(property(name)).await;
        let mut work = Vec::new();
        for macs in [0..2500, 2500..5000] {
            siege.send_over_time(claims(macs));
            let counters = siege.switch.statistics().await.unwrap().remove(1).statistics;
            assert_eq!((counters.matches, counters.overflows), (0, 0), "{name}");
            work.push(counters.work);
        }
        // Quadratic work would be four times as much.
        assert!(work[0] > 0 && work[1] < work[0] * 5 / 2, "{name}: {work:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_syn_flood_overflows_a_switch_with_little_memory_to_spare() {
    const SPARE: u64 = 160 * MIB;
    let siege = Siege::new().await;
    let capture = siege.lab.path("flood.pcap");
    varanus_sandbox::write_capture(&capture, syn_flood(1_500_000)).unwrap();
    let mut events = siege.install(property("syn_unanswered")).await;
    // The port reads the capture into a buffer that doubles as it grows.
    let for_capture = 192 * MIB;
    let limit = format!("--as={}", siege.size("VmSize:") + for_capture + SPARE);
    let switch = siege.lab.switch_id().unwrap().to_string();
    run(Command::new("prlimit").args([&limit, "--pid", &switch])).unwrap();
    siege
        .lab
        .wait_for("the monitor sees the limit", |_| siege.memory("limit=") < for_capture + SPARE);

    siege.lab.replay("p1", &capture, 1).unwrap();
    assert_eq!(first_overflow(&mut events).await, Cap::Bytes);
    assert_eq!(siege.lab.forwarded(), 1_500_001);
    assert!(siege.memory("total=") < (for_capture + SPARE) / 2 + 8 * MIB);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_operators_limit_holds_for_all_queries_together_and_a_senseless_one_is_logged() {
    let siege = Siege::new().await;
    let limit = |value: &str| {
        let setting = format!("other_config:ofpp-memory-limit={value}");
        siege.lab.vsctl(&["set", "Open_vSwitch", ".", &setting]).unwrap();
        siege.memory("limit=")
    };
    assert_eq!(limit("24"), 24 * MIB);
    let mut absences = siege.install(property("syn_unanswered")).await;
    let mut pairs = siege.install(conversations()).await;
    siege.lab.inject("p1", syn_flood(600_000)).unwrap();
    assert_eq!(first_overflow(&mut absences).await, Cap::Bytes);
    assert_eq!(first_overflow(&mut pairs).await, Cap::Bytes);
    let of_queries = ["syn_unanswered", "conversations"].map(|it| siege.lab.counter(it, "memory"));
    let total = siege.memory("total=");
    assert!(12 * MIB < total && total <= 24 * MIB, "{total}");
    assert!(of_queries.iter().sum::<u64>() <= total, "{of_queries:?} of {total}");

    assert!(limit("lots") > 24 * MIB);
    assert!(siege.lab.log().contains(r#"ofpp-memory-limit is "lots""#));
}

#[tokio::test(flavor = "multi_thread")]
async fn deadlines_that_pass_together_are_all_counted_take_no_more_memory_and_give_it_back() {
    const SYNS: u64 = 500_001;
    let siege = Siege::new().await;
    let (lab, resident) = (&siege.lab, siege.size("VmRSS:"));
    let _unread = siege.install(property("syn_unanswered")).await;
    siege.send(syn_flood(SYNS as u32 - 1));
    siege.forget_capture();
    let (full, peak) = (siege.size("VmRSS:"), siege.size("VmHWM:"));
    assert_eq!(lab.counter("syn_unanswered", "live_runs"), SYNS);
    let (counted, grown) = (siege.memory("total="), full - resident);
    assert!(counted > grown / 2, "it counts {counted} of {grown}");

    lab.warp(Duration::from_secs(6)).unwrap();
    let count = |counter| lab.counter("syn_unanswered", counter);
    lab.wait_for("all time out", |_| count("queued") + count("lost") == SYNS);
    assert_eq!([count("matches"), count("overflows"), count("live_runs")], [SYNS, 0, 0]);
    assert!(siege.size("VmHWM:") < peak + 24 * MIB, "it grew from {peak}");
    lab.wait_for("the runs' memory is freed", |_| count("memory") < MIB);
    lab.wait_for("the system has it back", |_| siege.size("VmRSS:") < resident + grown / 2);
    siege.send([]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_query_gives_its_memory_back_when_it_or_its_bridge_is_removed() {
    for removes_bridge in [false, true] {
        let siege = Siege::new().await;
        let resident = siege.size("VmRSS:");
        let events = siege.install(conversations()).await;
        siege.send(syn_flood(1_500_000));
        siege.forget_capture();
        let full = siege.size("VmRSS:");
        assert!(siege.lab.counter("conversations", "live_runs") > 1_500_000);
        if removes_bridge {
            siege.lab.vsctl(&["del-br", "br0"]).unwrap();
        } else {
            events.remove().await.unwrap();
            siege.send([]);
        }
        siege.wait_until_memory_is_back(resident, full);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_very_large_set_is_installed_while_packets_pass_and_is_whole() {
    const MEMBERS: u32 = 200_000;
    let (siege, query) = (Siege::new().await, blocklist(MEMBERS));
    let lab = &siege.lab;
    lab.start_sending("p2", u32::MAX);
    let _events = siege.install(query).await;
    let seen = lab.counter("blocklist", "packets");
    lab.wait_for("it sees the traffic", |lab| lab.counter("blocklist", "packets") > seen);
    lab.inject("p2", [[0; 0]; 0]).unwrap();

    let from = |number| Packet::udp((host(number), 1), ([10, 0, 0, 2], 2)).bytes();
    lab.inject("p1", [0, 1, 2 * MEMBERS - 2, 2 * MEMBERS].map(from)).unwrap();
    assert_eq!(lab.counter("blocklist", "matches"), 2);
    assert_eq!(lab.counter("bystander", "gaps"), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn runs_that_were_pruned_or_have_expired_leave_room_under_the_cap() {
    let siege = Siege::new().await;
    let capped = |query: Query, runs| query.with_limits(Limits::default().with_runs(runs));
    let three = distinct("three_sources", "nwSrc", 3, "p.syn");
    let _three = siege.install(capped(three, 100)).await;
    siege.send_over_time(syn_flood(3000));
    assert_eq!(
        ["matches", "overflows"].map(|it| siege.lab.counter("three_sources", it)),
        [2999, 0]
    );

    let brief =
        compile("brief", "see a: arrival tcp; see b: arrival within 10 | b.nwDst = a.nwSrc");
    let _brief = siege.install(capped(brief, 12_000)).await;
    let mut flood = syn_flood(30_000);
    for _second in 0..30 {
        siege.lab.inject("p1", flood.by_ref().take(1000)).unwrap();
        siege.lab.warp(Duration::from_secs(1)).unwrap();
    }
    assert_eq!(siege.lab.counter("brief", "overflows"), 0);
}
