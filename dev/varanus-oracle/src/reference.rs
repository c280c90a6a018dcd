//! The reference semantics: try every way of choosing the events, with the whole trace in hand.

use std::collections::BTreeMap;
use std::time::Duration;

use ofpp_wire::tree::Side;
use ofpp_wire::{Field, Fields, Ports, Time};
use varanus_input::trace::Line;
use varanus_lang::CheckedQuery;
use varanus_lang::query::{Count, Observation, Pattern, Subject};

use crate::candidates::{Candidate, Candidates};
use crate::network::switch_of;
use crate::predicate::{Seen, duration, is_of_kind, satisfies};
use crate::{Answer, Way};

struct Event<'a> {
    side: Side,
    fields: &'a Fields,
    /// The names at its moment.
    ports: Option<&'a Ports>,
    time: Time,
    packet: u64,
    /// Among all the events.
    position: usize,
}

impl<'a> Event<'a> {
    fn get(&self, field: Field) -> Option<Seen<'a>> {
        Seen::of(self.fields, field, self.ports)
    }
}

/// Where the previous observation left off.
#[derive(Clone, Copy)]
struct Point {
    /// The first event that is strictly after it.
    next: usize,
    time: Time,
}

struct Search<'a> {
    query: &'a CheckedQuery,
    events: &'a [Event<'a>],
    end: Time,
    /// The event chosen for each observation so far; `None` for a negative one.
    chosen: Vec<Option<&'a Event<'a>>>,
    candidates: Candidates,
}

/// Every match of a query on a trace.
pub fn run(query: &CheckedQuery, trace: &[Line]) -> Answer {
    let Some(start) = trace.first().map(Line::time) else { return Answer::default() };
    let (mut events, mut time, mut packet, mut tables) = (Vec::new(), start, 0, BTreeMap::new());
    for line in trace {
        time = time.max(line.time());
        if let Line::Ports(_, switch, names) = line {
            tables.insert(*switch, names);
        }
        if let Line::Passage(passage) = line {
            packet += 1;
            let ports = tables.get(&switch_of(passage)).copied();
            let copies = passage.egress.iter().map(|fields| (Side::Egress, fields));
            for (side, fields) in [(Side::Ingress, &passage.arrival)].into_iter().chain(copies) {
                events.push(Event { side, fields, ports, time, packet, position: events.len() });
            }
        }
    }
    let (chosen, candidates) = Default::default();
    let mut search = Search { query, events: &events, end: time, chosen, candidates };
    search.go_on(Point { next: 0, time: start });
    choose_matches(query, &search.candidates.in_order())
}

/// How many matches `report once` holds back.
pub fn suppressed(query: &CheckedQuery, trace: &[Line]) -> u64 {
    let mut repeating = query.clone();
    repeating.once.take().map_or(0, |_| run(&repeating, trace).0.len() - run(query, trace).0.len())
        as u64
}

/// Judges each candidate by all those before it.
fn choose_matches(query: &CheckedQuery, candidates: &[Candidate]) -> Answer {
    let (mut answer, mut reported) = (Answer::default(), Vec::<&Candidate>::new());
    for (index, candidate) in candidates.iter().enumerate() {
        let counted = query.count.as_ref().map(|count| span(count, &candidates[..=index]));
        let is_silenced = query.once.as_ref().is_some_and(|once| {
            reported.iter().any(|earlier| {
                earlier.values(&once.per) == candidate.values(&once.per)
                    && earlier.is_within(once.quiet, candidate)
            })
        });
        if counted.is_none_or(|span| span.is_some()) && !is_silenced {
            candidate.report(query, counted.flatten(), &mut answer);
            reported.push(candidate);
        }
    }
    answer
}

/// How far back the last of these candidates must look to find enough, if its window has enough.
fn span(count: &Count, so_far: &[Candidate]) -> Option<Duration> {
    let last = so_far.last()?;
    let mut seen = Vec::new();
    for earlier in so_far.iter().rev().take_while(|it| it.is_within(Some(count.over), last)) {
        let value = earlier.values(&count.distinct);
        if earlier.values(&count.per) == last.values(&count.per)
            && (count.distinct.is_empty() || !seen.contains(&value))
        {
            seen.push(value);
        }
        if Some(seen.len() as u32) == count.at_least {
            return Some(last.time.since(earlier.time));
        }
    }
    None
}

impl<'a> Search<'a> {
    fn go_on(&mut self, from: Point) {
        let Some(observation) = self.query.observations.get(self.chosen.len()) else {
            return self.matched(from.time);
        };
        let deadline = duration(observation.within).map(|window| from.time + window);
        let followed = self.chosen.last().copied().flatten().map(|event| event.packet);
        let in_reach = |event: &&Event<'_>| match observation.same {
            true => Some(event.packet) == followed,
            false => deadline.is_none_or(|deadline| event.time <= deadline),
        };
        let events = self.events;
        let reach = &events[from.next..][..events[from.next..].iter().take_while(in_reach).count()];

        if observation.negative {
            let time = deadline.unwrap_or(from.time);
            let absent = !reach.iter().any(|event| self.fits(&observation.trigger, event, event));
            if absent && time <= self.end {
                self.choose(None, Point { next: from.next + reach.len(), time });
            }
            return;
        }
        for (index, event) in reach.iter().enumerate() {
            if duration(observation.after).is_none_or(|grace| event.time > from.time + grace)
                && self.fits(&observation.trigger, event, event)
                && !reach[..index].iter().any(|between| self.blocks(observation, between, event))
            {
                self.choose(Some(event), Point { next: from.next + index + 1, time: event.time });
            }
        }
    }

    fn choose(&mut self, event: Option<&'a Event<'a>>, from: Point) {
        self.chosen.push(event);
        self.go_on(from);
        self.chosen.pop();
    }

    fn blocks(&self, observation: &Observation, event: &Event<'_>, trigger: &Event<'_>) -> bool {
        observation.blocker.as_ref().is_some_and(|blocker| {
            duration(blocker.lifetime).is_none_or(|lifetime| trigger.time <= event.time + lifetime)
                && self.fits(&blocker.pattern, event, trigger)
        })
    }

    /// Whether an event fits a pattern of the observation at hand, given that one's trigger.
    fn fits(&self, pattern: &Pattern, event: &Event<'_>, trigger: &Event<'_>) -> bool {
        is_of_kind(pattern, event.side, event.fields)
            && satisfies(pattern, &|subject, field| match subject {
                Subject::Blocker => event.get(field),
                Subject::Observation(index) => match self.chosen.get(index) {
                    Some(earlier) => earlier.and_then(|earlier| earlier.get(field)),
                    None => trigger.get(field),
                },
            })
    }

    fn matched(&mut self, time: Time) {
        let value = |label: &ofpp_wire::tree::Label| {
            self.chosen[usize::from(label.observation)]?.fields.get(label.field)
        };
        let witness = self.query.witness.iter().map(value).collect();
        let packets: Vec<u64> = self.chosen.iter().flatten().map(|event| event.packet).collect();
        let last = self.chosen.iter().flatten().last();
        let (packet, position) = (last.map(|it| it.packet), last.map_or(0, |it| it.position));
        self.candidates.add(time, packet, position, Way { witness, packets, counted: None });
    }
}
