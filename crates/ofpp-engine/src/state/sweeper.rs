//! Finds the rows that have timed out, without a timer for each.
//!
//! Searches ignore such rows, so removing them can wait. A *pass* goes through the table a page at a
//! time. It keeps a bound on each page's oldest row, and a coarse one on each row's time, so it reads
//! a row about once in a lifetime. A row that is added or refreshed costs nothing here: that only
//! makes its time later than its bound.

use std::hint::select_unpredictable;

use fearless_simd::prelude::*;
use fearless_simd::{mask8x64, u8x64};

use super::{Room, Table};
use crate::bits::{LANES, each};
use crate::column::vectorised;
use crate::memory::{Hash, Id, Slab};

/// A table that is empty keeps its memory for so many nanoseconds, in case more rows come.
const LINGER: u64 = 1_000_000_000;

/// A pass begins when the oldest row may have been over for one part in so many of a lifetime.
const PASSES: u64 = 12;
/// A lifetime has this many ticks, or up to twice as many. That must fit a byte.
const TICKS: u64 = 64;
/// Rows that are removed together, once their buckets have been asked for.
const REMOVED_AT_ONCE: usize = 256;

/// State that needs attention as time passes.
pub(crate) trait Expiring {
    /// Rows held.
    fn held(&self) -> usize;
    /// When [`Expiring::sweep`] should next be called.
    fn sweep_due(&self) -> Option<u64>;
    /// Whether a sweep at this time might make room.
    fn may_have_expired(&self, now: u64) -> bool;
    /// Does a bounded piece of work, and gives the steps that it took.
    fn sweep(&mut self, now: u64, room: &mut Room) -> usize;
}

/// What is known of the times in one page.
#[derive(Clone)]
struct Bounds {
    oldest: u64,
    /// No row is from before this tick plus its own byte. There are none until the page is read.
    first_tick: u64,
    ticks: Vec<[u8; LANES]>,
}

pub(super) struct Sweeper {
    /// The cell with a row's time.
    cell: usize,
    pub lifetime: u64,
    /// A tick is two to this power, in nanoseconds.
    tick_bits: u32,
    /// No row is older than this.
    oldest: u64,
    of_pages: Vec<Bounds>,
    /// The page that the pass has come to, if one is under way.
    next_page: Option<usize>,
    empty_since: Option<u64>,
    found: Vec<Id>,
}

impl Sweeper {
    /// Rows last for good if the lifetime is `u64::MAX`.
    pub fn new(cell: usize, lifetime: u64) -> Sweeper {
        let (oldest, of_pages, next_page, empty_since, found) = Default::default();
        let tick_bits = (lifetime / TICKS).max(1).ilog2();
        Sweeper { cell, lifetime, tick_bits, oldest, of_pages, next_page, empty_since, found }
    }

    #[inline(always)]
    pub fn due(&self, table: &Table) -> Option<u64> {
        if table.len() == 0 {
            return (table.rows.pages() > 0).then(|| self.empty_since.map_or(0, |it| it + LINGER));
        }
        // Waiting a little longer lets each pass find more.
        let wait = self.lifetime.checked_add(self.lifetime / PASSES)?;
        if self.next_page.is_some() { Some(0) } else { self.oldest.checked_add(wait + 1) }
    }

    pub fn may_have_expired(&self, table: &Table, now: u64) -> bool {
        table.len() > 0 && self.oldest.saturating_add(self.lifetime) < now
    }

