//! Shows the merged events of all switches to one engine.

use std::collections::{BTreeSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use ofpp_engine::{Batch, Coverage, Engine, Options, Prepared, QueryId, Report};
use ofpp_wire::network::{Event, Split, mark};
use ofpp_wire::tree::TreeError;
use ofpp_wire::{Limits, Ports, Query, Statistics, SwitchName, Time};

use crate::merge::{Merge, Phase};
use crate::{Check, Names, Output, RESOLUTION, Shares, Step};

/// Passages in a batch, which then stays in the cache.
const BATCH: usize = 256;
const INSTANT: Duration = Duration::from_nanos(1);

/// How a checker runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    /// The most that two switches' clocks differ by.
    pub skew: Duration,
    /// Its engine's. Matches have sightings whatever these say.
    pub options: Options,
    /// Keys its hashes, so senders must not know it.
    pub seed: u64,
}

impl Settings {
    /// For live switches, with a fresh seed. `why` keeps the headers of each sighting.
    pub fn live(skew: Duration, why: bool) -> Settings {
        Settings {
            skew: skew.max(RESOLUTION),
            options: Options { headers: why, ..Options::default() },
            seed: RandomState::new().hash_one(()),
        }
    }
}

/// The part of a network-wide query that no one switch can run.
pub struct Checker {
    split: Split,
    skew: Duration,
    /// If there are several checkers: how they divide the events, and which this is.
    share: Option<(Shares, usize)>,
    merge: Merge,
    /// Each gap that the clock has yet to come to.
    gaps: BTreeSet<(Time, Time)>,
    /// The same for changes of ports.
    changes: VecDeque<(Option<SwitchName>, Time, Ports)>,
    names: Names,
    engine: Engine,
    unstarted: Option<(Prepared, Limits)>,
    id: Option<QueryId>,
    /// All before this has been shown, and all before `due` can be.
    shown: Time,
    due: Time,
    end: Option<Time>,
    /// The start, until every switch has come that far and that has been said.
    unannounced: Option<Time>,
    watermark: Time,
    /// Packets shown, and gaps, without those that stand for the skew.
    counts: (u64, u64),
    batch: Batch,
    event: Event,
}

impl Checker {
    /// Fails if the query is not valid, or too large to be divided.
    pub fn new(
        query: &Query,
        Settings { skew, options, seed }: Settings,
    ) -> Result<Checker, TreeError> {
        let split = Split::new(&query.tree().stages()?)?;
        Ok(Checker {
            skew,
            share: None,
            merge: Merge::new(skew),
            gaps: BTreeSet::new(),
            changes: VecDeque::new(),
            names: Names::default(),
            engine: Engine::with_options(seed, options),
            unstarted: Some((Prepared::check(&split, skew, options), query.limits())),
            id: None,
            shown: Time::ZERO,
            due: Time::ZERO,
            end: None,
            unannounced: None,
            watermark: Time::ZERO,
            counts: (0, 0),
            batch: Batch::new(),
            event: Event::default(),
            split,
        })
    }

    /// Makes it one of several.
    pub fn sharing(self, shares: Shares, own: usize) -> Checker {
        Checker { share: Some((shares, own)), ..self }
    }

    /// How its query is divided.
    pub fn split(&self) -> &Split {
        &self.split
    }

    /// Once [`Check::poll`] has given `None`, no match is still to come from before this time.
    pub fn horizon(&self) -> Time {
        if self.end.is_some() { Time::MAX } else { self.due }
    }

    /// How far its runs got.
    pub fn coverage(&self) -> Option<Coverage> {
        self.engine.coverage(self.id?)
    }

