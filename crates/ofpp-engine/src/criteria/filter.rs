//! Runs a criterion on the event alone down a block's columns, and gives a bit for each lane.

use fearless_simd::prelude::*;

use super::{Comparison, Criterion};
use crate::bits::each;
use crate::column::{Block, lanes_where, load, vectorised};
use crate::names::Bearers;

/// Up to so many ports, a pass down the column for each beats a search for each lane.
pub(super) const FEW_PORTS: usize = 6;

/// A column's cell is from `low` to `low + span`, which may wrap round.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Range {
    pub offset: usize,
    pub low: u64,
    pub span: u64,
}

impl Range {
    #[inline(always)]
    pub fn lanes<S: Simd>(&self, simd: S, block: Block<'_>) -> u64 {
        let column = block.column(self.offset);
        lanes_where(
            block.len,
            #[inline(always)]
            |group| (load(simd, column, group) - self.low).simd_le(self.span),
        )
    }
}

/// A comparison of two columns.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Pairwise {
    pub offsets: [usize; 2],
    relation: Relation,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Relation {
    Same,
    Less,
    Before(u8),
}

impl Pairwise {
    pub fn new(comparison: &Comparison) -> Option<Pairwise> {
        let (left, right, relation) = match *comparison {
            Comparison::Same(left, right) => (left, right, Relation::Same),
            Comparison::Less(left, right) => (left, right, Relation::Less),
            Comparison::Before(left, right, bits) => (left, right, Relation::Before(bits)),
            Comparison::Within { .. } | Comparison::Member(..) => return None,
        };
        Some(Pairwise { offsets: [left.offset, right.offset], relation })
    }

    #[inline(always)]
    pub fn lanes<S: Simd>(&self, simd: S, block: Block<'_>) -> u64 {
        let (left, right) = (block.column(self.offsets[0]), block.column(self.offsets[1]));
        lanes_where(
            block.len,
            #[inline(always)]
            |group| {
                let (left, right) = (load(simd, left, group), load(simd, right, group));
                match self.relation {
                    Relation::Same => left.simd_eq(right),
                    Relation::Less => left.simd_lt(right),
                    Relation::Before(bits) => {
                        ((right - left) << u32::from(64 - bits)).cast_signed().simd_gt(0)
                    }
                }
            },
        )
    }
}

pub(crate) struct Filtering<'a> {
    pub block: Block<'a>,
    pub bearers: &'a Bearers,
}

impl Filtering<'_> {
    /// Those of the candidate lanes that satisfy a criterion.
    pub fn select(&self, criterion: &Criterion, candidates: u64) -> u64 {
        let mut left = candidates;
        match criterion {
            Criterion::Compare(comparison) => self.compare(comparison, candidates) & candidates,
            &Criterion::Named(offset, names) => self.named(offset, names, candidates),
            Criterion::Not(inner) => candidates & !self.select(inner, candidates),
            Criterion::All(parts) => {
                let _ = parts.iter().all(|part| {
                    left = self.select(part, left);
                    left != 0
                });
                left
            }
            Criterion::Any(parts) => {
                let _ = parts.iter().all(|part| {
                    left &= !self.select(part, left);
                    left != 0
                });
                candidates & !left
            }
        }
    }

    fn named(&self, offset: usize, names: usize, candidates: u64) -> u64 {
        match (self.bearers.of(names), self.block.column(offset)) {
            (few, _) if few.len() <= FEW_PORTS => {
                let at_port = |&low| self.within(Range { offset, low, span: 0 });
                few.iter().map(at_port).fold(0, |all, lanes| all | lanes) & candidates
            }
            (many, ports) => {
                one_by_one(candidates, |lane| many.binary_search(&ports[lane]).is_ok())
            }
        }
    }

    fn compare(&self, comparison: &Comparison, candidates: u64) -> u64 {
        match (comparison, Pairwise::new(comparison)) {
            (&Comparison::Within { place, low, span }, _) => {
                self.within(Range { offset: place.offset, low, span })
            }
            (_, Some(pair)) => vectorised!(simd => pair.lanes(simd, self.block)),
            (_, None) => one_by_one(candidates, |lane| {
                comparison.holds(|place| self.block.column(place.offset)[lane])
            }),
        }
    }

    fn within(&self, range: Range) -> u64 {
        vectorised!(simd => range.lanes(simd, self.block))
    }
}

#[inline(always)]
fn one_by_one(candidates: u64, holds: impl Fn(usize) -> bool) -> u64 {
    each(candidates).fold(0, |lanes, lane| lanes | u64::from(holds(lane)) << lane)
}

#[cfg(test)]
mod tests {
    use super::super::{Area, Place};
    use super::*;
    use crate::bits::LANES;
    use crate::column::Column;

    #[test]
    fn a_column_compares_as_its_cells_do() {
        let edges = [0, 1, 2, 1 << 31, 1 << 32, (1 << 63) - 1, 1 << 63, u64::MAX - 1, u64::MAX];
        let mut random = fastrand::Rng::with_seed(1);
        let [left, right] = [0, LANES].map(|offset| Place { area: Area::Event, offset });
        let bearers = Bearers::new(&[], &Default::default());
        for _ in 0..2000 {
            let (kind, len) = (random.u8(..4), random.usize(..=LANES));
            // Orderings are of numbers, which are narrower.
            let mut edge = || edges[random.usize(..if kind < 2 { edges.len() } else { 5 })];
            let block: [Column; 2] = std::array::from_fn(|_| std::array::from_fn(|_| edge()));
            let comparison = match kind {
                0 => Comparison::Within { place: left, low: edge(), span: edge() },
                1 => Comparison::Same(left, right),
                2 => Comparison::Less(left, right),
                _ => Comparison::Before(left, right, 32),
            };
            let lanes = crate::bits::first(len);
            let expected =
                one_by_one(lanes, |lane| comparison.holds(|it| block[it.offset / LANES][lane]));
            let block = Block { columns: &block, len, timing: Default::default() };
            let filtering = Filtering { block, bearers: &bearers };
            assert_eq!(filtering.select(&Criterion::Compare(comparison), lanes), expected);
        }
    }
}
