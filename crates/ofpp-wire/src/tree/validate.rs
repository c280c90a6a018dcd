//! Checks on what the stages contain: sizes, timeouts, deferrals and types.

use std::collections::HashSet;
use std::time::Duration;

use super::{
    Deferral, FieldRef, MAX_COUNT, MAX_NAME, MAX_SET_MEMBERS, MAX_TEST_DEPTH, MAX_TESTS,
    MAX_WITNESS, Names, Side, Stage, Stages, Term, Test, Timeout, TreeError,
};
use crate::{Field, Member, Port, Time, Type, Value};

pub(super) fn validate(names: &Names, tree: &Stages) -> Result<(), TreeError> {
    let mut checker = Checker::default();
    for (index, stage) in tree.stages.iter().enumerate() {
        checker.stage(stage).map_err(TreeError::at(index))?;
    }
    checker.report(names, tree).and_then(|()| clauses(tree)).map_err(TreeError::new)
}

#[derive(Default)]
struct Checker {
    /// By deferral, the side of the packet that it names; `None` where a timeout left no packet.
    packets: Vec<Option<Side>>,
    tests: usize,
    members: usize,
}

impl Checker {
    fn stage(&mut self, stage: &Stage) -> Result<(), String> {
        self.timing(stage)?;
        let depth = self.packets.len();
        if let Some(blocker) = &stage.blocker {
            require(!stage.negative, "a negative observation has no until-block")?;
            blocker.lifetime.map(|lifetime| duration("for", lifetime)).transpose()?;
            self.packets.push(Some(blocker.side));
            self.all(&blocker.tests, 0)?;
            self.packets.push(Some(stage.side));
            self.all(&blocker.shadow, 0)?;
            self.packets.truncate(depth);
        }
        self.packets.push(Some(stage.side));
        self.all(&stage.tests, 0)?;
        if stage.negative {
            self.packets[depth] = None;
        }
        Ok(())
    }

    fn timing(&self, stage: &Stage) -> Result<(), String> {
        match stage.timeout {
            Timeout::Never => require(!stage.negative, "a negative observation needs `within`")?,
            Timeout::After(window) => {
                duration("within", window)?;
                require(stage.grace < Some(window), "`after` must be below `within`")?;
            }
            Timeout::Passage => require(
                stage.side == Side::Egress
                    && stage.grace.is_none()
                    && self.packets.last() == Some(&Some(Side::Ingress)),
                "`same` is an egress that directly follows a positive arrival",
            )?,
        }
        stage.grace.map_or(Ok(()), |grace| {
            require(!stage.negative, "`after` goes only on a positive observation")?;
            duration("after", grace)
        })
    }

    fn all(&mut self, tests: &[Test], depth: usize) -> Result<(), String> {
        tests.iter().try_for_each(|test| self.test(test, depth))
    }

    fn test(&mut self, test: &Test, depth: usize) -> Result<(), String> {
        self.tests += 1;
        at_most(self.tests, MAX_TESTS, "tests")?;
        at_most(depth, MAX_TEST_DEPTH, "levels of nested tests")?;
        match test {
            Test::Eq(a, b) => self.comparison(a, b).map(drop),
            Test::Lt(a, b) | Test::Le(a, b) => {
                let ordered = matches!(self.comparison(a, b)?, Type::Number(_));
                require(ordered, "only numbers have an order")
            }
            Test::Before(a, b, bits) => {
                require((1..=64).contains(bits), "`before` needs a width of 1 to 64 bits")?;
                [a, b].into_iter().try_for_each(|term| self.wraps_at(term, *bits))
            }
            Test::In(term, set) => {
                self.members += set.0.len();
                at_most(self.members, MAX_SET_MEMBERS, "set members")?;
                let value_type = self.term(term)?;
                set.0.iter().try_for_each(|member| fits(term, value_type, member))
            }
            Test::Named(port, names) => {
                self.members += names.len();
                at_most(self.members, MAX_SET_MEMBERS, "set members")?;
                require(self.reference(port)? == Type::Port, "only a port has a name")?;
                names.iter().try_for_each(|it| name(it))
            }
            Test::Has(term) => self.term(term).map(drop),
            Test::Not(test) => self.test(test, depth + 1),
            Test::All(tests) | Test::Any(tests) => self.all(tests, depth + 1),
        }
    }

    fn comparison(&self, a: &Term, b: &Term) -> Result<Type, String> {
        let (a_type, b_type) = (self.term(a)?, self.term(b)?);
        match (a, b) {
            (_, Term::Value(value)) => fits(a, a_type, &Member::Value(*value))?,
            (Term::Value(value), _) => fits(b, b_type, &Member::Value(*value))?,
            _ if a_type.compares_with(b_type) => {}
            _ => return Err(format!("{a} and {b} have different types")),
        }
        Ok(a_type)
    }

