//! Benchmarks. Each measures both sides of a ratio in turn, and checks that its answer is right.
//!
//! | Module | Holds |
//! |---|---|
//! | `engine` | the engine alone: beside the release and its rivals, and on hard shapes |
//! | `forwarding`, `latency` | the patched switch beside the stock one |
//! | `hostile` | its main loop, under the hardest queries and traffic |
//! | `kernel` | a Linux bridge and router, watched, beside no monitor and tcpdump |
//! | `replay` | `varanus replay` and `scan` beside tcpdump, tshark and RTLola |
//! | `build_time` | what the macro adds to a build |
//! | `page` | the tables in `docs/performance.md` |
//! | `watcher`, `process` | queries on a switch, and what the system knows of it |
//! | `rounds`, `spread` | sides taking turns, and a figure with its range |

mod build_time;
mod engine;
mod forwarding;
mod hostile;
mod kernel;
mod latency;
mod network;
mod page;
mod process;
mod replay;
mod rounds;
mod spread;
mod watcher;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

/// The paper's four properties.
const FIREWALL: &str = include_str!("../../../tests/queries/firewall.sq");

/// Measures Varanus. Build it with --release, and run it on an idle machine.
#[derive(Parser)]
struct Arguments {
    /// Run at a tiny size, which checks the answers but says nothing of speed
    #[arg(long, global = true)]
    quick: bool,
    /// With none, it runs them all
    #[command(subcommand)]
    benchmark: Option<Benchmark>,
}

#[derive(Subcommand)]
enum Benchmark {
    /// The engine on each property of the catalogue, beside the release
    Catalogue(engine::catalogue::Options),
    /// The engine on fifteen properties together, beside the release
    Together(engine::catalogue::Options),
    /// The engine beside hand-written monitors and the literal interpreter, and its memory
    Engine(engine::rivals::Options),
    /// The longest call to the engine, at ten million runs
    Holds(engine::holds::Options),
    /// The engine on queries that a hash lookup does not tame
    Shapes,
    /// Forwarding rate of the patched switch, beside stock Open vSwitch
    Forwarding(forwarding::Options),
    /// Forwarding rate on real traffic with fifteen properties, beside the same switch with none
    Router(forwarding::router::Options),
    /// The longest wait for the switch's main loop under hostile queries, and its memory for a run
    Hostile,
    /// The time that a TCP handshake takes: the paper's experiment
    Latency(latency::Options),
    /// Forwarding rate of a watched Linux bridge and router, beside no monitor and tcpdump
    Kernel(kernel::Options),
    /// Replay of a capture, beside tcpdump, tshark and RTLola
    Replay(replay::Options),
    /// Scan of a capture, beside tcpdump and tshark
    Scan(replay::scan::Options),
    /// Replay of two captures with pairing, beside the same without
    Pairing,
    /// A network-wide query: its exports, its checker on one worker and two, and the time to an alarm
    Network,
    /// What fifty queries add to an incremental build
    BuildTime,
    /// Runs benchmarks as docs/performance.md says, and writes their tables into it
    Page(page::Options),
}

fn main() -> Result<()> {
    let Arguments { quick, benchmark } = Arguments::parse();
    if matches!(benchmark, None | Some(Benchmark::Latency(_))) {
        latency::become_root()?;
    }
    match benchmark {
        Some(benchmark) => run(benchmark, quick),
        None => Arguments::command()
            .get_subcommands()
            .filter_map(|command| Arguments::parse_from(["", command.get_name()]).benchmark)
            .filter(|benchmark| !matches!(benchmark, Benchmark::Page(_)))
            .try_for_each(|benchmark| run(benchmark, quick)),
    }
}

fn run(benchmark: Benchmark, quick: bool) -> Result<()> {
    match benchmark {
        Benchmark::Engine(options) => engine::rivals::run(&options, quick),
        Benchmark::Catalogue(options) => engine::catalogue::each(&options, quick),
        Benchmark::Together(options) => engine::catalogue::together(&options, quick),
        Benchmark::Holds(options) => engine::holds::run(&options, quick),
        Benchmark::Shapes => engine::shapes::run(quick),
        Benchmark::Forwarding(options) => forwarding::run(&options, quick),
        Benchmark::Router(options) => forwarding::router::run(&options, quick),
        Benchmark::Hostile => hostile::run(quick),
        Benchmark::Latency(options) => latency::run(&options, quick),
        Benchmark::Kernel(options) => kernel::run(&options, quick),
        Benchmark::Replay(options) => replay::run(&options, quick),
        Benchmark::Scan(options) => replay::scan::run(&options, quick),
        Benchmark::Pairing => replay::pairing::run(quick),
        Benchmark::Network => network::run(quick),
        Benchmark::BuildTime => build_time::run(quick),
        Benchmark::Page(options) => page::run(&options, quick),
    }
}
