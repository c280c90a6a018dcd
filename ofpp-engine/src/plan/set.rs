//! A set as sorted, disjoint intervals, so that membership is a binary search.

use std::net::IpAddr;

use ofpp_wire::{Member, Set};

use crate::cell::{self, Addresses};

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
