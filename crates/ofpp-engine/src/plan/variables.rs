//! Turns deferred field references into operands.
//!
//! A reference to an earlier packet is a variable that the run must carry. One that an equality
//! has pinned to a constant or to an earlier variable needs no cell of its own.

use std::collections::HashMap;

use ofpp_wire::tree::{Deferral, FieldRef, Term, Test};
use ofpp_wire::{Field, Type};

use super::condition::{Condition, Operand};
use super::set::SetIndex;
use crate::cell::{self, Addresses};
use crate::names::{NameSets, SetId};

/// A value that one stage's event gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Variable {
    pub stage: usize,
    /// How that stage reads it from its event.
    pub source: Operand,
}

impl Variable {
    pub fn is_address(self) -> bool {
        self.source.field().is_some_and(|field| field.value_type() == Type::Ip)
    }

    pub fn reference(self) -> Option<FieldRef> {
        let offset = match self.source {
            Operand::EventPlus { offset, max, .. } if offset > max / 2 => {
                offset.cast_signed() - max.cast_signed() - 1
            }
            Operand::EventPlus { offset, .. } => offset.cast_signed(),
            _ => 0,
        };
        Some(FieldRef { field: self.source.field()?, deferral: Deferral(self.stage as u8), offset })
    }
}

/// Which packets a test's deferrals name, from the stage's own on.
#[derive(Clone, Copy)]
pub(super) enum View {
    /// The event at hand.
    Event,
    /// A remembered blocker, then the event at hand.
    Shadow,
}

/// Until cells are given out, `Operand::Run` and `Operand::Blocker` hold an index into this.
pub(super) struct Variables<'a> {
    known: Vec<Variable>,
    indexes: HashMap<Variable, usize>,
    pinned: HashMap<Variable, Operand>,
    addresses: &'a mut Addresses,
    /// The references that constants hold.
    pub interned: Vec<u64>,
    all_name_sets: &'a mut NameSets,
    /// Those of them that this plan has added.
    pub name_sets: HashMap<Vec<String>, SetId>,
}

impl<'a> Variables<'a> {
    pub fn new(addresses: &'a mut Addresses, all_name_sets: &'a mut NameSets) -> Variables<'a> {
        let (known, indexes, pinned, interned, name_sets) = Default::default();
        Variables { known, indexes, pinned, addresses, interned, all_name_sets, name_sets }
    }

    pub fn get(&self, index: usize) -> Variable {
        self.known[index]
    }

    fn index(&mut self, variable: Variable) -> usize {
        *self.indexes.entry(variable).or_insert_with(|| {
            self.known.push(variable);
            self.known.len() - 1
        })
    }

    /// How a later stage reads what this stage's event gave.
    pub fn carried(&mut self, stage: usize, source: Operand) -> Operand {
        let variable = Variable { stage, source };
        self.pinned.get(&variable).copied().unwrap_or_else(|| Operand::Run(self.index(variable)))
    }

    /// Notes what every event that passes a positive stage's conditions must be equal to.
    pub fn pin(&mut self, stage: usize, conditions: &[Condition]) {
        for condition in conditions {
            let &Condition::Eq(a, b) = condition else { continue };
            for (source, other) in [(a, b), (b, a)] {
                if source.column().is_some() && other.column().is_none() {
                    self.pinned.entry(Variable { stage, source }).or_insert(other);
                }
            }
        }
    }

    /// A condition of an `egress same` as the arrival before it sees it, if it can.
    pub fn foreseen(&self, condition: &Condition, arrival: usize) -> Option<Condition> {
        let is_derived = |operand: &Operand| {
            matches!(operand, Operand::EventPlus { .. } | Operand::Bears { .. })
        };
        let mut foreseen = condition.clone();
        foreseen.rewrite(&|operand| match operand {
            Operand::Event(column) => Operand::Leaving(column),
            Operand::Run(index) if self.get(index).stage == arrival => self.get(index).source,
            _ => operand,
        });
        (foreseen.looks_ahead() && !condition.operands().iter().any(is_derived)).then_some(foreseen)
    }

    pub fn conditions(&mut self, tests: &[Test], stage: usize, view: View) -> Vec<Condition> {
        let mut conditions = Vec::new();
        for test in tests {
            match self.condition(test, stage, view) {
                Condition::All(parts) => conditions.extend(parts),
                condition => conditions.push(condition),
            }
        }
        conditions
    }

    fn condition(&mut self, test: &Test, stage: usize, view: View) -> Condition {
        let mut operand = |term| self.operand(term, stage, view);
        match test {
            Test::Eq(a, b) => Condition::Eq(operand(a), operand(b)),
            Test::Lt(a, b) => Condition::Lt(operand(a), operand(b)),
            Test::Le(a, b) => Condition::Le(operand(a), operand(b)),
            Test::Before(a, b, bits) => Condition::Before(operand(a), operand(b), *bits),
            Test::Has(term) => Condition::Has(operand(term)),
            Test::In(term, set) => {
                let (operand, set) = (operand(term), SetIndex::new(set));
                let only = set.only().map(|cell| Condition::Eq(operand, Operand::Constant(cell)));
                only.unwrap_or(Condition::In(operand, set))
            }
            Test::Named(port, names) => {
                let known = self.name_sets.entry(names.clone());
                let names = *known.or_insert_with(|| self.all_name_sets.add(names));
                let source = Operand::Bears { column: port.field as u8, names };
                Condition::Eq(self.read(port.deferral, source, stage, view), Operand::Constant(1))
            }
            Test::Not(test) => match self.condition(test, stage, view) {
                Condition::Not(condition) => *condition,
                condition => Condition::Not(Box::new(condition)),
            },
            Test::All(tests) => Condition::All(self.conditions(tests, stage, view)),
            Test::Any(tests) => {
                Condition::Any(tests.iter().map(|test| self.condition(test, stage, view)).collect())
            }
        }
    }

    fn operand(&mut self, term: &Term, stage: usize, view: View) -> Operand {
        match *term {
            Term::Value(value) => {
                Operand::Constant(cell::plain_cell(value).unwrap_or_else(|address| {
                    let cell = self.addresses.intern(address);
                    self.interned.push(cell);
                    cell
                }))
            }
            Term::Field(reference) => self.read(reference.deferral, source(reference), stage, view),
        }
    }

    /// How a stage reads what the event with this deferral gives.
    fn read(&mut self, deferral: Deferral, source: Operand, stage: usize, view: View) -> Operand {
        let origin = usize::from(deferral.0);
        match view {
            _ if origin < stage => self.carried(origin, source),
            View::Shadow if origin == stage => {
                Operand::Blocker(self.index(Variable { stage, source }))
            }
            _ => source,
        }
    }
}

/// How a reference is read from its own event.
pub(super) fn source(reference: FieldRef) -> Operand {
    const { assert!(Field::COUNT <= u8::MAX as usize) };
    let max = reference.field.value_type().max().unwrap_or(0);
    match reference.offset.cast_unsigned() & max {
        0 => Operand::Event(reference.field as usize),
        offset => Operand::EventPlus { column: reference.field as u8, offset, max },
    }
}
