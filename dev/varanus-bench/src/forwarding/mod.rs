//! Forwarding rate of the patched switch, beside stock Open vSwitch.
//!
//! Both switches run throughout, and take short samples in turn while the other is paused. So the two
//! sides of a ratio are less than a second apart, and a drift in the machine's speed cancels out.
//!
//! | Module | Holds |
//! |---|---|
//! | `traffic` | the packets |
//! | `firewall` | the switch, its queries, and the check on their matches |
//! | `load` | the ways to drive it |
//! | `router` | another benchmark: real traffic and many properties |

mod firewall;
mod load;
pub mod router;
mod traffic;

use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;
use varanus_sandbox::Build;

pub use self::firewall::{Firewall, Setup};
use self::load::{Load, Size};
pub use self::traffic::{Traffic, intruder};
use crate::process::Process;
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
    #[arg(long, value_delimiter = ',', default_value = "0,1")]
    copies: Vec<u8>,
    /// How many live runs they hold together
    #[arg(long, value_delimiter = ',', default_value = "1000,1000000")]
    runs: Vec<u32>,
}

const FULL: Size = Size { packets: 2_000_000, duration: Duration::from_millis(200) };
const QUICK: Size = Size { packets: 4_000, duration: Duration::from_millis(50) };
const QUICK_RUNS: [u32; 1] = [1000];

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let (size, rounds, runs) =
        if quick { (QUICK, 1, &QUICK_RUNS[..]) } else { (FULL, options.rounds, &options.runs[..]) };
    let loads = if options.load.is_empty() { Load::value_variants() } else { &options.load };
    let has_two_cores = std::thread::available_parallelism()?.get() >= 2;
    println!("\nThe firewall set, beside stock Open vSwitch:\n");
    println!(
        "| Load | Queries | Live runs | Stock | Patched | Ratio of rates | By processor time | Added ns a packet | Matches |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    for &load in loads {
        if load == Load::TwoThreads && !has_two_cores {
            eprintln!("{load:?} is not measured, since it takes two cores");
            continue;
        }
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
    let start = |build| Firewall::start(build, setup, &traffic);
    let (stock, patched) = (start(Build::Stock)?, start(Build::Patched)?);
    let processes = (Process::of(&stock.sandbox)?, Process::of(&patched.sandbox)?);
    let mut samplers = (load.start(&stock, &traffic, size)?, load.start(&patched, &traffic, size)?);
    let pairs = Pairs::measure(
        rounds * load.samples_a_round(),
        || processes.1.paused(&mut samplers.0),
        || processes.0.paused(&mut samplers.1),
    )?;
    let verdict = patched.verdict()?;
    println!(
        "| {} | {} | {} | {:.3} | {:.3} | {} | {} | {:.0} | {} |",
        load.title(),
        setup.queries(),
        verdict.live_runs,
        pairs.spread(|stock, _| stock.rate).median,
        pairs.spread(|_, patched| patched.rate).median,
        pairs.spread(|stock, patched| patched.rate / stock.rate),
        pairs.spread(|stock, patched| stock.nanos_a_packet / patched.nanos_a_packet),
        pairs.spread(|stock, patched| patched.nanos_a_packet - stock.nanos_a_packet).median,
        verdict.matches,
    );
    Ok(())
}
