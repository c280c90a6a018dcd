//! A rule's conditions as they run: comparisons of cells, with no types and no undefined values.
//!
//! Those on the event alone are a `filter`, which runs down a block's columns; the `graph` runs those
//! of all queries together. The rest are a `program`, which runs for one event and one row.
//! `inequalities` spares most events that, and `set` is the index of a large set.

mod filter;
mod graph;
mod inequalities;
mod program;
mod set;

use std::sync::Arc;

pub(crate) use filter::Filtering;
pub(crate) use graph::{Graph, Outlet, Wires};
pub(crate) use inequalities::{Inequalities, Pair};
pub(crate) use program::Program;
pub(crate) use set::SetIndex;

/// What a cell belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Area {
    /// The lane at hand.
    Event,
    Run,
    /// What the run carries for its witness alone.
    Version,
    /// A shadow's row, or the lane of another copy of the same packet.
    Other,
}

/// Where a cell is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub area: Area,
    pub offset: usize,
}

/// The cells of each area.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a>([&'a [u64]; 4]);

impl<'a> Scope<'a> {
    #[inline(always)]
    pub fn new(event: &'a [u64], run: &'a [u64], version: &'a [u64]) -> Scope<'a> {
        Scope([event, run, version, &[]])
    }

    #[inline(always)]
    pub fn with_other(mut self, other: &'a [u64]) -> Scope<'a> {
        self.0[Area::Other as usize] = other;
        self
    }

    #[inline(always)]
    pub fn read(&self, place: Place) -> u64 {
        self.0[place.area as usize][place.offset]
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Criterion {
    Compare(Comparison),
    /// The port at this offset bears one of the query's sets of names. Only a filter has these.
    Named(usize, usize),
    Not(Box<Criterion>),
    All(Vec<Criterion>),
    Any(Vec<Criterion>),
}

#[derive(Clone, Debug)]
pub(crate) enum Comparison {
    /// From `low` to `low + span`, which may wrap round.
    Within {
        place: Place,
        low: u64,
        span: u64,
    },
    Same(Place, Place),
    /// Of two numbers, both defined.
    Less(Place, Place),
    /// Of two numbers that wrap at so many bits.
    Before(Place, Place, u8),
    /// A value of one cell or two.
    Member(Place, Option<Place>, Arc<SetIndex>),
}

impl Comparison {
    #[inline(always)]
    fn holds(&self, read: impl Fn(Place) -> u64) -> bool {
        match *self {
            Comparison::Within { place, low, span } => read(place).wrapping_sub(low) <= span,
            Comparison::Same(left, right) => read(left) == read(right),
            _ => self.holds_otherwise(&read),
        }
    }

    /// Apart, so that the common comparisons are told by a branch and not by a table of jumps.
    #[inline(never)]
    fn holds_otherwise(&self, read: &dyn Fn(Place) -> u64) -> bool {
        match *self {
            Comparison::Within { .. } | Comparison::Same(..) => unreachable!("these are common"),
            Comparison::Less(left, right) => read(left) < read(right),
            Comparison::Before(left, right, bits) => {
                (read(right).wrapping_sub(read(left)) << (64 - bits)).cast_signed() > 0
            }
            Comparison::Member(first, second, ref set) => {
                set.contains([read(first), second.map_or(0, read)])
            }
        }
    }
}

impl Criterion {
    pub const ALWAYS: Criterion = Criterion::All(Vec::new());
    pub const NEVER: Criterion = Criterion::Any(Vec::new());

    /// All of these, flattened and each range once.
    pub fn all(parts: impl IntoIterator<Item = Criterion>) -> Criterion {
        let (mut flat, mut ranges) = (Vec::new(), std::collections::HashSet::new());
        for part in parts {
            match part {
                Criterion::All(inner) => flat.extend(inner),
                Criterion::Any(inner) if inner.is_empty() => return Criterion::NEVER,
                part => flat.push(part),
            }
        }
        flat.retain(|part| match *part {
            Criterion::Compare(Comparison::Within { place, low, span }) => {
                ranges.insert((place.area as u8, place.offset, low, span))
            }
            _ => true,
        });
        <[Criterion; 1]>::try_from(flat).map_or_else(Criterion::All, |[only]| only)
    }

    pub fn any(parts: Vec<Criterion>) -> Criterion {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Criterion::Any(inner) => flat.extend(inner),
                Criterion::All(inner) if inner.is_empty() => return Criterion::ALWAYS,
                part => flat.push(part),
            }
        }
        <[Criterion; 1]>::try_from(flat).map_or_else(Criterion::Any, |[only]| only)
    }

    pub fn negated(self) -> Criterion {
        match self {
            Criterion::Not(inner) => *inner,
            Criterion::All(parts) if parts.is_empty() => Criterion::NEVER,
            Criterion::Any(parts) if parts.is_empty() => Criterion::ALWAYS,
            Criterion::Compare(Comparison::Within { place, low, span }) if span < u64::MAX => {
                Criterion::Compare(Comparison::Within {
                    place,
                    low: low.wrapping_add(span + 1),
                    span: !span - 1,
                })
            }
            criterion => Criterion::Not(Box::new(criterion)),
        }
    }

    /// How many comparisons it has.
    pub fn size(&self) -> usize {
        match self {
            Criterion::Compare(_) | Criterion::Named(..) => 1,
            Criterion::Not(inner) => inner.size(),
            Criterion::All(parts) | Criterion::Any(parts) => parts.iter().map(Self::size).sum(),
        }
    }
}
