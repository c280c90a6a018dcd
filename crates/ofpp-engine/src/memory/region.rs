//! Memory straight from the system. Unlike the allocator's, it goes back as soon as it is dropped,
//! and failing to get it does not end the process.

use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};

use memmap2::MmapMut;
use self_cell::{MutBorrow, self_cell};

use super::Account;

/// The least that a system hands out.
const GRAIN: usize = 4096;

struct Charged(Option<(MmapMut, Account)>);

type Cells<'a> = &'a mut [u64];

self_cell!(
    /// Cells that begin zeroed, and are charged to an account. It keeps its bytes beside a view
    /// of them as cells, since checking that cast at every access took a tenth of a lookup.
    pub(super) struct Region {
        owner: MutBorrow<Charged>,
        #[covariant]
        dependent: Cells,
    }
);

// It owns what it borrows, so it is as safe across a panic as a vector. `Replay` promises that.
impl UnwindSafe for Region {}
impl RefUnwindSafe for Region {}

impl Region {
    /// At least so many cells.
    pub fn with_len(len: usize, account: &Account) -> Option<Region> {
        let map = account.map((len * size_of::<u64>()).next_multiple_of(GRAIN))?;
        Some(Region::over(Charged(Some((map, account.clone())))))
    }

    fn over(bytes: Charged) -> Region {
        Region::new(MutBorrow::new(bytes), |bytes| match &mut bytes.borrow_mut().0 {
            Some((map, _)) => bytemuck::cast_slice_mut(map),
            None => &mut [],
        })
    }
}

impl Default for Region {
    fn default() -> Region {
        Region::over(Charged(None))
    }
}

impl Deref for Region {
    type Target = [u64];

    #[inline(always)]
    fn deref(&self) -> &[u64] {
        self.borrow_dependent()
    }
}

impl DerefMut for Region {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u64] {
        self.with_dependent_mut(|_, cells| &mut **cells)
    }
}

impl Drop for Charged {
    fn drop(&mut self) {
        if let Some((map, account)) = self.0.take() {
            account.unmap(map);
        }
    }
}
