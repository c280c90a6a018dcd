//! A set that Rust computes, too large for one OpenFlow message, on the real switch.

use anyhow::Result;
use example_harness::{BRIDGE, Network};
use varanus::catalogue::FirewallBlockedHostForwarded;
use varanus::{IpNet, varanus};
use varanus_sandbox::Packet;

use crate::witnesses::witnesses;

varanus! {
    query Listed(prefixes: &[IpNet]) {
        see out: egress | out.nwSrc in {prefixes}, out.outPt != drop
    }
}

fn play(network: &mut Network, (): ()) -> Result<()> {
    let prefix = |index: u32| format!("10.{}.{}.0/25", index / 256, index % 256).parse();
    let prefixes: Vec<IpNet> = (0..10_000).map(prefix).collect::<Result<_, _>>()?;
    network.add_ports(BRIDGE, [1, 2])?;
    network.sandbox().set_flows(BRIDGE, "in_port=1,actions=output:2")?;
    network.watch(Listed::query(&prefixes), |it| it.out.nw_src.to_string())?;
    let ready = FirewallBlockedHostForwarded::builder().blocked(&prefixes).query()?;
    network.watch(ready, |it| it.out.nw_src.to_string())?;

    let listed = [[10, 0, 0, 0], [10, 20, 7, 64], [10, 39, 15, 127]];
    let just_outside = [[9, 255, 255, 255], [10, 20, 7, 128], [10, 39, 16, 0]];
    for source in listed.into_iter().chain(just_outside) {
        network.expect_at(1, &Packet::ping(source, [192, 0, 2, 9], 1, 1), &[2])?;
    }
    Ok(())
}

#[test]
fn ten_thousand_prefixes_match_to_their_edges_and_no_further() {
    let fires = &["firewall_blocked_host_forwarded", "listed"];
    let listed = ["10.0.0.0", "10.20.7.64", "10.39.15.127"];
    assert_eq!(witnesses((), fires, play), [listed, listed].concat());
}
