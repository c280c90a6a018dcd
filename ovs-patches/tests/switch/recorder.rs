//! A blocking client of the switch, and a set of queries that together reveal every passage.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use ofpp_wire::{Field, Match, Port, Query, Statistics, Value};
use tokio::runtime::Runtime;
use varanus_rt::{Event, Subscription, Switch};

const PATIENCE: Duration = Duration::from_secs(60);

/// Between calls it says nothing to the switch, so it cannot be what wakes an idle one.
pub struct Monitor {
    /// With how many matches each has given.
    queries: Vec<(Subscription, u64)>,
    /// How many gaps the first query had when that was last asked.
    gaps: u64,
    /// What came of the queries' ports, up to the last event that was taken.
    pub port_news: Vec<String>,
    switch: Switch,
    runtime: Runtime,
}

impl Monitor {
    pub fn connect(socket: &Path) -> Monitor {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        // A probe would wake the switch too.
        let monitor = varanus_rt::Monitor::new(varanus_rt::Options::default().keep_alive(PATIENCE));
        let switch = runtime.block_on(monitor.connect(&format!("unix:{}", socket.display())));
        Monitor {
            queries: Vec::new(),
            gaps: 0,
            port_news: Vec::new(),
            switch: switch.unwrap(),
            runtime,
        }
    }

    pub fn try_install(&mut self, text: &str) -> Result<(), String> {
        let name = format!("query_{}", self.queries.len());
        let file = varanus_lang::check_text(text, &name, &[]).unwrap();
        let installing = self.switch.install(Query::from(file.queries[0].compile()));
        let subscription = self.runtime.block_on(installing).map_err(|error| error.to_string())?;
        self.queries.push((subscription, 0));
        Ok(())
    }

    pub fn install(&mut self, text: &str) {
        self.try_install(text).unwrap();
    }

    pub fn remove_all(&mut self) {
        for (subscription, _) in self.queries.drain(..) {
            self.runtime.block_on(subscription.remove()).unwrap();
        }
    }

    fn next_event(&mut self, query: usize) -> Event {
        loop {
            let next = self.queries[query].0.next();
            let event =
                self.runtime.block_on(async { tokio::time::timeout(PATIENCE / 2, next).await });
            match event.expect("the switch reports in time").expect("the query is running") {
                Event::PortMissing(port) => self.port_news.push(format!("{port} is missing")),
                Event::PortPresent(port) => self.port_news.push(format!("{port} is there")),
                other => return other,
            }
        }
    }

    fn next_match_of(&mut self, query: usize) -> Match {
        self.queries[query].1 += 1;
        loop {
            match self.next_event(query) {
                Event::Match(found) => return found,
                Event::Gap(_) if self.gaps > 0 => {}
                other => panic!("expected a match, not: {other}"),
            }
        }
    }

    /// Waits for the first query's next match.
    pub fn next_match(&mut self) -> Match {
        self.next_match_of(0)
    }

    /// Waits for the switch to end the first query, and gives the cause.
    pub fn next_stop(&mut self) -> String {
        match self.next_event(0) {
            Event::Failed(error) => error.to_string(),
            other => panic!("expected the query to fail, not: {other}"),
        }
    }

    /// Waits for the first query's next gap, and gives the cause.
    pub fn next_gap(&mut self) -> String {
        match self.next_event(0) {
            Event::Gap(gap) => gap.cause().into(),
            other => panic!("expected a gap, not: {other}"),
        }
    }

    /// Whether there has been one since the last call. Once there has, matches skip over gaps.
    pub fn had_gap(&mut self) -> bool {
        let gaps = self.statistics()[0].gaps;
        std::mem::replace(&mut self.gaps, gaps) != gaps
    }

    fn statistics(&self) -> Vec<Statistics> {
        let statuses = self.runtime.block_on(self.switch.statistics()).unwrap();
        statuses.into_iter().map(|status| status.statistics).collect()
    }

