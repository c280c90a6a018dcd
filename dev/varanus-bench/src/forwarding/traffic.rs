//! Conversations between inside and outside, with a few packets that the firewall should not pass.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::Result;
use tempfile::TempDir;
use varanus_sandbox::{Packet, write_capture};

/// The source port of an unsolicited packet, so that a flow of its own can count them.
pub const INTRUDER_PORT: u16 = 666;
const REPLIES_PER_INTRUDER: usize = 10_000;

/// Brings a datagram up to the shortest Ethernet frame.
const PAYLOAD: [u8; 18] = [0; 18];

/// The packets that arrive at one port.
pub struct Side {
    pub port: u16,
    pub frames: Vec<Vec<u8>>,
    pub capture: PathBuf,
}

pub struct Traffic {
    /// A request for each conversation.
    pub inside: Side,
    /// The replies, in another order so that no cache can guess the next.
    pub outside: Side,
    _folder: TempDir,
}

impl Traffic {
    pub fn new(conversations: u32) -> Result<Traffic> {
        let mut random = fastrand::Rng::with_seed(1);
        let mut requests: Vec<_> = (0..conversations)
            .map(|number| {
                let client = Ipv4Addr::from_bits(0x0a40_0000 + number);
                let server = Ipv4Addr::new(198, 18, random.u8(..), random.u8(..));
                Packet::udp((client, 40_000), (server, 443)).payload(PAYLOAD)
            })
            .collect();
        random.shuffle(&mut requests);
        let outgoing = requests.iter().map(Packet::bytes).collect();

        random.shuffle(&mut requests);
        let mut incoming = Vec::new();
        for requests in requests.chunks(REPLIES_PER_INTRUDER) {
            incoming.push(intruder());
            incoming.extend(requests.iter().map(|request| request.reply().bytes()));
        }

        let folder = tempfile::tempdir()?;
        let side = |port, frames: Vec<Vec<u8>>| -> Result<Side> {
            let capture = folder.path().join(format!("{port}.pcap"));
            write_capture(&capture, &frames)?;
            Ok(Side { port, frames, capture })
        };
        Ok(Traffic { inside: side(1, outgoing)?, outside: side(2, incoming)?, _folder: folder })
    }
}

pub fn intruder() -> Vec<u8> {
    Packet::udp(([203, 0, 113, 1], INTRUDER_PORT), ([10, 64, 0, 0], 22)).payload(PAYLOAD).bytes()
}
