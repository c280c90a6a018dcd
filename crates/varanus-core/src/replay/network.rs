//! The checkers of a replay's network-wide queries.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use ofpp_engine::{Options, Report};
use ofpp_wire::{Match, SwitchName, Time};
use varanus_network::{Check, Checker, Output, Settings, Step};

use super::site::{Entry, Finding, Site};

pub(super) struct Network {
    /// Each with its query's index.
    pub checkers: Vec<(usize, Checker)>,
}

impl Network {
    pub fn new(queries: &[Entry], skew: Duration) -> Network {
        let options = Options { counting: true, ..Options::default() };
        let settings = Settings { skew, options, seed: RandomState::new().hash_one(()) };
        let wide = queries.iter().enumerate().filter(|(_, it)| it.is_network_wide);
        let checker =
            |it: &Entry| Checker::new(&it.query, settings).expect("its export was prepared");
        Network { checkers: wide.map(|(index, it)| (index, checker(it))).collect() }
    }

    pub fn tell_all(&mut self, step: &Step) {
        self.checkers.iter_mut().for_each(|(_, checker)| checker.handle(step.clone()));
    }

    /// Says that nothing is known of a switch between two times.
    pub fn miss(&mut self, switch: Option<SwitchName>, from: Time, until: Time) {
        for (_, checker) in &mut self.checkers {
            if checker.split().marks_on(switch) & checker.split().refuters != 0 {
                checker.handle(Step::Gap(from, until));
            }
        }
    }

    /// Takes all that a switch has exported.
    pub fn collect(&mut self, site: &mut Site) {
        while let Some((query, parcel)) = site.poll_parcel() {
            let Some((_, checker)) = self.checkers.iter_mut().find(|it| it.0 == query) else {
                continue;
            };
            let since = parcel.since;
            let gap = parcel.lost_until.map(|until| Step::Gap(since, until));
            let ports = parcel.ports.map(|ports| Step::Ports(site.name, since, ports));
            let records = Some(parcel.records).filter(|it| !it.is_empty());
            let records = records.map(|records| Step::Records(site.name, since, records));
            gap.into_iter().chain(ports).chain(records).for_each(|step| checker.handle(step));
        }
    }

    /// No finding is still to come from before this time.
    pub fn horizon(&self) -> Time {
        self.checkers.iter().map(|(_, checker)| checker.horizon()).min().unwrap_or(Time::MAX)
    }

    /// The next finding of the checker at this place, with its query's index.
    pub fn poll(
        &mut self,
        place: usize,
        queries: &[Entry],
        sites: &[Site],
    ) -> Option<(usize, Finding)> {
        let (query, checker) = &mut self.checkers[place];
        let mut raw = loop {
            match checker.poll()? {
                Output::Report(Report::Match(raw)) => break raw,
                Output::Report(Report::Overflow(it)) => {
                    return Some((*query, Finding::Overflow(it)));
                }
                _ => {}
            }
        };
        let mut inputs = Vec::new();
        for seen in &mut raw.sightings {
            let (frame, input) =
                sites.iter().find(|it| it.name == seen.switch)?.exported_place(seen.packet);
            (seen.packet, raw.packet) = (frame, Some(frame));
            inputs.extend(input);
        }
        let inputs = inputs.last().into_iter().chain(&inputs).cloned().collect();
        let names = queries[*query].query.tree().names().clone();
        Some((*query, Finding::Match(Match::new(names, raw).located(inputs, None))))
    }
}
