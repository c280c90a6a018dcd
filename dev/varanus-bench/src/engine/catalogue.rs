//! The properties of the catalogue beside the release: each alone, and fifteen together.

use anyhow::{Context, Result, ensure};
use ofpp_wire::RuleTree;
use varanus_driver::{Job, Sample, Subject};

use super::driver::{self, Drivers};
use super::episode::{CATALOGUE, Episode};
use super::network::{Network, PROPERTIES};
use super::workload::{Mix, Workload, property, property_with, saved, size_for};
use crate::rounds::Pairs;
use crate::spread::Spread;

#[derive(clap::Args)]
pub struct Options {
    /// How many live runs to hold
    #[arg(long, value_delimiter = ',', default_value = "1000,1000000")]
    runs: Vec<u64>,
    /// The properties to measure [default: all, or the fifteen]
    #[arg(long, value_delimiter = ',')]
    property: Vec<String>,
    /// How many times to measure each side [default: 3, but 1 for each property at large sizes]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    #[command(flatten)]
    driver: driver::Options,
}

/// From this many runs on, the warm-up takes most of a sample's time.
const LARGE: u64 = 100_000;

impl Options {
    /// The sizes, and how many packets to time.
    fn sizes(&self, quick: bool) -> (&[u64], usize) {
        if quick { (&[1000], 5000) } else { (&self.runs, 500_000) }
    }

    fn names(&self, default: impl IntoIterator<Item = &'static str>) -> Vec<&str> {
        match &self.property[..] {
            [] => default.into_iter().collect(),
            chosen => chosen.iter().map(String::as_str).collect(),
        }
    }
}

/// The same job, with the release's own form of each property that now needs more than it has.
fn for_the_release(job: &Job) -> Result<Job> {
    let stored: toml::Table =
        include_str!("../../../../tests/release/stored/catalogue.toml").parse()?;
    let cases = stored["case"].as_array().context("the stored catalogue has no cases")?;
    let mut job = job.clone();
    if let Subject::Engine(trees) = &mut job.subject {
        for saved in trees {
            let tree = RuleTree::from_json(saved)?;
            let case = cases.iter().find(|case| case["name"].as_str() == Some(tree.name()));
            if let Some(then) = case.and_then(|case| case["saved"].as_str())
                && tree.need().version > 1
            {
                *saved = then.into();
            }
        }
    }
    Ok(job)
}

/// The release's samples, if it has any, and this tree's.
struct Comparison(Pairs<Option<Sample>>);

impl Comparison {
    fn measure(drivers: &Drivers, job: &Job, rounds: u32) -> Result<Comparison> {
        let released = for_the_release(job)?;
        let pairs =
            Pairs::measure(rounds, || drivers.release(&released), || drivers.ours(job).map(Some))?;
        if let (Some(release), Some(ours)) = pairs.first() {
            ensure!(release.matches == ours.matches, "{ours:?}, but the release has {release:?}");
        }
        Ok(Comparison(pairs))
    }

    fn ours(&self) -> &Sample {
        self.0.first().1.as_ref().expect("this tree is always measured")
    }

    /// Of the release's time and ours. The first may be NaN.
    fn spread(&self, figure: impl Fn(f64, f64) -> f64) -> Spread {
        let time =
            |sample: &Option<Sample>| sample.as_ref().map_or(f64::NAN, |it| it.nanos_a_packet);
        self.0.spread(|release, ours| figure(time(release), time(ours)))
    }

    /// The release's time, ours, and their ratio.
    fn medians(&self) -> [f64; 3] {
        let figures: [fn(f64, f64) -> f64; 3] =
            [|release, _| release, |_, ours| ours, |release, ours| ours / release];
        figures.map(|figure| self.spread(figure).median)
    }
}

fn cell(figure: f64, digits: usize) -> String {
    if figure.is_nan() { "-".into() } else { format!("{figure:.digits$}") }
}

fn cells([release, ours, ratio]: [f64; 3]) -> String {
    format!(" {} | {} | {} |", cell(release, 0), cell(ours, 0), cell(ratio, 2))
}

