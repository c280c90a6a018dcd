//! Port knocking, watched by the catalogue's properties.

mod controller;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use example_harness::{BRIDGE, Case, Network};
use varanus::catalogue::{KnockForwarded, KnockSequenceIgnored};
use varanus_sandbox::{Packet, tcp_flags};

use controller::{Bug, Doorman, INSIDE, KNOCKS, OUTSIDE, SERVICE};

const SERVER: [u8; 4] = [10, 0, 0, 1];
const ALICE: [u8; 4] = [198, 51, 100, 1];
const BOB: [u8; 4] = [198, 51, 100, 2];
const SCANNER: [u8; 4] = [203, 0, 113, 1];

const CASES: [Case<Option<Bug>>; 4] = [
    Case { name: "correct", summary: "the controller as it should be", version: None, fires: &[] },
    Case {
        name: "knocks-pass",
        summary: "knocks are counted, and then sent on to the server",
        version: Some(Bug::KnocksPass),
        fires: &["knock_forwarded"],
    },
    Case {
        name: "no-fresh-start",
        summary: "a first knock in mid-sequence only spoils it",
        version: Some(Bug::NoFreshStart),
        fires: &["knock_sequence_ignored"],
    },
    Case {
        name: "shared-progress",
        summary: "all hosts share one place in the sequence",
        version: Some(Bug::SharedProgress),
        fires: &["knock_sequence_ignored"],
    },
];

fn main() -> ExitCode {
    example_harness::run(&CASES, |network, bug| {
        network.add_ports(BRIDGE, [INSIDE, OUTSIDE])?;
        network.control(Doorman::new(bug))?;
        watch(network)?;
        send_traffic(network)
    })
}

fn watch(network: &mut Network) -> Result<()> {
    let [first, second, third] = KNOCKS;
    let sequence = KnockSequenceIgnored::builder().knock1(first).knock2(second).knock3(third);
    network.watch(sequence.outside(OUTSIDE).service(SERVICE).query()?, |it| {
        format!("{} knocked, but port {} stayed shut", it.attempt.nw_src, it.attempt.tp_dst)
    })?;
    network.watch(KnockForwarded::builder().outside(OUTSIDE).knocks(KNOCKS).query()?, |it| {
        format!("a knock from {} went to port {}", it.knock.nw_src, it.out.out_pt)
    })
}

fn send_traffic(network: &mut Network) -> Result<()> {
    let syn = |host, port| Packet::tcp((host, 40000), (SERVER, port), tcp_flags::SYN);
    let [first, second, third] = KNOCKS;
    let knocks = [
        // Alice knocks, while a scanner tries the right ports with a wrong one among them.
        (ALICE, first),
        (SCANNER, first),
        (SCANNER, second),
        (SCANNER, 8500),
        (ALICE, second),
        (SCANNER, third),
        (ALICE, third),
        // Bob starts over half way.
        (BOB, first),
        (BOB, second),
        (BOB, first),
        (BOB, second),
        (BOB, third),
    ];
    for (host, port) in knocks {
        network.expect_at(OUTSIDE, &syn(host, port), &[])?;
    }

    network.wait(Duration::from_secs(1))?;
    network.expect_at(OUTSIDE, &syn(ALICE, SERVICE), &[INSIDE])?;
    network.expect_at(INSIDE, &syn(ALICE, SERVICE).reply(), &[OUTSIDE])?;
    network.expect_at(OUTSIDE, &syn(BOB, SERVICE), &[INSIDE])?;
    network.expect_at(OUTSIDE, &syn(SCANNER, SERVICE), &[])?;

    // After a minute's silence the service has closed again.
    network.wait(Duration::from_secs(60))?;
    network.expect_at(OUTSIDE, &syn(ALICE, SERVICE), &[])?;
    Ok(())
}
