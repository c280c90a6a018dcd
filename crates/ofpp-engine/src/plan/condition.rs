//! A rule's tests over values, before those have places.

use std::sync::Arc;

use ofpp_wire::network::MARKS;
use ofpp_wire::tree::{Deferral, FieldRef, Side};
use ofpp_wire::{Field, Type};

use crate::cell::Cells;
use crate::criteria::SetIndex;

/// Something that an event gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Source {
    /// A field plus an offset, wrapped to its width.
    Field(Field, u64),
    /// 1 if a port bears one of the query's sets of names, else 0.
    Bears(Field, usize),
    /// 1 if an exported event has the mark with this bit, else 0.
    Mark(u32),
    Time,
    Packet,
    /// The number that an exported event's packet has on its own switch.
    Origin,
    /// The event itself, for its headers and the cause of its drop.
    Event,
    /// One of the cells that hold a copy of its packet's first bytes.
    Head(usize),
}

impl Source {
    pub fn of(reference: FieldRef) -> Source {
        if reference.field == MARKS {
            return Source::Mark(reference.offset as u32);
        }
        let max = reference.field.value_type().max().unwrap_or(0);
        Source::Field(reference.field, reference.offset.cast_unsigned() & max)
    }

    pub fn is_address(self) -> bool {
        matches!(self, Source::Field(field, _) if field.value_type() == Type::Ip)
    }

    pub fn is_always_defined(self) -> bool {
        !matches!(self, Source::Field(field, _) if !field.always_defined())
    }
}

/// What one stage's event gave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Variable {
    pub stage: usize,
    pub source: Source,
}

impl Variable {
    pub fn reference(self) -> Option<FieldRef> {
        let (field, offset) = match self.source {
            Source::Field(field, offset) => (field, offset),
            Source::Bears(field, _) => (field, 0),
            _ => return None,
        };
        let max = field.value_type().max().unwrap_or(0);
        let wrap = if offset > max / 2 { max.cast_signed() + 1 } else { 0 };
        Some(FieldRef {
            field,
            deferral: Deferral(self.stage as u8),
            offset: offset.cast_signed() - wrap,
        })
    }
}

/// Where a value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operand {
    Constant(Cells),
    /// The arrival or the copy in the lane at hand.
    Event(Side, Source),
    Run(Variable),
    /// A remembered blocker, or another copy of the packet.
    Other(Source),
}

impl Operand {
    pub fn source(self) -> Option<Source> {
        match self {
            Operand::Constant(_) => None,
            Operand::Event(_, source) | Operand::Other(source) => Some(source),
            Operand::Run(variable) => Some(variable.source),
        }
    }

    pub fn is_address(self) -> bool {
        self.source().is_some_and(Source::is_address)
    }

    /// How many cells it takes.
    pub fn width(self) -> usize {
        1 + usize::from(self.is_address())
    }
}

/// Picks out the operands that are values of the rows being searched.
pub(super) type IsStored = fn(Operand) -> bool;

pub(super) fn of_run(operand: Operand) -> bool {
    matches!(operand, Operand::Run(_))
}

pub(super) fn of_other(operand: Operand) -> bool {
    matches!(operand, Operand::Other(_))
}

#[derive(Clone, Debug)]
pub(super) enum Condition {
    Eq(Operand, Operand),
    Lt(Operand, Operand),
    Le(Operand, Operand),
    Before(Operand, Operand, u8),
    In(Operand, Arc<SetIndex>),
    Has(Operand),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

impl Condition {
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

    pub fn map(&self, change: &impl Fn(Operand) -> Operand) -> Condition {
        let each = |parts: &[Condition]| parts.iter().map(|part| part.map(change)).collect();
        match *self {
            Condition::Eq(a, b) => Condition::Eq(change(a), change(b)),
            Condition::Lt(a, b) => Condition::Lt(change(a), change(b)),
            Condition::Le(a, b) => Condition::Le(change(a), change(b)),
            Condition::Before(a, b, bits) => Condition::Before(change(a), change(b), bits),
            Condition::In(operand, ref set) => Condition::In(change(operand), set.clone()),
            Condition::Has(operand) => Condition::Has(change(operand)),
            Condition::Not(ref inner) => Condition::Not(Box::new(inner.map(change))),
            Condition::All(ref parts) => Condition::All(each(parts)),
            Condition::Any(ref parts) => Condition::Any(each(parts)),
        }
    }

    pub fn reads(&self, is_stored: IsStored) -> bool {
        self.operands().into_iter().any(is_stored)
    }
}
