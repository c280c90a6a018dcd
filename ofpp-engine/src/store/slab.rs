//! Rows of one width, with stable ids. It grows a page at a time, so growth never copies rows.

use std::ops::{Index, IndexMut};

/// A row's place in its slab.
pub(crate) type Id = u32;

/// In a link between rows, no row.
pub(super) const NONE: Id = Id::MAX;

pub(super) const PAGE_ROWS: usize = 1024;

pub(crate) struct Slab {
    width: usize,
    pages: Vec<Box<[u64]>>,
    /// Every id below this has been in use.
    extent: usize,
    free: Vec<Id>,
}

impl Slab {
    pub fn new(width: usize) -> Slab {
        Slab { width, pages: Vec::new(), extent: 0, free: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.extent - self.free.len()
    }

    pub fn extent(&self) -> usize {
        self.extent
    }

    /// A row that holds whatever its last user left.
    #[inline]
    pub fn allocate(&mut self) -> Id {
        self.free.pop().unwrap_or_else(|| {
            if self.extent.is_multiple_of(PAGE_ROWS) {
                self.pages.push(vec![0; PAGE_ROWS * self.width].into());
            }
            self.extent += 1;
            self.extent as Id - 1
        })
    }

    #[inline]
    pub fn free(&mut self, id: Id) {
        self.free.push(id);
    }

    /// Up to `count` rows in use or not, from an id to no further than its page's end.
    #[inline]
    pub fn stretch(&self, first: usize, count: usize) -> std::slice::ChunksExact<'_, u64> {
        let (page, start) = self.locate(first as Id);
        let cells = self.pages.get(page).map_or(&[][..], |page| &page[start..]);
        cells[..count.min(self.extent - first) * self.width].chunks_exact(self.width)
    }

    /// Gives all memory back.
    pub fn reset(&mut self) {
        *self = Slab::new(self.width);
    }

    #[inline]
    pub fn prefetch(&self, id: Id) {
        let (page, start) = self.locate(id);
        prefetch_index::prefetch_index(&self.pages[page], start);
        prefetch_index::prefetch_index(&self.pages[page], start + self.width - 1);
    }

    pub fn memory(&self) -> usize {
        self.pages.len() * PAGE_ROWS * self.width * 8 + self.free.capacity() * size_of::<Id>()
    }

    #[inline(always)]
    fn locate(&self, id: Id) -> (usize, usize) {
        (id as usize / PAGE_ROWS, id as usize % PAGE_ROWS * self.width)
    }
}

impl Index<Id> for Slab {
    type Output = [u64];

    #[inline(always)]
    fn index(&self, id: Id) -> &[u64] {
        let (page, start) = self.locate(id);
        &self.pages[page][start..start + self.width]
    }
}

impl IndexMut<Id> for Slab {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut [u64] {
        let (page, start) = self.locate(id);
        &mut self.pages[page][start..start + self.width]
    }
}

/// Two ids in one cell: a row's neighbours in a list, or a list's two ends.
#[derive(Clone, Copy)]
pub(super) struct Pair(pub Id, pub Id);

impl Pair {
    pub const EMPTY: u64 = u64::MAX;

    #[inline(always)]
    pub fn read(cell: u64) -> Pair {
        Pair((cell >> 32) as Id, cell as Id)
    }

    #[inline(always)]
    pub fn cell(self) -> u64 {
        u64::from(self.0) << 32 | u64::from(self.1)
    }

    #[inline(always)]
    pub fn set_first(cell: &mut u64, id: Id) {
        *cell = Pair(id, Pair::read(*cell).1).cell();
    }

    #[inline(always)]
    pub fn set_second(cell: &mut u64, id: Id) {
        *cell = Pair(Pair::read(*cell).0, id).cell();
    }
}

#[inline(always)]
pub(super) fn some(id: Id) -> Option<Id> {
    (id != NONE).then_some(id)
}
