//! The ways to drive a switch.

use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use varanus_sandbox::{Host, MAX_BURST};

use super::firewall::Firewall;
use super::traffic::{Traffic, intruder};
use crate::process::Process;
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

/// How much a sample sends: `packets` from the generator, and for `duration` over veths.
#[derive(Clone, Copy)]
pub struct Size {
    pub packets: usize,
    pub duration: Duration,
}

pub struct Sample {
    /// In the unit that the load's title gives.
    pub rate: f64,
    /// The processor time of the threads that forward.
    pub nanos_a_packet: f64,
}

/// Takes the next sample of one switch.
pub type Sampler<'a> = Box<dyn FnMut() -> Result<Sample> + 'a>;

impl Load {
    pub fn title(self) -> &'static str {
        match self {
            Load::Veth => "Veths, Mpps",
            Load::Tcp => "Bulk TCP, Gbit/s",
            Load::Generator => "No I/O, Mpps",
            Load::TwoThreads => "No I/O, two threads, Mpps",
        }
    }

    /// Samples over veths are shorter and less steady, so there are more of them.
    pub fn samples_a_round(self) -> u32 {
        if matches!(self, Load::Veth | Load::Tcp) { 3 } else { 1 }
    }

    pub fn start<'a>(
        self,
        firewall: &'a Firewall,
        traffic: &'a Traffic,
        size: Size,
    ) -> Result<Sampler<'a>> {
        match self {
            Load::Veth => small_packets(firewall, traffic, size.duration),
            Load::Tcp => bulk_tcp(firewall, size.duration),
            Load::Generator | Load::TwoThreads => {
                Ok(Box::new(move || generator(firewall, traffic, size.packets)))
            }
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

/// Times some sending over veths, which the main thread forwards. `send` gives its rate from the
/// number of packets that the switch took.
fn over_veths<R: FnOnce(f64) -> f64>(
    firewall: &Firewall,
    send: impl FnOnce() -> Result<R>,
) -> Result<Sample> {
    let process = Process::of(&firewall.sandbox)?;
    let (before, started) = (firewall.forwarded()?, process.main_time()?);
    let rate = send()?;
    let cpu = process.main_time()? - started;
    let packets = (firewall.forwarded()? - before) as f64;
    Ok(Sample { rate: rate(packets), nanos_a_packet: cpu.as_nanos() as f64 / packets })
}

/// Offers packets as fast as one thread can, and counts those that the switch takes.
fn small_packets<'a>(
    firewall: &'a Firewall,
    traffic: &'a Traffic,
    duration: Duration,
) -> Result<Sampler<'a>> {
    let [inside, outside] = add_hosts(&firewall.sandbox)?;
    let side = |host: Host, frames| {
        io::Result::Ok((host.frame_sender()?, <[_]>::iter(frames).cycle(), host))
    };
    let mut sides =
        [side(inside, &traffic.inside.frames)?, side(outside, &traffic.outside.frames)?];
    Ok(Box::new(move || {
        over_veths(firewall, || {
            let start = Instant::now();
            while start.elapsed() < duration {
                for (sender, frames, _) in &mut sides {
                    for frame in frames.take(MAX_BURST) {
                        sender.send(frame)?;
                    }
                }
            }
            let seconds = start.elapsed().as_secs_f64();
            Ok(move |packets| packets / seconds / 1e6)
        })
    }))
}

fn bulk_tcp(firewall: &Firewall, duration: Duration) -> Result<Sampler<'_>> {
    let [inside, outside] = add_hosts(&firewall.sandbox)?;
    // The connections themselves must raise no alarm; this shows that the queries still would.
    outside.frame_sender()?.send(&intruder())?;
    let listener = outside.listen(443)?;
    Ok(Box::new(move || {
        let mut client = inside.connect((outside.address(), 443), PATIENCE)?;
        let (mut server, _) = listener.accept()?;
        client.set_write_timeout(Some(PATIENCE))?;
        server.set_read_timeout(Some(PATIENCE))?;
        over_veths(firewall, || {
            let start = Instant::now();
            let receiver = thread::spawn(move || io::copy(&mut server, &mut io::sink()));
            while start.elapsed() < duration {
                client.write_all(&[0; 1 << 16])?;
            }
            drop(client);
            let bytes = receiver.join().map_err(|_| anyhow!("the receiving thread panicked"))??;
            let rate = bytes as f64 * 8.0 / start.elapsed().as_secs_f64() / 1e9;
            Ok(move |_| rate)
        })
    }))
}
