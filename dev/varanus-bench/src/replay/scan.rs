//! `varanus scan` beside reading the same capture, and beside Wireshark's own summary of it.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::capture::Capture;
use super::{QUICK_PACKETS, program};
use crate::rounds::Pairs;

#[derive(clap::Args)]
pub struct Options {
    /// How many packets tshark gets, at some 40 seconds a million
    #[arg(long, default_value_t = PACKETS)]
    tshark_packets: u32,
    /// How many times to run each program
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
}

const PACKETS: u32 = 5_000_000;
const WAITING_FLOWS: u32 = 1000;
/// Longer than the catalogue waits for an answer to a SYN.
const QUIET_END: Duration = Duration::from_secs(10);

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let (varanus, folder) = (program::build_varanus(quick)?, tempfile::tempdir()?);
    println!("\nScan of a capture, in seconds\n");
    println!("| Peer | Packets | Peer's time | Varanus | Ratio | Unanswered SYNs |");
    println!("|---|---|---|---|---|---|");
    let peers: [(&str, &[&str], u32); 2] = [
        ("tcpdump", &["udp port 9"], PACKETS),
        ("tshark", &["-q", "-z", "expert"], options.tshark_packets),
    ];
    for (peer, words, packets) in peers {
        let (packets, rounds) = if quick { (QUICK_PACKETS, 1) } else { (packets, options.rounds) };
        let path = folder.path().join("capture.pcap");
        let capture = Capture::write(path, packets, WAITING_FLOWS, QUIET_END)?;
        let (mut theirs, mut ours) = (Command::new(peer), Command::new(&varanus));
        theirs.args(["-n", "-r"]).arg(&capture.path).args(words);
        ours.args(["scan", "--json"]).arg(&capture.path);
        let our_time = || {
            let (seconds, findings) = timed(&mut ours, 1)?;
            check(&findings, &capture).map(|()| seconds)
        };
        let pairs = Pairs::measure(rounds, || Ok(timed(&mut theirs, 0)?.0), our_time)?;
        let ratio = match peer {
            "tcpdump" => format!("{}", pairs.spread(|theirs, ours| ours / theirs)),
            _ => format!("1/{:.0}", pairs.spread(|theirs, ours| theirs / ours)),
        };
        println!(
            "| {peer} | {} | {:.3} | {:.3} | {ratio} | {} |",
            capture.packets,
            pairs.spread(|theirs, _| *theirs).median,
            pairs.spread(|_, ours| *ours).median,
            capture.unanswered.len(),
        );
    }
    Ok(())
}

/// The seconds that a program takes, and what it prints.
pub(super) fn timed(command: &mut Command, status: i32) -> Result<(f64, String)> {
    let began = Instant::now();
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    let seconds = began.elapsed().as_secs_f64();
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.code() == Some(status), "{command:?}: {}: {complaint}", output.status);
    Ok((seconds, String::from_utf8(output.stdout)?))
}

/// The findings must count the SYNs that the capture was built to hold, and nothing else.
fn check(findings: &str, capture: &Capture) -> Result<()> {
    let mut count = 0;
    for line in findings.lines() {
        let finding: Value = serde_json::from_str(line)?;
        ensure!(finding["query"] == "syn_unanswered", "the scan found {line}");
        count += finding["count"].as_u64().context("a finding has no count")?;
    }
    let expected = capture.unanswered.len() as u64;
    ensure!(count == expected, "the scan found {count} unanswered SYNs, and not {expected}");
    Ok(())
}
