//! Anything that watches packets, and how it is timed.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ofpp_engine::{Batch, DropCause, Executor, Frame, QueryId};
use ofpp_wire::{Limits, RuleTree, Statistics, Time};
use rustix::time::{ClockId, clock_gettime};
use varanus_sandbox::MAX_BURST;

use super::packets::{Packet, Packets};
use super::traffic::Traffic;

/// Packets made at a time, off the clock. Few enough to stay in the cache, as received ones are.
const STRETCH: usize = 16 * MAX_BURST;

pub trait Monitor {
    /// What the switch's hooks do while the burst is being forwarded.
    fn record(&mut self, _burst: &[Packet], _all: &Packets) {}
    fn handle(&mut self, burst: &[Packet], all: &Packets);
    /// Moves the clock with no packet.
    fn tick(&mut self, now: Time);
    /// The counters once everything up to this instant is decided.
    fn statistics(&mut self, now: Time) -> Statistics;
}

/// One query, fed as the switch feeds it: through a journal.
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
    fn record(&mut self, burst: &[Packet], all: &Packets) {
        for Packet { arrival, bytes, copies } in burst {
            let id = self.journal.arrival(*arrival, Frame::ethernet(&all.bytes[bytes.clone()]));
            for (egress, unsent, bytes) in &all.copies[copies.clone()] {
                let frame = Frame::ethernet(&all.bytes[bytes.clone()]);
                match *unsent {
                    None => self.journal.egress(id, *egress, frame),
                    Some(reason) => {
                        self.journal.unsent(id, *egress, frame, DropCause::new(reason, ""))
                    }
                }
            }
        }
    }

    fn handle(&mut self, _: &[Packet], _: &Packets) {
        self.executor.handle_batch(&self.journal);
        self.journal.clear();
        while self.executor.poll_report().is_some() {}
    }

    fn tick(&mut self, now: Time) {
        self.executor.handle_time(now);
        while self.executor.poll_report().is_some() {}
    }

    fn statistics(&mut self, now: Time) -> Statistics {
        self.tick(now + Duration::from_nanos(1));
        self.executor.statistics(self.query).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Stopwatch {
    pub packets: usize,
    pub total: Duration,
    /// The time to record the bursts, which is not in the total.
    pub journal: Duration,
    /// The longest that one burst took.
    pub pause: Duration,
}

impl Stopwatch {
    pub fn time(&mut self, monitor: &mut impl Monitor, packets: &Packets) {
        let (mut total, mut journal, mut pause) = <(Duration, Duration, Duration)>::default();
        let mut laps = Laps::start();
        for burst in packets.packets.chunks(MAX_BURST) {
            monitor.record(burst, packets);
            journal += laps.lap();
            monitor.handle(burst, packets);
            let taken = laps.lap();
            (total, pause) = (total + taken, pause.max(taken));
        }
        let running = laps.running();
        let share = running.div_duration_f64(total + journal).min(1.0);
        self.packets += packets.packets.len();
        self.total += total.mul_f64(share);
        self.journal += journal.mul_f64(share);
        self.pause = self.pause.max(pause.min(running));
    }
}

/// The wall clock is cheap enough to read for each burst, but also counts the time that other
/// programs took. The thread's own clock, read once for many bursts, bounds it.
struct Laps {
    ran: Duration,
    last: Instant,
}

impl Laps {
    fn start() -> Laps {
        Laps { ran: thread_time(), last: Instant::now() }
    }

    fn lap(&mut self) -> Duration {
        let before = std::mem::replace(&mut self.last, Instant::now());
        self.last - before
    }

    fn running(&self) -> Duration {
        thread_time() - self.ran
    }
}

fn thread_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

pub struct Sample {
    pub nanos_a_packet: f64,
    pub journal_nanos_a_packet: f64,
    /// The longest call as the tables grew, stood full, and emptied in silence, in microseconds.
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
    let emptying = fall_silent(monitor, traffic.now(), traffic.span());
    Ok(Sample {
        nanos_a_packet: steady.total.as_nanos() as f64 / steady.packets as f64,
        journal_nanos_a_packet: steady.journal.as_nanos() as f64 / steady.packets as f64,
        pause: growing.pause.max(steady.pause).max(emptying).as_secs_f64() * 1e6,
        statistics,
    })
}

/// Lets every run expire, waking as often as an idle switch does, and gives the longest step.
fn fall_silent(monitor: &mut impl Monitor, start: Time, span: Duration) -> Duration {
    let sixteen_steps = |first: u64| {
        let mut laps = Laps::start();
        let step = |number| {
            monitor.tick(start + Duration::from_millis(number));
            laps.lap()
        };
        (first..first + 16).map(step).max().unwrap_or_default().min(laps.running())
    };
    (1..span.as_millis() as u64 * 5 / 2).step_by(16).map(sixteen_steps).max().unwrap_or_default()
}
