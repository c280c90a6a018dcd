//! A replay of two captures with pairing, beside the same replay without.

use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::QUICK_PACKETS;
use super::capture::Capture;
use super::program;
use super::scan::timed;
use crate::rounds::Pairs;

pub fn run(quick: bool) -> Result<()> {
    let (varanus, folder) = (program::build_varanus(quick)?, tempfile::tempdir()?);
    let (packets, rounds) = if quick { (QUICK_PACKETS, 1) } else { (2_500_000, 5) };
    let arrivals =
        Capture::write(folder.path().join("in.pcap"), packets, 1000, Duration::from_secs(10))?;
    // Every packet leaves 50 microseconds after it arrived.
    let copies = folder.path().join("out.pcap");
    timed(
        Command::new("editcap")
            .args(["-F", "pcap", "-t", "0.00005"])
            .args([&arrivals.path, &copies]),
        0,
    )?;
    let replay = |option: &str, sightings: usize| {
        let mut command = Command::new(&varanus);
        command.args(["replay", option, "catalogue:syn_unanswered"]);
        let (seconds, matches) = timed(command.args([&arrivals.path, &copies]), 1)?;
        let (found, expected) = (matches.lines().count(), sightings * arrivals.unanswered.len());
        ensure!(found == expected, "with {option} there are {found} matches, and not {expected}");
        Ok(seconds)
    };
    let pairs = Pairs::measure(rounds, || replay("--no-pair", 2), || replay("--pair", 1))?;
    println!("\nReplay of two captures, in seconds\n");
    println!("| Frames | Without pairing | With | Ratio |\n|---|---|---|---|");
    let [without, with] =
        [pairs.spread(|it, _| *it), pairs.spread(|_, it| *it)].map(|it| it.median);
    let ratio = pairs.spread(|without, with| with / without);
    println!("| {} | {without:.3} | {with:.3} | {ratio} |", 2 * arrivals.packets);
    Ok(())
}
