//! Rows of cells, all of one width, in pages. A row never moves, so growing copies nothing, and a
//! page goes back to the system when its rows have ended.

use std::ops::{Index, IndexMut, Range};

use super::Account;
use super::region::{CELL, Region};
use crate::bits::each;

/// A row's page, then its place in the page.
pub(crate) type Id = u32;
/// No row has this id.
pub(crate) const NONE: Id = Id::MAX;

const PAGE_ROWS: usize = 2048;
/// Rows for each word of a page's bitmap.
const WORD: usize = 64;
const WORDS: usize = PAGE_ROWS / WORD;
const MOST_PAGES: usize = NONE as usize / PAGE_ROWS;
/// Cells in a cache line, and how many lines of a row are fetched ahead.
const LINE: usize = 8;
const PREFETCHED_LINES: usize = 4;
/// An empty page is kept for so many pages' worth of rows. A sweep of steady traffic frees a seventh
/// of a table, which is needed again at once.
const PAGES_FOR_A_SPARE: usize = 3;

#[derive(Default)]
struct Page {
    /// A bit for each row in use.
    live: [u64; WORDS],
    /// A bit for each of those words that has room.
    vacant: u32,
    len: u32,
    /// Whether it is in [`Slab::open`], and in [`Slab::spares`].
    is_open: bool,
    is_spare: bool,
}

pub(crate) struct Slab {
    width: usize,
    /// Each page's rows. The first page begins small, since most tables stay so.
    cells: Vec<Region>,
    pages: Vec<Page>,
    /// Pages that may have room. Rows come from the last.
    open: Vec<u32>,
    /// Pages that were empty lately, and still have their memory.
    spares: Vec<u32>,
    unmapped: Vec<u32>,
    len: usize,
    account: Account,
}

impl Slab {
    pub fn new(width: usize, account: &Account) -> Slab {
        let (cells, pages, open, spares, unmapped) = Default::default();
        Slab { width, cells, pages, open, spares, unmapped, len: 0, account: account.clone() }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn pages(&self) -> usize {
        self.pages.len()
    }

    /// A row with any contents, unless there is no memory for it.
    #[inline(always)]
    pub fn allocate(&mut self) -> Option<Id> {
        let number = match self.open.last() {
            Some(&number) if self.pages[number as usize].vacant != 0 => number as usize,
            _ => self.open_page()?,
        };
        let page = &mut self.pages[number];
        let word = page.vacant.trailing_zeros() as usize % WORDS;
        let bit = page.live[word].trailing_ones() as usize % WORD;
        page.live[word] |= 1 << bit;
        page.vacant ^= u32::from(page.live[word] == u64::MAX) << word;
        page.len += 1;
        self.len += 1;
        Some((number * PAGE_ROWS + word * WORD + bit) as Id)
    }

    /// Starts loading the next few rows that it will give.
    #[inline(never)]
    pub fn prefetch_vacant(&self, count: usize) {
        let Some(&number) = self.open.last() else { return };
        let page = &self.pages[number as usize];
        let rows_of =
            |word: usize| each(!page.live[word % WORDS]).map(move |row| word * WORD + row);
        for row in each(page.vacant.into()).flat_map(rows_of).take(count) {
            self.prefetch((number as usize * PAGE_ROWS + row) as Id);
        }
    }

    #[inline(always)]
    pub fn free(&mut self, id: Id) {
        let (number, row) = (id as usize / PAGE_ROWS, id as usize % PAGE_ROWS);
        let page = &mut self.pages[number];
        debug_assert!(page.live[row / WORD] >> (row % WORD) & 1 == 1, "a row is freed twice");
        page.live[row / WORD] &= !(1 << (row % WORD));
        page.vacant |= 1 << (row / WORD);
        page.len -= 1;
        self.len -= 1;
        if !page.is_open {
            page.is_open = true;
            self.open.push(number as u32);
        }
        if page.len == 0 && !page.is_spare {
            self.add_spare(number);
        }
    }

    /// Gives back all its memory. No row may be in use.
    pub fn reset(&mut self) {
        debug_assert_eq!(self.len, 0);
        *self = Slab::new(self.width, &self.account);
    }

    /// A page in stretches of 64 rows: the first one's id, and a bit for each that is in use.
    pub fn stretches(&self, page: usize) -> impl ExactSizeIterator<Item = (Id, u64)> {
        let words = self.pages[page].live[..self.words_of(page)].iter().enumerate();
        words.map(move |(word, &live)| ((page * PAGE_ROWS + word * WORD) as Id, live))
    }

    #[inline(always)]
    pub fn place_in_page(id: Id) -> usize {
        id as usize % PAGE_ROWS
    }

    /// A row's cells in its page. The width is known to be small, which spares a check for overflow.
    #[inline(always)]
    fn place(&self, id: Id) -> Range<usize> {
        let width = self.width as u32 as usize;
        let first = Slab::place_in_page(id) * width;
        first..first + width
    }

    /// Starts loading a row. Any id will do.
    #[inline(always)]
    pub fn prefetch(&self, id: Id) {
        for line in 0..PREFETCHED_LINES {
            self.prefetch_cell(id, (line * LINE).min(self.width - 1));
        }
    }

    #[inline(always)]
    pub fn prefetch_cell(&self, id: Id, cell: usize) {
        if let Some(page) = self.cells.get(id as usize / PAGE_ROWS) {
            prefetch_index::prefetch_index(&**page, (self.place(id).start + cell) * CELL);
        }
    }

    #[cold]
    fn open_page(&mut self) -> Option<usize> {
        while let Some(&number) = self.open.last() {
            if self.pages[number as usize].vacant != 0 {
                return Some(number as usize);
            }
            self.pages[number as usize].is_open = false;
            self.open.pop();
        }
        let number = match self.unmapped.last() {
            Some(&number) => number as usize,
            None if self.pages.len() == 1 && self.words_of(0) < WORDS => 0,
            None if self.pages.len() < MOST_PAGES => self.pages.len(),
            None => return None,
        };
        let old_words = self.words_of(number);
        let words = if self.pages.len() <= 1 && number == 0 { 2 * old_words } else { WORDS };
        let mut cells =
            Region::with_len(words.clamp(1, WORDS) * WORD * self.width * CELL, &self.account)?;
        if number == self.pages.len() {
            self.pages.push(Page::default());
            self.cells.push(Region::default());
        }
        self.unmapped.pop();
        cells[..self.cells[number].len()].copy_from_slice(&self.cells[number]);
        self.cells[number] = cells;
        self.pages[number].vacant = (old_words..self.words_of(number)).map(|word| 1 << word).sum();
        self.pages[number].is_open = true;
        self.open.push(number as u32);
        Some(number)
    }

    /// How many words of its bitmap a page has memory for.
    fn words_of(&self, page: usize) -> usize {
        self.cells.get(page).map_or(0, |cells| cells.len() / (WORD * self.width * CELL)).min(WORDS)
    }

    #[cold]
    fn add_spare(&mut self, number: usize) {
        self.pages[number].is_spare = true;
        self.spares.push(number as u32);
        while self.spares.len() > 1 + self.len / (PAGES_FOR_A_SPARE * PAGE_ROWS) {
            let number = self.spares.swap_remove(0);
            let page = &mut self.pages[number as usize];
            page.is_spare = false;
            if page.len == 0 {
                page.vacant = 0;
                self.cells[number as usize] = Region::default();
                self.unmapped.push(number);
            }
        }
    }
}

impl Index<Id> for Slab {
    type Output = [u64];