    /// Removes the rows of one page that have timed out, each after showing it to `forget`.
    pub fn sweep(
        &mut self,
        table: &mut Table,
        now: u64,
        room: &mut Room,
        mut forget: impl FnMut(&[u64], &mut Room),
    ) -> usize {
        if table.len() == 0 {
            if *self.empty_since.get_or_insert(now) + LINGER <= now {
                table.reset();
                *self = Sweeper::new(self.cell, self.lifetime);
            }
            return 1;
        }
        self.empty_since = None;
        let earliest_alive = now.saturating_sub(self.lifetime);
        let unread = Bounds { oldest: self.oldest, first_tick: 0, ticks: Vec::new() };
        self.of_pages.resize(table.rows.pages(), unread);
        let from = self.next_page.unwrap_or(0);
        let is_fresh = |page: &&Bounds| page.oldest >= earliest_alive;
        let fresh = self.of_pages[from..].iter().take_while(is_fresh).count();
        let (page, mut steps) = (from + fresh, 1 + fresh / 16);
        if page < self.of_pages.len() {
            steps += self.read_page(table, page, [earliest_alive, now]);
        }
        steps += 4 * self.found.len();
        self.found.iter().filter(|_| table.is_large()).for_each(|&id| table.rows.prefetch(id));
        for ids in self.found.chunks(REMOVED_AT_ONCE) {
            let mut hashes = [Hash::default(); REMOVED_AT_ONCE];
            hashes.iter_mut().zip(ids).for_each(|(hash, &id)| *hash = table.prepare_removal(id));
            for (&id, hash) in ids.iter().zip(hashes) {
                forget(&table.rows[id], room);
                table.remove_hashed(id, hash, room);
            }
        }
        self.found.clear();
        self.next_page = Some(page + 1).filter(|&next| next < self.of_pages.len());
        if self.next_page.is_none() {
            self.oldest = self.of_pages.iter().map(|page| page.oldest).fold(now, u64::min);
        }
        steps
    }

    /// Lists a page's rows that are from before some time, and renews its bounds. It gives the steps
    /// that it took.
    fn read_page(&mut self, table: &Table, page: usize, [earliest, now]: [u64; 2]) -> usize {
        let Sweeper { cell, tick_bits, of_pages, found, .. } = self;
        let (bounds, first_tick) = (&mut of_pages[page], earliest >> *tick_bits);
        let byte = |ticks: u64| ticks.min(u8::MAX.into()) as u8;
        let tick_of = |time: u64| byte((time >> *tick_bits).saturating_sub(first_tick));
        let passed = byte(first_tick.saturating_sub(bounds.first_tick));
        if first_tick < bounds.first_tick {
            bounds.ticks.clear();
        }
        bounds.ticks.resize(table.rows.stretches(page).len(), [0; LANES]);

        // A place that is free now can only get a row from now on.
        let (of_free, mut soonest) = (tick_of(now), u8::MAX);
        vectorised!(simd => {
            for ((first, live), ticks) in table.rows.stretches(page).zip(&mut bounds.ticks) {
                let left = u8x64::load_array_ref(simd, ticks).saturating_sub(passed);
                let is_live = mask8x64::from_bitmask(simd, live);
                let is_due = is_live & left.simd_eq(0);
                let left = (is_live & !is_due).select(left, u8x64::splat(simd, of_free));
                left.store_array(ticks);
                soonest = soonest.min(left.reduce_min());
                found.extend(each(is_due.to_bitmask()).map(|row| first + row as Id));
            }
        });
        found
            .iter()
            .filter(|_| table.is_large())
            .for_each(|&id| table.rows.prefetch_cell(id, *cell));

        let (due, mut over) = (found.len(), 0);
        let mut oldest = now.min(first_tick.saturating_add(soonest.into()) << *tick_bits);
        for place in 0..due {
            let (id, time) = (found[place], table.rows[found[place]][*cell]);
            (found[over], over) = (id, over + usize::from(time < earliest));
            let time = select_unpredictable(time < earliest, now, time);
            bounds.ticks.as_flattened_mut()[Slab::place_in_page(id)] = tick_of(time);
            oldest = oldest.min(time);
        }
        found.truncate(over);
        (bounds.oldest, bounds.first_tick) = (oldest, first_tick);
        bounds.ticks.len() + due
    }
}
