//! A generated capture of TCP connections, a few of which are never answered.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use varanus_sandbox::Packet;
use varanus_sandbox::tcp_flags::{ACK, SYN};

const START: Duration = Duration::from_secs(1_700_000_000);
const SPACING: Duration = Duration::from_micros(10);
/// A handshake, a request and a response.
const PACKETS_A_CONNECTION: u32 = 5;
/// One connection in this many goes unanswered.
const UNLUCKY: u32 = 997;

pub struct Capture {
    pub path: PathBuf,
    pub packets: u64,
    /// Twice as long as an answer takes.
    pub patience: Duration,
    /// The frame numbers of the SYNs that get no answer.
    pub unanswered: Vec<u64>,
    /// The client ports of the same SYNs.
    pub unanswered_ports: Vec<u64>,
}

impl Capture {
    /// Writes about this many packets, with `flows` SYNs waiting for their answers at any time.
    /// The last packet comes at least `quiet_end` after the others.
    pub fn write(path: PathBuf, packets: u32, flows: u32, quiet_end: Duration) -> Result<Capture> {
        let mut file = PcapWriter::new(BufWriter::with_capacity(1 << 20, File::create(&path)?))?;
        let mut count = 0;
        let mut put = |time: Duration, packet: Packet| {
            let bytes = packet.bytes();
            count += 1;
            file.write_packet(&PcapPacket::new(time, bytes.len() as u32, &bytes)).map(|_| count)
        };
        let connections = packets / PACKETS_A_CONNECTION;
        let time_of = |step: u32| START + SPACING * PACKETS_A_CONNECTION * step;
        let is_answered = |connection: &u32| connection % UNLUCKY != UNLUCKY / 2;
        let (mut unanswered, mut unanswered_ports) = (Vec::new(), Vec::new());
        for step in 0..connections + flows {
            if step < connections {
                let (client, server) = ends(step);
                let frame = put(time_of(step), Packet::tcp(client, server, SYN))?;
                if !is_answered(&step) {
                    unanswered.push(frame);
                    unanswered_ports.push(client.port().into());
                }
            }
            if let Some((client, server)) = step.checked_sub(flows).filter(is_answered).map(ends) {
                let rest = [
                    Packet::tcp(server, client, SYN | ACK),
                    Packet::tcp(client, server, ACK),
                    Packet::tcp(client, server, ACK).payload([0; 64]),
                    Packet::tcp(server, client, ACK).payload([0; 200]),
                ];
                for (packet, place) in rest.into_iter().zip(1..) {
                    put(time_of(step) + SPACING * place, packet)?;
                }
            }
        }
        // One more packet, late enough to decide every deadline.
        let (client, server) = ends(0);
        let packets =
            put(time_of(connections + 4 * flows) + quiet_end, Packet::tcp(client, server, ACK))?;
        file.into_writer().flush()?;
        let patience = time_of(2 * flows) - START;
        Ok(Capture { path, packets, patience, unanswered, unanswered_ports })
    }
}

/// A connection's client and server. No two connections have the same client.
fn ends(connection: u32) -> (SocketAddr, SocketAddr) {
    let client = Ipv4Addr::from(0x0a00_0000 | connection.wrapping_mul(0x9e_3779) & 0xff_ffff);
    let port = 10_000 + (connection % 50_000) as u16;
    ((client, port).into(), ([192, 0, 2, (connection % 200) as u8], 7777).into())
}
