//! Divides a query's conditions between the switches and the checker.
//!
//! Each observation and each blocker is a *part*. A switch tests the conditions of a part that read
//! one passage alone, and gives an event that passes them that part's *mark*, which is one bit. The
//! checker's query tests the mark in their place.

use std::collections::BTreeMap;

use crate::tree::{Deferral, FieldRef, Side, Stages, Term, Test, Timeout, TreeError};
use crate::{Field, SwitchName, Value};

/// The field that holds an event's marks in the checker. No rule tree may name it, so it is free.
/// A reference's offset says which mark it reads.
pub const MARKS: Field = Field::LocPt;

/// The marks that every query has.
pub mod mark {
    /// The event is an [echo](super::Split::with_echoes) that comes before the event itself.
    pub const EARLY: u64 = 1 << 0;
    /// It is one that comes after.
    pub const LATE: u64 = 1 << 1;
    /// The packet left nowhere.
    pub const DROPPED: u64 = 1 << 2;
    /// The event has the packet's first bytes.
    pub const HEADERS: u64 = 1 << 3;
}

/// How many marks are left for parts and port names.
const FREE_MARKS: usize = 60;

/// An observation or a blocker, as the switches see it.
#[derive(Clone, Debug)]
pub struct Part {
    /// The observation's index.
    pub observation: usize,
    /// Whether it is that observation's blocker.
    pub is_blocker: bool,
    /// The events that it sees.
    pub side: Side,
    /// For an `egress same` and its blocker, the place of the arrival's part.
    pub follows: Option<usize>,
    /// Whether such an event can rule a match out.
    pub refutes: bool,
    /// The conditions that a switch tests.
    pub local: Vec<Test>,
    /// Whether those are all of its conditions.
    pub is_whole: bool,
    /// Its bit.
    pub mark: u64,
}

impl Part {
    /// Whether it is a negative `egress same` that a switch can test alone. The switch then exports
    /// no copy for it, and no arrival that has such a copy.
    pub fn is_settled_on_switch(&self) -> bool {
        self.follows.is_some() && self.is_whole && self.refutes && !self.is_blocker
    }
}

/// A query, divided.
#[derive(Clone, Debug)]
pub struct Split {
    /// In the query's order, with a blocker after its observation.
    pub parts: Vec<Part>,
    /// The tests of port names that the checker needs the answers to, each with its mark.
    pub names: Vec<(Field, Vec<String>, u64)>,
    /// The fields that are exported, each with the marks of the parts that need it.
    pub fields: Vec<(Field, u64)>,
    /// The marks of the parts that can rule out a match from another switch.
    pub refuters: u64,
    /// The marks that an echo keeps: those, and the ones of names.
    pub echoed: u64,
    /// What the checker runs.
    pub rest: Stages,
}

impl Split {
    /// Fails if the query needs too many marks.
    pub fn new(query: &Stages) -> Result<Split, TreeError> {
        let (parts, names, fields, refuters, echoed) = Default::default();
        let mut split = Split { parts, names, fields, refuters, echoed, rest: query.clone() };
        let mut marks = (64 - FREE_MARKS..64).map(|bit| 1 << bit);
        let mut next_mark = || {
            marks.next().ok_or_else(|| {
                TreeError::new(format!(
                    "a network-wide query has at most {FREE_MARKS} observations, blockers and \
                     port names of earlier packets"
                ))
            })
        };
        for (observation, stage) in split.rest.stages.iter_mut().enumerate() {
            let is_arrival = |it: &Part| it.observation + 1 == observation && !it.is_blocker;
            let follows = split.parts.iter().position(is_arrival);
            let follows = follows.filter(|_| stage.timeout == Timeout::Passage);
            let mut take = |tests: &mut Vec<Test>, side, is_blocker| {
                let first = observation - usize::from(follows.is_some());
                let is_local = |test: &mut Test| {
                    test.references().iter().all(|it| usize::from(it.deferral.0) >= first)
                };
                let (local, mark): (Vec<_>, _) =
                    (tests.extract_if(.., is_local).collect(), next_mark()?);
                let is_whole = tests.is_empty();
                // These cost nothing to test again, and spare each run a cell if they name one switch.
                tests.extend(local.iter().filter(|it| reads_only_switch(it)).cloned());
                tests.push(has_mark(observation, mark));
                let refutes = is_blocker || stage.negative;
                Ok(Part { observation, is_blocker, side, follows, refutes, local, is_whole, mark })
            };
            split.parts.push(take(&mut stage.tests, stage.side, false)?);
            if let Some(blocker) = &mut stage.blocker {
                let part = take(&mut blocker.tests, blocker.side, true)?;
                split
                    .parts
                    .push(Part { is_whole: part.is_whole && blocker.shadow.is_empty(), ..part });
            }
        }
        for stage in &mut split.rest.stages {
            let of_blocker =
                stage.blocker.iter_mut().flat_map(|it| [&mut it.tests, &mut it.shadow]);
            for test in of_blocker.chain([&mut stage.tests]).flatten() {
                mark_names(test, &mut split.names, &mut next_mark)?;
            }
        }
        split.fields = split.needed_fields();
        let refuters = split.parts.iter().filter(|it| it.refutes && it.follows.is_none());
        split.refuters = refuters.map(|it| it.mark).sum();
        split.echoed = split.names.iter().fold(split.refuters, |marks, it| marks | it.2);
        Ok(split)
    }

