//! The engine beside a hand-written monitor and the literal interpreter, on one property.

use anyhow::{Context, Result};
use clap::ValueEnum;
use ofpp_engine::Prototype;
use ofpp_wire::Limits;

use super::by_hand::ByHand;
use super::episode::Episode;
use super::indexed;
use super::monitor::{Journalled, Sample, sample};
use super::traffic::{Keys, Traffic};
use crate::rounds::Pairs;

const PROPERTY: &str = "reply_lost";
/// The share of hosts that have a live run: 1 - 1/e.
const LIVE_SHARE: f64 = 0.632;

#[derive(clap::Args)]
pub struct Options {
    /// How many live runs to hold
    #[arg(long, value_delimiter = ',', default_value = "1000,8000,100000,1000000,10000000")]
    runs: Vec<u32>,
    /// How hosts are chosen [default: both]
    #[arg(long, value_delimiter = ',')]
    keys: Vec<Keys>,
    /// How many times to measure each side
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The live runs at which to measure the literal interpreter; 0 leaves it out
    #[arg(long, default_value_t = 8000)]
    literal: u32,
}

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let (runs, rounds, packets, literal_runs) = match quick {
        true => (&[1000][..], 1, 10_000, 100),
        false => (&options.runs[..], options.rounds, 4_000_000, options.literal),
    };
    let queries = varanus_lang::check_text(crate::FIREWALL, "firewall", &[])?.queries;
    let query = queries.iter().find(|query| query.name == PROPERTY).context("no such property")?;
    let (tree, episode) = (query.compile(), Episode::of(PROPERTY)?);
    let traffic = |runs: u32, keys| {
        Traffic::new(query, &episode, (f64::from(runs) / LIVE_SHARE).ceil() as u32, keys)
    };
    let engine = |runs, keys| sample(&mut indexed(&tree)?, traffic(runs, keys)?, packets);

    println!("\nThe third firewall property, in nanoseconds a packet\n");
    println!(
        "| Live runs | Keys | By hand | Engine | Ratio | Journal | Longest pause, µs | By hand | Bytes a run | By hand | Matches |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|---|");
    let keys = if options.keys.is_empty() { Keys::value_variants() } else { &options.keys };
    for (&runs, &keys) in runs.iter().flat_map(|runs| keys.iter().map(move |keys| (runs, keys))) {
        let by_hand = || sample(&mut ByHand::default(), traffic(runs, keys)?, packets);
        let pairs = Pairs::measure(rounds, by_hand, || engine(runs, keys))?;
        let (exact, ours) = pairs.first();
        // Runs that have timed out but are not yet collected take memory, and do not count as live.
        let live = exact.statistics.live_runs;
        let bytes = |sample: &Sample| sample.statistics.memory / live.max(1);
        println!(
            "| {live} | {keys:?} | {:.1} | {:.1} | {} | {:.1} | {:.0} | {:.0} | {} | {} | {} |",
            pairs.spread(|by_hand, _| by_hand.nanos_a_packet).median,
            pairs.spread(|_, engine| engine.nanos_a_packet).median,
            pairs.spread(|by_hand, engine| engine.nanos_a_packet / by_hand.nanos_a_packet),
            pairs.spread(|_, engine| engine.journal_nanos_a_packet).median,
            pairs.spread(|_, engine| engine.pause).median,
            pairs.spread(|by_hand, _| by_hand.pause).median,
            bytes(ours),
            bytes(exact),
            ours.statistics.matches,
        );
    }
    if literal_runs == 0 {
        return Ok(());
    }

    // It merges nothing, so each episode in a span is a run.
    let literal = || {
        let mut literal = Journalled::new(Prototype::default(), &tree, Limits::default())?;
        sample(&mut literal, Traffic::new(query, &episode, literal_runs, Keys::Uniform)?, 2000)
    };
    let pairs = Pairs::measure(rounds.min(3), literal, || engine(literal_runs, Keys::Uniform))?;
    println!("\n| Live runs | Literal interpreter | Engine | Ratio |\n|---|---|---|---|");
    println!(
        "| {} | {:.0} | {:.1} | 1/{:.0} |",
        pairs.first().0.statistics.live_runs,
        pairs.spread(|literal, _| literal.nanos_a_packet).median,
        pairs.spread(|_, engine| engine.nanos_a_packet).median,
        pairs.spread(|literal, engine| literal.nanos_a_packet / engine.nanos_a_packet),
    );
    Ok(())
}
