//! Memory straight from the system. Unlike the allocator's, it goes back as soon as it is dropped,
//! and failing to get it does not end the process.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

use super::Account;

/// The least that a system hands out.
const GRAIN: usize = 4096;

/// A slice that begins zeroed, and is charged to an account.
pub(super) struct Region<T> {
    held: Option<(MmapMut, Account)>,
    element: PhantomData<T>,
}

impl<T: Pod> Region<T> {
    /// At least so many elements.
    pub fn new(len: usize, account: &Account) -> Option<Region<T>> {
        let map = account.map((len * size_of::<T>()).next_multiple_of(GRAIN))?;
        Some(Region { held: Some((map, account.clone())), element: PhantomData })
    }
}

impl<T> Default for Region<T> {
    fn default() -> Region<T> {
        Region { held: None, element: PhantomData }
    }
}

impl<T: Pod> Deref for Region<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        self.held.as_ref().map_or(&[], |(map, _)| bytemuck::cast_slice(map))
    }
}

impl<T: Pod> DerefMut for Region<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        self.held.as_mut().map_or(&mut [], |(map, _)| bytemuck::cast_slice_mut(map))
    }
}

impl<T> Drop for Region<T> {
    fn drop(&mut self) {
        if let Some((map, account)) = self.held.take() {
            account.unmap(map);
        }
    }
}