    fn wraps_at(&self, term: &Term, bits: u8) -> Result<(), String> {
        match term {
            Term::Value(value) => fits(term, Type::Number(bits), &Member::Value(*value)),
            Term::Field(reference) if self.reference(reference)? == Type::Number(bits) => Ok(()),
            Term::Field(_) => Err(format!("{term} is not a number that wraps at {bits} bits")),
        }
    }

    fn term(&self, term: &Term) -> Result<Type, String> {
        match term {
            Term::Value(value) => Ok(value.value_type()),
            Term::Field(reference) => self.reference(reference),
        }
    }

    fn reference(&self, reference: &FieldRef) -> Result<Type, String> {
        let FieldRef { field, deferral, offset } = *reference;
        let cause = match self.packets.get(usize::from(deferral.0)) {
            None => "is deferred past the rule that reads it",
            Some(None) => "would be substituted on a timeout, where there is no packet",
            Some(Some(Side::Ingress)) if field.is_of_egress() => "is not in an arrival",
            _ if field == Field::LocPt => "must be resolved to inPt or outPt",
            _ if offset != 0 && field.value_type().max().is_none() => "adds to what is no number",
            _ => return Ok(field.value_type()),
        };
        Err(format!("{reference} {cause}"))
    }

    fn report(&self, names: &Names, tree: &Stages) -> Result<(), String> {
        let last_positive = self.packets.iter().rposition(Option::is_some);
        require(
            tree.packet == last_positive.map(|index| Deferral(index as u8)),
            "`controller` must report the last positive observation's packet",
        )?;
        require(
            names.observations.len() == tree.stages.len()
                && names.witness.len() == tree.witness.len(),
            "the names do not line up with the observations and the witness",
        )?;
        at_most(tree.witness.len(), MAX_WITNESS, "witness values")?;
        names.observations.iter().chain([&names.query]).try_for_each(|it| name(it))?;
        for (label, reference) in names.witness.iter().zip(&tree.witness) {
            self.reference(reference)?;
            let same_field = label.field == reference.field
                || (label.field == Field::LocPt && reference.field.value_type() == Type::Port);
            if !same_field || label.observation != reference.deferral.0 || reference.offset != 0 {
                return Err(format!("the witness value {reference} does not fit its label"));
            }
        }
        Ok(())
    }
}

fn clauses(tree: &Stages) -> Result<(), String> {
    if let Some(count) = &tree.count {
        if !(1..=MAX_COUNT).contains(&count.at_least) {
            return Err(format!("`count` needs a number from 1 to {MAX_COUNT}"));
        }
        duration("over", count.over)?;
        places(tree, &count.distinct)?;
        places(tree, &count.per)?;
    }
    tree.once.iter().try_for_each(|once| {
        once.quiet.map_or(Ok(()), |quiet| duration("for", quiet))?;
        places(tree, &once.per)
    })
}

/// A clause reads only the last packet, since earlier ones differ among the ways to one candidate.
fn places(tree: &Stages, places: &[usize]) -> Result<(), String> {
    let is_of_last_packet = |Deferral(stage)| {
        tree.packet.is_some_and(|Deferral(last)| {
            let follows = tree.stages[usize::from(last)].timeout == Timeout::Passage;
            stage == last || (follows && stage + 1 == last)
        })
    };
    let mut seen = HashSet::new();
    places.iter().try_for_each(|&place| {
        let reference = tree.witness.get(place).ok_or("a clause names a place past the witness")?;
        require(seen.insert(place), "a clause names a place in the witness twice")?;
        require(
            is_of_last_packet(reference.deferral),
            "a clause names only the last positive observation's packet",
        )
    })
}

fn fits(term: &Term, value_type: Type, member: &Member) -> Result<(), String> {
    require(
        *member != Member::Value(Value::Port(Port::FLOOD)),
        "no event has the port `flood`: test the flag `flooded`",
    )?;
    member.check(value_type).map_err(|error| format!("{term}: {error}"))
}

fn name(name: &str) -> Result<(), String> {
    require(!name.is_empty(), "a name is empty")?;
    at_most(name.len(), MAX_NAME, "bytes in a name")
}

fn duration(keyword: &str, duration: Duration) -> Result<(), String> {
    if duration.is_zero() || duration > Time::MAX.since(Time::ZERO) {
        return Err(format!("`{keyword}` needs a duration above zero and below 292 years"));
    }
    Ok(())
}

fn at_most(count: usize, limit: usize, what: &str) -> Result<(), String> {
    if count > limit { Err(format!("more than {limit} {what}")) } else { Ok(()) }
}

fn require(holds: bool, cause: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(cause.into()) }
}