    /// Does a batch's worth of what is due, and says whether there was any.
    fn work(&mut self) -> bool {
        let next_gap = self.gaps.first().map(|&(from, _)| from);
        if next_gap.is_some_and(|from| from <= self.shown) {
            self.gaps.pop_first().into_iter().for_each(|(_, until)| self.engine.handle_gap(until));
            return true;
        }
        if let Some((switch, time, ports)) = self.changes.pop_front_if(|it| it.1 <= self.shown) {
            self.names.handle_ports(switch, time, ports);
            return true;
        }
        let next_change = self.changes.front().map(|it| it.1);
        let limit = next_gap.into_iter().chain(next_change).fold(self.due, Time::min);
        if limit <= self.shown {
            return false;
        }
        while self.batch.len() < BATCH && self.take(limit) {}
        if std::mem::take(&mut self.merge.is_damaged) {
            self.engine.handle_gap(self.due + self.skew);
            self.counts.1 += 1;
        }
        self.engine.handle_batch(&self.batch);
        if self.batch.len() < BATCH {
            // Deadlines at the limit wait for its packets, and there are none past the end.
            self.engine.handle_time(limit.min(self.end.unwrap_or(Time::MAX)));
            self.shown = limit;
            if self.end.is_some_and(|end| end < limit) {
                self.engine.finish();
            }
        }
        self.batch.clear();
        true
    }

    /// Moves the next record to the batch if it is before a time, and says whether it was.
    #[inline]
    fn take(&mut self, limit: Time) -> bool {
        let Checker { split, share, merge, batch, event, shown, counts, .. } = self;
        let mut is_damaged = false;
        let has_taken = merge.next(limit, |time, phase, switch, record| {
            // It is from before the start, or from a switch that was given up for lost.
            if time.max(record.time) < *shown {
                return;
            }
            let mut passage = None;
            let add = |event: &mut Event| {
                event.marks &=
                    !share.as_ref().map_or(0, |(it, own)| it.foreign_marks(*own, switch, event));
                event.marks = match phase {
                    Phase::Itself => event.marks,
                    Phase::Early => event.marks & split.echoed | mark::EARLY,
                    Phase::Late => event.marks & split.echoed | mark::LATE,
                };
                passage = Some(batch.exported(passage, time, (switch, record.packet), event));
            };
            is_damaged = split.read_events(record, event, add).is_err();
            counts.0 += u64::from(phase == Phase::Itself);
        });
        merge.is_damaged |= is_damaged;
        has_taken
    }
}

impl Check for Checker {
    fn handle(&mut self, step: Step) {
        match step {
            Step::Start(time) => {
                if let Some((prepared, limits)) = self.unstarted.take() {
                    self.id = Some(self.engine.start(prepared, limits, time));
                    (self.shown, self.unannounced) = (time, Some(time));
                }
            }
            Step::Records(switch, since, records) => self.merge.add(switch, since, records),
            Step::Ports(switch, time, ports) => self.changes.push_back((switch, time, ports)),
            Step::Gap(from, until) => {
                let is_new = self.gaps.insert((from.before(self.skew), until + self.skew));
                self.counts.1 += u64::from(is_new);
            }
            // An event that is yet to come has an echo before the watermark.
            Step::Watermark(time) if self.end.is_none() => {
                self.watermark = self.watermark.max(time);
                self.due = self.watermark.before(self.skew);
            }
            Step::End(time) if self.end.is_none() => {
                // By another clock, what would rule out the last matches may lie past the end.
                let from = time.before(self.skew) + INSTANT;
                self.gaps.extend((from <= time).then_some((from, time)));
                (self.end, self.due) = (Some(time), time + INSTANT);
            }
            Step::Watermark(_) | Step::End(_) => {}
        }
    }

    /// The work is done here, so matches take no memory until they are asked for.
    fn poll(&mut self) -> Option<Output> {
        if self.unannounced.take_if(|start| *start <= self.watermark.max(self.due)).is_some() {
            return Some(Output::Started);
        }
        while self.id.is_some() {
            if let Some((_, mut report)) = self.engine.poll_report() {
                // A query that begins with an absence would match in every checker that it is not for.
                if self.share.as_ref().is_some_and(|(shares, own)| !shares.includes(*own)) {
                    continue;
                }
                if let Report::Match(found) = &mut report {
                    found.packet = found.sightings.last().map(|seen| seen.packet);
                    self.names.add_to(found, &self.split.rest.witness);
                }
                return Some(Output::Report(report));
            }
            if !self.work() {
                break;
            }
        }
        let is_news =
            self.end.is_some() && std::mem::replace(&mut self.due, Time::ZERO) > Time::ZERO;
        is_news.then_some(Output::Ended)
    }

    fn statistics(&self) -> Statistics {
        let mut statistics = self.id.and_then(|id| self.engine.statistics(id)).unwrap_or_default();
        (statistics.packets, statistics.gaps) = self.counts;
        statistics
    }
}
