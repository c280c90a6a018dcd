//! `varanus replay` beside other programs that read the same capture.
//!
//! The property is "a SYN goes unanswered". Each sample is one whole run of a program, with the
//! file in the page cache, and its verdict must be the SYNs that the capture was built to hold.
//!
//! | Module | Holds |
//! |---|---|
//! | `capture` | the packets |
//! | `program` | how each program is asked, and how its verdict is read |
//! | `scan` | `varanus scan` on the same packets |

mod capture;
pub mod pairing;
mod program;
pub mod scan;

use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;

use self::capture::Capture;
use self::program::{Peer, Program};
use crate::rounds::Pairs;

#[derive(clap::Args)]
pub struct Options {
    /// The programs to compare with [default: all]
    #[arg(long, value_delimiter = ',')]
    peer: Vec<Peer>,
    /// How many times to run each program
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
}

/// Each row's peer, packets, and flows waiting at once. The slow peers get shorter captures.
const ROWS: [(Peer, u32, u32); 4] = [
    (Peer::Tcpdump, 5_000_000, 1000),
    (Peer::Tcpdump, 5_000_000, 100_000),
    (Peer::Tshark, 250_000, 1000),
    (Peer::Rtlola, 50_000, 1000),
];
const QUICK_PACKETS: u32 = 10_000;

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let peers = if options.peer.is_empty() { Peer::value_variants() } else { &options.peer };
    let varanus = program::build_varanus(quick)?;
    let folder = tempfile::tempdir()?;
    println!("\nReplay of a capture, in seconds\n");
    println!("| Peer | Packets | Waiting flows | Peer's time | Varanus | Ratio | Matches |");
    println!("|---|---|---|---|---|---|---|");
    for (peer, packets, flows) in ROWS.into_iter().filter(|row| peers.contains(&row.0)) {
        if let Some(advice) = peer.missing() {
            println!("| {peer:?} | not measured: {advice} |");
            continue;
        }
        let (packets, flows, rounds) =
            if quick { (QUICK_PACKETS, flows / 100, 1) } else { (packets, flows, options.rounds) };
        let capture =
            Capture::write(folder.path().join("capture.pcap"), packets, flows, Duration::ZERO)?;
        let (mut theirs, mut ours) =
            (Program::peer(peer, &capture)?, Program::varanus(&varanus, &capture)?);
        let their_time = || theirs.time().with_context(|| format!("{peer:?}"));
        let pairs = Pairs::measure(rounds, their_time, || ours.time())?;
        let ratio = match peer {
            Peer::Tcpdump => format!("{}", pairs.spread(|theirs, ours| ours / theirs)),
            _ => format!("1/{:.0}", pairs.spread(|theirs, ours| theirs / ours)),
        };
        println!(
            "| {peer:?} | {} | {flows} | {:.3} | {:.3} | {ratio} | {} |",
            capture.packets,
            pairs.spread(|theirs, _| *theirs).median,
            pairs.spread(|_, ours| *ours).median,
            capture.unanswered.len(),
        );
    }
    Ok(())
}
