//! Rows of one width, with stable ids. It grows a page at a time, so growth never copies rows.

use std::ops::{Index, IndexMut};

/// A row's place in its slab.
pub(crate) type Id = u32;

/// In a link between rows, no row.
pub(crate) const NONE: Id = Id::MAX;

/// A row that is not in use has at least this in its slab's marking cell.
pub(crate) const FREE: u64 = u64::MAX << Id::BITS;

const PAGE_ROWS: usize = 1024;

pub(crate) struct Slab {
    width: usize,
    /// The cell that marks a free row, and links it to the next.
    mark: usize,
    pages: Vec<Box<[u64]>>,
    /// Every id below this has been in use.
    extent: usize,
    free: FreeRows,
}

/// A list that runs through the rows themselves. One beside them would have to be copied to grow.
pub(crate) struct FreeRows {
    first: Id,
    count: usize,
}

impl FreeRows {
    /// Adds a row, given its marking cell.
    #[inline(always)]
    pub fn push(&mut self, id: Id, mark: &mut u64) {
        *mark = FREE | u64::from(std::mem::replace(&mut self.first, id));
        self.count += 1;
    }
}

impl Slab {
    pub fn new(width: usize, mark: usize) -> Slab {
        let free = FreeRows { first: NONE, count: 0 };
        Slab { width, mark, pages: Vec::new(), extent: 0, free }
    }

    pub fn len(&self) -> usize {
        self.extent - self.free.count
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// Whether it is worth giving its memory back when it empties. A small one keeps it, or sparse
    /// traffic would allocate for every packet.
    pub fn is_large(&self) -> bool {
        self.extent > PAGE_ROWS
    }

    pub fn extent(&self) -> usize {
        self.extent
    }

    /// A row that holds whatever its last user left.
    #[inline(always)]
    pub fn allocate(&mut self) -> Id {
        let Some(id) = some(self.free.first) else { return self.extend() };
        self.free = FreeRows { first: self[id][self.mark] as Id, count: self.free.count - 1 };
        id
    }

    #[inline(never)]
    fn extend(&mut self) -> Id {
        if self.extent.is_multiple_of(PAGE_ROWS) {
            self.pages.push(vec![FREE; PAGE_ROWS * self.width].into());
        }
        self.extent += 1;
        self.extent as Id - 1
    }

    /// The rows, for a tight loop. Unlike the slab, this stays in registers while rows are written.
    #[inline(always)]
    pub fn fronts(&mut self) -> Fronts<'_> {
        Fronts { width: self.width, pages: &mut self.pages }
    }

    #[inline(always)]
    pub fn free(&mut self, id: Id) {
        let (page, start) = self.locate(id);
        self.free.push(id, &mut self.pages[page][start + self.mark]);
    }

    /// The cells from a row to its page's end, and the list for rows that are no longer in use.
    #[inline(always)]
    pub fn rest_of_page(&mut self, first: usize) -> (&mut [u64], &mut FreeRows) {
        let (page, start) = self.locate(first as Id);
        (&mut self.pages[page][start..], &mut self.free)
    }

    /// Gives all memory back.
    pub fn reset(&mut self) {
        *self = Slab::new(self.width, self.mark);
    }

    #[inline]
    pub fn prefetch(&self, id: Id) {
        self.prefetch_front(id, self.width);
    }

    /// Starts loading a row's first cells, if there is such a row.
    #[inline(always)]
    pub fn prefetch_front(&self, id: Id, cells: usize) {
        let (page, start) = self.locate(id);
        if let Some(page) = self.pages.get(page) {
            prefetch_index::prefetch_index(page, start);
            prefetch_index::prefetch_index(page, start + cells - 1);
        }
    }

    pub fn memory(&self) -> usize {
        self.pages.len() * PAGE_ROWS * self.width * 8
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

pub(crate) struct Fronts<'a> {
    width: usize,
    pages: &'a mut [Box<[u64]>],
}

impl Fronts<'_> {
    /// A row's first `N` cells, and the `M` after them.
    #[inline(always)]
    pub fn get<const N: usize, const M: usize>(
        &mut self,
        id: Id,
    ) -> Option<(&mut [u64; N], &mut [u64; M])> {
        let (page, start) = (id as usize / PAGE_ROWS, id as usize % PAGE_ROWS * self.width);
        let (first, rest) = self.pages.get_mut(page)?.get_mut(start..)?.split_first_chunk_mut()?;
        Some((first, rest.first_chunk_mut()?))
    }
}

/// Two ids in one cell: a row's neighbours in a list, or a list's two ends.
#[derive(Clone, Copy)]
pub(crate) struct Pair(pub Id, pub Id);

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
pub(crate) fn some(id: Id) -> Option<Id> {
    (id != NONE).then_some(id)
}
