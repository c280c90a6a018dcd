//! The ways to drive a switch.

use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use varanus_sandbox::{Host, MAX_BURST};

use super::firewall::Firewall;
use super::traffic::{Traffic, intruder};
use crate::watcher::add_hosts;

const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Load {
    /// 60-byte frames between network namespaces
    Veth,
    /// One TCP connection between network namespaces
    Tcp,
    /// 60-byte frames made inside the switch, with no I/O
    Generator,
    /// The same on two forwarding threads
    TwoThreads,
}

/// How much to send: `packets` from the generator, and for `duration` over veths.
#[derive(Clone, Copy)]
pub struct Size {
    pub packets: usize,
    pub duration: Duration,
}

pub struct Sample {
    /// In the unit that the load's title gives.
    pub rate: f64,
    /// The forwarding thread's processor time, or NaN where the switch does not report it.
    pub nanos_a_packet: f64,
}

impl Load {
    pub fn title(self) -> &'static str {
        match self {
            Load::Veth => "Small packets over veths, in millions a second",
            Load::Tcp => "Bulk TCP over veths, in gigabits a second",
            Load::Generator => "Small packets with no I/O, in millions a second",
            Load::TwoThreads => "Small packets with no I/O on two threads, in millions a second",
        }
    }

    pub fn measure(self, firewall: &Firewall, traffic: &Traffic, size: Size) -> Result<Sample> {
        let over_veths = |rate| Sample { rate, nanos_a_packet: f64::NAN };
        match self {
            Load::Veth => small_packets(firewall, traffic, size.duration).map(over_veths),
            Load::Tcp => bulk_tcp(firewall, size.duration).map(over_veths),
            Load::Generator => generator(firewall, traffic, size.packets),
            // Longer, since one thread starts a little before the other.
            Load::TwoThreads => generator(firewall, traffic, 2 * size.packets),
        }
    }
}

fn generator(firewall: &Firewall, traffic: &Traffic, packets: usize) -> Result<Sample> {
    let (mut sent, mut wall, mut cpu) = (0.0, Duration::ZERO, Duration::ZERO);
    for side in [&traffic.inside, &traffic.outside] {
        let replays = firewall.generate(side, (packets / 2).div_ceil(side.frames.len()) as u32)?;
        sent += replays.iter().map(|replay| replay.packets as f64).sum::<f64>();
        wall += replays.iter().map(|replay| replay.wall).max().unwrap_or_default();
        cpu += replays.iter().map(|replay| replay.cpu).sum();
    }
    let nanos_a_packet = cpu.as_nanos() as f64 / sent;
    Ok(Sample { rate: sent / wall.as_secs_f64() / 1e6, nanos_a_packet })
}

/// Offers packets as fast as one thread can, and counts those that the switch takes.
fn small_packets(firewall: &Firewall, traffic: &Traffic, duration: Duration) -> Result<f64> {
    let [inside, outside] = add_hosts(&firewall.sandbox)?;
    let side =
        |host: &Host, frames| io::Result::Ok((host.frame_sender()?, <[_]>::iter(frames).cycle()));
    let mut sides =
        [side(&inside, &traffic.inside.frames)?, side(&outside, &traffic.outside.frames)?];

    let (before, start) = (firewall.forwarded()?, Instant::now());
    while start.elapsed() < duration {
        for (sender, frames) in &mut sides {
            for frame in frames.take(MAX_BURST) {
                sender.send(frame)?;
            }
        }
    }
    let seconds = start.elapsed().as_secs_f64();
    let forwarded = firewall.forwarded()? - before;
    Ok(forwarded as f64 / seconds / 1e6)
}

fn bulk_tcp(firewall: &Firewall, duration: Duration) -> Result<f64> {
    let [inside, outside] = add_hosts(&firewall.sandbox)?;
    // The connection itself must raise no alarm; this shows that the queries still would.
    outside.frame_sender()?.send(&intruder())?;

    let listener = outside.listen(443)?;
    let mut client = inside.connect((outside.address(), 443), PATIENCE)?;
    let (mut server, _) = listener.accept()?;
    client.set_write_timeout(Some(PATIENCE))?;
    server.set_read_timeout(Some(PATIENCE))?;

    let start = Instant::now();
    let receiver = thread::spawn(move || io::copy(&mut server, &mut io::sink()));
    while start.elapsed() < duration {
        client.write_all(&[0; 1 << 16])?;
    }
    drop(client);
    let bytes = receiver.join().map_err(|_| anyhow!("the receiving thread panicked"))??;
    Ok(bytes as f64 * 8.0 / start.elapsed().as_secs_f64() / 1e9)
}
