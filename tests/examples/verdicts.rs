//! The harness can say no.

use anyhow::Result;
use example_harness::{BRIDGE, Case, Network};
use varanus::varanus;
use varanus_sandbox::Packet;

/// One ping that should go from port 1 to port 2, under these flows.
fn play(network: &mut Network, flows: &str) -> Result<()> {
    network.add_ports(BRIDGE, 1..=3)?;
    network.sandbox().set_flows(BRIDGE, flows)?;
    network.watch(varanus!(see p: egress | p.outPt = 3), |_| String::new())?;
    network.expect_at(1, &Packet::ping([10, 0, 0, 1], [10, 0, 0, 2], 1, 1), &[2]).map(drop)
}

fn complaints(flows: &'static str) -> String {
    let (case, mut printed) = (Case { name: "", summary: "", version: flows, fires: &[] }, vec![]);
    assert!(!case.judge(play, &mut printed).unwrap());
    String::from_utf8(printed).unwrap()
}

#[test]
fn a_lost_frame_is_wrong_even_if_no_property_notices() {
    let printed = complaints("actions=drop");
    assert!(printed.contains("WRONG    tests/examples/verdicts.rs:"), "{printed}");
}

#[test]
fn an_alarm_that_was_not_due_is_wrong() {
    let printed = complaints("actions=output:3");
    assert!(printed.contains("WRONG    query should not have fired"), "{printed}");
}