pub fn each(options: &Options, quick: bool) -> Result<()> {
    let (sizes, packets) = options.sizes(quick);
    let drivers = Drivers::with_release(&options.driver, quick)?;
    let (mut stateful, mut stateless) = (Vec::new(), Vec::new());
    for name in options.names(
        varanus::catalogue::entries().filter(|it| !it.is_network_wide()).map(|entry| entry.name()),
    ) {
        let episode = Episode::of(name, CATALOGUE)?;
        let workload = Workload::new(property_with(name, &episode.settings)?, episode, Mix::Real);
        let workload = workload.context(name.to_owned())?;
        if workload.keeps_runs() { &mut stateful } else { &mut stateless }.push((name, workload));
    }
    let measure = |name: &str, workload: &Workload, runs: u64| {
        let attempt = || {
            let job = workload.job(workload.hosts_for(runs)?, packets)?;
            let rounds = options.rounds.unwrap_or(if quick || runs >= LARGE { 1 } else { 3 });
            let comparison = Comparison::measure(&drivers, &job, rounds)?;
            workload.check(&job, comparison.ours()).map(|()| comparison)
        };
        attempt().with_context(|| format!("{name} at {runs} runs"))
    };

    println!("\nEach property that keeps runs, in nanoseconds a packet:\n");
    let titles = sizes.iter().map(|runs| format!(" Release, {runs} runs | Now | Ratio |"));
    println!("| Property |{} Bytes a run |", titles.collect::<String>());
    println!("|---|{}---|", "---|".repeat(3 * sizes.len()));
    let mut columns = vec![Vec::new(); sizes.len()];
    for (name, workload) in &stateful {
        let (mut row, mut bytes) = (String::new(), 0);
        for (&runs, column) in sizes.iter().zip(&mut columns) {
            let comparison = measure(name, workload, runs)?;
            row += &cells(*column.push_mut(comparison.medians()));
            bytes = comparison.ours().memory / comparison.ours().live_runs.max(1);
        }
        println!("| `{name}` |{row} {bytes} |");
    }
    let summary = |title: &str, pick: fn(Spread) -> f64| {
        let row = columns.iter().map(|column| {
            cells([0, 1, 2].map(|place| {
                pick(column.iter().map(|row| row[place]).filter(|it| !it.is_nan()).collect())
            }))
        });
        println!("| **{title}** |{} |", row.collect::<String>());
    };
    summary("Median", |spread| spread.median);
    summary("Highest", |spread| spread.most);

    if !stateless.is_empty() {
        println!(
            "\nThose that keep none:\n\n| Property | Release | Now | Ratio |\n|---|---|---|---|"
        );
    }
    for (name, workload) in &stateless {
        println!("| `{name}` |{}", cells(measure(name, workload, 0)?.medians()));
    }
    Ok(())
}

pub fn together(options: &Options, quick: bool) -> Result<()> {
    let (sizes, packets) = options.sizes(quick);
    let drivers = Drivers::with_release(&options.driver, quick)?;
    let names = options.names(PROPERTIES);
    let trees: Vec<String> =
        names.iter().map(|name| saved(&property(name)?)).collect::<Result<_>>()?;
    let network = Network::faulty()?;
    let job = |episodes, packets| {
        let subject = Subject::Engine(trees.clone());
        Job { subject, traffic: network.traffic(episodes), packets, jumps: false }
    };

    println!("\n{} properties together on real traffic, in nanoseconds a packet:\n", names.len());
    println!("| Live runs | Release | Now | Ratio | Of which the journal | Matches |");
    println!("|---|---|---|---|---|---|");
    for &runs in sizes {
        // Enough packets for several planted episodes.
        let job = job(size_for(runs, |episodes| Ok(job(episodes, 1)))?, packets.max(30_000));
        let rounds = options.rounds.unwrap_or(if quick { 1 } else { 3 });
        let comparison = Comparison::measure(&drivers, &job, rounds)?;
        let (ours, [release, now, _]) = (comparison.ours(), comparison.medians());
        let matches: u64 = ours.matches.iter().sum();
        ensure!(ours.overflows == 0, "there should be no overflow, but there are {ours:?}");
        ensure!(matches > 0 || !options.property.is_empty(), "no planted fault was found");
        let ratio = comparison.spread(|release, ours| ours / release);
        println!(
            "| {} | {} | {now:.0} | {} | {:.0} | {matches} |",
            ours.live_runs,
            cell(release, 0),
            if release.is_nan() { "-".into() } else { ratio.to_string() },
            ours.journal_nanos_a_packet,
        );
    }
    Ok(())
}
