//! An ARP cache, watched by the catalogue's properties.

mod controller;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use example_harness::{BRIDGE, Case, Network, Output};
use varanus::catalogue::{
    ArpAnsweredTwice, ArpCachedUnanswered, ArpRequestForCached, ArpRequestNotPropagated,
    IpClaimedTwice, OldMacAfterAddressMoved,
};
use varanus_sandbox::Packet;

use controller::{ArpCache, Bug, CORE, EDGE};

const ALICE: [u8; 4] = [10, 0, 0, 2];
const BOB: [u8; 4] = [10, 0, 0, 3];
/// It lives beyond the core port, until a standby on port 4 takes it over.
const SERVICE: [u8; 4] = [10, 0, 0, 100];
const STANDBY_MAC: [u8; 6] = [2, 0, 0, 0, 0, 4];
const PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
enum Version {
    Cache(Option<Bug>),
    SplitBrain,
}

const CASES: [Case<Version>; 6] = [
    Case {
        name: "correct",
        summary: "the cache as it should be",
        version: Version::Cache(None),
        fires: &[],
    },
    Case {
        name: "also-broadcasts",
        summary: "a request that the cache answers is passed on as well",
        version: Version::Cache(Some(Bug::AlsoBroadcasts)),
        fires: &["arp_answered_twice", "arp_request_for_cached"],
    },
    Case {
        name: "answer-from-askers-port",
        summary: "the answer's packet-out states the port that it is meant to leave by",
        version: Version::Cache(Some(Bug::AnswerFromAskersPort)),
        fires: &["arp_cached_unanswered"],
    },
    Case {
        name: "skips-core",
        summary: "a request is passed on only to the hosts' ports",
        version: Version::Cache(Some(Bug::SkipsCore)),
        fires: &["arp_request_not_propagated"],
    },
    Case {
        name: "never-updates",
        summary: "an entry keeps its first MAC address",
        version: Version::Cache(Some(Bug::NeverUpdates)),
        fires: &["old_mac_after_address_moved"],
    },
    Case {
        name: "split-brain",
        summary: "the cache is correct, but the old server does not give up its address",
        version: Version::SplitBrain,
        fires: &["ip_claimed_twice"],
    },
];

fn main() -> ExitCode {
    example_harness::run(&CASES, |network, version| {
        let bug = if let Version::Cache(bug) = version { bug } else { None };
        network.add_ports(BRIDGE, [CORE].into_iter().chain(EDGE))?;
        network.control(ArpCache::new(bug))?;
        watch(network)?;
        send_traffic(network)?;
        if version == Version::SplitBrain {
            network.expect_at(CORE, &Packet::arp(SERVICE, SERVICE), &EDGE)?;
        }
        Ok(())
    })
}

fn watch(network: &mut Network) -> Result<()> {
    network.watch(ArpRequestForCached::query(), |it| {
        format!("a request for {} was broadcast", it.request.arp_tpa)
    })?;
    network.watch(ArpCachedUnanswered::query(), |it| {
        format!("{} got no answer about {}", it.request.arp_spa, it.request.arp_tpa)
    })?;
    network.watch(ArpRequestNotPropagated::builder().core(CORE).query()?, |it| {
        format!("a request for {} from port {} stopped here", it.request.arp_tpa, it.request.in_pt)
    })?;
    network.watch(ArpAnsweredTwice::query(), |it| {
        format!("{} got two answers about {}", it.request.arp_spa, it.request.arp_tpa)
    })?;
    network.watch(OldMacAfterAddressMoved::query(), |it| {
        let (address, mac) = (it.new.arp_spa, it.new.arp_sha);
        format!("{address} moved to {mac}, but its packet went to {}", it.stale.dl_dst)
    })?;
    network.watch(IpClaimedTwice::query(), |it| {
        format!("{} and {} both claim {}", it.owner.arp_sha, it.rival.arp_sha, it.owner.arp_spa)
    })
}

fn send_traffic(network: &mut Network) -> Result<()> {
    // The first request goes everywhere, and the owner answers it.
    let alice_asks = Packet::arp(ALICE, SERVICE);
    let copies = network.expect_at(2, &alice_asks, &[CORE, 3, 4])?;
    answer_if_asked(network, &copies, &alice_asks, 2)?;

    // The cache answers the second.
    network.wait(PAUSE)?;
    let bob_asks = Packet::arp(BOB, SERVICE);
    let copies = network.expect(3, &bob_asks, &[(3, &bob_asks.reply())])?;
    answer_if_asked(network, &copies, &bob_asks, 3)?;

    // The standby announces that it has taken over.
    network.wait(PAUSE)?;
    let announcement = Packet::arp(SERVICE, SERVICE).macs(STANDBY_MAC, [0xff; 6]);
    network.expect_at(4, &announcement, &[CORE, 2, 3])?;

    // Bob asks again, and uses whatever answer he gets.
    network.wait(PAUSE)?;
    let answer = bob_asks.reply().macs(STANDBY_MAC, Packet::mac_of(BOB));
    let copies = network.expect(3, &bob_asks, &[(3, &answer)])?;
    let heard = copies.iter().filter(|(port, _)| *port == 3);
    if let Some(answer) = heard.filter_map(|(_, frame)| controller::parse(frame)).next() {
        let ping = Packet::ping(BOB, SERVICE, 1, 1).macs(Packet::mac_of(BOB), answer.sender_mac);
        network.expect_at(3, &ping, &[4])?;
    }
    Ok(())
}

/// Plays the service's first owner, beyond the core port.
fn answer_if_asked(
    network: &mut Network,
    copies: &[Output],
    request: &Packet,
    asker: u16,
) -> Result<()> {
    if copies.contains(&(CORE, request.bytes())) {
        network.expect_at(CORE, &request.reply(), &[asker])?;
    }
    Ok(())
}
