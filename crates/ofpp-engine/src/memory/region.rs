//! Memory straight from the system. Unlike the allocator's, it goes back as soon as it is dropped,
//! and failing to get it does not end the process.

use std::ops::{Deref, DerefMut, Range};

use memmap2::MmapMut;

use super::Account;

/// The least that a system hands out.
const GRAIN: usize = 4096;
pub(super) const CELL: usize = size_of::<u64>();

/// Bytes that begin zeroed, and are charged to an account. Even none are aligned for cells.
#[derive(Default)]
pub(super) struct Region(Option<(MmapMut, Account)>);

impl Region {
    /// At least so many bytes.
    pub fn with_len(len: usize, account: &Account) -> Option<Region> {
        Region::map(len, true, account)
    }

    fn map(len: usize, is_filled: bool, account: &Account) -> Option<Region> {
        Some(Region(Some((account.map(len.next_multiple_of(GRAIN), is_filled)?, account.clone()))))
    }

    /// Some of it as cells.
    #[inline(always)]
    pub fn cells(&self, cells: Range<usize>) -> &[u64] {
        bytemuck::cast_slice(&self.as_chunks::<CELL>().0[cells])
    }

    #[inline(always)]
    pub fn cells_mut(&mut self, cells: Range<usize>) -> &mut [u64] {
        bytemuck::cast_slice_mut(&mut self.as_chunks_mut::<CELL>().0[cells])
    }
}

/// A region that gets its pages a few at a time. On a virtual machine, a megabyte that the host has
/// yet to provide can take several milliseconds.
pub(super) struct Filling {
    pub region: Region,
    filled: usize,
}

impl Filling {
    const AT_ONCE: usize = 16 * GRAIN;

    pub fn with_len(len: usize, account: &Account) -> Option<Filling> {
        Some(Filling { region: Region::map(len, false, account)?, filled: 0 })
    }

    /// Says whether it now has them all.
    pub fn fill_some(&mut self) -> bool {
        let rest = self.region[self.filled..].iter_mut();
        rest.take(Filling::AT_ONCE).step_by(GRAIN).for_each(|byte| *byte = 0);
        self.filled += Filling::AT_ONCE;
        self.filled >= self.region.len()
    }
}

impl Deref for Region {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        self.0.as_ref().map_or(bytemuck::cast_slice::<u64, _>(&[]), |(map, _)| map)
    }
}

impl DerefMut for Region {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.0.as_mut().map_or(bytemuck::cast_slice_mut::<u64, _>(&mut []), |(map, _)| map)
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        if let Some((map, account)) = self.0.take() {
            account.unmap(map);
        }
    }
}
