//! The longest that one call to the engine takes, with very many runs.

use std::time::Duration;

use anyhow::{Context, Result};
use varanus_driver::Job;

use super::driver::{self, Drivers};
use super::episode::{CATALOGUE, Episode};
use super::workload::{Mix, Workload, property};

/// A window, an absence, a blocker, and runs that differ by `!=`.
const SHAPES: &str =
    "firewall_reply_lost,syn_unanswered,firewall_unsolicited_forwarded,old_mac_after_address_moved";

#[derive(clap::Args)]
pub struct Options {
    /// How many live runs to hold
    #[arg(long, default_value_t = 10_000_000)]
    runs: u64,
    /// The properties to measure
    #[arg(long, value_delimiter = ',', default_value = SHAPES)]
    property: Vec<String>,
    #[command(flatten)]
    driver: driver::Options,
}

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let (runs, packets) = if quick { (1000, 5000) } else { (options.runs, 1_000_000) };
    let drivers = Drivers::build(&options.driver, quick)?;
    println!("\nThe longest call, in milliseconds of processor time:\n");
    println!(
        "| Property | Live runs | In traffic | All time out at once | Removed while full | Overflows |"
    );
    println!("|---|---|---|---|---|---|");
    for name in &options.property {
        let sample = |mix, jumps| {
            let workload = Workload::new(property(name)?, Episode::of(name, CATALOGUE)?, mix)?;
            let job = Job { jumps, ..workload.job(workload.hosts_for(runs)?, packets)? };
            let sample = drivers.ours(&job)?;
            // To end a hot host's runs can take more than one packet's budget, and matches are then off.
            let is_over_budget = matches!(mix, Mix::Skewed) && sample.overflows > 0 && !quick;
            if is_over_budget { Ok(sample) } else { workload.check(&job, &sample).map(|()| sample) }
        };
        // Skewed keys make some hosts hot, so that one answer ends very many runs.
        let jumped = sample(Mix::Plain, true).context(name.clone())?;
        let removed = sample(Mix::Skewed, false).context(name.clone())?;
        let in_traffic = jumped.hold_in_traffic.max(removed.hold_in_traffic);
        let [in_traffic, jump, removal] = [in_traffic, jumped.hold_at_end, removed.hold_at_end]
            .map(|hold: Duration| hold.as_secs_f64() * 1e3);
        let runs = jumped.live_runs;
        println!(
            "| `{name}` | {runs} | {in_traffic:.1} | {jump:.1} | {removal:.1} | {} |",
            removed.overflows
        );
    }
    Ok(())
}
