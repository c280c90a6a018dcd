//! What time does to a table: timers come due, and rows that have timed out are collected.

use super::{Hash, Id, Index, Lookup, Position, Table, WAITING};
use crate::bits::each;
use crate::cell::Addresses;
use crate::chunk::LANES;
use crate::memory::{FREE, PREFETCH_FROM, Pair, some};

/// The sweep passes over every row this many times in a lifetime. Reading rows in order costs far
/// less than keeping them in a list by deadline, where each renewal would touch three of them.
const SWEEPS_PER_LIFETIME: u64 = 4;
/// Rows swept at a time, so that their index slots load together. It divides a page.
const STRIDE: usize = LANES;

#[derive(Default)]
pub(super) struct Sweeper {
    /// When the last run was admitted.
    pub newest: u64,
    /// The time up to which the sweep has done its share.
    done_until: u64,
    cursor: usize,
}

impl Table {
    /// Puts a run on a timer.
    #[inline(never)]
    pub(super) fn delay(
        &mut self,
        hash: Hash,
        found: Option<Id>,
        values: &[u64],
        at: Position,
        room: &mut usize,
        addresses: &mut Addresses,
    ) -> bool {
        if found.is_some_and(|id| self.is_covered(id, values, at)) {
            return true;
        }
        let needed = 1 + usize::from(found.is_none() && !self.layout.negative);
        let Some(left) = room.checked_sub(needed) else { return false };
        *room = left;
        let waiting = Position { time: WAITING, sequence: 0 };
        let id = found.unwrap_or_else(|| self.add(hash, values, waiting, addresses));
        let identity = self.layout.identity;
        for &cell in self.layout.addresses.iter().filter(|&&cell| cell >= identity) {
            addresses.retain(values[cell]);
        }
        if let Some(timers) = &mut self.timers {
            timers.push(id, &mut self.rows[id][self.timer_ends], at, &values[identity..]);
        }
        true
    }

    /// Whether the row already has a run that will do all that a new one could.
    fn is_covered(&self, id: Id, values: &[u64], at: Position) -> bool {
        let layout = &self.layout;
        if !layout.negative && layout.lifetime.is_none() && !layout.sequenced {
            return true;
        }
        let newest = some(Pair::read(self.rows[id][self.timer_ends]).1);
        self.timers.as_ref().zip(newest).is_some_and(|(timers, timer)| {
            let start = timers.start(timer);
            let same = |cell: usize| timers.payload(timer)[cell - layout.identity] == values[cell];
            start.time == at.time
                && (!layout.sequenced || start.sequence == at.sequence)
                && layout.packet.is_none_or(same)
        })
    }

    /// Starts loading the oldest and newest timers of the rows that these hashes lead to.
    #[inline]
    pub fn prefetch_timers(&self, lookup: Lookup, hashes: &[Hash]) {
        let Some(timers) = &self.timers else { return };
        for &hash in hashes {
            let Pair(oldest, newest) =
                Pair::read(self.rows[self.index(lookup).guess(hash)][self.timer_ends]);
            [oldest, newest].into_iter().for_each(|timer| timers.prefetch(timer));
        }
    }

    pub(super) fn has_timers(&self, row: &[u64]) -> bool {
        self.timers.is_some() && row[self.timer_ends] != Pair::EMPTY
    }

    /// Stops a row's oldest timer, if it has one.
    pub(super) fn stop_timer(&mut self, id: Id, addresses: &mut Addresses) -> bool {
        let Some(timers) = &mut self.timers else { return false };
        let Some(timer) = timers.pop(&mut self.rows[id][self.timer_ends]) else { return false };
        let identity = self.layout.identity;
        for &cell in self.layout.addresses.iter().filter(|&&cell| cell >= identity) {
            addresses.release(timers.payload(timer)[cell - identity]);
        }
        true
    }

    /// The last instant of the oldest timer's delay.
    #[inline]
    pub fn deadline(&self) -> Option<u64> {
        let timers = self.timers.as_ref()?;
        Some(timers.start(timers.oldest()?).time + self.layout.delay?)
    }

    /// The values of the run with the oldest timer.
    pub fn read_oldest(&self, values: &mut Vec<u64>) {
        values.clear();
        let Some(timers) = &self.timers else { return };
        let Some(timer) = timers.oldest() else { return };
        values.extend_from_slice(&self.rows[timers.row(timer)][..self.layout.identity]);
        values.extend_from_slice(timers.payload(timer));
    }

