//! Takes in a block of runs in two passes: one finds each run's row, and one stores its time there.
//!
//! The first pass *reserves* a row for a run that begins a group. Events can then be sifted against
//! all the rows that the chunk will have. Until its run comes, a reserved row has that run's order
//! in place of a time, and searches pass over it.

use ofpp_wire::Cap;

use super::Windows;
use crate::bits::each;
use crate::column::{ANY_WIDTH, Block, Order, Picked, by_width};
use crate::memory::NONE;
use crate::state::table::fill_from;
use crate::state::{PRIMARY, Probe, Room, chain};

/// No time has this bit.
const RESERVED: u64 = 1 << 63;

#[inline(always)]
pub(in crate::state) fn is_reserved(time: u64) -> bool {
    time & RESERVED != 0
}

/// What became of a block's runs.
pub(crate) struct Placed {
    /// They have no row, and must go to [`Windows::admit`].
    pub rowless: u64,
    /// Their rows are the only ones of their primary groups.
    pub alone: u64,
}

impl Windows {
    /// Whether the runs of different primary groups can be taken in any order.
    #[inline(always)]
    pub fn has_independent_groups(&self) -> bool {
        !(self.layout.is_ordered && self.table.has_unnested_keys())
    }

    /// The order at which a row's run comes, if it is only reserved.
    #[inline(always)]
    pub fn reserved_for(&self, row: &[u64]) -> Option<Order> {
        Some(row[self.layout.time]).filter(|&time| is_reserved(time)).map(|time| time as Order)
    }

    /// Gives rows to runs whose cells are at some offsets, and drops those that are of no use.
    #[inline(never)]
    pub fn find_rows(
        &mut self,
        probe: &mut Probe,
        block: Block<'_>,
        offsets: &[usize],
        room: &mut Room,
    ) -> Placed {
        let identity = &offsets[..self.layout.identity()];
        let found = self.table.look_up(PRIMARY, probe, probe.lanes);
        let (mut heads, mut new, mut reserved) = (found.one, probe.lanes & !found.one, 0);
        if new != 0 {
            let useful = block.defined(new, self.layout.required.iter().map(|&it| offsets[it]));
            (probe.lanes, new) = (heads | useful, useful & !found.unsure);
        }
        if new != 0 && self.has_independent_groups() {
            let firsts = probe.hashes.distinct(new);
            reserved = self.reserve(probe, firsts, block, identity, room);
            if new != firsts {
                heads |= self.table.look_up(PRIMARY, probe, new & !firsts).one;
            }
        }
        let [matching, last] = self.table.matching(probe, heads, block, identity);
        let mut rowless = 0;
        for lane in each(probe.lanes & !(reserved | matching)) {
            match self.find(probe.hashes.of(lane), (block.lane(lane), offsets)) {
                Some(id) => probe.rows[lane] = id,
                None => rowless |= 1 << lane,
            }
        }
        Placed { rowless, alone: reserved | (matching & last) }
    }

    /// Begins a group for each of some lanes, and gives those that there was room for.
    #[inline(never)]
    fn reserve(
        &mut self,
        probe: &mut Probe,
        lanes: u64,
        block: Block<'_>,
        identity: &[usize],
        room: &mut Room,
    ) -> u64 {
        let (time, Windows { table, versions, .. }) = (self.layout.time, self);
        let mut reserved = 0;
        by_width!(identity.len(), W => {
            let picked = Picked::<W>::new(block, identity);
            for lane in each(lanes) {
                let fill = |row: &mut [u64]| {
                    picked.copy(lane, row);
                    row[time] = RESERVED | u64::from(block.order(lane));
                    versions.iter().for_each(|versions| versions.begin(row));
                };
                let Ok(id) = table.insert((probe.hashes.of(lane), None), room, fill) else { break };
                probe.rows[lane] = id;
                reserved |= 1 << lane;
            }
        });
        reserved
    }

    /// Refreshes the rows of some lanes, and takes them out of the probe. `first` is the sequence
    /// number of order 0. It stops after a run that a cap affects, and gives the cap and the time.
    #[inline(never)]
    pub fn refresh_rows(
        &mut self,
        (probe, lanes): (&mut Probe, u64),
        block: Block<'_>,
        (offsets, first): (&[usize], u64),
        room: &mut Room,
    ) -> Result<(), (Cap, u64)> {
        let (start, time) = (self.layout.version.start, offsets[self.layout.time]);
        let mut left = lanes;
        loop {
            left = by_width!(offsets.len() - start, W => {
                self.refresh_plainly::<W>((probe, left), block, (&offsets[start..], first))
            }, 1 2 3 4 5 6);
            probe.lanes &= !lanes | (left & left.wrapping_sub(1));
            let Some(lane) = each(left).next() else { return Ok(()) };
            left ^= 1 << lane;
            let (row, run) = ((probe.rows[lane], probe.hashes.of(lane)), block.lane(lane));
            let when = (run[time], first + u64::from(block.order(lane)));
            let version = fill_from((run, &offsets[start..]));
            self.refresh(row, version, when, room).map_err(|cap| (cap, run[time]))?;
        }
    }

    /// The same, for as long as that changes nothing but the row itself. It gives the lanes from
    /// the first that needs more. `W` counts a version's cells up to its time.
    #[inline(always)]
    fn refresh_plainly<const W: usize>(
        &mut self,
        (probe, mut lanes): (&Probe, u64),
        block: Block<'_>,
        (offsets, first): (&[usize], u64),
    ) -> u64 {
        if !self.has_independent_groups() {
            return lanes;
        }
        let (layout, picked) = (&self.layout, Picked::<W>::new(block, offsets));
        let (start, is_sequenced) = (layout.version.start, layout.is_sequenced());
        let (times, len) = (
            block.column(offsets[offsets.len() - 1]),
            if W == ANY_WIDTH { offsets.len() } else { W },
        );
        let grace = self.versions.as_ref().map(|versions| versions.terms(self.last_shadow));
        let chain = self.table.primary_chain().filter(|_| layout.is_ordered);
        while let Some(lane) = each(lanes).next() {
            let (id, row) = (probe.rows[lane], &mut self.table.rows[probe.rows[lane]]);
            if chain.is_some_and(|cell| row[cell] != chain::links(id, NONE)) {
                break;
            }
            let versions = &mut row[start..];
            let has_made_way = match grace {
                None => true,
                Some(terms) if is_sequenced => {
                    terms.make_way(versions, [len - 1, len + 1], times[lane])
                }
                Some(terms) => terms.make_way(versions, [len - 1, len], times[lane]),
            };
            if !has_made_way {
                break;
            }
            picked.copy(lane, versions);
            if is_sequenced {
                versions[len] = first + u64::from(block.order(lane));
            }
            lanes &= lanes - 1;
        }
        lanes
    }
}
