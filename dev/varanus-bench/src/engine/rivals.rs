//! The engine beside hand-written monitors and the literal interpreter, and its memory for a run.

use anyhow::{Context, Result, ensure};
use varanus_driver::{Job, Sample, Subject};
use varanus_lang::CheckedQuery;

use super::driver::{self, Drivers};
use super::episode::Episode;
use super::workload::{Mix, Workload, saved, size_for};
use crate::rounds::Pairs;

#[derive(clap::Args)]
pub struct Options {
    /// How many live runs to hold
    #[arg(long, value_delimiter = ',', default_value = "1000,1000000")]
    runs: Vec<u64>,
    /// The queries of rivals.sq to measure [default: all, and then memory and the literal interpreter]
    #[arg(long, value_delimiter = ',')]
    query: Vec<String>,
    /// How many times to measure each side
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    #[command(flatten)]
    driver: driver::Options,
}

fn queries() -> Result<Vec<CheckedQuery>> {
    Ok(varanus_lang::check_text(include_str!("rivals.sq"), "rivals", &[])?.queries)
}

fn query(name: &str) -> Result<CheckedQuery> {
    let query = queries()?.into_iter().find(|query| query.name == name);
    query.with_context(|| format!("rivals.sq has no query {name}"))
}

struct Bench {
    drivers: Drivers,
    rounds: u32,
    packets: usize,
}

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let (sizes, rounds, packets) = if quick {
        (&[1000][..], 1, 10_000)
    } else {
        (&options.runs[..], options.rounds, 2_000_000)
    };
    let bench = Bench { drivers: Drivers::build(&options.driver, quick)?, rounds, packets };
    let all = queries()?.into_iter().map(|query| query.name).collect();

    println!("\nBeside hand-written monitors on real traffic, in nanoseconds a packet:\n");
    println!("| Query | Live runs | By hand | Engine | Ratio | Without the journal | Matches |");
    println!("|---|---|---|---|---|---|---|");
    for name in if options.query.is_empty() { &all } else { &options.query } {
        for &runs in sizes {
            bench.speed(name, runs).with_context(|| format!("{name} at {runs} runs"))?;
        }
    }
    if !options.query.is_empty() {
        return Ok(());
    }

    println!("\nBytes for each run that is inside its window, over IPv4:\n");
    println!("| Run | Live runs | Counted | Resident | By hand, resident |\n|---|---|---|---|---|");
    let largest = sizes.iter().copied().max().unwrap_or(1);
    bench.memory("Two addresses", "window", largest)?;
    bench.memory("A pending absence", "absence", largest)?;
    bench.literal(if quick { 100 } else { 8000 })
}

impl Bench {
    /// The hand-written monitor's samples and the engine's. The former counts runs exactly.
    fn compare(&self, name: &str, mix: Mix, runs: u64, rounds: u32) -> Result<Pairs<Sample>> {
        let workload = Workload::new(query(name)?, episode(name)?, mix)?;
        let by_hand = |job| Job { subject: Subject::ByHand(name.into()), ..job };
        let hosts = size_for(runs, |hosts| workload.job(hosts, 1).map(by_hand))?;
        let job = workload.job(hosts, self.packets)?;
        let rival = by_hand(job.clone());
        let pairs =
            Pairs::measure(rounds, || self.drivers.ours(&rival), || self.drivers.ours(&job))?;
        let (rival, ours) = pairs.first();
        ensure!(rival.matches == ours.matches, "{ours:?}, but by hand there are {rival:?}");
        workload.check(&job, ours).map(|()| pairs)
    }

    fn speed(&self, name: &str, runs: u64) -> Result<()> {
        let pairs = self.compare(name, Mix::Real, runs, self.rounds)?;
        let unjournalled = |sample: &Sample| sample.nanos_a_packet - sample.journal_nanos_a_packet;
        println!(
            "| `{name}` | {} | {:.1} | {:.1} | {} | {:.2} | {} |",
            pairs.first().0.live_runs,
            pairs.spread(|by_hand, _| by_hand.nanos_a_packet).median,
            pairs.spread(|_, engine| engine.nanos_a_packet).median,
            pairs.spread(|by_hand, engine| engine.nanos_a_packet / by_hand.nanos_a_packet),
            pairs.spread(|by_hand, engine| unjournalled(engine) / unjournalled(by_hand)).median,
            pairs.first().1.matches[0],
        );
        Ok(())
    }

    fn memory(&self, title: &str, name: &str, runs: u64) -> Result<()> {
        let (by_hand, ours) = self.compare(name, Mix::Plain, runs, 1)?.into_first();
        let live = by_hand.live_runs;
        let [counted, resident, rival] =
            [ours.memory, ours.resident, by_hand.resident].map(|bytes| bytes / live.max(1));
        println!("| {title} | {live} | {counted} | {resident} | {rival} |");
        Ok(())
    }

    fn literal(&self, runs: u64) -> Result<()> {
        let workload = Workload::new(query("window")?, episode("window")?, Mix::Plain)?;
        let job = workload.job(workload.hosts_for(runs)?, self.packets)?;
        // It merges nothing, so each episode in a span is a run.
        let subject = Subject::Literal(vec![saved(&query("window")?)?]);
        let literal = Job { subject, ..workload.job(runs, 1000)? };
        let sample = |job| {
            let sample = self.drivers.ours(job)?;
            workload.check(job, &sample).map(|()| sample)
        };
        let (literal, ours) = (sample(&literal)?, sample(&job)?);
        println!("\nBeside the paper's interpreter, on `window`:\n");
        println!("| Live runs | Literal interpreter | Engine | Ratio |\n|---|---|---|---|");
        let (theirs, ours) = (literal.nanos_a_packet, ours.nanos_a_packet);
        println!("| {} | {theirs:.0} | {ours:.1} | 1/{:.0} |", literal.live_runs, theirs / ours);
        Ok(())
    }
}

fn episode(name: &str) -> Result<Episode> {
    Episode::of(name, include_str!("rivals.toml"))
}
