//! Queries and traffic that a hash lookup does not tame, at one size and at ten times that.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ofpp_engine::{Engine, outline};
use ofpp_wire::{Field, Fields, Limits, MacAddr, Passage, Port, Statistics, Time};
use varanus_driver::monitor::{Journalled, Monitor};
use varanus_driver::packets::Packets;
use varanus_driver::stopwatch::Stopwatch;

use super::packets::push;
use crate::rounds::Pairs;

struct Shape {
    name: &'static str,
    /// `PREFIXES` stands for a set with a tenth as many members as there are packets.
    query: &'static str,
    /// The port and the source of a packet, from its index and how many there are.
    packet: fn(u32, u32) -> (u32, u32),
    /// How many matches so many packets have; `None` where the work cap must cut in.
    matches: fn(u32) -> Option<u32>,
}

/// The cap for a shape that has to scan. It is lower than the default, to keep the run short.
const WORK_CAP: u32 = 200;

const SHAPES: [Shape; 9] = [
    Shape {
        name: "A wait with no equality",
        query: "see a: arrival; see b: arrival | b.nwSrc != a.nwSrc",
        packet: |index, _| (1, index),
        matches: |count| Some(count - 1),
    },
    Shape {
        name: "Four distinct values",
        query: "see a: arrival; see b: arrival | b.nwSrc != a.nwSrc;
                see c: arrival | c.nwSrc != a.nwSrc, c.nwSrc != b.nwSrc;
                see d: arrival | d.nwSrc != a.nwSrc, d.nwSrc != b.nwSrc, d.nwSrc != c.nwSrc",
        packet: |index, _| (1, index),
        matches: |count| Some(count - 3),
    },
    Shape {
        name: "One hot key, positive",
        query: "see a: arrival | a.inPt = 1; see b: arrival within 10 | b.inPt = 2, b.nwSrc = a.nwSrc",
        packet: |index, _| (1 + u32::from(index % 100 == 99), 0),
        matches: |count| Some(count / 100),
    },
    Shape {
        name: "One hot key, negative",
        query: "see a: arrival | a.inPt = 1;
                not see b: arrival within 10 | b.inPt = 2, b.nwSrc = a.nwSrc",
        packet: |index, count| (1 + u32::from(index == count - 11), 0),
        matches: |_| Some(10),
    },
    Shape {
        name: "A blocker with `!=`",
        query: "not see b | b.inPt = 1, b.nwSrc != p.nwSrc until see p: arrival | p.inPt = 2",
        packet: |index, _| (1 + index % 2, index / 2),
        matches: |_| Some(1),
    },
    Shape {
        name: "One packet advances many runs",
        query: "see a: arrival | a.inPt = 1; see b: arrival | b.inPt = 2;
                see c: arrival | c.inPt = 3, c.nwSrc = a.nwSrc",
        packet: |index, count| ((2 + index.cmp(&(count / 2)) as i32) as u32, index % (count / 2)),
        matches: |count| Some(count / 2 - 1),
    },
    Shape {
        name: "Every other packet advances them all",
        query: "see a: arrival | a.inPt = 1; see b: arrival | b.inPt = 2;
                see c: arrival | c.inPt = 3, c.nwSrc = a.nwSrc",
        packet: |index, _| (1 + index % 2, index),
        matches: |_| Some(0),
    },
    Shape {
        name: "The same, with no key to find them by",
        query: "see a: arrival | a.inPt = 1; see b: arrival | b.inPt = 2;
                see c: arrival | c.inPt = 3, (c.nwSrc = a.nwSrc or c.nwDst != a.nwSrc)",
        packet: |index, _| (1 + index % 2, index),
        matches: |_| None,
    },
    Shape {
        name: "A set of prefixes that grows too",
        query: "see a: arrival | a.nwSrc in PREFIXES",
        packet: |index, _| (1, index * 64 + if index % 100 == 0 { 0 } else { 32 }),
        matches: |count| Some(count / 100),
    },
];

pub fn run(quick: bool) -> Result<()> {
    let (count, rounds) = if quick { (1000, 1) } else { (10_000, 5) };
    println!("\nHard shapes, at {count} packets and at ten times that:\n");
    println!(
        "| Shape | ns a packet | At ten times | Ratio | Runs held | At ten times | KiB | At ten times | `explain` warns | Work cap reached |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|");
    for shape in &SHAPES {
        let pairs = Pairs::measure(rounds, || sample(shape, count), || sample(shape, 10 * count));
        let pairs = pairs.context(shape.name)?;
        let (small, large) = pairs.first();
        let word = |yes| if yes { "yes" } else { "no" };
        println!(
            "| {} | {:.0} | {:.0} | {} | {} | {} | {} | {} | {} | {} |",
            shape.name,
            pairs.spread(|small, _| small.nanos_a_packet).median,
            pairs.spread(|_, large| large.nanos_a_packet).median,
            pairs.spread(|small, large| large.nanos_a_packet / small.nanos_a_packet),
            small.held.live_runs,
            large.held.live_runs,
            small.held.memory / 1024,
            large.held.memory / 1024,
            word(large.scans),
            word(large.held.overflows > 0),
        );
    }
    Ok(())
}

struct Sample {
    nanos_a_packet: f64,
    /// The counters after the last packet, before any deadline.
    held: Statistics,
    scans: bool,
}

fn sample(shape: &Shape, count: u32) -> Result<Sample> {
    let prefixes: Vec<String> =
        (0..count / 10).map(|index| format!("{}/28", Ipv4Addr::from_bits(index * 640))).collect();
    let source = shape.query.replace("PREFIXES", &format!("[{}]", prefixes.join(",")));
    let tree = varanus_lang::check_text(&source, "shape", &[])?.queries[0].compile();
    let scans = outline(&tree)?.iter().any(|stage| stage.scans);
    let expected = (shape.matches)(count);
    let limits = Limits::default();
    let limits = if expected.is_some() { limits } else { limits.with_work(WORK_CAP) };

    let mut packets = Packets::default();
    for index in 0..count {
        let (port, source) = (shape.packet)(index, count);
        let arrival = Fields::arrival(Port::new(port))
            .with(Field::DlSrc, MacAddr::BROADCAST)
            .with(Field::DlDst, MacAddr::BROADCAST)
            .with(Field::DlTyp, 0x0800u16)
            .with(Field::NwSrc, Ipv4Addr::from_bits(source))
            .with(Field::NwDst, Ipv4Addr::BROADCAST);
        push(
            &mut packets,
            &Passage { time: Time::from_nanos(index.into()), arrival, egress: Vec::new() },
        );
    }
    // As in a replay: a switch would shed the query that scans, and so hide its cost.
    let mut monitor = Journalled::new(Engine::new(fastrand::u64(..)), &[tree], limits)
        .map_err(anyhow::Error::msg)?;
    let mut stopwatch = Stopwatch::default();
    stopwatch.time(&mut monitor, &packets);
    monitor.take_turn();
    let held = monitor.statistics().remove(0);

    while monitor.tick(Duration::from_secs(60).as_nanos() as u64) {}
    let last = monitor.statistics().remove(0);
    match expected {
        Some(matches) => ensure!(
            (last.matches, last.overflows) == (matches.into(), 0),
            "there should be {matches} matches and no overflow, but there are {last:?}"
        ),
        None => ensure!(scans && last.overflows > 0, "it should be warned of and reach the cap"),
    }
    Ok(Sample { nanos_a_packet: stopwatch.total.as_nanos() as f64 / f64::from(count), held, scans })
}
