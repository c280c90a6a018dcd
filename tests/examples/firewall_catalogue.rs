//! The example firewall again, watched by the catalogue's versions of its four properties.

use anyhow::Result;
use example_harness::Network;
use varanus::catalogue::{
    FirewallBlockedHostForwarded, FirewallOutgoingLost, FirewallReplyLost,
    FirewallUnsolicitedForwarded,
};

use crate::controller::{Bug, Firewall};
use crate::witnesses::witnesses;

fn play(network: &mut Network, bug: Option<Bug>) -> Result<()> {
    network.control(Firewall { bug })?;
    network.watch(FirewallBlockedHostForwarded::query(), |it| {
        format!("{} to port {}", it.out.nw_src, it.out.out_pt)
    })?;
    network.watch(FirewallOutgoingLost::query(), |it| {
        format!("{} to {}", it.sent.nw_src, it.sent.nw_dst)
    })?;
    network.watch(FirewallReplyLost::query(), |it| {
        format!("{} to {}", it.back.nw_src, it.back.nw_dst)
    })?;
    network.watch(FirewallUnsolicitedForwarded::query(), |it| {
        format!("{} to {}", it.stray.nw_src, it.stray.nw_dst)
    })?;
    crate::traffic::play(network, bug)
}

#[track_caller]
fn assert_alarms(bug: Option<Bug>, fires: &'static [&'static str], expected: &[&str]) {
    assert_eq!(witnesses(bug, fires, play), expected);
}

#[test]
fn the_correct_firewall_raises_no_alarm() {
    assert_alarms(None, &[], &[]);
}

#[test]
fn each_bug_fires_its_own_property() {
    use Bug::*;
    let blocked = &["firewall_blocked_host_forwarded"];
    assert_alarms(Some(BlockRankedLow), blocked, &["192.0.2.1 to port 1"]);
    let outgoing = &["firewall_outgoing_lost"];
    assert_alarms(Some(FirstPacketDropped), outgoing, &["10.0.0.1 to 198.51.100.1"]);
    assert_alarms(Some(HoleBackwards), &["firewall_reply_lost"], &["198.51.100.1 to 10.0.0.1"]);
    let unsolicited = &["firewall_unsolicited_forwarded"];
    assert_alarms(Some(HoleTooWide), unsolicited, &["203.0.113.1 to 10.0.0.1"]);
}
