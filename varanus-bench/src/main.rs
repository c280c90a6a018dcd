//! Benchmarks. Each measures both sides of a ratio in turn, and checks that its answer is right.
//!
//! | Module | Holds |
//! |---|---|
//! | `forwarding` | the patched switch beside the stock one |
//! | `replay` | `varanus replay` beside tcpdump, tshark and RTLola |
//! | `spread` | a figure with its range over the rounds |

mod forwarding;
mod replay;
mod spread;

use clap::{Parser, Subcommand};

/// Measures Varanus. Build it with --release, and run it on an idle machine.
#[derive(Parser)]
struct Arguments {
    /// Run at a tiny size, which checks the answers but says nothing of speed
    #[arg(long, global = true)]
    quick: bool,
    #[command(subcommand)]
    benchmark: Benchmark,
}

#[derive(Subcommand)]
enum Benchmark {
    /// Forwarding rate of the patched switch, beside stock Open vSwitch
    Forwarding(forwarding::Options),
    /// Replay of a capture, beside tcpdump, tshark and RTLola
    Replay(replay::Options),
}

fn main() -> anyhow::Result<()> {
    let Arguments { quick, benchmark } = Arguments::parse();
    match benchmark {
        Benchmark::Forwarding(options) => forwarding::run(&options, quick),
        Benchmark::Replay(options) => replay::run(&options, quick),
    }
}
