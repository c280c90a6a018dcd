//! Forwarding rate of the patched switch, beside stock Open vSwitch.
//!
//! Each sample has a fresh switch to itself. A round takes one sample of each set-up, and a ratio
//! compares samples of the same round.
//!
//! | Module | Holds |
//! |---|---|
//! | `traffic` | the packets |
//! | `firewall` | the switch, its queries, and the check on their matches |
//! | `load` | the ways to drive it |

mod firewall;
mod load;
mod traffic;

use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;
use varanus_sandbox::Build;

pub use self::firewall::{Firewall, Setup};
use self::load::{Load, Size};
pub use self::traffic::{Traffic, intruder};
use crate::rounds::Pairs;

#[derive(clap::Args)]
pub struct Options {
    /// How to drive the switch [default: all]
    #[arg(long, value_delimiter = ',')]
    load: Vec<Load>,
    /// How many times to measure each set-up
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How many copies of the four firewall properties to install
    #[arg(long, value_delimiter = ',', default_value = "0,1,8")]
    copies: Vec<u8>,
    /// How many live runs they hold together
    #[arg(long, value_delimiter = ',', default_value = "1000,1000000")]
    runs: Vec<u32>,
}

const FULL: Size = Size { packets: 4_000_000, duration: Duration::from_secs(2) };
const QUICK: Size = Size { packets: 4_000, duration: Duration::from_millis(50) };
const QUICK_RUNS: [u32; 1] = [1000];

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let (size, rounds, runs) =
        if quick { (QUICK, 1, &QUICK_RUNS[..]) } else { (FULL, options.rounds, &options.runs[..]) };
    let loads = if options.load.is_empty() { Load::value_variants() } else { &options.load };
    let has_two_cores = std::thread::available_parallelism()?.get() >= 2;
    for &load in loads {
        if load == Load::TwoThreads && !has_two_cores {
            println!("\n{}: not measured, since it takes two cores", load.title());
            continue;
        }
        println!("\n{}\n", load.title());
        println!("| Queries | Live runs | Stock | Patched | Ratio | Added ns a packet | Matches |");
        println!("|---|---|---|---|---|---|---|");
        for &copies in &options.copies {
            // With no queries there are no runs, so one size of traffic is enough.
            for &runs in runs.iter().take(if copies == 0 { 1 } else { runs.len() }) {
                let setup = Setup { copies, runs, two_threads: load == Load::TwoThreads };
                compare(load, setup, size, rounds)
                    .with_context(|| format!("{load:?}, {setup:?}"))?;
            }
        }
    }
    Ok(())
}

/// Prints one row of the table.
fn compare(load: Load, setup: Setup, size: Size, rounds: u32) -> Result<()> {
    let traffic = Traffic::new(setup.conversations())?;
    let sample = |build| -> Result<_> {
        let firewall = Firewall::start(build, setup, &traffic)?;
        let sample = load.measure(&firewall, &traffic, size)?;
        Ok((sample, firewall.verdict()?))
    };

    let pairs = Pairs::measure(rounds, || sample(Build::Stock), || sample(Build::Patched))?;
    let added = pairs.spread(|stock, patched| patched.0.nanos_a_packet - stock.0.nanos_a_packet);
    println!(
        "| {} | {:.0} | {:.3} | {:.3} | {} | {} | {:.0} |",
        setup.queries(),
        pairs.spread(|_, (_, verdict)| verdict.live_runs as f64).median,
        pairs.spread(|(stock, _), _| stock.rate).median,
        pairs.spread(|_, (patched, _)| patched.rate).median,
        pairs.spread(|(stock, _), (patched, _)| patched.rate / stock.rate),
        if added.median.is_nan() { "-".into() } else { format!("{added:.0}") },
        pairs.spread(|_, (_, verdict)| verdict.matches as f64).median,
    );
    Ok(())
}