    /// Ends the oldest timer, whose run has the given values. Past a grace period the run becomes
    /// ready, and subsumes the one that was; past a negative observation it has gone on.
    pub fn end_oldest(&mut self, values: &[u64], addresses: &mut Addresses) {
        let Some(timers) = &self.timers else { return };
        let Some(timer) = timers.oldest() else { return };
        let (id, start) = (timers.row(timer), timers.start(timer));
        if !self.layout.negative {
            self.renew(id, &values[self.layout.identity..], start, addresses);
        }
        self.stop_timer(id, addresses);
        if self.layout.negative && !self.has_timers(&self.rows[id]) {
            self.remove(id, addresses);
        }
    }

    /// Whether the row has no run now and will have none later.
    #[inline(always)]
    pub fn is_spent(&self, row: &[u64], now: u64) -> bool {
        !self.is_ready(row, now) && !self.has_timers(row)
    }

    /// When the sweep next has this many rows to do, or a whole pass if that is fewer.
    #[inline]
    pub fn sweep_due(&self, rows: usize) -> Option<u64> {
        let pass = self.layout.lifetime.filter(|_| self.rows.len() > 0)? / SWEEPS_PER_LIFETIME;
        let strides = self.rows.extent().div_ceil(rows) as u64;
        Some(self.sweeper.done_until + (pass / strides).max(1))
    }

    /// Collects rows at the pace of the clock, looking at no more than about `budget` of them.
    #[inline]
    pub fn sweep(&mut self, now: u64, budget: usize, addresses: &mut Addresses) {
        if self.sweep_due(STRIDE).is_some_and(|due| due <= now) {
            self.catch_up(now, budget, addresses);
        }
        if self.rows.len() == 0 {
            self.sweeper.done_until = now;
            if self.is_large() {
                self.clear(addresses);
            }
        }
    }

    #[inline(never)]
    fn catch_up(&mut self, now: u64, budget: usize, addresses: &mut Addresses) {
        // A sweep that has fallen behind owes one pass, however long ago it stopped.
        let pass = self.lifetime / SWEEPS_PER_LIFETIME;
        self.sweeper.done_until = self.sweeper.done_until.max(now.saturating_sub(pass + 1));
        // Dropping the whole table is quick, unless each row has references to release.
        let is_all_spent = now - self.sweeper.newest.min(now) > self.lifetime;
        if is_all_spent && self.is_large() && addresses.is_empty() {
            return self.clear(addresses);
        }
        let strides = budget.min(self.rows.extent()).div_ceil(STRIDE);
        for _ in 0..strides {
            let Some(due) = self.sweep_due(STRIDE).filter(|&due| due <= now) else { return };
            self.sweeper.done_until = due;
            self.sweep_stride(now, addresses);
        }
    }

    /// Collects the spent rows among the next few.
    pub fn sweep_stride(&mut self, now: u64, addresses: &mut Addresses) {
        let first = if self.sweeper.cursor < self.rows.extent() { self.sweeper.cursor } else { 0 };
        self.sweeper.cursor = first + STRIDE;
        // Rows that are free or waiting have starts later than any clock.
        let oldest = now.saturating_sub(self.lifetime);
        if self.rows.len() == 0 || self.collect_bare(first, oldest, addresses) {
            return;
        }
        let width = self.rows.width();
        let rows = self.rows.rest_of_page(first).0[..STRIDE * width].chunks_exact(width).rev();
        let timed_out = rows.fold(0, |mask, row| mask * 2 + u64::from(row[self.start] < oldest));
        let ids = || each(timed_out).map(|offset| (first + offset) as Id);
        if self.rows.len() >= PREFETCH_FROM {
            ids().for_each(|id| self.by_identity.prefetch(self.identity_hash(id)));
        }
        for id in ids() {
            if !self.has_timers(&self.rows[id]) {
                self.remove(id, addresses);
            }
        }
    }

    fn is_large(&self) -> bool {
        self.rows.is_large() || self.timers.as_ref().is_some_and(|timers| timers.is_large())
    }

    /// Ends every run.
    pub fn clear(&mut self, addresses: &mut Addresses) {
        let large = self.is_large();
        if self.rows.len() > 0 && !(large && addresses.is_empty()) {
            for id in 0..self.rows.extent() as Id {
                match self.rows[id][self.start] {
                    FREE.. => {}
                    _ if large => self.let_go(id, addresses),
                    _ => self.remove(id, addresses),
                }
            }
        }
        if large {
            self.rows.reset();
            self.timers.iter_mut().for_each(|timers| timers.reset());
            self.by_key
                .iter_mut()
                .chain([&mut self.by_identity])
                .for_each(|i| *i = Index::default());
        }
    }
}
