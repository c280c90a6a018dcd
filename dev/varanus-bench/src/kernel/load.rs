//! The traffic: small packets both ways between many addresses, or one TCP connection.

use std::fmt;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use rustix::time::ClockId;
use varanus_lab::Site;
use varanus_sandbox::Packet;

use super::cpu_time;

const PAIRS: u16 = 1000;
/// With its headers, the smallest Ethernet frame.
const PAYLOAD: [u8; 18] = [0; 18];

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Forwarder {
    Bridge,
    Router,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Load {
    Small,
    Tcp,
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Load::Small => "60 bytes",
            Load::Tcp => "TCP",
        })
    }
}

pub struct Run {
    /// Packets, or thousands of bytes.
    pub units: u64,
    /// Every packet, if their number is known.
    pub packets: Option<u64>,
    /// Those from the blocked address.
    pub planted: u64,
    pub elapsed: Duration,
    pub cpu_time: Duration,
}

pub struct Network {
    pub site: Site,
    forwarder: Forwarder,
    /// For each pair of addresses, a reply and its request.
    exchanges: Vec<(Vec<u8>, Vec<u8>)>,
}

/// What some work gives, and the CPU time that it takes on this thread.
fn timed<T>(work: impl FnOnce() -> io::Result<T>) -> io::Result<(T, Duration)> {
    let before = cpu_time(ClockId::ThreadCPUTime);
    Ok((work()?, cpu_time(ClockId::ThreadCPUTime) - before))
}

impl Network {
    pub fn new(forwarder: Forwarder) -> Network {
        let site = if forwarder == Forwarder::Bridge { Site::bridge(2) } else { Site::router(2) };
        for (host, other) in [(1, 2), (2, 1)] {
            if forwarder == Forwarder::Router {
                site.configure(host);
                site.net.sh(&format!("ip route add 10.{host}.0.0/16 via 10.0.{host}.2"));
            } else {
                site.host(host).net.sh(&format!(
                    "ip address add 10.0.{host}.2/16 dev eth0
                     ip neighbour add 10.0.{other}.2 lladdr 02:00:0a:00:0{other}:02 dev eth0"
                ));
            }
        }
        // IPv6 would announce its addresses in the middle of a sample.
        site.net.sh("sysctl -qw net.ipv6.conf.all.disable_ipv6=1");
        for host in [1, 2] {
            site.host(host).net.sh("sysctl -qw net.ipv6.conf.all.disable_ipv6=1");
        }
        let mut network = Network { site, forwarder, exchanges: Vec::new() };
        let exchange = |pair: u16| {
            let [high, low] = pair.to_be_bytes();
            let request = Packet::udp(([10, 1, high, low], 4000), ([10, 2, high, low], 5000));
            (network.frame(2, request.reply()), network.frame(1, request))
        };
        network.exchanges = (0..PAIRS).map(exchange).collect();
        network
    }

    fn frame(&self, host: u8, packet: Packet) -> Vec<u8> {
        let next = if self.forwarder == Forwarder::Router {
            Site::port_mac(host)
        } else {
            Site::host_mac(3 - host)
        };
        packet.macs(Site::host_mac(host), next).payload(PAYLOAD).bytes()
    }

    pub fn drive(&self, load: Load, length: Duration) -> Result<Run> {
        let planted = self.frame(1, Packet::udp(([192, 0, 2, 1], 4000), ([10, 2, 0, 0], 5000)));
        self.site.host(1).wire.send(&planted);
        match load {
            Load::Small => self.send_small(length, &planted),
            Load::Tcp => self.stream(length),
        }
    }

    fn send_small(&self, length: Duration, planted: &[u8]) -> Result<Run> {
        let (inside, outside) = (&self.site.host(1).wire, &self.site.host(2).wire);
        let (start, mut turns) = (Instant::now(), 0);
        let ((), cpu_time) = timed(|| {
            while start.elapsed() < length {
                for (reply, request) in &self.exchanges {
                    inside.send(request);
                    outside.send(reply);
                }
                inside.send(planted);
                turns += 1;
            }
            Ok(())
        })?;
        let units = turns * (2 * u64::from(PAIRS) + 1);
        Ok(Run {
            units,
            packets: Some(units + 1),
            planted: turns + 1,
            elapsed: start.elapsed(),
            cpu_time,
        })
    }

    fn stream(&self, length: Duration) -> Result<Run> {
        let listener = self.site.host(2).net.enter(|| TcpListener::bind("10.0.2.2:0"))?;
        let address = listener.local_addr()?;
        let mut client = self.site.host(1).net.enter(|| TcpStream::connect(address))?;
        let (mut server, _) = listener.accept()?;
        let receiver = std::thread::spawn(move || {
            let mut buffer = vec![0; 1 << 17];
            let reads = std::iter::repeat_with(|| server.read(&mut buffer));
            timed(|| reads.take_while(|read| !matches!(read, Ok(0))).sum::<io::Result<usize>>())
        });
        let (start, block) = (Instant::now(), vec![0; 1 << 17]);
        let ((), sending) = timed(|| {
            while start.elapsed() < length {
                client.write_all(&block)?;
            }
            client.shutdown(Shutdown::Write)
        })?;
        let (bytes, receiving) =
            receiver.join().map_err(|_| anyhow!("the receiver panicked"))??;
        let (units, elapsed) = (bytes as u64 / 1000, start.elapsed());
        Ok(Run { units, packets: None, planted: 1, elapsed, cpu_time: sending + receiving })
    }
}
