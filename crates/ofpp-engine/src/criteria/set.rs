//! A set as sorted, disjoint ranges of cells, so that membership is a binary search.

use std::net::IpAddr;

use ofpp_wire::{Member, Set};

use crate::cell::{self, Cells, IPV4, UNDEFINED};

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct SetIndex(Vec<(Cells, Cells)>);

impl SetIndex {
    pub fn new(set: &Set) -> SetIndex {
        let mut ranges: Vec<_> =
            set.0.iter().map(range).filter(|(low, high)| low <= high).collect();
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps {
                kept.1 = kept.1.max(next.1);
            }
            overlaps
        });
        SetIndex(ranges)
    }

    /// Each from its lowest value to its highest. One whose first cells differ has every second
    /// cell, since prefixes nest or are apart.
    pub fn ranges(&self) -> &[(Cells, Cells)] {
        &self.0
    }

    #[inline]
    pub fn contains(&self, value: Cells) -> bool {
        let candidate = self.0.partition_point(|&(_, high)| high < value);
        self.0.get(candidate).is_some_and(|&(low, _)| low <= value)
    }
}

fn range(member: &Member) -> (Cells, Cells) {
    match *member {
        Member::Range(low, high) => ([low, 0], [high.min(UNDEFINED - 1), 0]),
        Member::Value(value) => (cell::of_value(value), cell::of_value(value)),
        Member::Prefix(prefix) => {
            let ends = [prefix.network(), prefix.broadcast()];
            let [low, high] = ends.map(|address| cell::of_value(address.into()));
            if matches!(ends[0], IpAddr::V4(_)) || low[0] == high[0] {
                return (low, high);
            }
            // The mask shuffles the networks within a prefix, and may put it round IPv4's cell.
            let free = low[0] ^ high[0];
            let (first, last) = (low[0] & !free, low[0] | free);
            ([first.max(IPV4 + 1), 0], [last.min(UNDEFINED - 1), u64::MAX])
        }
    }
}
