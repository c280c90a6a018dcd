//! The paper's query automaton, reading one symbol at a time and keeping the set of its states.
//!
//! It differs from the paper's figures in three ways. A forbidden environment holds the blocker's
//! own values and time, and is checked by the blocker's predicate, since a field map can only
//! express equalities. A blocker is recorded even if the same event also advances the run. And in
//! place of a tick for every instant there is one whenever the clock moves.
//!
//! The paper has no `count` or `report once`. Here a second machine reads the accepting states.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use ofpp_wire::tree::Side;
use ofpp_wire::{Field, Fields, Ports, Time};
use varanus_input::trace::Line;
use varanus_lang::CheckedQuery;
use varanus_lang::query::{Condition, Observation, Pattern, Subject};

use crate::candidates::{Candidate, Candidates, Values};
use crate::network::switch_of;
use crate::predicate::{Seen, duration, is_of_kind, satisfies};
use crate::{Answer, Way};

#[derive(Clone, Copy)]
enum Symbol<'a> {
    Event {
        side: Side,
        fields: &'a Fields,
        ports: Option<&'a Ports>,
        /// The packet, and 0 for its arrival or else the copy's number.
        event: (u64, usize),
        time: Time,
    },
    EndOfPassage,
    /// Every packet up to and including this instant has been read.
    Tick(Time),
}

/// The values of query terms; an undefined one is absent.
type Environment<'a> = BTreeMap<(Subject, Field), Seen<'a>>;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct State<'a> {
    /// How many observations are satisfied.
    satisfied: usize,
    environment: Environment<'a>,
    forbidden: BTreeSet<(Environment<'a>, Time)>,
    /// The last positive observation's packet, and which of its events that was.
    last_event: Option<(u64, usize)>,
    last_time: Time,
}

struct Automaton<'a> {
    query: &'a CheckedQuery,
    terms: BTreeSet<(Subject, Field)>,
}

/// The accepting states that a trace leads to.
pub fn run(query: &CheckedQuery, trace: &[Line]) -> Answer {
    let mut candidates = Candidates::default();
    let Some(start) = trace.first().map(Line::time) else { return Answer::default() };
    let automaton = Automaton::new(query);
    let mut states = BTreeSet::from([State { last_time: start, ..State::default() }]);
    for symbol in symbols(trace, start) {
        states = states.into_iter().flat_map(|state| automaton.delta(state, symbol)).collect();
        for state in states.extract_if(.., |state| state.satisfied == query.observations.len()) {
            let witness = query.witness.iter().map(|label| {
                let term = (Subject::Observation(label.observation.into()), query.field_of(label));
                state.environment.get(&term).map(|seen| seen.value)
            });
            let way = Way { witness: witness.collect(), packets: Vec::new(), counted: None };
            let (packet, copy) = state.last_event.unzip();
            candidates.add(state.last_time, packet, copy.unwrap_or(0), way);
        }
    }
    read_candidates(query, &candidates.in_order())
}

/// The machine for the clauses. Each group has registers, which hold times until they expire.
fn read_candidates(query: &CheckedQuery, candidates: &[Candidate]) -> Answer {
    let mut answer = Answer::default();
    // A register for each distinct value or, with no `distinct`, for each candidate.
    let mut last_seen = BTreeMap::<Values, BTreeMap<(Values, usize), &Candidate>>::new();
    let mut silences = BTreeMap::<Values, &Candidate>::new();
    for (index, candidate) in candidates.iter().enumerate() {
        let mut span = None;
        if let Some(count) = &query.count {
            let registers = last_seen.entry(candidate.values(&count.per)).or_default();
            let own = if count.distinct.is_empty() { index } else { 0 };
            registers.insert((candidate.values(&count.distinct), own), candidate);
            registers.retain(|_, seen| seen.is_within(Some(count.over), candidate));
            let mut ages: Vec<_> =
                registers.values().map(|it| candidate.time.since(it.time)).collect();
            ages.sort();
            span = count.at_least.and_then(|at_least| ages.get(at_least as usize - 1).copied());
            if span.is_none() {
                continue;
            }
        }
        if let Some(once) = &query.once {
            silences.retain(|_, reported| reported.is_within(once.quiet, candidate));
            match silences.entry(candidate.values(&once.per)) {
                Entry::Occupied(_) => continue,
                Entry::Vacant(group) => group.insert(candidate),
            };
        }
        candidate.report(query, span, &mut answer);
    }
    answer
}

