//! What must be true if some conditions hold: the values left to each field, and orderings.

use std::collections::{BTreeMap, BTreeSet};

use ofpp_wire::{Field, Port, Value};

use super::domain::Domain;
use super::layers;
use crate::query::{Condition, Reference, Subject, Term};

/// Each round lets every condition use what the others have narrowed.
const MAX_ROUNDS: usize = 8;

const LEAST_REFERENCE: Reference =
    Reference { subject: Subject::Observation(0), field: Field::ALL[0], offset: i64::MIN };

/// The conditions cannot all hold.
struct Impossible;

type Outcome = Result<(), Impossible>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Relation {
    AtMost,
    Less,
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct Facts {
    /// By reference with no offset. A field that is absent may be anything.
    domains: BTreeMap<Reference, Domain>,
    /// Both sides of each are defined. An equality, of any type, is `AtMost` both ways.
    order: BTreeSet<(Reference, Relation, Reference)>,
    /// The first of each is `before` the second. Unlike an order, these do not chain.
    precedences: BTreeSet<(Reference, Reference)>,
    /// Names that the port in a field does not bear.
    unnamed: BTreeSet<(Reference, String)>,
}

impl Facts {
    /// Whether the conditions are proved impossible before the fuel runs out.
    pub fn refute<'c>(all: impl Iterator<Item = &'c Condition> + Clone, fuel: &mut usize) -> bool {
        let mut facts = Facts::default();
        for _ in 0..MAX_ROUNDS {
            let before = facts.clone();
            if all.clone().try_for_each(|condition| facts.assume(condition, true, fuel)).is_err() {
                return true;
            }
            if facts == before {
                break;
            }
        }
        false
    }

    fn assume(&mut self, condition: &Condition, holds: bool, fuel: &mut usize) -> Outcome {
        if *fuel == 0 {
            return Ok(());
        }
        match (condition, holds) {
            (Condition::Not(inner), _) => return self.assume(inner, !holds, fuel),
            (Condition::All(each), true) | (Condition::Any(each), false) => {
                return each.iter().try_for_each(|one| self.assume(one, holds, fuel));
            }
            (Condition::All(some), false) | (Condition::Any(some), true) => {
                return self.assume_some(some, holds, fuel);
            }
            (Condition::Has(field), _) => {
                self.test(Term::Field(*field), &Domain::defined(), holds)?
            }
            (Condition::Flag(flag), _) => {
                self.test(Term::Field(*flag), &Domain::of_value(Value::Flag(true)), holds)?;
            }
            (Condition::In(term, set), _) => {
                spend(fuel, set.0.len());
                self.test(*term, &Domain::of_members(&set.0), holds)?;
            }
            (Condition::Named(port, names), _) => {
                spend(fuel, names.len());
                self.named(*port, names, holds)?;
            }
            (Condition::InUnknown(term), true) => self.narrow(*term, &Domain::defined())?,
            (Condition::InUnknown(_), false) => {}
            (Condition::Eq(a, b), true) => self.equal(*a, *b)?,
            (Condition::Eq(a, b), false) => self.unequal(*a, *b)?,
            (Condition::Before(a, b, bits), _) => self.before(*a, *b, *bits, holds)?,
            (Condition::Lt(a, b), true) => self.ordered(*a, Relation::Less, *b)?,
            (Condition::Le(a, b), true) => self.ordered(*a, Relation::AtMost, *b)?,
            (Condition::Lt(a, b), false) => self.ordered_if_defined(*b, Relation::AtMost, *a)?,
            (Condition::Le(a, b), false) => self.ordered_if_defined(*b, Relation::Less, *a)?,
        }
        for field in condition.references() {
            spend(fuel, layers::COST + self.order.len() + self.domain(field).size());
            for (other, allowed) in layers::implications(field.field, &self.domain(field)) {
                self.narrow(Term::Field(field.sibling(other)), &allowed)?;
            }
        }
        Ok(())
    }

    /// Tries each alternative, and keeps what all those that survive agree on.
    fn assume_some(&mut self, some: &[Condition], holds: bool, fuel: &mut usize) -> Outcome {
        let mut common: Option<Facts> = None;
        for alternative in some {
            if *fuel == 0 {
                return Ok(());
            }
            spend(
                fuel,
                self.unnamed.len()
                    + self.order.len()
                    + self.precedences.len()
                    + self.domains.values().map(Domain::size).sum::<usize>(),
            );
            let mut facts = self.clone();
            if facts.assume(alternative, holds, fuel).is_err() {
                continue;
            }
            if let Some(earlier) = common {
                facts.order.retain(|fact| earlier.order.contains(fact));
                facts.precedences.retain(|fact| earlier.precedences.contains(fact));
                facts.unnamed.retain(|fact| earlier.unnamed.contains(fact));
                facts.domains.retain(|field, domain| {
                    let other = earlier.domains.get(field);
                    other.map(|other| *domain = domain.union(other)).is_some()
                });
            }
            common = Some(facts);
        }
        *self = common.ok_or(Impossible)?;
        Ok(())
    }

    fn test(&mut self, term: Term, values: &Domain, holds: bool) -> Outcome {
        if holds { self.narrow(term, values) } else { self.narrow(term, &values.complement()) }
    }

    /// Any port but `drop` may bear any names, and several at once.
    fn named(&mut self, port: Reference, names: &[String], holds: bool) -> Outcome {
        let mut facts = names.iter().map(|name| (port, name.clone()));
        if !holds {
            self.unnamed.extend(facts);
            return Ok(());
        }
        if facts.all(|fact| self.unnamed.contains(&fact)) {
            return Err(Impossible);
        }
        self.test(Term::Field(port), &Domain::of_value(Port::DROP.into()), false)
    }

    fn equal(&mut self, a: Term, b: Term) -> Outcome {
        let common = self.values(a).intersection(&self.values(b)).intersection(&Domain::defined());
        self.narrow(a, &common)?;
        self.narrow(b, &common)?;
        let (Term::Field(a), Term::Field(b)) = (a, b) else { return Ok(()) };
        let width = a.field.value_type().max().unwrap_or(0);
        if a.sibling(a.field) == b.sibling(b.field)
            && (a.offset - b.offset).cast_unsigned() & width != 0
        {
            return Err(Impossible);
        }
        self.relate(a, Relation::AtMost, b)?;
        self.relate(b, Relation::AtMost, a)
    }

    fn unequal(&mut self, a: Term, b: Term) -> Outcome {
        for (one, other) in [(a, b), (b, a)] {
            let values = self.values(one);
            if values.is_single() {
                self.narrow(other, &values.complement())?;
            }
        }
        match (a, b) {
            (Term::Field(_), _) if a == b => self.narrow(a, &Domain::undefined()),
            (Term::Field(a), Term::Field(b)) if self.path(a, b).and(self.path(b, a)).is_some() => {
                Err(Impossible)
            }
            _ => Ok(()),
        }
    }

    fn ordered(&mut self, a: Term, relation: Relation, b: Term) -> Outcome {
        let gap = u128::from(relation == Relation::Less);
        let numbers = Domain::between(0, u64::MAX.into());
        let bounds = |term| self.values(term).intersection(&numbers).bounds().ok_or(Impossible);
        let ((least, _), (_, greatest)) = (bounds(a)?, bounds(b)?);
        self.narrow(a, &Domain::between(0, greatest.checked_sub(gap).ok_or(Impossible)?))?;
        self.narrow(b, &Domain::between(least + gap, u128::MAX))?;
        match (a, b) {
            (Term::Field(a), Term::Field(b)) => self.relate(a, relation, b),
            _ => Ok(()),
        }
    }

    /// An ordering is also false on an undefined field, so only then does its negation say nothing.
    fn ordered_if_defined(&mut self, a: Term, relation: Relation, b: Term) -> Outcome {
        let defined = [a, b].iter().all(|&term| self.values(term).is_defined());
        if defined { self.ordered(a, relation, b) } else { Ok(()) }
    }

    fn before(&mut self, a: Term, b: Term, bits: u8, holds: bool) -> Outcome {
        let half = 1i64 << (bits - 1);
        let after = |field: Reference, number: i64| {
            Domain::between(1, half as u128 - 1).shifted(field.field, number)
        };
        match (a, b) {
            (Term::Value(Value::Number(a)), Term::Field(later)) => {
                self.test(b, &after(later, a.cast_signed()), holds)
            }
            (Term::Field(earlier), Term::Value(Value::Number(b))) => {
                self.test(a, &after(earlier, b.cast_signed() - half), holds)
            }
            (Term::Field(a), Term::Field(b)) if !holds && self.precedences.contains(&(a, b)) => {
                Err(Impossible)
            }
            (Term::Field(earlier), Term::Field(later)) if holds => {
                let is_one_field = earlier.sibling(earlier.field) == later.sibling(later.field);
                let distance = (later.offset - earlier.offset).rem_euclid(2 * half);
                if (is_one_field && !(1..half).contains(&distance))
                    || self.precedences.contains(&(later, earlier))
                {
                    return Err(Impossible);
                }
                self.precedences.insert((earlier, later));
                self.narrow(a, &Domain::defined())?;
                self.narrow(b, &Domain::defined())?;
                self.unequal(a, b)
            }
            _ => Ok(()),
        }
    }

    fn relate(&mut self, a: Reference, relation: Relation, b: Reference) -> Outcome {
        self.order.insert((a, relation, b));
        match self.path(b, a) {
            Some(back) if relation.max(back) == Relation::Less => Err(Impossible),
            _ => Ok(()),
        }
    }

    /// The strongest relation that a chain of known ones gives.
    fn path(&self, from: Reference, to: Reference) -> Option<Relation> {
        let mut reached = BTreeSet::new();
        let mut frontier = vec![(from, Relation::AtMost)];
        while let Some((here, so_far)) = frontier.pop() {
            let onward = self.order.range((here, Relation::AtMost, LEAST_REFERENCE)..);
            for &(_, relation, next) in onward.take_while(|(start, ..)| *start == here) {
                if reached.insert((next, so_far.max(relation))) {
                    frontier.push((next, so_far.max(relation)));
                }
            }
        }
        [Relation::Less, Relation::AtMost].into_iter().find(|&it| reached.contains(&(to, it)))
    }

    fn values(&self, term: Term) -> Domain {
        match term {
            Term::Value(value) => Domain::of_value(value),
            Term::Field(field) => self.domain(field).shifted(field.field, field.offset),
            Term::Unknown | Term::UnknownOffset(_) => Domain::defined().union(&Domain::undefined()),
        }
    }

    /// The values left to a field, whatever the reference adds to it.
    fn domain(&self, field: Reference) -> Domain {
        let known = self.domains.get(&field.sibling(field.field)).cloned();
        known.unwrap_or_else(|| Domain::of_field(field.field))
    }

    fn narrow(&mut self, term: Term, allowed: &Domain) -> Outcome {
        let left = match term {
            Term::Field(field) => {
                let allowed = allowed.shifted(field.field, -field.offset);
                let left = self.domain(field).intersection(&allowed);
                self.domains.insert(field.sibling(field.field), left.clone());
                left
            }
            _ => self.values(term).intersection(allowed),
        };
        if left.is_empty() { Err(Impossible) } else { Ok(()) }
    }
}

fn spend(fuel: &mut usize, steps: usize) {
    *fuel = fuel.saturating_sub(steps);
}
