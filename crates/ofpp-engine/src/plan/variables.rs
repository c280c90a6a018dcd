//! Turns deferred field references into operands.
//!
//! A reference to an earlier packet is a variable that the run must carry. One that an equality
//! has *pinned* to a constant or to an earlier variable needs no cell of its own.

use std::collections::HashMap;
use std::sync::Arc;

use ofpp_wire::tree::{Deferral, Side, Term, Test};

use super::condition::{Condition, Operand, Source, Variable};
use crate::cell;
use crate::criteria::SetIndex;

/// A packet that a test can name without the run's help.
#[derive(Clone, Copy)]
pub(super) enum AtHand {
    Event(Side),
    Other,
}

/// Those packets, by deferral from `first` on. Earlier deferrals name what the run carries.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub first: usize,
    pub packets: &'a [AtHand],
}

#[derive(Default)]
pub(super) struct Variables {
    pinned: HashMap<Variable, Operand>,
    pub name_sets: Vec<Vec<String>>,
}

impl Variables {
    /// How a later step reads what a stage's event gave.
    pub fn carried(&self, variable: Variable) -> Operand {
        self.pinned.get(&variable).copied().unwrap_or(Operand::Run(variable))
    }

    /// Notes what every event that passes some conditions must be equal to.
    pub fn pin(&mut self, conditions: &[Condition], stage_of: impl Fn(Side) -> usize) {
        for condition in conditions {
            let &Condition::Eq(a, b) = condition else { continue };
            for pair in [(a, b), (b, a)] {
                if let (
                    Operand::Event(side, source),
                    to @ (Operand::Constant(_) | Operand::Run(_)),
                ) = pair
                {
                    self.pinned.entry(Variable { stage: stage_of(side), source }).or_insert(to);
                }
            }
        }
    }

    pub fn conditions<'t>(
        &mut self,
        tests: impl IntoIterator<Item = &'t Test>,
        view: View<'_>,
    ) -> Vec<Condition> {
        let mut conditions = Vec::new();
        for test in tests {
            match self.condition(test, view) {
                Condition::All(parts) => conditions.extend(parts),
                condition => conditions.push(condition),
            }
        }
        conditions
    }

    fn condition(&mut self, test: &Test, view: View<'_>) -> Condition {
        let operand = |term: &Term| match *term {
            Term::Value(value) => Operand::Constant(cell::of_value(value)),
            Term::Field(reference) => self.read(reference.deferral, Source::of(reference), view),
        };
        match test {
            Test::Eq(a, b) => Condition::Eq(operand(a), operand(b)),
            Test::Lt(a, b) => Condition::Lt(operand(a), operand(b)),
            Test::Le(a, b) => Condition::Le(operand(a), operand(b)),
            Test::Before(a, b, bits) => Condition::Before(operand(a), operand(b), *bits),
            Test::Has(term) => Condition::Has(operand(term)),
            Test::In(term, set) => {
                let set = SetIndex::new(set);
                match *set.ranges() {
                    [(low, high)] if low == high => {
                        Condition::Eq(operand(term), Operand::Constant(low))
                    }
                    _ => Condition::In(operand(term), Arc::new(set)),
                }
            }
            Test::Named(port, names) => {
                let known = self.name_sets.iter().position(|known| known == names);
                let set = known.unwrap_or_else(|| {
                    self.name_sets.push(names.clone());
                    self.name_sets.len() - 1
                });
                let bears = self.read(port.deferral, Source::Bears(port.field, set), view);
                Condition::Eq(bears, Operand::Constant([1, 0]))
            }
            Test::Not(test) => match self.condition(test, view) {
                Condition::Not(condition) => *condition,
                condition => Condition::Not(Box::new(condition)),
            },
            Test::All(tests) => Condition::All(self.conditions(tests, view)),
            Test::Any(tests) => {
                Condition::Any(tests.iter().map(|test| self.condition(test, view)).collect())
            }
        }
    }

    fn read(&self, Deferral(stage): Deferral, source: Source, view: View<'_>) -> Operand {
        match usize::from(stage).checked_sub(view.first).map(|later| view.packets[later]) {
            None => self.carried(Variable { stage: stage.into(), source }),
            Some(AtHand::Event(side)) => Operand::Event(side, source),
            Some(AtHand::Other) => Operand::Other(source),
        }
    }
}