    /// The part of an observation, or of its blocker.
    pub fn part(&self, observation: usize, is_blocker: bool) -> &Part {
        let is_it = |it: &&Part| (it.observation, it.is_blocker) == (observation, is_blocker);
        self.parts.iter().find(is_it).expect("a valid tree refers only to what it has")
    }

    /// A part's conditions on the switch of this name. `None` if no event there can pass them.
    pub fn conditions(&self, part: &Part, switch: Option<SwitchName>) -> Option<Vec<Test>> {
        if let Some(arrival) = part.follows {
            self.conditions(&self.parts[arrival], switch)?;
        }
        let tests: Vec<Test> = part.local.iter().map(|test| settled(test, switch)).collect();
        tests.iter().all(|test| outcome(test) != Some(false)).then_some(tests)
    }

    /// The marks that events on the switch of this name can have.
    pub fn marks_on(&self, switch: Option<SwitchName>) -> u64 {
        self.parts.iter().filter(|it| self.conditions(it, switch).is_some()).map(|it| it.mark).sum()
    }

    fn needed_fields(&self) -> Vec<(Field, u64)> {
        let mut fields = BTreeMap::<Field, u64>::new();
        let mut need = |FieldRef { field, deferral, .. }, blocker: Option<usize>| {
            let part = match (usize::from(deferral.0), blocker) {
                (named, Some(own)) if named >= own => self.part(own, named == own),
                (named, _) => self.part(named, false),
            };
            // The checker knows which switch it has an event from.
            if !matches!(field, MARKS | Field::Switch) {
                *fields.entry(field).or_default() |= part.mark;
            }
        };
        for (index, stage) in self.rest.stages.iter().enumerate() {
            stage.tests.iter().flat_map(Test::references).for_each(|it| need(it, None));
            let of_blocker = stage.blocker.iter().flat_map(|it| it.tests.iter().chain(&it.shadow));
            of_blocker.flat_map(Test::references).for_each(|it| need(it, Some(index)));
        }
        self.rest.witness.iter().for_each(|&it| need(it, None));
        fields.into_iter().collect()
    }
}

pub(super) fn has_mark(deferral: usize, mark: u64) -> Test {
    let (deferral, offset) = (Deferral(deferral as u8), mark.trailing_zeros().into());
    Test::Eq(Term::Field(FieldRef { field: MARKS, deferral, offset }), Term::Value(true.into()))
}

fn reads_only_switch(test: &Test) -> bool {
    test.references().iter().all(|it| it.field == Field::Switch)
}

/// Only its own switch knows a port's names, so each test of them becomes one of a mark.
fn mark_names(
    test: &mut Test,
    known: &mut Vec<(Field, Vec<String>, u64)>,
    next_mark: &mut impl FnMut() -> Result<u64, TreeError>,
) -> Result<(), TreeError> {
    match test {
        Test::Not(inner) => mark_names(inner, known, next_mark),
        Test::All(inner) | Test::Any(inner) => {
            inner.iter_mut().try_for_each(|it| mark_names(it, known, next_mark))
        }
        Test::Named(port, names) => {
            let place = known.iter().position(|it| (it.0, &it.1) == (port.field, names));
            if place.is_none() {
                known.push((port.field, names.clone(), next_mark()?));
            }
            *test = has_mark(port.deferral.0.into(), known[place.unwrap_or(known.len() - 1)].2);
            Ok(())
        }
        _ => Ok(()),
    }
}

/// A test on one passage, with each of its tests of the switch answered.
fn settled(test: &Test, switch: Option<SwitchName>) -> Test {
    let each = |tests: &[Test]| tests.iter().map(|test| settled(test, switch)).collect();
    let value = |term: &Term| match *term {
        Term::Value(value) => Some(value),
        Term::Field(_) => switch.map(Value::Switch),
    };
    let holds = match test {
        Test::Not(inner) => return Test::Not(Box::new(settled(inner, switch))),
        Test::All(inner) => return Test::All(each(inner)),
        Test::Any(inner) => return Test::Any(each(inner)),
        _ if !reads_only_switch(test) => return test.clone(),
        Test::Eq(a, b) => value(a).is_some() && value(a) == value(b),
        Test::In(term, set) => value(term).is_some_and(|value| set.contains(value)),
        Test::Has(term) => value(term).is_some(),
        _ => return test.clone(),
    };
    if holds { Test::All(Vec::new()) } else { Test::Any(Vec::new()) }
}

/// A settled test's answer, if that is the same for every event.
fn outcome(test: &Test) -> Option<bool> {
    let (inner, decisive) = match test {
        Test::Not(inner) => return outcome(inner).map(|it| !it),
        Test::All(inner) => (inner, false),
        Test::Any(inner) => (inner, true),
        _ => return None,
    };
    let outcomes: Vec<_> = inner.iter().map(outcome).collect();
    match outcomes.contains(&Some(decisive)) {
        true => Some(decisive),
        false => outcomes.iter().all(Option::is_some).then_some(!decisive),
    }
}
