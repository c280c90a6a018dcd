//! The machines on both sides of the firewall.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use example_harness::{BRIDGE, Network};
use varanus_sandbox::{Host, Packet, tcp_flags};

use crate::site::{BLOCKED, INSIDE, OUTSIDE};

/// The one host on the inside.
pub const CLIENT: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
pub const SERVER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
pub const STRANGER: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 1);

const SERVICE: u16 = 80;
/// How long to wait for an answer that is due. Only a failure takes this long.
const LONG_WAIT: Duration = Duration::from_secs(30);
/// How long to wait for one that is not. The properties judge a later one all the same.
const SHORT_WAIT: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
pub enum Protocol {
    Ping,
    /// Only from the client to the server.
    Tcp,
}

pub enum Hosts {
    /// Linux's own network stack. One namespace has all the outside addresses.
    Namespaces { inside: Host, outside: Host },
    /// Built frames, on dummy ports.
    Dummies,
}

impl Hosts {
    pub fn add(network: &mut Network) -> Result<Hosts> {
        if !network.sandbox().can_add_hosts() {
            network.add_ports(BRIDGE, [port_of(CLIENT), port_of(SERVER)])?;
            return Ok(Hosts::Dummies);
        }
        let add = |name, address| -> Result<Host> {
            let prefix = format!("{address}/32");
            let host = network.sandbox().add_host(BRIDGE, name, port_of(address), &prefix)?;
            // The firewall is a bump in the wire, so every address is a neighbour.
            host.run("ip route add default dev eth0")?;
            Ok(host)
        };
        let (inside, outside) = (add("inside", CLIENT)?, add("outside", SERVER)?);
        for address in [STRANGER, BLOCKED] {
            outside.run(&format!("ip address add {address}/32 dev eth0"))?;
        }
        Ok(Hosts::Namespaces { inside, outside })
    }

    pub fn description(&self) -> &'static str {
        match self {
            Hosts::Namespaces { .. } => "(real ICMP and TCP, between hosts in network namespaces)",
            Hosts::Dummies => "(network namespaces are not allowed here: frames on dummy ports)",
        }
    }

    /// Whether `from` gets an answer from `to`. `expected` only chooses how long to wait.
    pub fn attempt(
        &self,
        network: &mut Network,
        protocol: Protocol,
        from: Ipv4Addr,
        to: Ipv4Addr,
        expected: bool,
    ) -> Result<bool> {
        let wait = if expected { LONG_WAIT } else { SHORT_WAIT };
        match (self, protocol) {
            (Hosts::Namespaces { inside, outside }, Protocol::Ping) => {
                ping(if from == CLIENT { inside } else { outside }, from, to, wait)
            }
            (Hosts::Namespaces { inside, outside }, Protocol::Tcp) => talk(inside, outside, wait),
            (Hosts::Dummies, Protocol::Ping) => {
                exchange(network, &Packet::ping(from, to, 1, 1), from, to)
            }
            (Hosts::Dummies, Protocol::Tcp) => {
                let syn = Packet::tcp((from, 40000), (to, SERVICE), tcp_flags::SYN);
                exchange(network, &syn, from, to)
            }
        }
    }
}

fn port_of(address: Ipv4Addr) -> u16 {
    (if address == CLIENT { INSIDE } else { OUTSIDE }).number() as u16
}

fn ping(host: &Host, from: Ipv4Addr, to: Ipv4Addr, wait: Duration) -> Result<bool> {
    let arguments = format!("-n -c 1 -W {} -I {from} {to}", wait.as_secs_f32());
    let output = host.command("ping").args(arguments.split(' ')).output()?;
    match output.status.code() {
        Some(0) => Ok(true),
        Some(1) if output.stderr.is_empty() => Ok(false),
        _ => bail!("`ping {arguments}` failed: {}", String::from_utf8_lossy(&output.stderr)),
    }
}

/// Opens a connection, sends a line each way, and closes it.
fn talk(client: &Host, server: &Host, wait: Duration) -> Result<bool> {
    let listener = server.listen(SERVICE)?;
    let near = match client.connect((server.address(), SERVICE), wait) {
        Err(error) if error.kind() == ErrorKind::TimedOut => return Ok(false),
        connection => connection?,
    };
    let (far, _) = listener.accept()?;
    say(&near, &far, "Is anyone there?\n")?;
    say(&far, &near, "Yes.\n")?;
    Ok(true)
}

fn say(mut speaker: &TcpStream, mut hearer: &TcpStream, line: &str) -> Result<()> {
    speaker.write_all(line.as_bytes())?;
    speaker.shutdown(Shutdown::Write)?;
    let mut heard = String::new();
    hearer.set_read_timeout(Some(LONG_WAIT))?;
    hearer.read_to_string(&mut heard)?;
    ensure!(heard == line, "{line:?} came through as {heard:?}");
    Ok(())
}

/// Does what two hosts would: ARP, then the request, each answered only if it arrives.
fn exchange(network: &mut Network, request: &Packet, from: Ipv4Addr, to: Ipv4Addr) -> Result<bool> {
    let mut crosses = |packet: &Packet, from, to| -> Result<bool> {
        Ok(network.send(port_of(from), packet)? == [(port_of(to), packet.bytes())])
    };
    for packet in [&Packet::arp(from, to), request] {
        if !(crosses(packet, from, to)? && crosses(&packet.reply(), to, from)?) {
            return Ok(false);
        }
    }
    Ok(true)
}
