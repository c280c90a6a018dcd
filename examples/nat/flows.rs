//! A router that masquerades with Open vSwitch's connection tracker, as a flow table. It also
//! forwards one public port to a time server on the inside.

use varanus::MacAddr;
use varanus_sandbox::Packet;

use crate::site::{
    ALICE, BACKUP, BOB, GATEWAY, INSIDE, NTP, NTP_PUBLIC, OUTSIDE, PUBLIC, UPSTREAM,
};

/// A mistake to make on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    OnlyFirstPacket,
    AddressOnly,
    ForwardOneWay,
    TtlKept,
    SilentExpiry,
    SwapsUpstream,
}

/// The flows, in the syntax of `ovs-ofctl`.
pub fn table(bug: Option<Bug>) -> String {
    let mac = |address| MacAddr::new(Packet::mac_of(address));
    let (gateway_mac, public_mac, upstream_mac) = (mac(GATEWAY), mac(PUBLIC), mac(UPSTREAM));
    let (alice_mac, bob_mac) = (mac(ALICE), mac(BOB));
    let (ntp_port, public_port) = (NTP.port(), NTP_PUBLIC.port());

    let expire = if bug == Some(Bug::SilentExpiry) { "drop" } else { "controller" };
    let recall = if bug == Some(Bug::OnlyFirstPacket) { "ct(table=1)" } else { "ct(nat,table=1)" };
    let masquerade = match bug {
        Some(Bug::AddressOnly) => format!("mod_nw_src:{PUBLIC},goto_table:2"),
        _ => format!("ct(commit,nat(src={PUBLIC}),table=2)"),
    };
    let port_forward = match bug {
        Some(Bug::ForwardOneWay) => {
            format!("mod_nw_dst:{},mod_tp_dst:{ntp_port},goto_table:2", NTP.ip())
        }
        _ => format!("ct(commit,nat(dst={NTP}),table=2)"),
    };
    let later_mac = if bug == Some(Bug::SwapsUpstream) { mac(BACKUP) } else { upstream_mac };
    let hop = if bug == Some(Bug::TtlKept) { "" } else { "dec_ttl," };

    format!(
        "
        # Stop packets that have no hop left, and translate those of known connections.
        table=0,priority=2,ip,nw_ttl=0 actions={expire}
        table=0,priority=2,ip,nw_ttl=1 actions={expire}
        table=0,priority=1,ip,in_port={INSIDE} actions={recall}
        table=0,priority=1,ip,in_port={OUTSIDE} actions=ct(nat,table=1)

        # Begin connections.
        table=1,ct_state=+trk+new,ip,in_port={INSIDE} actions={masquerade}
        table=1,ct_state=+trk+new,udp,in_port={OUTSIDE},nw_dst={PUBLIC},tp_dst={public_port} actions={port_forward}
        table=1,ct_state=+trk-new-inv,ip actions=goto_table:2

        # Route.
        table=2,ip,in_port={INSIDE},ct_state=-est actions={hop}mod_dl_src:{public_mac},mod_dl_dst:{upstream_mac},output:{OUTSIDE}
        table=2,ip,in_port={INSIDE},ct_state=+est actions={hop}mod_dl_src:{public_mac},mod_dl_dst:{later_mac},output:{OUTSIDE}
        table=2,ip,in_port={OUTSIDE},nw_dst={ALICE} actions={hop}mod_dl_src:{gateway_mac},mod_dl_dst:{alice_mac},output:{INSIDE}
        table=2,ip,in_port={OUTSIDE},nw_dst={BOB} actions={hop}mod_dl_src:{gateway_mac},mod_dl_dst:{bob_mac},output:{INSIDE}
        "
    )
}
