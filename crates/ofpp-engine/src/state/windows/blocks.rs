//! Takes in a block of runs in two passes: one finds each run's row, and one stores its time there.
//!
//! The first pass *reserves* a row for a run that begins a group. Events can then be sifted against
//! all the rows that the chunk will have. Until its run comes, a reserved row has that run's order
//! in place of a time, and searches pass over it.

use ofpp_wire::Cap;

use super::Windows;
use crate::bits::each;
use crate::column::{Block, Order, Picked, by_width};
use crate::state::{PRIMARY, Probe, Room};

/// No time has this bit.
const RESERVED: u64 = 1 << 63;

#[inline(always)]
pub(in crate::state) fn is_reserved(time: u64) -> bool {
    time & RESERVED != 0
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

    /// Gives rows to runs whose cells are at some offsets, and drops those that are of no use. It
    /// returns the lanes that are left without a row, and must go to [`Windows::admit`].
    #[inline(never)]
    pub fn find_rows(
        &mut self,
        probe: &mut Probe,
        block: Block<'_>,
        offsets: &[usize],
        room: &mut Room,
    ) -> u64 {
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
        let placed = reserved | self.table.matching(probe, heads, block, identity);
        let mut rowless = 0;
        for lane in each(probe.lanes & !placed) {
            match self.find(probe.hashes.of(lane), (block.lane(lane), offsets)) {
                Some(id) => probe.rows[lane] = id,
                None => rowless |= 1 << lane,
            }
        }
        rowless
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
        let (version, times) =
            (&offsets[self.layout.version.start..], block.column(offsets[self.layout.time]));
        let is_plain = self.versions.is_none() && !self.layout.is_sequenced();
        let (start, mut left) = (self.layout.version.start, lanes);
        by_width!(version.len(), W => {
            let picked = Picked::<W>::new(block, version);
            if is_plain && !self.layout.is_ordered {
                for lane in each(std::mem::take(&mut left)) {
                    picked.copy(lane, &mut self.table.rows[probe.rows[lane]][start..]);
                }
            }
            while let Some(lane) = each(left).next() {
                left &= left - 1;
                let row = (probe.rows[lane], probe.hashes.of(lane));
                let when = (times[lane], first + u64::from(block.order(lane)));
                if let Err(cap) = self.refresh(row, |cells| picked.copy(lane, cells), when, room) {
                    probe.lanes &= !lanes | left;
                    return Err((cap, times[lane]));
                }
            }
        }, 1 2 3 4 5 6);
        probe.lanes &= !lanes;
        Ok(())
    }
}
