//! Deadlines, with and without traffic to carry the clock.

use std::time::{Duration, SystemTime};

use varanus_sandbox::Build;

use crate::rig::{Rig, packet};

fn unanswered(within: &str) -> String {
    format!(
        "see request: arrival | request.tpDst = 9;
         not see reply: arrival within {within} | reply.tpDst = request.tpSrc"
    )
}

#[test]
fn a_deadline_fires_on_an_idle_switch() {
    let rig = Rig::running(Build::Patched, 1, "");
    rig.polled_port(2, &[]);
    let mut monitor = rig.monitor("br0");
    monitor.install(&unanswered("50ms"));
    for port in [1, 2] {
        rig.send(port, [port]);
        assert_eq!(monitor.next_match().packet(), Some(port.into()));
    }
}

#[test]
fn a_reply_on_the_deadline_counts_and_a_missing_one_is_reported_just_after() {
    let rig = Rig::new(1, "");
    let mut monitor = rig.monitor("br0");
    monitor.install(&unanswered("10"));
    rig.send(1, [1, 2]);
    rig.pass(10_000);
    rig.send_frames(1, [packet(1).reply().bytes()]);
    assert_eq!(monitor.packets_matched(), [0; 0]);
    rig.pass(1);
    assert_eq!(monitor.packets_matched(), [2]);
}

#[test]
fn a_deadline_fires_on_an_idle_bridge_beside_a_busy_one() {
    let rig = Rig::new(0, "");
    rig.polled_port(1, &[]);
    rig.bridge("idle", [2], "");
    let (mut busy, mut idle) = (rig.monitor("br0"), rig.monitor("idle"));
    busy.install("see a: arrival | a.tpSrc = 0");
    idle.install(&unanswered("1"));
    rig.keep_sending(1);
    rig.send(2, [1]);
    rig.pass(1001);
    assert_eq!(idle.next_match().packet(), Some(1));
}

#[test]
fn times_are_dates_and_follow_the_switchs_clock() {
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let (start, rig) = (now(), Rig::new(1, ""));
    let mut monitor = rig.monitor("br0");
    monitor.install("see a: arrival");
    rig.send(1, [1]);
    rig.pass(1500);
    rig.send(1, [2]);

    let (first, second) = (monitor.next_match().time(), monitor.next_match().time());
    assert_eq!(second.since(first), Duration::from_millis(1500));
    assert!((start..now()).contains(&Duration::from_nanos(first.as_nanos())), "{first}");
}
