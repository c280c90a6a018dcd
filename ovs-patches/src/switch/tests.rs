//! The test plays each forwarding thread in turn, so that it can stall one exactly.

use std::time::Duration;

use ofpp_agent::ConnectionId;
use ofpp_engine::Frame;
use ofpp_wire::control::{Envelope, Install, QueryKey, Reply, VERSION, encode_tree};
use ofpp_wire::{Limits, Link};
use varanus_sandbox::Packet;

use super::*;
use crate::journal::{Site, Tag};
use crate::sequencer::MAX_WAITING;

const BRIDGE: BridgeId = BridgeId(1);
const OWNER: ConnectionId = ConnectionId(1);
const UNSOLICITED: &str = "
    not see asked: arrival for 60s | asked.inPt = 1, asked.nwDst = stray.nwSrc
    until see stray: egress ip | stray.inPt = 2, stray.outPt = 1";

fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(seconds)
}

fn watching() -> Switch {
    let file = varanus_lang::check_text(UNSOLICITED, "unsolicited", &[]).unwrap();
    let install = Install {
        resume: None,
        owner: String::new(),
        lease: Duration::ZERO,
        window: 10,
        limits: Limits::default(),
        tree: encode_tree(&file.queries[0].compile()).unwrap(),
    };
    let envelope = Envelope { openflow: 4, version: VERSION, xid: 0, key: QueryKey::default() };
    let switch = Switch::default();
    switch.add_bridge(BRIDGE);
    for request in install.chunks(VERSION) {
        switch.call(BRIDGE, |agent| agent.handle_message(OWNER, &request.encode(&envelope), at(0)));
    }
    switch.watch(BRIDGE, true);
    switch
}

/// Sends a packet from one port to the other, and gives the journal uncommitted.
fn forward(switch: &Switch, packet: &Packet, from: u16, now: Time) -> (Journal, Ticket) {
    let (mut journal, mut tag, bytes) = (Journal::default(), Tag::default(), packet.bytes());
    let frame = Frame { link: Link::Ethernet, bytes: &bytes, length: bytes.len() as u32 };
    let site = |port| Site { bridge: BRIDGE, tunnel_id: 0, port, injected: false, flooded: false };
    let ticket = switch.open(&mut journal, now);
    journal.arrive(&site(from), [(&mut tag, frame)].into_iter());
    journal.depart(&site(3 - from), tag, frame, &switch.held);
    (journal, ticket)
}

fn commit(switch: &Switch, (mut journal, ticket): (Journal, Ticket)) {
    switch.commit(&mut journal, ticket);
}

/// What the owner hears when a request's thread stalls while another forwards this many batches,
/// then the reply; and, much later, a packet that really is unsolicited.
fn heard_after_a_stall(batches: usize) -> Vec<String> {
    let switch = watching();
    let request = Packet::udp(([10, 0, 0, 1], 1000), ([192, 0, 2, 1], 53));
    let other = Packet::udp(([10, 0, 0, 1], 1000), ([192, 0, 2, 2], 53));
    let stalled = forward(&switch, &request, 1, at(100));
    (0..batches).for_each(|_| commit(&switch, forward(&switch, &other, 1, at(100))));
    commit(&switch, forward(&switch, &request.reply(), 2, at(101)));
    commit(&switch, stalled);
    commit(&switch, forward(&switch, &request.reply(), 2, at(200)));
    switch.call_at(BRIDGE, at(201), Agent::handle_timeout);

    let messages =
        std::iter::from_fn(|| switch.call(BRIDGE, |agent| agent.poll_transmit(OWNER))?);
    let mut heard: Vec<_> = (messages.map(|message| Reply::decode(&message).unwrap()))
        .flat_map(|reply| match reply {
            Reply::Gap(gap) => vec![gap.cause().to_owned()],
            Reply::Matches { matches, .. } => {
                let certainty = |uncertain| if uncertain { "uncertain" } else { "certain" };
                matches.iter().map(|found| certainty(found.uncertain).into()).collect()
            }
            _ => Vec::new(),
        })
        .collect();
    heard.sort();
    heard.dedup();
    heard
}

#[test]
fn a_short_stall_changes_nothing() {
    assert_eq!(heard_after_a_stall(MAX_WAITING - 2), ["certain"]);
}

#[test]
fn a_long_stall_is_a_gap_and_the_reply_to_its_request_is_an_uncertain_match() {
    assert_eq!(heard_after_a_stall(4200), [STALLED, "certain", "uncertain"]);
}
