//! Finds the rows that have timed out, without a timer for each.
//!
//! Searches ignore such rows, so removing them can wait. Each page has a bound on its oldest row,
//! and a *pass* goes through the pages whose bounds have timed out, a page at a time. A row that
//! is refreshed costs nothing here.

use std::hint::select_unpredictable;

use super::{Room, Table};
use crate::bits::each;
use crate::memory::Id;

/// A table that is empty keeps its memory for so many nanoseconds, in case more rows come.
const LINGER: u64 = 1_000_000_000;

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

pub(super) struct Sweeper {
    /// The cell with a row's time.
    cell: usize,
    pub lifetime: u64,
    /// No row is older than this, and no row of each page than these.
    oldest: u64,
    of_pages: Vec<u64>,
    /// The page that the pass has come to, if one is under way.
    next_page: Option<usize>,
    empty_since: Option<u64>,
    found: Vec<Id>,
}

impl Sweeper {
    /// Rows last for good if the lifetime is `u64::MAX`.
    pub fn new(cell: usize, lifetime: u64) -> Sweeper {
        let (of_pages, found) = Default::default();
        Sweeper { cell, lifetime, oldest: 0, of_pages, next_page: None, empty_since: None, found }
    }

    #[inline(always)]
    pub fn due(&self, table: &Table) -> Option<u64> {
        if table.len() == 0 {
            return (table.rows.pages() > 0).then(|| self.empty_since.map_or(0, |it| it + LINGER));
        }
        // Waiting a little longer lets each pass find more.
        let wait = self.lifetime.checked_add(self.lifetime / 6)?;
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
        self.of_pages.resize(table.rows.pages(), self.oldest);
        let from = self.next_page.unwrap_or(0);
        let fresh = self.of_pages[from..].iter().take_while(|&&it| it >= earliest_alive).count();
        let (page, mut steps) = (from + fresh, 1 + fresh / 16);
        if let Some(bound) = self.of_pages.get_mut(page) {
            *bound = now;
            for (first, live, cells) in table.rows.stretches(page) {
                let (mut over, mut oldest) = (0, *bound);
                for row in each(live) {
                    let time = cells[row * table.layout().width + self.cell];
                    over |= u64::from(time < earliest_alive) << row;
                    oldest = oldest.min(select_unpredictable(time < earliest_alive, now, time));
                }
                self.found.extend(each(over).map(|row| first + row as Id));
                (*bound, steps) = (oldest, steps + live.count_ones() as usize);
            }
        }
        steps += 4 * self.found.len();
        for ids in self.found.chunks(32) {
            ids.iter().filter(|_| table.is_large()).for_each(|&id| table.prefetch_removal(id));
            for &id in ids {
                forget(&table.rows[id], room);
                table.remove(id, room);
            }
        }
        self.found.clear();
        self.next_page = Some(page + 1).filter(|&next| next < self.of_pages.len());
        if self.next_page.is_none() {
            self.oldest = self.of_pages.iter().copied().fold(now, u64::min);
        }
        steps
    }
}
