//! Traffic that keeps one query busy, with planted faults that it must find.
//!
//! The query's own episodes begin at a steady pace, each with a host drawn from a fixed population.
//! There are as many in one span as there are hosts, so about two in three renew a run, one in
//! three makes a new one, and runs expire as fast as they are made.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ofpp_wire::Time;
use varanus_driver::traffic::{PLANTED_EVERY, Scene, Traffic};
use varanus_driver::{Job, Sample, Subject};
use varanus_lang::CheckedQuery;

use super::episode::Episode;
use super::network::Network;

/// A trial of this size shows how many runs a size makes.
const TRIAL: u64 = 2000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mix {
    /// The query's episodes, as they are written.
    Plain,
    /// The same, but half of them go to hosts chosen by Zipf's law.
    Skewed,
    /// The query's episodes routed, and a third of them over IPv6, where that leaves their matches
    /// as they are. About as many packets again are those of `network.toml`.
    Real,
}

pub struct Workload {
    query: CheckedQuery,
    episode: Episode,
    /// The forms that the episode takes, each with its weight.
    forms: Vec<(Episode, usize)>,
    network: Option<Network>,
    skewed: bool,
}

pub fn saved(query: &CheckedQuery) -> Result<String> {
    Ok(serde_json::to_string(&query.compile())?)
}

pub fn property(name: &str) -> Result<CheckedQuery> {
    property_with(name, &[])
}

pub fn property_with(name: &str, settings: &[(String, String)]) -> Result<CheckedQuery> {
    let entry = varanus::catalogue::find(name);
    let entry = entry.with_context(|| format!("the catalogue has no property {name}"))?;
    Ok(varanus_lang::check_text(entry.source(), name, settings)?.queries.remove(0))
}

/// The size at which a job holds so many runs.
pub fn size_for(runs: u64, job: impl Fn(u64) -> Result<Job>) -> Result<u64> {
    let trial = job(TRIAL)?.run().map_err(anyhow::Error::msg)?;
    Ok((runs * TRIAL).div_ceil(trial.live_runs.max(1)))
}

impl Workload {
    pub fn new(query: CheckedQuery, episode: Episode, mix: Mix) -> Result<Workload> {
        let matches = episode.matches(&query);
        ensure!(
            matches[0].is_empty() && matches[1].len() == 1,
            "a sound episode should not match and a planted one once, but they do at {matches:?}"
        );
        let mut forms = vec![(episode.clone(), 2)];
        if mix == Mix::Real {
            let is_alike = |form: &Episode| form.matches(&query) == matches;
            forms[0].0 = Some(episode.routed()).filter(is_alike).unwrap_or(episode.clone());
            forms.extend(Some(forms[0].0.over_ipv6()).filter(is_alike).map(|form| (form, 1)));
        }
        let network =
            if mix == Mix::Real && !episode.alone { Network::sound_for(&query)? } else { None };
        Ok(Workload { query, episode, forms, network, skewed: mix == Mix::Skewed })
    }

    pub fn keeps_runs(&self) -> bool {
        self.episode.span.is_some()
    }

    /// How many hosts make so many runs.
    pub fn hosts_for(&self, runs: u64) -> Result<u64> {
        if self.keeps_runs() { size_for(runs, |hosts| self.job(hosts, 1)) } else { Ok(TRIAL) }
    }

    /// For the engine, timed over so many packets.
    pub fn job(&self, hosts: u64, packets: usize) -> Result<Job> {
        let episodes = hosts * if self.skewed { 2 } else { 1 };
        let span = self.episode.span.unwrap_or(Duration::from_secs(1));
        let tick = (span.as_nanos() as u64 / episodes).max(1);
        let lags: Vec<u64> =
            self.episode.sound.iter().map(|step| step.time.as_nanos() / tick).collect();
        // The release may hold a run for a quarter of its timeout more.
        let warm_up = episodes * 5 / 4 + lags.last().unwrap_or(&0);
        let background = self.network.as_ref().map(|network| {
            let every = (network.packets_an_episode / lags.len() as f64).round().max(1.0) as u64;
            network.scene(episodes.div_ceil(every), every, tick)
        });
        let kinds = self.forms.iter().map(|(form, weight)| form.kind(*weight)).collect();
        let own = Scene { every: 1, lags, hosts: hosts as u32, skewed: self.skewed, kinds };
        let traffic =
            Traffic { tick, warm_up, scenes: [own].into_iter().chain(background).collect() };
        let subject = Subject::Engine(vec![saved(&self.query)?]);
        Ok(Job { subject, traffic, packets, jumps: false })
    }

    /// Checks that it found the planted faults, and nothing else.
    pub fn check(&self, job: &Job, sample: &Sample) -> Result<()> {
        let tick = job.traffic.tick;
        let on_ticks = self.episode.changed(|step| {
            step.time = Time::from_nanos(step.time.as_nanos() / tick * tick);
        });
        let [_, planted] = on_ticks.matches(&self.query);
        let delay = planted.first().context("at this size a planted episode does not match")?;
        let since_first = sample.end.checked_sub(delay.as_nanos());
        let expected = since_first.context("no planted episode ended")? / tick / PLANTED_EVERY + 1;
        ensure!(
            (&sample.matches[..], sample.overflows) == (&[expected][..], 0),
            "there should be {expected} matches and no overflow, but there are {sample:?}"
        );
        ensure!(
            self.keeps_runs() || sample.live_runs == 0,
            "it keeps runs, so its episode needs a span"
        );
        Ok(())
    }
}
