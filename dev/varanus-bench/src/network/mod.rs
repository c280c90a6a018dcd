//! A network-wide query. `traffic` has what simulated switches export for it, `workers` checks that
//! in a cluster, and `alarm` times it on real switches.

mod alarm;
mod traffic;
mod workers;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ofpp_wire::Query;
use traffic::Traffic;
use varanus_network::{Check, Checker, DEFAULT_SKEW, Output, RESOLUTION, Settings};

use crate::rounds::Pairs;

const WAIT: Duration = Duration::from_millis(50);
/// What enters at any edge leaves at one.
const QUERY: &str = "see a: arrival ip | has a.switch, a.inPt = 1, has a.nwSrc, has a.nwDst
    not see b: egress within 50ms | b.outPt = 1, b.fingerprint = a.fingerprint";

pub fn run(quick: bool) -> Result<()> {
    let file =
        varanus_lang::check_text(QUERY, "lost", &[]).map_err(|it| anyhow::anyhow!("{it}"))?;
    let query = Query::from(file.queries[0].compile());
    let (packets, rounds) = if quick { (3000, 1) } else { (2_000_000, 5) };
    let [few, many] = [10, 100].map(|switches| Traffic::new(&query, switches, packets));

    println!("\nWhat leaves a switch:\n");
    println!(
        "| Bytes for an exported event | Bytes for a packet's path | Mirroring its headers at each hop | Nanoseconds a passage |\n|---|---|---|---|"
    );
    let (bytes, packets) = (few.bytes as f64, packets as f64);
    let nanos = few.exporting.as_secs_f64() * 1e9 / few.passages as f64;
    println!(
        "| {:.1} | {:.1} | {:.0} | {nanos:.0} |",
        bytes / few.events as f64,
        bytes / packets,
        few.mirrored as f64 / packets
    );

    println!("\nOne checker, in millions of events a second:\n");
    println!("| Skew | 10 switches | 100 switches | Ratio |\n|---|---|---|---|");
    for (name, skew) in [
        ("none, as in a trace", Duration::ZERO),
        ("one machine's", RESOLUTION),
        ("10 ms", DEFAULT_SKEW),
    ] {
        let pairs =
            Pairs::measure(rounds, || alone(&query, &few, skew), || alone(&query, &many, skew))?;
        print_rates(name, &pairs);
    }

    println!("\nA cluster over loopback, with 10 switches:\n");
    println!("| Skew | One worker | Two workers | Ratio |\n|---|---|---|---|");
    let with = |count| workers::rate(&query, &few, count);
    print_rates("10 ms", &Pairs::measure(rounds, || with(1), || with(2))?);
    alarm::run(query, if quick { 2 } else { 100 })
}

fn print_rates(name: &str, pairs: &Pairs<f64>) {
    let [first, second] =
        [pairs.spread(|it, _| *it), pairs.spread(|_, it| *it)].map(|it| it.median / 1e6);
    println!(
        "| {name} | {first:.1} | {second:.1} | {} |",
        pairs.spread(|first, second| second / first)
    );
}

/// Events a second.
fn alone(query: &Query, traffic: &Traffic, skew: Duration) -> Result<f64> {
    let mut checker = Checker::new(query, Settings { skew, ..Settings::default() })?;
    let (steps, began, mut matches) = (traffic.steps.clone(), Instant::now(), 0);
    for (_, step) in steps {
        checker.handle(step);
        matches += std::iter::from_fn(|| checker.poll())
            .filter(|it| matches!(it, Output::Report(_)))
            .count();
    }
    ensure!(matches == traffic.lost, "{matches} matches for {} lost packets", traffic.lost);
    Ok(traffic.events as f64 / began.elapsed().as_secs_f64())
}
