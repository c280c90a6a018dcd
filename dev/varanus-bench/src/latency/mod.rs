//! How long a new TCP connection takes: the paper's experiment, and then with a million live runs.
//!
//! | Module | Holds |
//! |---|---|
//! | `client` | the connections and their timing |
//! | `contender` | the paper's four switches |
//! | `chart` | its figure |

mod chart;
mod client;
mod contender;

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use varanus_sandbox::Build;

use self::chart::Panel;
use self::client::{Latencies, Pace, measure};
use self::contender::{Contender, Kind};
use crate::forwarding::{Firewall, Setup, Traffic, intruder};
use crate::rounds::Pairs;
use crate::watcher::add_hosts;

#[derive(clap::Args)]
pub struct Options {
    /// Connections a second and timeouts in seconds, as RATE:TIMEOUT
    #[arg(long, value_delimiter = ',', value_parser = rate_and_timeout)]
    #[arg(default_value = "64:1,64:10,128:1,128:10,1280:10,12800:10")]
    settings: Vec<(u32, u64)>,
    /// How many seconds to measure for, once runs have begun to time out
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// How many times to measure the stock switch and the indexed engine; thrice that above 1,280 a second
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Where to draw the distributions
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

fn rate_and_timeout(text: &str) -> Result<(u32, u64)> {
    let (rate, timeout) = text.split_once(':').context("expected RATE:TIMEOUT")?;
    let (rate, timeout) = (rate.parse()?, timeout.parse()?);
    ensure!(rate > 0 && timeout > 0, "both must be above 0");
    Ok((rate, timeout))
}

/// Up to this rate two switches fit on one core, so they can be measured at the same time.
/// Above it, connections end with a reset, so that one switch still fits.
const SHARED_RATE: u32 = 1280;
const QUICK: Pace =
    Pace { rate: 200, warm_up: Duration::ZERO, measured: Duration::from_millis(100) };

/// A client's thread must enter its host, which takes root. A user namespace's will do.
pub fn become_root() -> Result<()> {
    if rustix::process::geteuid().is_root() {
        return Ok(());
    }
    let mut again = Command::new("unshare");
    again.arg("--map-root-user").arg(std::env::current_exe()?).args(std::env::args_os().skip(1));
    again.env("VARANUS_SWITCH", Build::Patched.prefix()?);
    again.env("VARANUS_STOCK_SWITCH", Build::Stock.prefix()?);
    again.env("VARANUS_LAB_SWITCH", contender::lab_switch()?);
    Err(again.exec()).context("cannot run `unshare`")
}

pub fn run(options: &Options, quick: bool) -> Result<()> {
    let (settings, rounds) =
        if quick { (&[(QUICK.rate, 10)][..], 1) } else { (&options.settings[..], options.rounds) };
    println!("\nThe paper's experiment: handshake times in microseconds, as p50 / p99\n");
    println!(
        "| Connections a second | Timeout | Stock | Stock with `learn` | Literal | Its runs | Indexed | Its runs | Ratio to stock, p50 | p99 |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|");
    let mut panels = Vec::new();
    for &(rate, seconds) in settings {
        let timeout = Duration::from_secs(seconds);
        let pace = Pace { rate, warm_up: timeout, measured: Duration::from_secs(options.seconds) };
        let curves = compare(if quick { QUICK } else { pace }, timeout, rounds)?;
        panels.push(Panel { title: format!("{rate} a second, {seconds} s timeout"), curves });
    }
    if let Some(path) = &options.svg {
        chart::draw(path, &panels).with_context(|| format!("cannot write {}", path.display()))?;
        let name = path.file_name().unwrap_or_default().display();
        println!("\n![The distributions of handshake times on the four switches]({name})");
    }

    // It ends before the first of these runs times out.
    let pace = Pace {
        rate: SHARED_RATE,
        warm_up: Duration::from_secs(1),
        measured: Duration::from_secs(5),
    };
    if quick { under_load(QUICK, 1000, 1) } else { under_load(pace, 1_000_000, rounds.max(5)) }
}

struct Sample {
    latencies: Latencies,
    live_runs: u64,
}

fn samples<const N: usize>(kinds: [Kind; N], pace: Pace, timeout: Duration) -> Result<Vec<Sample>> {
    let start = |kind: &Kind| Contender::start(*kind, timeout);
    let switches = kinds.iter().map(start).collect::<Result<Vec<_>>>()?;
    let networks: [_; N] = std::array::from_fn(|at| (&switches[at].sandbox, &switches[at].hosts));
    let finish = |(switch, latencies): (&Contender, Latencies)| {
        Ok(Sample { live_runs: switch.finish(latencies.all_succeeded())?, latencies })
    };
    let finished: Result<_> = switches.iter().zip(measure(networks, pace)?).map(finish).collect();
    finished.with_context(|| format!("{kinds:?} at {} a second", pace.rate))
}

/// Prints one row of the table, and gives a curve for each switch.
fn compare(pace: Pace, timeout: Duration, rounds: u32) -> Result<Vec<(Kind, Latencies)>> {
    let alone = |kind| Ok(samples([kind], pace, timeout)?.remove(0));
    let pairs = if pace.rate <= SHARED_RATE {
        Pairs::together(rounds, |_| {
            let mut both = samples([Kind::Stock, Kind::Indexed], pace, timeout)?;
            Ok((both.remove(0), both.remove(0)))
        })?
    } else {
        // Taking turns, the two meet different noise, so the median needs more rounds.
        Pairs::measure(3 * rounds, || alone(Kind::Stock), || alone(Kind::Indexed))?
    };
    let (learn, literal) = (alone(Kind::Learn)?, alone(Kind::Literal)?);
    ensure!(learn.live_runs > 0, "`learn` learned nothing");
    let once = |sample: &Sample| p50_and_p99(|share| sample.latencies.quantile(share));
    let [stock, indexed, p50, p99] = columns(&pairs);
    println!(
        "| {} | {} s | {stock} | {} | {} | {} | {indexed} | {} | {p50} | {p99} |",
        pace.rate,
        timeout.as_secs(),
        once(&learn),
        once(&literal),
        literal.live_runs,
        pairs.first().1.live_runs,
    );
    let (stock, indexed) = pairs.into_first();
    let kinds = [Kind::Stock, Kind::Learn, Kind::Literal, Kind::Indexed];
    Ok(kinds.into_iter().zip([stock, learn, literal, indexed].map(|it| it.latencies)).collect())
}

/// The firewall set with its tables full, beside the same switch with no query.
fn under_load(pace: Pace, runs: u32, rounds: u32) -> Result<()> {
    let setup = Setup { copies: 1, runs, two_threads: false };
    let traffic = Traffic::new(setup.conversations())?;
    let pairs = Pairs::together(rounds, |_| {
        let start = |copies| -> Result<_> {
            let firewall = Firewall::start(Build::Patched, Setup { copies, ..setup }, &traffic)?;
            let hosts = add_hosts(&firewall.sandbox)?;
            hosts[1].frame_sender()?.send(&intruder())?;
            Ok((firewall, hosts))
        };
        let (idle, loaded) = (start(0)?, start(1)?);
        let networks = [(&idle.0.sandbox, &idle.1), (&loaded.0.sandbox, &loaded.1)];
        let [without, with] = measure(networks, pace)?;
        let live_runs = loaded.0.verdict()?.live_runs;
        Ok((Sample { latencies: without, live_runs: 0 }, Sample { latencies: with, live_runs }))
    })?;
    println!(
        "\n| Live runs | No query | The firewall set | Ratio, p50 | p99 |\n|---|---|---|---|---|"
    );
    println!("| {} | {} |", pairs.first().1.live_runs, columns(&pairs).join(" | "));
    Ok(())
}

/// Each side's times, and their ratios at p50 and p99.
fn columns(pairs: &Pairs<Sample>) -> [String; 4] {
    let ratio = |share| {
        pairs.spread(|theirs, ours| {
            ours.latencies.quantile(share) / theirs.latencies.quantile(share)
        })
    };
    [
        p50_and_p99(|share| pairs.spread(|theirs, _| theirs.latencies.quantile(share)).median),
        p50_and_p99(|share| pairs.spread(|_, ours| ours.latencies.quantile(share)).median),
        ratio(0.5).to_string(),
        ratio(0.99).to_string(),
    ]
}

fn p50_and_p99(quantile: impl Fn(f64) -> f64) -> String {
    let text =
        |micros: f64| if micros.is_finite() { format!("{micros:.0}") } else { "fails".into() };
    [0.5, 0.99].map(quantile).map(text).join(" / ")
}
