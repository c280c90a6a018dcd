//! A rule's tests over cells, for one event at a time.

use ofpp_wire::Field;

use super::set::SetIndex;
use crate::cell::{Addresses, UNDEFINED};
use crate::chunk::Event;
use crate::names::SetId;

/// Where a value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operand {
    Constant(u64),
    /// A column of the event at hand.
    Event(usize),
    /// The same, plus an offset, wrapped to a field's width.
    EventPlus {
        column: u8,
        offset: u64,
        max: u64,
    },
    /// 1 if the port in such a column bears one of a set of names, else 0.
    Bears {
        column: u8,
        names: SetId,
    },
    /// A column of one of the arriving packet's copies, which has yet to leave.
    Leaving(usize),
    /// A cell of the run.
    Run(usize),
    /// A cell of a remembered blocker.
    Blocker(usize),
}

/// What operands read.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub event: Event<'a>,
    pub leaving: Event<'a>,
    pub run: &'a [u64],
    pub blocker: &'a [u64],
}

impl<'a> Scope<'a> {
    #[inline(always)]
    pub fn of(event: Event<'a>) -> Scope<'a> {
        Scope { event, leaving: event, run: &[], blocker: &[] }
    }
}

impl Operand {
    #[inline(always)]
    pub fn read(&self, scope: &Scope<'_>) -> u64 {
        // Far the commonest, and branches predict better than the jump table below.
        if let Operand::Event(column) = *self {
            return scope.event.cell(column);
        }
        if let Operand::Run(cell) = *self {
            return scope.run[cell];
        }
        self.read_any(scope)
    }

    #[inline(never)]
    fn read_any(&self, scope: &Scope<'_>) -> u64 {
        match *self {
            Operand::Constant(cell) => cell,
            Operand::Event(column) => scope.event.cell(column),
            Operand::Leaving(column) => scope.leaving.cell(column),
            Operand::Run(cell) => scope.run[cell],
            Operand::Blocker(cell) => scope.blocker[cell],
            Operand::Bears { column, names } => {
                let port = scope.event.cell(column.into());
                scope.event.block.bearers.of(names).binary_search(&port).is_ok().into()
            }
            Operand::EventPlus { column, offset, max } => match scope.event.cell(column.into()) {
                UNDEFINED => UNDEFINED,
                cell => cell.wrapping_add(offset) & max,
            },
        }
    }

    /// The event's column that this reads, if it reads one.
    pub fn column(self) -> Option<usize> {
        match self {
            Operand::Event(column) => Some(column),
            Operand::EventPlus { column, .. } | Operand::Bears { column, .. } => {
                Some(column.into())
            }
            _ => None,
        }
    }

    /// The event's field that this reads, if it reads one.
    pub fn field(self) -> Option<Field> {
        Field::ALL.get(self.column()?).copied()
    }

    pub fn is_stored(self) -> bool {
        matches!(self, Operand::Run(_) | Operand::Blocker(_))
    }

    pub fn looks_ahead(self) -> bool {
        matches!(self, Operand::Leaving(_))
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Condition {
    Eq(Operand, Operand),
    Lt(Operand, Operand),
    Le(Operand, Operand),
    Before(Operand, Operand, u8),
    In(Operand, SetIndex),
    Has(Operand),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

#[inline(always)]
pub(crate) fn all_hold(conditions: &[Condition], scope: &Scope<'_>, addresses: &Addresses) -> bool {
    conditions.iter().all(|condition| condition.holds(scope, addresses))
}

impl Condition {
    pub fn holds(&self, scope: &Scope<'_>, addresses: &Addresses) -> bool {
        // UNDEFINED is the largest cell, so one check covers both sides of each comparison.
        match self {
            Condition::Eq(a, b) => {
                let b = b.read(scope);
                a.read(scope) == b && b != UNDEFINED
            }
            Condition::Lt(a, b) => {
                let b = b.read(scope);
                a.read(scope) < b && b != UNDEFINED
            }
            Condition::Le(a, b) => {
                let b = b.read(scope);
                a.read(scope) <= b && b != UNDEFINED
            }
            Condition::Before(a, b, bits) => {
                let (a, b) = (a.read(scope), b.read(scope));
                let ahead = b.wrapping_sub(a) << (64 - bits);
                ahead.cast_signed() > 0 && a != UNDEFINED && b != UNDEFINED
            }
            Condition::In(operand, set) => set.contains(operand.read(scope), addresses),
            Condition::Has(operand) => operand.read(scope) != UNDEFINED,
            Condition::Not(condition) => !condition.holds(scope, addresses),
            Condition::All(conditions) => all_hold(conditions, scope, addresses),
            Condition::Any(conditions) => conditions.iter().any(|c| c.holds(scope, addresses)),
        }
    }

    pub fn operands(&self) -> Vec<Operand> {
        match self {
            Condition::Eq(a, b)
            | Condition::Lt(a, b)
            | Condition::Le(a, b)
            | Condition::Before(a, b, _) => vec![*a, *b],
            Condition::In(operand, _) | Condition::Has(operand) => vec![*operand],
            Condition::Not(condition) => condition.operands(),
            Condition::All(conditions) | Condition::Any(conditions) => {
                conditions.iter().flat_map(Condition::operands).collect()
            }
        }
    }

    pub fn rewrite(&mut self, change: &impl Fn(Operand) -> Operand) {
        match self {
            Condition::Eq(a, b)
            | Condition::Lt(a, b)
            | Condition::Le(a, b)
            | Condition::Before(a, b, _) => {
                (*a, *b) = (change(*a), change(*b));
            }
            Condition::In(operand, _) | Condition::Has(operand) => *operand = change(*operand),
            Condition::Not(condition) => condition.rewrite(change),
            Condition::All(conditions) | Condition::Any(conditions) => {
                conditions.iter_mut().for_each(|condition| condition.rewrite(change));
            }
        }
    }

    pub fn reads_stored(&self) -> bool {
        self.operands().iter().any(|operand| operand.is_stored())
    }

    pub fn looks_ahead(&self) -> bool {
        self.operands().iter().any(|operand| operand.looks_ahead())
    }
}
