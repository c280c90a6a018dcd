//! Anything that watches packets, and how it is timed.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ofpp_engine::{Batch, Executor, Frame, QueryId};
use ofpp_wire::{Limits, RuleTree, Statistics, Time};
use varanus_sandbox::MAX_BURST;

use super::packets::{Packet, Packets};
use super::traffic::Traffic;

/// Packets made at a time, off the clock. Few enough to stay in the cache, as received ones are.
const STRETCH: usize = 16 * MAX_BURST;

pub trait Monitor {
    fn handle(&mut self, burst: &[Packet], all: &Packets);
    /// The counters once everything up to this instant is decided.
    fn statistics(&mut self, now: Time) -> Statistics;
}

/// One query, fed as the switch feeds it: through a journal, which is part of its time.
pub struct Journalled<E> {
    executor: E,
    query: QueryId,
    journal: Batch,
}

impl<E: Executor> Journalled<E> {
    pub fn new(mut executor: E, tree: &RuleTree, limits: Limits) -> Result<Journalled<E>> {
        let query = executor.install(tree, limits, Time::ZERO).context("the tree is invalid")?;
        Ok(Journalled { executor, query, journal: Batch::new() })
    }
}

impl<E: Executor> Monitor for Journalled<E> {
    fn handle(&mut self, burst: &[Packet], all: &Packets) {
        for Packet { arrival, bytes, copies } in burst {
            let id = self.journal.arrival(*arrival, Frame::ethernet(&all.bytes[bytes.clone()]));
            for (egress, bytes) in &all.copies[copies.clone()] {
                self.journal.egress(id, *egress, Frame::ethernet(&all.bytes[bytes.clone()]));
            }
        }
        self.executor.handle_batch(&self.journal);
        self.journal.clear();
        while self.executor.poll_report().is_some() {}
    }

    fn statistics(&mut self, now: Time) -> Statistics {
        self.executor.handle_time(now + Duration::from_nanos(1));
        self.executor.statistics(self.query).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Stopwatch {
    pub packets: usize,
    pub total: Duration,
    /// The longest that one burst took.
    pub pause: Duration,
}

impl Stopwatch {
    pub fn time(&mut self, monitor: &mut impl Monitor, packets: &Packets) {
        let mut last = Instant::now();
        for burst in packets.packets.chunks(MAX_BURST) {
            monitor.handle(burst, packets);
            let now = Instant::now();
            let taken = now - std::mem::replace(&mut last, now);
            (self.total, self.pause) = (self.total + taken, self.pause.max(taken));
        }
        self.packets += packets.packets.len();
    }
}

pub struct Sample {
    pub nanos_a_packet: f64,
    /// The longest burst, from the empty table on, in microseconds.
    pub pause: f64,
    pub statistics: Statistics,
}

/// Brings a monitor to its steady state, times it for so many packets, and checks its matches.
pub fn sample(monitor: &mut impl Monitor, mut traffic: Traffic, count: usize) -> Result<Sample> {
    let (mut packets, mut growing, mut steady) = <(Packets, Stopwatch, Stopwatch)>::default();
    while steady.packets < count {
        let stopwatch = if traffic.is_steady() { &mut steady } else { &mut growing };
        traffic.fill(&mut packets, STRETCH);
        stopwatch.time(monitor, &packets);
    }
    let (statistics, expected) = (monitor.statistics(traffic.now()), traffic.matches());
    ensure!(expected > 0, "no planted episode ended, so nothing was checked");
    ensure!(
        (statistics.matches, statistics.overflows) == (expected, 0),
        "there should be {expected} matches and no overflow, but there are {statistics:?}"
    );
    Ok(Sample {
        nanos_a_packet: steady.total.as_nanos() as f64 / steady.packets as f64,
        pause: growing.pause.max(steady.pause).as_secs_f64() * 1e6,
        statistics,
    })
}
