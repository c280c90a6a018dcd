//! What a query's observations find, before its clauses choose among them.

use std::collections::BTreeMap;
use std::time::Duration;

use ofpp_wire::{Time, Value};
use varanus_lang::CheckedQuery;
use varanus_lang::query::Wait;

use crate::predicate::duration;
use crate::{Answer, Way};

/// A candidate's values at some places of its witness.
pub(crate) type Values = Vec<Option<Value>>;

pub(crate) struct Candidate {
    pub time: Time,
    packet: Option<u64>,
    /// The witness of a way through the first copy that serves, with that event's position.
    first: (usize, Values),
    ways: Vec<Way>,
}

impl Candidate {
    pub fn values(&self, places: &[usize]) -> Values {
        places.iter().map(|&place| self.first.1[place]).collect()
    }

    /// Whether it is at most so long before a later one. No limit lets any be.
    pub fn is_within(&self, limit: Option<Wait>, later: &Candidate) -> bool {
        duration(limit).is_none_or(|limit| later.time <= self.time + limit)
    }

    /// Makes it a match, with the ways that give the clauses' fields the values that they saw.
    pub fn report(&self, query: &CheckedQuery, span: Option<Duration>, answer: &mut Answer) {
        let of_count = query.count.iter().flat_map(|count| count.distinct.iter().chain(&count.per));
        let places: Vec<_> = of_count.chain(query.once.iter().flat_map(|once| &once.per)).collect();
        let counted = query.count.as_ref().and_then(|count| count.at_least).zip(span);
        for way in &self.ways {
            if places.iter().all(|&&place| way.witness[place] == self.first.1[place]) {
                answer.add(self.time, self.packet, Way { counted, ..way.clone() });
            }
        }
    }
}

#[derive(Default)]
pub(crate) struct Candidates(BTreeMap<(Time, Option<u64>), Candidate>);

impl Candidates {
    /// Adds a way whose last positive observation saw the event at this position in the trace.
    pub fn add(&mut self, time: Time, packet: Option<u64>, position: usize, way: Way) {
        let first = || (position, way.witness.clone());
        let new = || Candidate { time, packet, first: first(), ways: Vec::new() };
        let candidate = self.0.entry((time, packet)).or_insert_with(new);
        if position < candidate.first.0 {
            candidate.first = first();
        }
        candidate.ways.push(way);
    }

    /// By time, and then by packet.
    pub fn in_order(self) -> Vec<Candidate> {
        self.0.into_values().collect()
    }
}
