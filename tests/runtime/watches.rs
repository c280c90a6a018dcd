//! `Sandbox::watch`, as a program's own tests would use it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use varanus::{Limits, Query, varanus};
use varanus_sandbox::{Packet, Sandbox, Watch};

varanus! {
    query Unanswered {
        see ask: arrival icmp | ask.inPt = 1, has ask.icmpSeq
        not see reply: arrival icmp within 1h | reply.inPt = 2, reply.icmpSeq = ask.icmpSeq
    }
}

fn bridge() -> Sandbox {
    let sandbox = Sandbox::start().unwrap();
    sandbox.add_bridge("br0").unwrap();
    sandbox.add_dummy_port("br0", "p1", 1).unwrap();
    sandbox.add_dummy_port("br0", "p2", 2).unwrap();
    sandbox
}

fn ping(sequence: u16) -> Packet {
    Packet::ping([10, 0, 0, 1], [10, 0, 0, 2], 1, sequence)
}

fn ask(sandbox: &Sandbox, sequences: impl IntoIterator<Item = u16>) {
    sandbox.inject("p1", sequences.into_iter().map(|it| ping(it).bytes())).unwrap();
}

#[track_caller]
fn assert_fails<M>(watch: Watch<M>, words: &str) {
    let error = watch.finish().unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

fn has_queries(sandbox: &Sandbox) -> bool {
    !sandbox.appctl(&["ofpp/show"]).unwrap().contains("no queries")
}

#[tokio::test]
async fn an_answered_ping_is_quiet_even_inside_a_runtime_and_no_query_is_left() {
    let sandbox = bridge();
    let watch = sandbox.watch("br0", Unanswered::query()).unwrap();
    ask(&sandbox, [1]);
    sandbox.inject("p2", [ping(1).reply().bytes()]).unwrap();
    let outcome = watch.finish().unwrap();
    outcome.assert_quiet();
    assert_eq!(outcome.statistics().reached, [1, 1]);
    assert!(!has_queries(&sandbox));

    let dropped = sandbox.watch("br0", Unanswered::query()).unwrap();
    assert!(has_queries(&sandbox));
    drop(dropped);
    assert!(!has_queries(&sandbox));
}

#[test]
fn pending_deadlines_are_settled_on_either_clock_and_each_match_has_its_story() {
    let sandbox = bridge();
    for _ in ["running", "stopped"] {
        let watch = sandbox.watch("br0", Unanswered::query()).unwrap();
        ask(&sandbox, [7, 8, 9]);
        sandbox.inject("p2", [ping(8).reply().bytes()]).unwrap();
        let outcome = watch.finish().unwrap();
        assert_eq!(outcome.matches().iter().map(|it| it.ask.icmp_seq).collect::<Vec<_>>(), [7, 9]);

        let panic = catch_unwind(AssertUnwindSafe(|| outcome.assert_quiet())).unwrap_err();
        let told = panic.downcast_ref::<String>().unwrap();
        assert!(
            told.starts_with("2 matches in 4 packets\n\nunanswered matched on br0 at "),
            "{told}"
        );
        for words in ["inPt 1 (p1), icmpSeq 7", "icmpSeq 9", "nwDst 10.0.0.2", "none came in 1h"] {
            assert!(told.contains(words), "{told}");
        }
        sandbox.stop_clock().unwrap();
    }
}

#[test]
fn deadlines_in_a_row_and_in_a_crowd_are_all_settled() {
    let sandbox = bridge();
    let odd = Duration::new(90, 999_999_999);
    let chain = varanus! {
        see a: arrival | a.icmpSeq = 1
        not see b: arrival within {odd} | b.inPt = 2
        not see c: arrival within 2h | c.inPt = 2
    };
    let watch = sandbox.watch("br0", chain).unwrap();
    ask(&sandbox, [1]);
    assert_eq!(watch.finish().unwrap().matches().len(), 1);

    let watch = sandbox.watch("br0", Unanswered::query()).unwrap();
    ask(&sandbox, 0..5000);
    assert_eq!(watch.finish().unwrap().into_matches().len(), 5000);
}

#[test]
fn stop_leaves_deadlines_undecided() {
    let sandbox = bridge();
    let watch = sandbox.watch("br0", Unanswered::query()).unwrap();
    ask(&sandbox, [1]);
    let outcome = watch.stop().unwrap();
    assert_eq!((outcome.matches().len(), outcome.statistics().undecided), (0, 1));
}

#[test]
fn a_query_that_never_started_fails_unless_its_first_event_would_be_a_match() {
    let sandbox = bridge();
    let watch = |query: &Query| sandbox.watch("br0", query.clone()).unwrap();
    let typo = varanus! { see p: arrival | p.inPt = "wna"; see q: egress same }.named("typo");
    let forbidden = varanus! { see p: arrival | p.tpDst = 23 };
    let storm = varanus! { see p: arrival | p.tpDst = 23; count 2 over 1s };
    assert_fails(watch(&forbidden), "never started: the bridge saw no packet");
    assert_fails(watch(&typo).allow_idle(), "never started: the bridge saw no packet");

    let [strict, allowed, forbidden, storm] = [&typo, &typo, &forbidden, &storm].map(watch);
    ask(&sandbox, [1]);
    assert_fails(
        strict,
        r#"`typo` on br0: never started: no event reached `p` in 1 packet; there is no port "wna""#,
    );
    assert_fails(storm, "never started");
    allowed.allow_idle().finish().unwrap().assert_quiet();
    forbidden.finish().unwrap().assert_quiet();
}

#[test]
fn whatever_may_hide_a_match_fails() {
    let sandbox = bridge();
    let capped = Unanswered::query().with_limits(Limits::default().with_runs(1));
    let watch = sandbox.watch("br0", capped).unwrap();
    ask(&sandbox, [1, 2]);
    assert_fails(watch, "overflow");

    // So many deadlines at once are more than the switch keeps matches for.
    let watch = sandbox.watch("br0", Unanswered::query()).unwrap();
    ask(&sandbox, 0..=u16::MAX);
    match watch.finish() {
        Ok(outcome) => assert_eq!(outcome.matches().len(), 1 << 16),
        Err(error) => assert!(error.to_string().contains(" lost"), "{error}"),
    }

    let [restarted, gone] = [(); 2].map(|()| sandbox.watch("br0", Unanswered::query()).unwrap());
    ask(&sandbox, [1]);
    sandbox.kill_switch();
    assert_fails(gone, "the bridge has gone");
    sandbox.restart_switch().unwrap();
    assert_fails(restarted, "state lost");
}

#[test]
fn a_query_that_cannot_be_installed_is_an_error_at_once() {
    let sandbox = bridge();
    let refusal = |bridge, query: Query| sandbox.watch(bridge, query).unwrap_err().to_string();
    assert!(refusal("br9", varanus! { see p: arrival }).contains("br9"));
    assert!(refusal("br0", varanus! { see p: arrival | p.tpDst = {70_000} }).contains("70000"));
}