    #[inline(always)]
    fn index(&self, id: Id) -> &[u64] {
        self.cells[id as usize / PAGE_ROWS].cells(self.place(id))
    }
}

impl IndexMut<Id> for Slab {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut [u64] {
        let place = self.place(id);
        self.cells[id as usize / PAGE_ROWS].cells_mut(place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MemoryPool;

    #[test]
    fn rows_keep_their_cells_while_pages_come_and_go() {
        let account = Account::new(u64::MAX, &MemoryPool::new(u64::MAX));
        let (mut slab, mut random) = (Slab::new(3, &account), fastrand::Rng::with_seed(1));
        let mut rows: Vec<(Id, u64)> = Vec::new();
        for goal in [100, 9 * PAGE_ROWS, 10, 5 * PAGE_ROWS, 0, 3 * PAGE_ROWS, 0] {
            while rows.len() != goal {
                if rows.is_empty() || (rows.len() < goal) != (random.u8(..4) == 0) {
                    let row = (slab.allocate().unwrap(), random.u64(..));
                    slab[row.0].fill(row.1);
                    rows.push(row);
                } else {
                    let (id, cell) = rows.swap_remove(random.usize(..rows.len()));
                    assert_eq!(slab[id], [cell; 3]);
                    slab.free(id);
                }
            }
            let listed = (0..slab.pages()).flat_map(|page| slab.stretches(page));
            let listed =
                listed.flat_map(|(first, live)| each(live).map(move |it| first + it as Id));
            let listed = listed.map(|id| (id, slab[id][0]));
            rows.sort_unstable();
            assert!(listed.eq(rows.iter().copied()));
        }
        assert_eq!(account.used(), (3 * 8 * PAGE_ROWS) as u64, "one page is spare");
    }

    #[test]
    fn a_row_past_either_cap_is_refused() {
        for (own, shared) in [(100_000, u64::MAX), (u64::MAX, 100_000)] {
            let pool = MemoryPool::new(shared);
            let mut slab = Slab::new(4, &Account::new(own, &pool));
            assert_eq!(std::iter::from_fn(|| slab.allocate()).count(), PAGE_ROWS);
            slab.free(7);
            assert_eq!(slab.allocate(), Some(7));
            drop(slab);
            assert_eq!(pool.used(), 0);
        }
    }
}
