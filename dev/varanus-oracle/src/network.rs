//! The engine across several switches: an engine that exports for each, and a checker.

use std::collections::BTreeSet;
use std::time::Duration;

use ofpp_engine::{Engine, Prepared, Report};
use ofpp_wire::network::{Cursor, Record, RecordWriter};
use ofpp_wire::{Field, FromValue, Passage, Query, RawMatch, RuleTree, Statistics, SwitchName};
use varanus_input::trace::Line;
use varanus_network::{Check, Checker, Output, Settings, Step};

use crate::executors::{Feed, play};

/// Whether a valid tree is network-wide.
pub fn is_wide(tree: &RuleTree) -> bool {
    tree.stages().expect("the tree is valid").is_network_wide()
}

/// Where a passage happened.
pub fn switch_of(passage: &Passage) -> Option<SwitchName> {
    passage.arrival.get(Field::Switch).and_then(SwitchName::from_value)
}

/// One switch's part of a trace.
pub struct Part {
    /// Its name.
    pub switch: Option<SwitchName>,
    /// The other switches' lines only move the clock.
    pub trace: Vec<Line>,
    /// The number that each of its packets has in the whole.
    pub packets: Vec<u64>,
}

/// One for each switch that has a packet.
pub fn parts(trace: &[Line]) -> Vec<Part> {
    let passages =
        trace.iter().filter_map(|it| if let Line::Passage(it) = it { Some(it) } else { None });
    let part = |switch| {
        let seen_here = |line: &Line| match line {
            Line::Passage(passage) if switch_of(passage) == switch => line.clone(),
            Line::Ports(_, own, _) if *own == switch => line.clone(),
            _ => Line::Clock(line.time()),
        };
        let own = (1..).zip(passages.clone()).filter(|(_, passage)| switch_of(passage) == switch);
        Part {
            switch,
            trace: trace.iter().map(seen_here).collect(),
            packets: own.map(|it| it.0).collect(),
        }
    };
    passages.clone().map(switch_of).collect::<BTreeSet<_>>().into_iter().map(part).collect()
}

/// What each switch exports, with its packets numbered as in the whole trace.
pub fn export(tree: &RuleTree, trace: &[Line], feed: Feed) -> Vec<Vec<Step>> {
    let of_part = |Part { switch, trace, packets }| {
        let (mut engine, mut steps) = (Engine::with_options(1, feed.options), Vec::new());
        let export = Prepared::export(tree, switch, feed.bytes).expect("the tree is small");
        engine.start(export, feed.limits, trace[0].time());
        play(&mut engine, &trace, feed);
        engine.end_parcels();
        while let Some((_, parcel)) = engine.poll_parcel() {
            let (mut cursor, mut records) =
                (Cursor::new(parcel.since), RecordWriter::new(parcel.since));
            while let Some(record) = cursor.next(&parcel.records).expect("they are sound") {
                records.push(Record { packet: packets[record.packet as usize - 1], ..record });
            }
            steps.extend(parcel.ports.map(|ports| Step::Ports(switch, parcel.since, ports)));
            steps.push(Step::Records(switch, parcel.since, records.bytes));
        }
        steps
    };
    parts(trace).into_iter().map(of_part).collect()
}

/// The steps that follow the exports: a watermark at each line, and the end.
pub fn clock(trace: &[Line]) -> Vec<Step> {
    let times = trace.iter().map(Line::time);
    let (start, end) = (times.clone().next().map(Step::Start), times.clone().max().map(Step::End));
    start.into_iter().chain(times.map(Step::Watermark)).chain(end).collect()
}

/// A network-wide query's matches and counters.
pub fn check(
    tree: &RuleTree,
    trace: &[Line],
    feed: Feed,
    skew: Duration,
) -> (Vec<RawMatch>, Statistics) {
    let query = Query::from(tree.clone()).with_limits(feed.limits);
    let settings = Settings { skew, options: feed.options, seed: trace.len() as u64 };
    let (mut checker, mut matches) =
        (Checker::new(&query, settings).expect("the tree is small"), Vec::new());
    for step in export(tree, trace, feed).into_iter().flatten().chain(clock(trace)) {
        checker.handle(step);
        // Without a batch's size, it sees all at once.
        if feed.batch > 0 || checker.horizon() == ofpp_wire::Time::MAX {
            while let Some(output) = checker.poll() {
                matches.extend(if let Output::Report(Report::Match(it)) = output {
                    Some(it)
                } else {
                    None
                });
            }
        }
    }
    (matches, checker.statistics())
}