fn symbols(trace: &[Line], mut time: Time) -> Vec<Symbol<'_>> {
    let (mut symbols, mut packet, mut tables) = (Vec::new(), 0, BTreeMap::new());
    for line in trace {
        if line.time() > time {
            time = line.time();
            symbols.push(Symbol::Tick(Time::from_nanos(time.as_nanos() - 1)));
        }
        if let Line::Ports(_, switch, names) = line {
            tables.insert(*switch, names);
        }
        if let Line::Passage(passage) = line {
            packet += 1;
            let ports = tables.get(&switch_of(passage)).copied();
            let event = |side, fields, copy| Symbol::Event {
                side,
                fields,
                ports,
                event: (packet, copy),
                time,
            };
            symbols.push(event(Side::Ingress, &passage.arrival, 0));
            symbols.extend(
                passage
                    .egress
                    .iter()
                    .zip(1..)
                    .map(|(fields, copy)| event(Side::Egress, fields, copy)),
            );
            symbols.push(Symbol::EndOfPassage);
        }
    }
    symbols.push(Symbol::Tick(time));
    symbols
}

impl Automaton<'_> {
    fn new(query: &CheckedQuery) -> Automaton<'_> {
        let patterns = query.observations.iter().flat_map(Observation::patterns);
        let references = patterns.flat_map(Pattern::conditions).flat_map(Condition::references);
        let labels = (query.witness.iter())
            .map(|label| (Subject::Observation(label.observation.into()), query.field_of(label)));
        let terms = references.map(|it| (it.subject, it.field)).chain(labels).collect();
        Automaton { query, terms }
    }

    /// The transition relation. No successor means that the run halts.
    fn delta<'a>(&self, state: State<'a>, symbol: Symbol<'a>) -> Vec<State<'a>> {
        let Some(observation) = self.query.observations.get(state.satisfied) else {
            return vec![state];
        };
        let over_at = match symbol {
            Symbol::Event { side, fields, ports, event, time } => {
                return self.on_event(state, observation, (side, fields, ports), event, time);
            }
            Symbol::EndOfPassage => observation.same.then_some(state.last_time),
            Symbol::Tick(now) => duration(observation.within)
                .map(|window| state.last_time + window)
                .filter(|&deadline| deadline <= now),
        };
        match over_at {
            None => vec![state],
            // The same tick may be past the next observation's deadline too.
            Some(last_time) if observation.negative => {
                self.delta(State { satisfied: state.satisfied + 1, last_time, ..state }, symbol)
            }
            Some(_) => Vec::new(),
        }
    }

    fn on_event<'a>(
        &self,
        mut state: State<'a>,
        observation: &Observation,
        (side, fields, ports): (Side, &Fields, Option<&'a Ports>),
        event: (u64, usize),
        time: Time,
    ) -> Vec<State<'a>> {
        let mut environment = state.environment.clone();
        environment.extend(self.bind(Subject::Observation(state.satisfied), fields, ports));
        let holds = |pattern: &Pattern, blocker: &Environment<'a>| {
            satisfies(pattern, &|subject, field| {
                environment.get(&(subject, field)).or(blocker.get(&(subject, field))).copied()
            })
        };
        let triggers = is_of_kind(&observation.trigger, side, fields)
            && holds(&observation.trigger, &Environment::new());
        if observation.negative {
            return if triggers { Vec::new() } else { vec![state] };
        }
        let mut advances = triggers
            && duration(observation.after).is_none_or(|grace| time > state.last_time + grace);
        if let Some(blocker) = &observation.blocker {
            let lifetime = duration(blocker.lifetime);
            state.forbidden.retain(|&(_, seen)| lifetime.is_none_or(|it| time <= seen + it));
            advances &= !state.forbidden.iter().any(|(values, _)| holds(&blocker.pattern, values));
            if is_of_kind(&blocker.pattern, side, fields) {
                let seen = if lifetime.is_some() { time } else { Time::ZERO };
                state.forbidden.insert((self.bind(Subject::Blocker, fields, ports), seen));
            }
        }
        let advanced = advances.then(|| State {
            satisfied: state.satisfied + 1,
            environment,
            forbidden: BTreeSet::new(),
            last_event: Some(event),
            last_time: time,
        });
        advanced.into_iter().chain([state]).collect()
    }

    /// The query's terms about a subject, with an event's values.
    fn bind<'a>(
        &self,
        subject: Subject,
        fields: &Fields,
        ports: Option<&'a Ports>,
    ) -> Environment<'a> {
        let terms = self.terms.iter().filter(|term| term.0 == subject);
        terms.filter_map(|&term| Some((term, Seen::of(fields, term.1, ports)?))).collect()
    }
}
