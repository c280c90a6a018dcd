//! The literal interpreter in the engine's place, so that a switch can repeat the paper's figures.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use ofpp_wire::tree::TreeError;
use ofpp_wire::{Limits, Ports, RuleTree, Statistics, Time};

use super::Literal;
use crate::{Batch, Executor, QueryId, Report};

/// A [`Literal`] for each query. Like the paper's prototype it has no caps, and after a gap
/// it doubts every match, so it is only for measuring.
#[derive(Default)]
pub struct Prototype {
    queries: BTreeMap<QueryId, (Literal, Statistics)>,
    next_id: u64,
    ports: Ports,
    reports: VecDeque<(QueryId, Report)>,
}

impl Prototype {
    fn each(&mut self, step: impl Fn(&mut Literal)) {
        for (&id, (literal, statistics)) in &mut self.queries {
            step(literal);
            while let Some(mut found) = literal.poll_match() {
                found.uncertain = statistics.gaps > 0;
                statistics.matches += 1;
                self.reports.push_back((id, Report::Match(found)));
            }
            statistics.suppressed = literal.suppressed();
            (statistics.packets, statistics.live_runs) =
                (literal.packets, literal.runs.len() as u64);
        }
    }
}

impl Executor for Prototype {
    fn install(&mut self, tree: &RuleTree, _: Limits, now: Time) -> Result<QueryId, TreeError> {
        let id = QueryId(self.next_id);
        let mut literal = Literal::new(tree, now)?;
        literal.handle_ports(&self.ports);
        self.queries.insert(id, (literal, Statistics::default()));
        self.next_id += 1;
        Ok(id)
    }

    fn remove(&mut self, id: QueryId) -> Option<Statistics> {
        self.queries.remove(&id).map(|(_, statistics)| statistics)
    }

    fn handle_batch(&mut self, batch: &Batch) {
        batch.passages().for_each(|passage| self.each(|literal| literal.handle_passage(&passage)));
    }

    fn handle_ports(&mut self, ports: &Ports) {
        self.ports = ports.clone();
        self.each(|literal| literal.handle_ports(ports));
    }

    fn handle_time(&mut self, now: Time) {
        self.each(|literal| literal.handle_time(now));
    }

    fn handle_gap(&mut self, _: Time) {
        self.queries.values_mut().for_each(|(_, statistics)| statistics.gaps += 1);
    }

    fn poll_report(&mut self) -> Option<(QueryId, Report)> {
        self.reports.pop_front()
    }

    fn next_deadline(&self) -> Option<Time> {
        let deadlines = self.queries.values().filter_map(|(literal, _)| literal.next_deadline());
        deadlines.min().map(|deadline| deadline + Duration::from_nanos(1))
    }

    fn statistics(&self, id: QueryId) -> Option<Statistics> {
        self.queries.get(&id).map(|(_, statistics)| statistics.clone())
    }
}
