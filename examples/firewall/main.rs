//! A stateful firewall, watched from inside the switch by the paper's four properties.
//!
//! `cargo run --example firewall` runs it correct and then with each of four bugs. Name cases
//! after that to run only those.
//!
//! | File | Holds |
//! |---|---|
//! | `properties.rs` | what must never happen; start here |
//! | `controller.rs` | the firewall, and its bugs |
//! | `site.rs` | the ports and addresses that those two agree on |
//! | `traffic.rs` | who talks to whom, and who should get through |
//! | `hosts.rs` | the machines on both sides |

mod controller;
mod hosts;
mod properties;
mod site;
mod traffic;

use std::process::ExitCode;

use anyhow::Result;
use example_harness::{Case, Network};

use controller::{Bug, Firewall};
use properties::{BlockedHostForwarded, OutgoingLost, ReplyLost, UnsolicitedForwarded};

const CASES: [Case<Option<Bug>>; 5] = [
    Case { name: "correct", summary: "the firewall as it should be", version: None, fires: &[] },
    Case {
        name: "block-ranked-low",
        summary: "an open hole outranks the rule that blocks a host",
        version: Some(Bug::BlockRankedLow),
        fires: &["blocked_host_forwarded"],
    },
    Case {
        name: "first-packet-dropped",
        summary: "the packet that opens a hole is not sent on",
        version: Some(Bug::FirstPacketDropped),
        fires: &["outgoing_lost"],
    },
    Case {
        name: "hole-backwards",
        summary: "a hole has its two addresses the wrong way round",
        version: Some(Bug::HoleBackwards),
        fires: &["reply_lost"],
    },
    Case {
        name: "hole-too-wide",
        summary: "a hole lets in any sender",
        version: Some(Bug::HoleTooWide),
        fires: &["unsolicited_forwarded"],
    },
];

fn main() -> ExitCode {
    example_harness::run(&CASES, play)
}

fn play(network: &mut Network, bug: Option<Bug>) -> Result<()> {
    network.control(Firewall { bug })?;

    network.watch(BlockedHostForwarded::query(), |found| {
        format!("a packet from {} left by port {}", found.leave.nw_src, found.leave.out_pt)
    })?;
    network.watch(OutgoingLost::query(), |OutgoingLost { out, leave, .. }| {
        format!("a packet from {} to {} went to {}", out.nw_src, out.nw_dst, leave.out_pt)
    })?;
    network.watch(ReplyLost::query(), |ReplyLost { back, leave, .. }| {
        format!("a reply from {} to {} went to {}", back.nw_src, back.nw_dst, leave.out_pt)
    })?;
    network.watch(UnsolicitedForwarded::query(), |UnsolicitedForwarded { stray, .. }| {
        format!("{} reached {}, which had not asked", stray.nw_src, stray.nw_dst)
    })?;

    traffic::play(network, bug)
}
