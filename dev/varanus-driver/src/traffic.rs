//! An endless stream of overlapping episodes, a few of them with a planted fault.
//!
//! Time moves in ticks. Each scene begins episodes at a steady pace, and draws for each its kind
//! and its host. Nothing is remembered: all of an episode follows from its number.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::packets::{Packets, Stamp};

/// One episode in this many is planted.
pub const PLANTED_EVERY: u64 = 1009;
/// Planted episodes have hosts of their own, from this one on.
const FIRST_PLANTED_HOST: u32 = 1 << 27;
/// The ports that Linux gives to clients.
const CLIENT_PORTS: Range<u16> = 32768..61000;

/// One thing that a host may do. Each list has an entry for each of the scene's lags, or fewer.
#[derive(Clone, Serialize, Deserialize)]
pub struct Kind {
    /// How often it is drawn, against the scene's other kinds.
    pub weight: usize,
    /// Whether each episode has a host that was never seen before.
    pub new_host: bool,
    /// Its steps on a sound network.
    pub sound: Vec<Option<Stamp>>,
    /// Its steps with a fault.
    pub planted: Vec<Option<Stamp>>,
}

/// A population of hosts, and what they do.
#[derive(Clone, Serialize, Deserialize)]
pub struct Scene {
    /// The ticks from the start of one episode to the next.
    pub every: u64,
    /// For each step, how many episodes begin between its own episode's start and it.
    pub lags: Vec<u64>,
    /// How many hosts there are.
    pub hosts: u32,
    /// Whether half of the episodes go to hosts chosen by Zipf's law.
    pub skewed: bool,
    /// What they do.
    pub kinds: Vec<Kind>,
}

/// Scenes that play at once.
#[derive(Clone, Serialize, Deserialize)]
pub struct Traffic {
    /// The length of a tick, in nanoseconds.
    pub tick: u64,
    /// The ticks until runs expire as fast as they are made.
    pub warm_up: u64,
    /// The scenes.
    pub scenes: Vec<Scene>,
}

/// A place in some traffic.
pub struct Stream<'a> {
    traffic: &'a Traffic,
    /// Each scene's kinds, each as often as its weight says.
    draws: Vec<Vec<&'a Kind>>,
    ticks: u64,
}

impl Traffic {
    /// Its packets from the start.
    pub fn stream(&self) -> Stream<'_> {
        let draws = self.scenes.iter().map(|scene| {
            scene.kinds.iter().flat_map(|kind| std::iter::repeat_n(kind, kind.weight)).collect()
        });
        Stream { traffic: self, draws: draws.collect(), ticks: 0 }
    }
}

impl Stream<'_> {
    /// Whether the warm-up is over.
    pub fn is_steady(&self) -> bool {
        self.ticks > self.traffic.warm_up
    }

    /// The time of the last tick so far.
    pub fn now(&self) -> u64 {
        self.ticks.saturating_sub(1) * self.traffic.tick
    }

    /// Replaces the packets with the next ones, of which there will be at least `count`.
    pub fn fill(&mut self, packets: &mut Packets, count: usize) {
        packets.clear();
        while packets.packets.len() < count {
            let tick = self.ticks;
            self.ticks += 1;
            for (scene, draws) in self.traffic.scenes.iter().zip(&self.draws) {
                if tick.is_multiple_of(scene.every) {
                    scene.play(draws, tick / scene.every, self.now(), packets);
                }
            }
        }
    }
}

impl Scene {
    /// Adds the steps that are due when the episode `latest` begins.
    fn play(&self, draws: &[&Kind], latest: u64, now: u64, packets: &mut Packets) {
        for (step, lag) in self.lags.iter().enumerate() {
            let Some(episode) = latest.checked_sub(*lag) else { continue };
            let mut random = fastrand::Rng::with_seed(episode.wrapping_mul(0x9e37_79b9_7f4a_7c15));
            let kind = draws[random.usize(..draws.len())];
            let is_planted = episode.is_multiple_of(PLANTED_EVERY);
            let steps = if is_planted { &kind.planted } else { &kind.sound };
            let Some(Some(stamp)) = steps.get(step) else { continue };
            let host = if is_planted {
                FIRST_PLANTED_HOST + (episode / PLANTED_EVERY) as u32
            } else if kind.new_host {
                episode as u32 % FIRST_PLANTED_HOST
            } else if self.skewed && random.bool() {
                f64::from(self.hosts).powf(random.f64()) as u32 - 1
            } else {
                random.u32(..self.hosts)
            };
            stamp.print(host, random.u16(CLIENT_PORTS), now, packets);
        }
    }
}
