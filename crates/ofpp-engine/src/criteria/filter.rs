//! Runs a criterion on the event alone down a block's columns, and gives a bit for each lane.

use super::{Comparison, Criterion, Place};
use crate::bits::{LANES, each, signs};
use crate::chunk::columns::{Column, derived_offset};
use crate::names::Bearers;

/// Up to so many ports, a pass down the column for each beats a search for each lane.
const FEW_PORTS: usize = 6;
const MEMO_BITS: u32 = 8;

/// The ranges that have been tested in a block. Most queries ask some of the same
/// things, such as whether a packet is TCP or came in at port 1, and this is how they share them.
pub(crate) struct Memo(Box<[Tested; 1 << MEMO_BITS]>);

#[derive(Clone, Copy, Default)]
struct Tested {
    /// The block, the column's offset, and the range.
    question: (u64, usize, u64, u64),
    lanes: u64,
}

impl Default for Memo {
    fn default() -> Memo {
        Memo(Box::new([Tested::default(); 1 << MEMO_BITS]))
    }
}

pub(crate) struct Filtering<'a> {
    pub block: &'a [Column],
    pub len: usize,
    pub bearers: &'a Bearers,
    pub memo: &'a mut Memo,
    /// A number that no other block has had.
    pub serial: u64,
}

impl Filtering<'_> {
    /// Those of the candidate lanes that satisfy a criterion.
    #[inline(always)]
    pub fn select(&mut self, criterion: &Criterion, candidates: u64) -> u64 {
        match *criterion {
            Criterion::Compare(Comparison::Within { place, low, span }) => {
                self.within(place.offset, low, span) & candidates
            }
            _ => self.select_otherwise(criterion, candidates),
        }
    }

    fn select_otherwise(&mut self, criterion: &Criterion, candidates: u64) -> u64 {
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

    #[inline(never)]
    fn named(&mut self, offset: usize, names: usize, candidates: u64) -> u64 {
        match (self.bearers.of(names), &self.block[offset / LANES]) {
            (few, _) if few.len() <= FEW_PORTS => {
                few.iter().fold(0, |lanes, &port| lanes | self.within(offset, port, 0)) & candidates
            }
            (many, ports) => {
                one_by_one(candidates, |lane| many.binary_search(&ports[lane]).is_ok())
            }
        }
    }

    #[inline(never)]
    fn compare(&mut self, comparison: &Comparison, candidates: u64) -> u64 {
        let (block, len) = (self.block, self.len);
        let column = |place: Place| &block[place.offset / LANES];
        match *comparison {
            Comparison::Same(left, right) => !signs([left, right].map(column), len, |a, b| {
                // Only zero has the same sign as its negative, and that sign is +.
                (a ^ b) | (a ^ b).wrapping_neg()
            }),
            Comparison::Less(left, right) => {
                signs([left, right].map(column), len, u64::wrapping_sub)
            }
            Comparison::Before(left, right, bits) => {
                signs([left, right].map(column), len, |a, b| {
                    let ahead = b.wrapping_sub(a) << (64 - bits);
                    ahead.wrapping_neg() & !ahead
                })
            }
            Comparison::Within { .. } | Comparison::Member(..) => {
                one_by_one(candidates, |lane| comparison.holds(|it| column(it)[lane]))
            }
        }
    }

    #[inline(always)]
    fn within(&mut self, offset: usize, low: u64, span: u64) -> u64 {
        let mixed = (offset as u64 ^ low << 20 ^ span << 40).wrapping_add(self.serial);
        let slot = mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - MEMO_BITS);
        let (tested, question) =
            (&mut self.memo.0[slot as usize], (self.serial, offset, low, span));
        // A derived column holds something else for each query.
        if tested.question != question || offset >= derived_offset(0) {
            *tested = Tested {
                question,
                lanes: within(&self.block[offset / LANES], self.len, low, span),
            };
        }
        tested.lanes
    }
}

#[inline(never)]
fn within(column: &Column, len: usize, low: u64, span: u64) -> u64 {
    if span == u64::MAX {
        return u64::MAX;
    }
    // Signs can tell of a range that is at most half of all cells: this one, or the rest.
    let is_wide = span.cast_signed() < 0;
    let (low, span) = if is_wide { (low.wrapping_add(span + 1), !span - 1) } else { (low, span) };
    let outside = signs([column; 2], len, |cell, _| {
        let above_low = cell.wrapping_sub(low);
        above_low | span.wrapping_sub(above_low)
    });
    if is_wide { outside } else { !outside }
}

#[inline(always)]
fn one_by_one(candidates: u64, holds: impl Fn(usize) -> bool) -> u64 {
    each(candidates).fold(0, |lanes, lane| lanes | u64::from(holds(lane)) << lane)
}

#[cfg(test)]
mod tests {
    use super::super::Area;
    use super::*;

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
            let mut filtering = Filtering {
                block: &block,
                len,
                bearers: &bearers,
                memo: &mut Memo::default(),
                serial: 1,
            };
            assert_eq!(filtering.select(&Criterion::Compare(comparison), lanes), expected);
        }
    }
}