    /// For each query.
    pub fn packets_seen(&self) -> Vec<u64> {
        self.statistics().iter().map(|statistics| statistics.packets).collect()
    }

    /// Every match not yet taken, query by query.
    pub fn matches_by_query(&mut self) -> Vec<Vec<Match>> {
        let statistics = self.statistics().into_iter().enumerate();
        let untaken = |(query, statistics): (usize, Statistics)| {
            (self.queries[query].1..statistics.matches).map(|_| self.next_match_of(query)).collect()
        };
        statistics.map(untaken).collect()
    }

    pub fn matches(&mut self) -> Vec<Match> {
        self.matches_by_query().concat()
    }

    /// The numbers of those matches' packets.
    pub fn packets_matched(&mut self) -> Vec<u64> {
        self.matches().iter().map(|found| found.packet().unwrap()).collect()
    }
}

/// What an egress shows where it differs from its arrival.
const HEADERS: [Field; 5] =
    [Field::Length, Field::VlanId, Field::NwSrc, Field::NwDst, Field::NwTtl];
/// What an event shows unless it is unset.
const ARRIVAL_NOTES: [Field; 2] = [Field::Injected, Field::TunId];
const EGRESS_NOTES: [Field; 2] = [Field::Flooded, Field::TunId];

pub struct Recorder(Monitor);

impl Recorder {
    /// A packet matches a query only once, so each output port needs a query of its own.
    pub fn new(mut monitor: Monitor) -> Recorder {
        let always = |id: &str, fields: &[Field]| {
            let test = |field| format!("(has {id}.{field} or not has {id}.{field})");
            HEADERS.iter().chain(fields).map(test).collect::<Vec<_>>().join(", ")
        };
        let arrival = always("a", &[&ARRIVAL_NOTES[..], &[Field::InPt, Field::TpSrc]].concat());
        let egress = always("e", &EGRESS_NOTES);
        for port in ["1", "2", "3", "4", "5", "6", "local", "controller", "drop"] {
            monitor.install(&format!(
                "see a: arrival | {arrival}; see e: egress same | e.outPt = {port}, {egress}"
            ));
        }
        Recorder(monitor)
    }

    /// The passages since the last call, in order. `#7 1 -> 2{nwTtl=63} 3` says that the packet with
    /// source port 7 arrived at port 1, and left by port 2 with another TTL and by port 3 unchanged.
    pub fn passages(&mut self) -> Vec<String> {
        let mut passages = BTreeMap::new();
        for found in self.0.matches() {
            let passage = passages.entry(found.packet()).or_insert_with(|| {
                let name = found.get("a", Field::TpSrc).map(|number| format!("#{number} "));
                let arrival = event(&found, "a", Field::InPt, &ARRIVAL_NOTES);
                format!("{}{arrival} ->", name.unwrap_or_default())
            });
            *passage += &format!(" {}", event(&found, "e", Field::OutPt, &EGRESS_NOTES));
        }
        passages.into_values().collect()
    }
}

fn event(found: &Match, id: &str, port: Field, notes: &[Field]) -> String {
    let value = |field| found.get(id, field);
    let is_set = |field| value(field).is_some_and(|set| set != false.into() && set != 0u32.into());
    let is_drop = value(port) == Some(Port::DROP.into());
    let noted = notes.iter().filter(|&&field| is_set(field) && !is_drop);
    let changed = HEADERS.iter().filter(|&&field| value(field) != found.get("a", field));
    let details: Vec<_> = (noted.chain(changed))
        .map(|&field| match value(field) {
            Some(flag) if flag == Value::from(true) => field.to_string(),
            Some(value) => format!("{field}={value}"),
            None => format!("no {field}"),
        })
        .collect();
    let port = value(port).unwrap();
    if details.is_empty() { port.to_string() } else { format!("{port}{{{}}}", details.join(" ")) }
}
