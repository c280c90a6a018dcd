//! A NAT router made of Open vSwitch's `ct(nat)`, watched by the catalogue's properties.

mod controller;
mod flows;
mod site;
mod traffic;

use std::process::ExitCode;

use anyhow::Result;
use example_harness::{BRIDGE, Case, Network};
use varanus::catalogue::{
    NatMappingChanged, NatPortShared, NextHopChanged, PrivateSourceLeaked, ReplyFromOtherAddress,
    TimeExceededMissing, TtlNotDecremented,
};

use flows::Bug;
use site::{INSIDE, OUTSIDE};

const CASES: [Case<Option<Bug>>; 7] = [
    Case { name: "correct", summary: "the router as it should be", version: None, fires: &[] },
    Case {
        name: "only-first-packet",
        summary: "only the first packet of an outgoing connection is translated",
        version: Some(Bug::OnlyFirstPacket),
        fires: &["nat_mapping_changed", "private_source_leaked", "reply_from_other_address"],
    },
    Case {
        name: "address-only",
        summary: "the source address is rewritten, with no record and no new port",
        version: Some(Bug::AddressOnly),
        fires: &["nat_port_shared"],
    },
    Case {
        name: "forward-one-way",
        summary: "the forwarded port is translated only on the way in",
        version: Some(Bug::ForwardOneWay),
        fires: &["reply_from_other_address"],
    },
    Case {
        name: "ttl-kept",
        summary: "routing leaves the TTL as it is",
        version: Some(Bug::TtlKept),
        fires: &["ttl_not_decremented"],
    },
    Case {
        name: "silent-expiry",
        summary: "a packet with no hop left is just dropped",
        version: Some(Bug::SilentExpiry),
        fires: &["time_exceeded_missing"],
    },
    Case {
        name: "swaps-upstream",
        summary: "a connection goes to the backup router once it is established",
        version: Some(Bug::SwapsUpstream),
        fires: &["next_hop_changed"],
    },
];

fn main() -> ExitCode {
    example_harness::run(&CASES, |network, bug| {
        network.add_ports(BRIDGE, [INSIDE, OUTSIDE])?;
        network.control(controller::HopLimit)?;
        network.sandbox().set_flows(BRIDGE, &flows::table(bug))?;
        watch(network)?;
        traffic::play(network)
    })
}

fn watch(network: &mut Network) -> Result<()> {
    let mapping = NatMappingChanged::builder().inside(INSIDE).outside(OUTSIDE);
    network.watch(
        mapping.query()?,
        |NatMappingChanged { later, first_out, later_out, .. }| {
            format!(
                "{}:{} left as {}:{}, then as {}:{}",
                later.nw_src,
                later.tp_src,
                first_out.nw_src,
                first_out.tp_src,
                later_out.nw_src,
                later_out.tp_src
            )
        },
    )?;
    let sharing = NatPortShared::builder().inside(INSIDE).outside(OUTSIDE);
    network.watch(
        sharing.query()?,
        |NatPortShared { first, second, second_out: out, .. }| {
            format!(
                "{} and {} both left as {}:{}",
                first.nw_src, second.nw_src, out.nw_src, out.tp_src
            )
        },
    )?;
    network.watch(PrivateSourceLeaked::builder().outside(OUTSIDE).query()?, |it| {
        format!("a packet from {} left by port {}", it.out.nw_src, it.out.out_pt)
    })?;
    network.watch(ReplyFromOtherAddress::query(), |it| {
        let (asked, answered) = (&it.request, &it.delivered);
        format!(
            "a request to {}:{} was answered from {}:{}",
            asked.nw_dst, asked.tp_dst, answered.nw_src, answered.tp_src
        )
    })?;
    network.watch(TtlNotDecremented::query(), |it| {
        format!("a packet came with TTL {} and left with {}", it.packet.nw_ttl, it.out.nw_ttl)
    })?;
    network.watch(TimeExceededMissing::query(), |it| {
        format!("{} was not told that its packet had expired", it.expired.nw_src)
    })?;
    network.watch(NextHopChanged::query(), |it| {
        let (host, port) = (it.later.nw_src, it.later.tp_src);
        let hop = it.later_out.dl_dst.map_or("another host".into(), |mac| mac.to_string());
        format!("the connection from {host}:{port} moved to {hop}")
    })
}
