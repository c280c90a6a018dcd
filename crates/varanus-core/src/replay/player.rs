//! The matching half of a replay: an engine for each switch, fed chunk by chunk, and their findings
//! in order of time.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ofpp_engine::Options;
use ofpp_wire::{Query, SwitchName, Time};
use varanus_network::{Check, DEFAULT_SKEW, Step};

use super::inputs::Demands;
use super::network::Network;
use super::site::{Entry, Finding, Site};
use super::summary::Totals;
use super::{Account, Chunk, Loader, Summary};

/// What makes findings: a site or a checker, by its place.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finder {
    Site(usize),
    Checker(usize),
}

/// Runs queries over chunks.
pub struct Player {
    queries: Vec<Entry>,
    options: Options,
    skew: Option<Duration>,
    sites: Vec<Site>,
    places: BTreeMap<Option<SwitchName>, usize>,
    /// The switches that have captures: when each began if it has, and whether more may come.
    captured: BTreeMap<SwitchName, (Option<Time>, bool)>,
    /// From the first chunk on.
    network: Option<Network>,
    /// The input's first timestamp, once that is known.
    start: Option<Time>,
    /// No site has a finding to come from before this time.
    horizon: Time,
    /// The next finding of each finder that has one, by its time and packet, and the other finders.
    heads: BTreeMap<(Time, Option<u64>, Finder), (usize, Finding)>,
    unasked: BTreeSet<Finder>,
    unexplained_drops: u64,
    account: Account,
}

impl Player {
    /// With `sightings`, each match says which packet satisfied each positive observation.
    pub fn new(queries: Vec<Query>, sightings: bool) -> Result<Player, String> {
        let options = Options { counting: true, sightings, ..Options::default() };
        let entry = |query: Query| {
            let name = query.name().escape_debug();
            let stages =
                query.tree().stages().map_err(|cause| format!("query `{name}`: {cause}"))?;
            let (is_network_wide, observes_egress) =
                (stages.is_network_wide(), stages.observes_egress());
            let entry = Entry { query, stages, is_network_wide, observes_egress };
            if is_network_wide {
                entry.prepare(None, options)?;
            }
            Ok(entry)
        };
        Ok(Player {
            queries: queries.into_iter().map(entry).collect::<Result<_, String>>()?,
            options,
            skew: None,
            sites: Vec::new(),
            places: BTreeMap::new(),
            captured: BTreeMap::new(),
            network: None,
            start: None,
            horizon: Time::ZERO,
            heads: BTreeMap::new(),
            unasked: BTreeSet::new(),
            unexplained_drops: 0,
            account: Account::default(),
        })
    }

    /// Bounds how far the switches' clocks differ. Fails once a chunk has been played.
    pub fn set_skew(&mut self, skew: Duration) -> Result<(), String> {
        self.skew = Some(skew);
        self.network
            .as_ref()
            .map_or(Ok(()), |_| Err("the skew must be set before any input".into()))
    }

    /// Lets a trace's lines leave out their egresses even if a query observes those. The caller
    /// then disregards such queries, unless [`Account::shows_forwarding`].
    pub fn tolerate_missing_egress(&mut self) {
        self.queries.iter_mut().for_each(|entry| entry.observes_egress = false);
    }

    /// The loader that makes this player's chunks.
    pub fn loader(&self) -> Loader {
        let demands = |it: &Entry| {
            let demands = Demands { egress: it.observes_egress, ..Demands::of(&it.stages) };
            (it.query.name().escape_debug().to_string(), demands)
        };
        Loader::new(self.queries.iter().map(demands).collect())
    }

    /// Plays a chunk, and leaves it empty for reuse.
    pub fn play(&mut self, chunk: &mut Chunk) -> Result<(), String> {
        chunk.account.iter().for_each(|account| self.account.clone_from(account));
        self.unexplained_drops += std::mem::take(&mut chunk.unexplained_drops);
        let has_clocks = chunk.switches.values().filter(|it| it.has_more.is_some()).count() > 1;
        let skew = self.skew.unwrap_or(if has_clocks { DEFAULT_SKEW } else { Duration::ZERO });
        let mut network = self.network.take().unwrap_or_else(|| Network::new(&self.queries, skew));
        let played = self
            .play_captures(chunk, &mut network)
            .and_then(|()| self.play_trace(chunk, &mut network));
        self.advance(&mut network);
        self.network = Some(network);
        played
    }

    /// Plays the switches that have clocks of their own.
    fn play_captures(&mut self, chunk: &mut Chunk, network: &mut Network) -> Result<(), String> {
        for (&name, part) in &mut chunk.switches {
            let Some(has_more) = part.has_more.take() else { continue };
            let began = self.captured.get(&name).and_then(|it| it.0).or(part.span.map(|it| it.0));
            self.captured.insert(name, (began, has_more));
            if let Some(span) = part.span.take() {
                let place = self.place_of(Some(name), span.0)?;
                self.sites[place].play(part, span, &self.queries);
                network.collect(&mut self.sites[place]);
            }
            if !has_more {
                // A capture does not say when it was stopped.
                let last = self.places.get(&Some(name)).map(|&place| &self.sites[place]);
                let from = last.map_or(Time::ZERO, |site| site.now + Duration::from_nanos(1));
                network.miss(Some(name), from, Time::MAX);
            }
        }
        Ok(())
    }

