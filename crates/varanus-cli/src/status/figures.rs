//! What is said of one query: as JSON, as the cells of a row, and as remarks beneath that.

use std::time::Duration;

use bytesize::ByteSize;
use ofpp_wire::control::Listed;
use ofpp_wire::{Observation, Statistics};
use serde::Serialize;

use crate::terminal::{counted, printable};

pub const HEADINGS: [&str; 7] =
    ["PACKETS", "RUNS", "MEMORY", "TIME", "MATCHES", "LOST", "UNDECIDED"];
pub const NEVER_STARTED: &str = "never started";

/// A figure is `None` if the switch is too old to give it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
    switch: String,
    query: String,
    owner: Option<String>,
    started: Option<bool>,
    observations: Vec<Reached>,
    packets: u64,
    live_runs: u64,
    memory: u64,
    work: Option<u64>,
    time_share: Option<f64>,
    matches: u64,
    suppressed: u64,
    queued: u64,
    lost: u64,
    gaps: u64,
    exported: u64,
    overflows: u64,
    undecided: Option<u64>,
    missing_ports: Vec<String>,
    /// In seconds.
    expires_in: Option<u64>,
    stopped: Option<String>,
}

#[derive(Serialize)]
struct Reached {
    name: String,
    negative: bool,
    events: u64,
}

/// What a packet costs all the queries that run on a switch.
pub fn total_cost(all: &[Listed]) -> f64 {
    let running = all.iter().filter(|query| query.stopped.is_none());
    running.map(|query| query.statistics.work_per_packet()).sum()
}

/// A running query's part of that, from 0 to 1.
pub fn time_share(own: &Statistics, total_cost: f64) -> f64 {
    if total_cost > 0.0 { (own.work_per_packet() / total_cost).min(1.0) } else { 0.0 }
}

impl Figures {
    pub fn of(switch: &str, all: Vec<Listed>) -> Vec<Figures> {
        let total_cost = total_cost(&all);
        all.into_iter().map(|query| Figures::new(switch, query, total_cost)).collect()
    }

    fn new(switch: &str, listed: Listed, total_cost: f64) -> Figures {
        let Listed { name, owner, statistics, observations, stopped, missing_ports, .. } = listed;
        let started = statistics.has_started(&observations);
        let share = if stopped.is_some() { 0.0 } else { time_share(&statistics, total_cost) };
        let reached =
            |(Observation { name, negative, .. }, events)| Reached { name, negative, events };
        Figures {
            switch: switch.into(),
            query: name,
            owner: Some(owner).filter(|owner| !owner.is_empty()),
            started,
            observations: observations.into_iter().zip(statistics.reached).map(reached).collect(),
            packets: statistics.packets,
            live_runs: statistics.live_runs,
            memory: statistics.memory,
            work: started.and(Some(statistics.work)),
            time_share: started.and(Some(share)),
            matches: statistics.matches,
            suppressed: statistics.suppressed,
            queued: listed.queued,
            lost: listed.lost,
            gaps: statistics.gaps,
            exported: statistics.exported,
            overflows: statistics.overflows,
            undecided: started.and(Some(statistics.undecided)),
            missing_ports,
            expires_in: listed.expires_in.map(|left| left.as_secs()),
            stopped,
        }
    }

    pub fn name(&self) -> String {
        printable(&self.query)
    }

    pub fn never_started(&self) -> bool {
        self.started == Some(false)
    }

    /// One for each of the [`HEADINGS`].
    pub fn cells(&self) -> [String; HEADINGS.len()] {
        let or_dash = |cell: Option<String>| cell.unwrap_or("-".into());
        [
            self.packets.to_string(),
            self.live_runs.to_string(),
            ByteSize(self.memory).to_string(),
            or_dash(self.time_share.map(|share| format!("{:.0}%", 100.0 * share))),
            self.matches.to_string(),
            self.lost.to_string(),
            or_dash(self.undecided.map(|count| count.to_string())),
        ]
    }

    /// The events at each observation, without their names.
    pub fn funnel(&self) -> String {
        self.observations.iter().map(|it| it.events.to_string()).collect::<Vec<_>>().join(" > ")
    }

    /// Lines that are no cause for worry.
    pub fn details(&self) -> Vec<String> {
        let reached = |Reached { name, negative, events }: &Reached| {
            let verb = if *negative { "not see" } else { "see" };
            format!("{verb} {name}: {}", counted(*events, "event", "events"))
        };
        let others = [
            self.owner.as_ref().map(|owner| format!("owner {owner}")),
            (self.suppressed > 0).then(|| format!("{} suppressed", self.suppressed)),
            (self.queued > 0).then(|| counted(self.queued, "match unread", "matches unread")),
        ];
        let lines = [
            self.observations.iter().map(reached).collect(),
            Vec::from_iter(others.into_iter().flatten()),
        ];
        lines
            .iter()
            .filter(|parts| !parts.is_empty())
            .map(|parts| printable(&parts.join(", ")))
            .collect()
    }

    /// Lines that say why its silence may not be good news.
    pub fn warnings(&self) -> Vec<String> {
        let first = self.observations.first().filter(|_| self.never_started());
        let missing = |count, one, many| {
            (count > 0).then(|| format!("{}, so matches may be missing", counted(count, one, many)))
        };
        let absent = |seconds| {
            let left = humantime::format_duration(Duration::from_secs(seconds));
            format!("its owner is away, so it is removed in {left}")
        };
        let ports = &self.missing_ports;
        let warnings = [
            self.stopped.as_ref().map(|cause| format!("stopped: {cause}")),
            first.map(|first| format!("{NEVER_STARTED}: no event has reached `{}`", first.name)),
            (!ports.is_empty()).then(|| format!("there is no port {}", ports.join(" or "))),
            (self.lost > 0).then(|| {
                format!("{} lost: not read in time", counted(self.lost, "match", "matches"))
            }),
            missing(self.gaps, "gap", "gaps"),
            missing(self.overflows, "overflow", "overflows"),
            (self.exported > 0).then(|| {
                format!(
                    "{} exported; its owner finds the matches",
                    counted(self.exported, "event", "events")
                )
            }),
            self.expires_in.map(absent),
        ];
        warnings.iter().flatten().map(|warning| printable(warning)).collect()
    }
}

/// The width of each column of figures.
pub fn widths(queries: &[Figures]) -> [usize; HEADINGS.len()] {
    let widen = |widths: [usize; HEADINGS.len()], cells: [String; HEADINGS.len()]| {
        std::array::from_fn(|column| widths[column].max(cells[column].len()))
    };
    queries.iter().map(Figures::cells).fold(HEADINGS.map(str::len), widen)
}
