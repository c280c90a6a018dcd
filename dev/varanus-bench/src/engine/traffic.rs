//! An endless stream of overlapping episodes, a few of them with a planted fault.
//!
//! Episodes begin at a steady pace, each with a host drawn from a fixed population. There are as
//! many in one span as there are hosts, so about two in three renew a run, one in three makes a new
//! one, and runs expire as fast as they are made.

use std::time::Duration;

use anyhow::{Result, ensure};
use ofpp_wire::{Passage, Time};
use varanus_input::trace::Line;
use varanus_lang::CheckedQuery;
use varanus_oracle::reference;

use super::episode::Episode;
use super::packets::{Packets, Stamp};

/// One episode in this many is planted.
const PLANTED_EVERY: u64 = 1009;
/// Planted episodes have hosts of their own, from this one on.
const FIRST_PLANTED_HOST: u32 = 1 << 27;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Keys {
    /// Every host is as likely
    Uniform,
    /// Half of the episodes go to hosts chosen by Zipf's law
    Skewed,
}

struct Step {
    /// How many episodes begin between its episode's start and it.
    lag: u64,
    sound: Stamp,
    planted: Option<Stamp>,
}

pub struct Traffic {
    steps: Vec<Step>,
    hosts: u32,
    keys: Keys,
    /// Between the starts of two episodes, in nanoseconds.
    spacing: u64,
    /// How long after its start a planted episode matches.
    delay: u64,
    episodes_a_span: u64,
    begun: u64,
}

impl Traffic {
    pub fn new(query: &CheckedQuery, episode: &Episode, hosts: u32, keys: Keys) -> Result<Traffic> {
        let episodes_a_span = u64::from(hosts) * if keys == Keys::Skewed { 2 } else { 1 };
        let span = episode.span.unwrap_or(Duration::from_secs(1));
        let spacing = (span.as_nanos() as u64 / episodes_a_span).max(1);
        let (mut steps, mut planted_trace) = (Vec::new(), Vec::new());
        for (sound, planted) in &episode.steps {
            let lag = sound.time.as_nanos() / spacing;
            let time = Time::from_nanos(lag * spacing);
            planted_trace.extend(planted.clone().map(|it| Line::Passage(Passage { time, ..it })));
            let (sound, planted) = (Stamp::new(sound), planted.as_ref().map(Stamp::new));
            steps.push(Step { lag, sound, planted });
        }
        planted_trace.push(Line::Clock(Time::ZERO + Duration::from_secs(3600)));
        let matches: Vec<_> = reference::run(query, &planted_trace).0.into_keys().collect();
        ensure!(matches.len() == 1, "a planted episode should match once, not at {matches:?}");
        let delay = matches[0].0.as_nanos();
        Ok(Traffic { steps, hosts, keys, spacing, delay, episodes_a_span, begun: 0 })
    }

    /// Whether runs have begun to expire, and every step is under way.
    pub fn is_steady(&self) -> bool {
        // The engine may hold a run for a quarter of its timeout more.
        self.begun > self.episodes_a_span * 5 / 4 + self.steps.last().map_or(0, |step| step.lag)
    }

    pub fn span(&self) -> Duration {
        Duration::from_nanos(self.episodes_a_span * self.spacing)
    }

    /// The time of the last packet so far.
    pub fn now(&self) -> Time {
        Time::from_nanos(self.begun.saturating_sub(1) * self.spacing)
    }

    /// How many matches there are up to [`Traffic::now`].
    pub fn matches(&self) -> u64 {
        let since_first = self.now().as_nanos().checked_sub(self.delay);
        since_first.map_or(0, |nanos| nanos / self.spacing / PLANTED_EVERY + 1)
    }

    /// Replaces the packets with the next ones, of which there will be at least `count`.
    pub fn fill(&mut self, packets: &mut Packets, count: usize) {
        packets.clear();
        while packets.packets.len() < count {
            self.begun += 1;
            for step in &self.steps {
                let Some(episode) = (self.begun - 1).checked_sub(step.lag) else { continue };
                if episode % PLANTED_EVERY != 0 {
                    step.sound.print(self.host(episode), self.now(), packets);
                } else if let Some(planted) = &step.planted {
                    let host = FIRST_PLANTED_HOST + (episode / PLANTED_EVERY) as u32;
                    planted.print(host, self.now(), packets);
                }
            }
        }
    }

    fn host(&self, episode: u64) -> u32 {
        let mut random = fastrand::Rng::with_seed(episode.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        if self.keys == Keys::Skewed && random.bool() {
            f64::from(self.hosts).powf(random.f64()) as u32 - 1
        } else {
            random.u32(..self.hosts)
        }
    }
}