    /// Plays the switches that share the chunk's clock. One has no name if its input gives none.
    fn play_trace(&mut self, chunk: &mut Chunk, network: &mut Network) -> Result<(), String> {
        let Some(span) = chunk.span.take() else { return Ok(()) };
        let start = self.start.unwrap_or(span.0);
        for &name in chunk.switches.keys() {
            self.place_of(Some(name), start)?;
        }
        if self.sites.is_empty() || !chunk.batch.is_empty() || !chunk.events.is_empty() {
            self.place_of(None, start)?;
        }
        for site in &mut self.sites {
            site.play(chunk.of(site.name), span, &self.queries);
            network.collect(site);
        }
        if self.start.replace(start).is_none() {
            network.tell_all(&Step::Start(start));
        }
        Ok(())
    }

    fn place_of(&mut self, name: Option<SwitchName>, start: Time) -> Result<usize, String> {
        if let Some(&place) = self.places.get(&name) {
            return Ok(place);
        }
        // It stood only for the clock, until the input said what its switches are.
        if self.sites.pop_if(|it| it.name.is_none() && it.is_unused()).is_some() {
            self.places.remove(&None);
        }
        self.sites.push(Site::new(name, &self.queries, self.options, start)?);
        self.places.insert(name, self.sites.len() - 1);
        Ok(self.sites.len() - 1)
    }

    /// Moves on to where the switch that is furthest behind has come.
    fn advance(&mut self, network: &mut Network) {
        let now =
            |name: &SwitchName| self.places.get(&Some(*name)).map(|&place| self.sites[place].now);
        let unfinished = self.captured.iter().filter(|(_, (_, has_more))| *has_more);
        let slowest = unfinished.map(|(name, _)| now(name)).min();
        let Some(watermark) = slowest.unwrap_or_else(|| self.last_time()) else { return };
        let beginnings =
            self.captured.iter().filter_map(|(&name, &(began, _))| Some((name, began?)));
        if let (None, Some(start)) = (self.start, beginnings.clone().map(|it| it.1).min()) {
            self.start = Some(start);
            network.tell_all(&Step::Start(start));
            for (name, began) in beginnings.filter(|it| it.1 > start) {
                network.miss(Some(name), start, began);
            }
        }
        network.tell_all(&Step::Watermark(watermark));
        self.horizon = network.horizon().min(if slowest.is_some() { watermark } else { Time::MAX });
        self.ask_all(network.checkers.len());
    }

    fn last_time(&self) -> Option<Time> {
        self.sites.iter().map(|site| site.now).max()
    }

    fn ask_all(&mut self, checkers: usize) {
        self.unasked = (0..self.sites.len())
            .map(Finder::Site)
            .chain((0..checkers).map(Finder::Checker))
            .collect();
        self.heads.keys().for_each(|(.., finder)| _ = self.unasked.remove(finder));
    }

    /// Ends the input: deadlines at its last instant pass.
    pub fn finish(&mut self) {
        self.sites.iter_mut().for_each(|site| site.engine.finish());
        if let (Some(end), Some(network)) = (self.last_time(), &mut self.network) {
            network.tell_all(&Step::End(end));
        }
        self.horizon = Time::MAX;
        self.ask_all(self.network.as_ref().map_or(0, |network| network.checkers.len()));
    }

    /// The next finding in time order, with its query's index.
    pub fn poll(&mut self) -> Option<(usize, Finding)> {
        while let Some(finder) = self.unasked.pop_first() {
            let found = match (finder, &mut self.network) {
                (Finder::Site(place), _) => self.sites[place].poll(&self.queries),
                (Finder::Checker(place), network) => {
                    network.as_mut()?.poll(place, &self.queries, &self.sites)
                }
            };
            let Some(found) = found else { continue };
            let (time, packet) = match &found.1 {
                Finding::Match(found) => (found.time(), found.packet()),
                Finding::Overflow(overflow) => (overflow.time, None),
                Finding::PortMissing(_, time, _) | Finding::PortPresent(_, time, _) => {
                    (*time, None)
                }
            };
            self.heads.insert((time, packet, finder), found);
        }
        let first = self.heads.first_entry().filter(|first| first.key().0 <= self.horizon)?;
        self.unasked.insert(first.key().2);
        Some(first.remove())
    }

    /// What the input has been like, as far as it has been read.
    pub fn account(&self) -> &Account {
        &self.account
    }

    /// Packets played so far.
    pub fn packets(&self) -> u64 {
        self.sites.iter().map(|site| site.engine.packets()).sum()
    }

    /// A summary for each query.
    pub fn summaries(&self) -> Vec<Summary> {
        let malformed = self.sites.iter().map(|site| site.engine.malformed()).sum();
        let totals = Totals {
            packets: self.packets(),
            malformed,
            unexplained_drops: self.unexplained_drops,
        };
        let summary = |(index, entry): (usize, &Entry)| {
            let checkers =
                self.network.iter().flat_map(|it| &it.checkers).filter(|it| it.0 == index);
            let counters = checkers.filter_map(|(_, it)| Some((it.statistics(), it.coverage()?)));
            let counters =
                counters.chain(self.sites.iter().filter_map(|site| site.counters(index)));
            let mut ports = super::names::used(&entry.stages);
            ports.retain(|port| !self.sites.iter().any(|site| site.names[index].was_borne(port)));
            let mut switches = entry.stages.switches();
            switches.retain(|&name| !self.places.contains_key(&Some(name)));
            Summary::new(entry, totals, counters.collect(), ports, switches)
        };
        self.queries.iter().enumerate().map(summary).collect()
    }
}
