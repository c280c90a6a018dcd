//! A Linux bridge and a router under the kernel source, beside no monitor and `tcpdump -i any`.
//!
//! `load` makes the traffic, and `observer` is whatever watches it.

mod load;
mod observer;

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use rustix::time::{ClockId, clock_gettime};

use crate::spread::Spread;
use load::{Forwarder, Load, Network};
use observer::{Observer, Observing};

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, value_delimiter = ',', default_value = "bridge,router")]
    forwarders: Vec<Forwarder>,
    #[arg(long, value_delimiter = ',', default_value = "small,tcp")]
    loads: Vec<Load>,
    #[arg(long, default_value_t = 9)]
    rounds: usize,
    /// How long each sample lasts
    #[arg(long, default_value = "500ms", value_parser = ofpp_wire::parse_duration)]
    sample: Duration,
}

/// Each figure is for one packet, or one kilobyte of TCP.
#[derive(Clone, Copy, Default)]
struct Sample {
    wall_nanos: f64,
    /// CPU time of the threads that send and receive, within which the kernel forwards.
    forwarding_nanos: f64,
    observer_nanos: f64,
    lost_some: bool,
}

fn cpu_time(clock: ClockId) -> Duration {
    clock_gettime(clock).try_into().unwrap_or_default()
}

fn measure(network: &Network, load: Load, observer: Observer, length: Duration) -> Result<Sample> {
    let observing = Observing::start(observer, &network.site)?;
    let before = cpu_time(ClockId::ProcessCPUTime);
    let run = network.drive(load, length)?;
    let account = observing.finish(&run)?;
    let ours = account.cpu_time_at_end.saturating_sub(before + run.cpu_time);
    let each = |time: Duration| time.as_nanos() as f64 / run.units as f64;
    Ok(Sample {
        wall_nanos: each(run.elapsed),
        forwarding_nanos: each(run.cpu_time),
        observer_nanos: each(account.child_cpu_time.unwrap_or(ours)),
        lost_some: account.lost_some,
    })
}

pub fn run(options: &Options, quick: bool) -> Result<()> {
    if !varanus_lab::may_watch() {
        return Ok(());
    }
    let (rounds, length) = if quick {
        (1, Duration::from_millis(20))
    } else {
        (options.rounds.max(1), options.sample)
    };
    println!(
        "\nThe kernel source with the firewall set. Times are in ns for a packet, or for 1,000 bytes of TCP.\n"
    );
    println!(
        "| Work | Watched by | Time | Rate against none | The same by CPU time | Added to forwarding | Watcher's own | Samples with loss |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    let observers = Observer::value_variants();
    for (&forwarder, &load) in
        options.forwarders.iter().flat_map(|it| options.loads.iter().map(move |load| (it, load)))
    {
        let network = Network::new(forwarder);
        let mut samples = vec![vec![Sample::default(); observers.len()]; rounds];
        for (round, samples) in samples.iter_mut().enumerate() {
            // Each goes first in turn, so that a drift in the machine's speed favours none.
            for index in (0..observers.len()).map(|place| (place + round) % observers.len()) {
                samples[index] = measure(&network, load, observers[index], length)?;
            }
        }
        for (index, observer) in observers.iter().enumerate() {
            let spread = |figure: fn(&Sample, &Sample) -> f64| -> Spread {
                samples.iter().map(|round| figure(&round[0], &round[index])).collect()
            };
            println!(
                "| {forwarder:?}, {load} | {observer} | {:.0} | {} | {} | {:.0} | {:.0} | {} |",
                spread(|_, it| it.wall_nanos).median,
                spread(|none, it| none.wall_nanos / it.wall_nanos),
                spread(|none, it| none.forwarding_nanos / it.forwarding_nanos),
                spread(|none, it| it.forwarding_nanos - none.forwarding_nanos).median,
                spread(|_, it| it.observer_nanos).median,
                samples.iter().filter(|round| round[index].lost_some).count(),
            );
        }
    }
    Ok(())
}
