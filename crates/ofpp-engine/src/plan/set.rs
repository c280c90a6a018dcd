//! A set as sorted, disjoint intervals, so that membership is a binary search.

use std::net::IpAddr;

use ofpp_wire::{Member, Set};

use crate::bits::{each, mask};
use crate::cell::{self, Addresses};
use crate::chunk::LANES;

/// Up to this many intervals, a pass over the block for each beats a search for each lane.
pub(super) const FEW: usize = 6;

#[derive(Clone, Debug)]
pub(crate) struct SetIndex {
    cells: Intervals<u64>,
    /// Empty unless the set is of addresses, so a cell looked up here is always an address.
    ipv6: Intervals<u128>,
}

impl SetIndex {
    pub fn new(set: &Set) -> SetIndex {
        let (mut cells, mut ipv6) = (Vec::new(), Vec::new());
        for member in &set.0 {
            match *member {
                Member::Range(low, high) => cells.push((low, high)),
                Member::Value(value) => match cell::plain_cell(value) {
                    Ok(cell) => cells.push((cell, cell)),
                    Err(address) => ipv6.push((address.to_bits(), address.to_bits())),
                },
                Member::Prefix(prefix) => match (prefix.network(), prefix.broadcast()) {
                    (IpAddr::V4(low), IpAddr::V4(high)) => {
                        cells.push((low.to_bits().into(), high.to_bits().into()));
                    }
                    (IpAddr::V6(low), IpAddr::V6(high)) => {
                        ipv6.push((low.to_bits(), high.to_bits()))
                    }
                    _ => unreachable!("a prefix has one IP version"),
                },
            }
        }
        SetIndex { cells: Intervals::new(cells), ipv6: Intervals::new(ipv6) }
    }

    /// The one cell in the set, if it has only one.
    pub fn only(&self) -> Option<u64> {
        match (&*self.cells.0, &*self.ipv6.0) {
            (&[(low, high)], []) if low == high => Some(low),
            _ => None,
        }
    }

    /// Which of the candidates among a column's first `len` cells are in the set.
    pub fn lanes(
        &self,
        cells: &[u64; LANES],
        len: usize,
        candidates: u64,
        addresses: &Addresses,
    ) -> u64 {
        if self.cells.0.len() > FEW || !(self.ipv6.0.is_empty() || addresses.is_empty()) {
            let contains = |lane: usize| u64::from(self.contains(cells[lane], addresses)) << lane;
            return each(candidates).map(contains).sum();
        }
        self.cells.0.iter().fold(0, |found, &(low, high)| {
            found | mask(len, |lane| cells[lane].wrapping_sub(low) <= high - low)
        })
    }

    #[inline]
    pub fn contains(&self, cell: u64, addresses: &Addresses) -> bool {
        self.cells.contains(cell)
            || (!self.ipv6.0.is_empty()
                && addresses
                    .ipv6(cell)
                    .is_some_and(|address| self.ipv6.contains(address.to_bits())))
    }
}

#[derive(Clone, Debug)]
struct Intervals<T>(Box<[(T, T)]>);

impl<T: Copy + Ord> Intervals<T> {
    fn new(mut intervals: Vec<(T, T)>) -> Intervals<T> {
        intervals.retain(|(low, high)| low <= high);
        intervals.sort_unstable();
        intervals.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps {
                kept.1 = kept.1.max(next.1);
            }
            overlaps
        });
        Intervals(intervals.into())
    }

    #[inline]
    fn contains(&self, value: T) -> bool {
        let candidate = self.0.partition_point(|&(_, high)| high < value);
        self.0.get(candidate).is_some_and(|&(low, _)| low <= value)
    }
}
