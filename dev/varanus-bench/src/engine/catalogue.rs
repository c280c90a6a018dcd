//! Every property of the catalogue, at each size.

use anyhow::{Context, Result, ensure};
use varanus::catalogue::{self, Entry};

use super::episode::Episode;
use super::indexed;
use super::monitor::sample;
use super::traffic::{Keys, Traffic};

/// A trial with this many hosts shows how many runs each host makes.
const TRIAL_HOSTS: u32 = 2000;

#[derive(clap::Args)]
pub struct Options {
    /// How many live runs to hold
    #[arg(long, value_delimiter = ',', default_value = "1000,1000000,10000000")]
    runs: Vec<u32>,
    /// The properties to measure [default: all]
    #[arg(long, value_delimiter = ',')]
    property: Vec<String>,
}

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let (runs, packets) = if quick { (&[1000][..], 5000) } else { (&options.runs[..], 1_000_000) };
    for name in &options.property {
        ensure!(catalogue::find(name).is_some(), "the catalogue has no property {name}");
    }
    println!("\nThe catalogue, in nanoseconds a packet with uniform / skewed keys\n");
    let sizes: String = runs.iter().map(|runs| format!(" {runs} runs |")).collect();
    println!("| Property |{sizes} Longest pause, µs | Bytes a run |");
    println!("|---|{}---|---|", "---|".repeat(runs.len()));
    let is_wanted = |entry: &Entry| {
        options.property.is_empty() || options.property.iter().any(|name| name == entry.name())
    };
    for entry in catalogue::entries().filter(is_wanted) {
        let row = row(entry, runs, packets).context(entry.name())?;
        println!("| `{}` | {} |", entry.name(), row.join(" | "));
    }
    Ok(())
}

fn row(entry: Entry, sizes: &[u32], packets: usize) -> Result<Vec<String>> {
    let query = &varanus_lang::check_text(entry.source(), entry.name(), &[])?.queries[0];
    let (tree, episode) = (query.compile(), Episode::of(entry.name())?);
    let measure = |hosts, keys, packets| {
        sample(&mut indexed(&tree)?, Traffic::new(query, &episode, hosts, keys)?, packets)
    };
    if episode.span.is_none() {
        let sample = measure(TRIAL_HOSTS, Keys::Uniform, packets)?;
        ensure!(sample.statistics.live_runs == 0, "it keeps runs, so its episode needs a span");
        let mut row = vec![format!("{:.0}", sample.nanos_a_packet)];
        row.resize(sizes.len(), "-".into());
        return Ok([row, vec![format!("{:.0}", sample.pause), "no runs".into()]].concat());
    }

    let (mut row, mut pause, mut bytes) = (Vec::new(), 0f64, 0);
    let trial =
        |keys| anyhow::Ok((keys, measure(TRIAL_HOSTS, keys, 5000)?.statistics.live_runs.max(1)));
    let trials = [trial(Keys::Uniform)?, trial(Keys::Skewed)?];
    for &runs in sizes {
        let mut times = Vec::new();
        for (keys, trial) in trials {
            let hosts = (u64::from(runs) * u64::from(TRIAL_HOSTS)).div_ceil(trial) as u32;
            let sample = measure(hosts, keys, packets)?;
            times.push(format!("{:.0}", sample.nanos_a_packet));
            pause = pause.max(sample.pause);
            if keys == Keys::Uniform {
                bytes = sample.statistics.memory / sample.statistics.live_runs.max(1);
            }
        }
        row.push(times.join(" / "));
    }
    Ok([row, vec![format!("{pause:.0}"), bytes.to_string()]].concat())
}
