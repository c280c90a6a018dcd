//! One measurement: a monitor grows to its steady state, is timed there, and empties.

use std::fs;
use std::time::Duration;

use ofpp_engine::{Engine, Prototype};
use ofpp_wire::{Limits, RuleTree};
use serde::{Deserialize, Serialize};

use crate::by_hand::{Absence, ByHand, Distinct, Until, Window};
use crate::monitor::{Journalled, Monitor};
use crate::packets::Packets;
use crate::stopwatch::{BURST, Stopwatch, processor_time};
use crate::traffic::Traffic;

/// Packets made at a time, off the clock. Few enough to stay in the cache, as received ones are.
const STRETCH: usize = 16 * BURST;
/// Longer than any property's timeouts, in nanoseconds.
const DAY: u64 = 86_400_000_000_000;

/// Which monitor.
#[derive(Clone, Serialize, Deserialize)]
pub enum Subject {
    /// The engine, with these saved trees.
    Engine(Vec<String>),
    /// The paper's interpreter, with these.
    Literal(Vec<String>),
    /// The hand-written monitor for the query of this name.
    ByHand(String),
}

/// What to measure.
#[derive(Clone, Serialize, Deserialize)]
pub struct Job {
    /// The monitor.
    pub subject: Subject,
    /// What it is shown.
    pub traffic: Traffic,
    /// How many packets to time, after the warm-up.
    pub packets: usize,
    /// Whether the clock then jumps past every deadline, before the queries are removed.
    pub jumps: bool,
}

/// What a job found. Times are the thread's processor time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    /// In the steady state, with the journal.
    pub nanos_a_packet: f64,
    /// The journal's part of that.
    pub journal_nanos_a_packet: f64,
    /// The longest call while there was traffic.
    pub hold_in_traffic: Duration,
    /// The longest call after it, as the clock jumped or the queries were removed.
    pub hold_at_end: Duration,
    /// The simulated time of the last packet, in nanoseconds. The rest is as it stood then.
    pub end: u64,
    /// For each query.
    pub matches: Vec<u64>,
    /// Of all the queries together.
    pub overflows: u64,
    /// Of all the queries together.
    pub live_runs: u64,
    /// The bytes that the monitor counts.
    pub memory: u64,
    /// The bytes by which the process grew.
    pub resident: u64,
}

impl Job {
    /// Measures it, or says why the monitor refused a query.
    pub fn run(&self) -> Result<Sample, String> {
        let parse = |trees: &[String]| -> Result<Vec<RuleTree>, String> {
            trees
                .iter()
                .map(|json| RuleTree::from_json(json).map_err(|it| it.to_string()))
                .collect()
        };
        Ok(match &self.subject {
            Subject::Engine(trees) => {
                self.sample(Journalled::new(engine(), &parse(trees)?, uncapped())?)
            }
            Subject::Literal(trees) => {
                self.sample(Journalled::new(Prototype::default(), &parse(trees)?, uncapped())?)
            }
            Subject::ByHand(name) => match name.as_str() {
                "window" => self.sample(ByHand::<Window>::default()),
                "absence" => self.sample(ByHand::<Absence>::default()),
                "blocker" => self.sample(ByHand::<Until>::default()),
                "distinct_count" => self.sample(ByHand::<Distinct>::default()),
                _ => return Err(format!("nothing is written by hand for {name}")),
            },
        })
    }

    fn sample(&self, mut monitor: impl Monitor) -> Sample {
        let (mut packets, mut growing, mut steady) = <(Packets, Stopwatch, Stopwatch)>::default();
        let (mut stream, resident_before) = (self.traffic.stream(), resident());
        while steady.packets < self.packets {
            let stopwatch = if stream.is_steady() { &mut steady } else { &mut growing };
            stream.fill(&mut packets, STRETCH);
            stopwatch.time(&mut monitor, &packets);
        }
        let end = stream.now();
        // A deadline passes after the packets of its own instant.
        let mut hold_at_end = settle(&mut monitor, end + 1);
        let (statistics, resident) = (monitor.statistics(), resident());

        let later = if self.jumps { end + DAY } else { end + 1 };
        hold_at_end = hold_at_end.max(settle(&mut monitor, later));
        hold_at_end = hold_at_end.max(processor_time(|| monitor.remove_all()).1);
        hold_at_end = hold_at_end.max(settle(&mut monitor, later));

        let a_packet = |time: Duration| time.as_nanos() as f64 / steady.packets as f64;
        Sample {
            nanos_a_packet: a_packet(steady.total),
            journal_nanos_a_packet: a_packet(steady.journal),
            hold_in_traffic: growing.hold.max(steady.hold),
            hold_at_end,
            end,
            matches: statistics.iter().map(|query| query.matches).collect(),
            overflows: statistics.iter().map(|query| query.overflows).sum(),
            live_runs: statistics.iter().map(|query| query.live_runs).sum(),
            memory: statistics.iter().map(|query| query.memory).sum(),
            resident: resident.saturating_sub(resident_before),
        }
    }
}

/// As the switch makes it.
pub fn engine() -> Engine {
    #[cfg(feature = "release")]
    return Engine::new(fastrand::u64(..));
    #[cfg(not(feature = "release"))]
    Engine::with_options(
        fastrand::u64(..),
        ofpp_engine::Options { live: true, ..Default::default() },
    )
}

/// The largest sizes pass the default caps.
fn uncapped() -> Limits {
    let limits = Limits::default().with_runs(u32::MAX);
    #[cfg(not(feature = "release"))]
    let limits = limits.with_bytes(u64::MAX);
    limits
}

/// Moves the clock, calls until no work is left, and gives the longest call.
fn settle(monitor: &mut impl Monitor, now: u64) -> Duration {
    let mut longest = Duration::ZERO;
    loop {
        let (is_unfinished, taken) = processor_time(|| monitor.tick(now));
        longest = longest.max(taken);
        if !is_unfinished {
            return longest;
        }
    }
}

fn resident() -> u64 {
    let statm = fs::read_to_string("/proc/self/statm").expect("Linux has this file");
    let pages = statm.split(' ').nth(1).and_then(|pages| pages.parse::<u64>().ok());
    pages.expect("its second number is the resident pages") * rustix::param::page_size() as u64
}
