//! What the monitor says first on a connection of its own, so that the switch does not take it for
//! a controller, and what it learns from the answers.
//!
//! A connection that is shared with a controller gets none of this.

use bytes::Bytes;
use ofpp_wire::control::EXPERIMENTER;
use ofpp_wire::openflow::{Header, kind};

const NICIRA: u32 = 0x2320;
const NXT_SET_CONTROLLER_ID: u32 = 20;
/// Any but 0 will do. It is the end of our experimenter id, which no flow is likely to name.
const CONTROLLER_ID: u16 = EXPERIMENTER as u16;

const ID_XID: u32 = 1;
const CONFIGURATION_XID: u32 = 2;
const PROBE_XID: u32 = 3;

/// In a configuration reply, after two bytes of flags.
const MISS_SEND_LENGTH_AT: usize = Header::LEN + 2;

pub fn messages(version: u8) -> Vec<Vec<u8>> {
    let message = |kind, xid, body: &[&[u8]]| {
        Header::wrap(version, kind, xid, &body.concat()).expect("it is a few bytes long")
    };
    // Before OpenFlow 1.3, any connection with the id 0 turns the bridge's table misses into
    // packet-ins, whether or not it is sent them.
    let set_id: [&[u8]; 4] = [
        &NICIRA.to_be_bytes(),
        &NXT_SET_CONTROLLER_ID.to_be_bytes(),
        &[0; 6],
        &CONTROLLER_ID.to_be_bytes(),
    ];
    vec![
        message(kind::EXPERIMENTER, ID_XID, &set_id),
        message(kind::GET_CONFIG_REQUEST, CONFIGURATION_XID, &[]),
        // Stock Open vSwitch refuses this as too short before it reads the id. A whole message
        // would make it warn of an unknown vendor.
        message(kind::EXPERIMENTER, PROBE_XID, &[&EXPERIMENTER.to_be_bytes()]),
    ]
}

fn answer(early: &[Bytes], kind: u8, xid: u32) -> Option<&Bytes> {
    early.iter().find(|it| Header::decode(it).is_ok_and(|it| (it.kind, it.xid) == (kind, xid)))
}

/// Whether the switch has shown that it does not have Varanus.
pub fn is_unpatched(early: &[Bytes]) -> bool {
    answer(early, kind::ERROR, PROBE_XID).is_some()
}

/// Whether the bridge counts us as a primary controller. Only those start out with a length for
/// their packet-ins.
pub fn is_primary(early: &[Bytes]) -> bool {
    let reply = answer(early, kind::GET_CONFIG_REPLY, CONFIGURATION_XID);
    let length = reply.and_then(|reply| reply.get(MISS_SEND_LENGTH_AT..)?.first_chunk());
    length.is_some_and(|&length| u16::from_be_bytes(length) > 0)
}
