//! A rule's tests on the packet alone, for a whole block at once. The answer is a bit for each lane.

use super::condition::{Condition, Operand, Scope};
use super::set::FEW;
use crate::bits::{each, equal, mask};
use crate::cell::{Addresses, UNDEFINED};
use crate::chunk::{Block, Event, LANES};

/// The events that operands read, lane by lane.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<'a> {
    pub events: &'a Block,
    /// Each event's one copy, where a condition looks ahead.
    pub leaving: &'a Block,
}

impl<'a> Lanes<'a> {
    #[inline(always)]
    pub fn of(events: &'a Block) -> Lanes<'a> {
        Lanes { events, leaving: events }
    }

    /// Those of the candidates where every condition holds. None may read a stored value.
    #[inline]
    pub fn select(self, all: &[Condition], mut candidates: u64, addresses: &Addresses) -> u64 {
        for condition in all {
            if candidates != 0 {
                candidates &= self.holding(condition, candidates, addresses);
            }
        }
        candidates
    }

    /// An operand's cells, if they stand in a column.
    #[inline(always)]
    pub fn column(self, operand: Operand) -> Option<&'a [u64; LANES]> {
        match operand {
            Operand::Event(column) => self.events.columns.get(column),
            Operand::Leaving(column) => self.leaving.columns.get(column),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn scope(self, lane: usize) -> Scope<'a> {
        let event = |block| Event { block, lane };
        Scope { leaving: event(self.leaving), ..Scope::of(event(self.events)) }
    }

    /// A mask that is right for the candidate lanes, and says nothing of the others.
    fn holding(self, condition: &Condition, candidates: u64, addresses: &Addresses) -> u64 {
        let len = self.events.len;
        let at_once = match *condition {
            Condition::Eq(Operand::Bears { column, names }, Operand::Constant(1)) => {
                let (ports, cells) =
                    (self.events.bearers.of(names), &self.events.columns[usize::from(column)]);
                (ports.len() <= FEW)
                    .then(|| ports.iter().fold(0, |found, &port| found | equal(cells, len, port)))
            }
            Condition::Eq(a, Operand::Constant(b)) if b != UNDEFINED => {
                self.column(a).map(|cells| equal(cells, len, b))
            }
            Condition::Eq(a, b) => self.compare(a, b, |a, b| a == b),
            Condition::Lt(a, b) => self.compare(a, b, |a, b| a < b),
            Condition::Le(a, b) => self.compare(a, b, |a, b| a <= b),
            Condition::Before(..) => None,
            Condition::Has(Operand::Event(column)) if self.events.is_complete(column) => {
                Some(u64::MAX)
            }
            Condition::Has(operand) => {
                self.column(operand).map(|cells| !equal(cells, len, UNDEFINED))
            }
            Condition::In(operand, ref set) => {
                self.column(operand).map(|cells| set.lanes(cells, len, candidates, addresses))
            }
            Condition::Not(ref inner) => Some(!self.holding(inner, candidates, addresses)),
            Condition::All(ref all) => Some(self.select(all, candidates, addresses)),
            Condition::Any(ref any) => Some(any.iter().fold(0, |found, one| {
                found | self.select(std::slice::from_ref(one), candidates & !found, addresses)
            })),
        };
        at_once.unwrap_or_else(|| {
            let holds = |lane| u64::from(condition.holds(&self.scope(lane), addresses)) << lane;
            each(candidates).map(holds).sum()
        })
    }

    /// An undefined cell is the largest, so the right side's being defined covers both.
    #[inline(always)]
    fn compare(self, a: Operand, b: Operand, holds: impl Fn(u64, u64) -> bool) -> Option<u64> {
        let len = self.events.len;
        if let Operand::Constant(b) = b
            && b != UNDEFINED
        {
            return self.column(a).map(|a| mask(len, |lane| holds(a[lane], b)));
        }
        let b = self.column(b)?;
        let holds = |a, lane: usize| holds(a, b[lane]) & (b[lane] != UNDEFINED);
        match a {
            Operand::Constant(a) => Some(mask(len, |lane| holds(a, lane))),
            _ => self.column(a).map(|a| mask(len, |lane| holds(a[lane], lane))),
        }
    }
}
