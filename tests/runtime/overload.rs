//! More matches than the reader takes, and more flows than the cap allows.

use std::ops::Range;
use std::time::Duration;

use varanus::runtime::{Event, Subscription};
use varanus::{Limits, varanus};
use varanus_sandbox::Options;

use crate::account::Account;
use crate::cable::Cable;
use crate::connections::connect;
use crate::lab::{Lab, datagram, number_after, patient, soon};

fn resident_kib(lab: &Lab) -> u64 {
    let status = format!("/proc/{}/status", lab.switch_id().unwrap());
    number_after("VmRSS:", &std::fs::read_to_string(status).unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stalled_reader_costs_bounded_memory_stops_no_packet_and_learns_what_it_lost() {
    // A switch built with AddressSanitizer would keep what it has freed.
    let lab = Lab::with(Options::default().variable("ASAN_OPTIONS", "quarantine_size_mb=1"));
    let cable = Cable::to(&lab);
    let switch = connect(&cable, patient()).await;
    let mut stalled = Account::open(&switch).await;
    lab.send_thousands(100);
    let (queued, resident) = (lab.counter("every_packet", "queued"), resident_kib(&lab));

    // Kept, these would take some 150 MiB.
    lab.send_thousands(900);
    assert_eq!(lab.forwarded(), 1_000_000);
    assert_eq!(lab.counter("every_packet", "queued"), queued);
    assert!(resident_kib(&lab) < resident + 16 * 1024, "it grew from {resident} KiB");
    lab.wait_for("the window is full", |_| cable.record().matches >= 4096);
    assert_eq!(switch.statistics().await.unwrap()[0].statistics.matches, 1_000_000);
    assert_eq!(cable.record().matches, 4096, "the program is sent a window and no more");

    let mut prompt = Account::named(&switch, "prompt").await;
    lab.send(0..10);
    prompt.balance(&lab, 10).await;

    stalled.balance(&lab, 1_000_010).await;
    assert_eq!((stalled.delivered, stalled.lost), (queued, 1_000_010 - queued));
    lab.send(0..10);
    stalled.balance(&lab, 1_000_020).await;
    assert_eq!(stalled.delivered, queued + 10);
}

varanus! {
    query Unsolicited {
        not see out: arrival for 10 | out.inPt = 1, out.tpSrc = back.tpDst
        until see back: arrival | back.inPt = 2, has back.tpDst
    }
}

fn reply(lab: &Lab, numbers: Range<u16>) {
    lab.inject("p2", numbers.map(|number| datagram(number).reply().bytes())).unwrap();
}

/// Each match's flow and whether it is uncertain, and the number of overflow events.
async fn finish(mut events: Subscription<Unsolicited>) -> (Vec<(u16, bool)>, usize) {
    let (mut matches, mut overflows) = (Vec::new(), 0);
    events.stop();
    loop {
        match soon(events.next()).await.unwrap() {
            Event::Match(found) => {
                assert!(overflows > 0 || !found.is_uncertain(), "the overflow is told first");
                matches.push((found.back.tp_dst, found.is_uncertain()));
            }
            Event::Overflow(_) => overflows += 1,
            Event::Stopped(last) => {
                assert_eq!(last.matches, matches.len() as u64);
                return (matches, overflows);
            }
            other => panic!("{other}"),
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flood_of_flows_overflows_one_query_which_says_so_and_recovers_while_another_stays_exact()
{
    let lab = Lab::new();
    lab.stop_clock().unwrap();
    let switch = lab.connect().await;
    let capped = Unsolicited::query().named("capped").with_limits(Limits::default().with_runs(100));
    let capped = switch.install(capped).await.unwrap();
    let roomy = switch.install(Unsolicited::query()).await.unwrap();

    reply(&lab, 5000..5001);
    lab.send(0..1000);
    reply(&lab, 0..1001);
    assert_eq!((lab.counter("capped", "live_runs"), lab.forwarded()), (100, 1000));
    let overflows = lab.counter("capped", "overflows");

    lab.warp(Duration::from_secs(13)).unwrap();
    lab.wait_for("the runs expire", |lab| lab.counter("capped", "live_runs") == 0);
    lab.send(2000..2100);
    reply(&lab, 2000..2101);
    assert_eq!(lab.counter("capped", "overflows"), overflows);

    assert_eq!(finish(roomy).await, (vec![(5000, false), (1000, false), (2100, false)], 0));
    let forgotten = (100..=1000).map(|flow| (flow, true));
    let expected = [(5000, false)].into_iter().chain(forgotten).chain([(2100, false)]);
    assert_eq!(finish(capped).await, (expected.collect(), 1));
}
