//! Caps on bytes: one for each query, and one that queries share.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use memmap2::{MmapMut, MmapOptions};

/// Giving back even one page takes about as long as giving back so many bytes.
const LEAST_COST: usize = 64 << 10;

/// A cap on the memory that the state of many queries takes together, in one engine or several.
#[derive(Clone, Debug)]
pub struct MemoryPool(Arc<Meter>);

#[derive(Debug)]
struct Meter {
    used: AtomicU64,
    cap: AtomicU64,
}

impl MemoryPool {
    /// A pool of so many bytes.
    pub fn new(cap: u64) -> MemoryPool {
        MemoryPool(Arc::new(Meter { used: AtomicU64::new(0), cap: AtomicU64::new(cap) }))
    }

    /// The bytes in use, with those of removed queries that are not yet freed.
    pub fn used(&self) -> u64 {
        self.0.used.load(Relaxed)
    }

    /// Changes the cap. What is in use past a lower one stays until its runs end.
    pub fn set_cap(&self, cap: u64) {
        self.0.cap.store(cap, Relaxed);
    }

    fn take(&self, bytes: u64) -> bool {
        let cap = self.0.cap.load(Relaxed);
        let add = |used: u64| used.checked_add(bytes).filter(|&total| total <= cap);
        self.0.used.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    fn give_back(&self, bytes: u64) {
        self.0.used.fetch_sub(bytes, Relaxed);
    }
}

/// One query's memory. All its regions hold the account, and it outlasts them.
#[derive(Clone)]
pub(crate) struct Account(Arc<Balance>);

struct Balance {
    own: MemoryPool,
    shared: MemoryPool,
    /// Once freeing is put off, what its regions have left behind.
    unfreed: Mutex<Option<Vec<MmapMut>>>,
}

impl Account {
    pub fn new(cap: u64, shared: &MemoryPool) -> Account {
        let (own, shared) = (MemoryPool::new(cap), shared.clone());
        Account(Arc::new(Balance { own, shared, unfreed: Mutex::new(None) }))
    }

    pub fn used(&self) -> u64 {
        self.0.own.used()
    }

    pub fn is_nearly_full(&self) -> bool {
        [&self.0.own, &self.0.shared]
            .iter()
            .any(|pool| pool.used() > pool.0.cap.load(Relaxed) / 4 * 3)
    }

    /// Zeroed memory, unless a cap or the system refuses. If it is all to be used at once, having the
    /// system fill its pages is cheaper than a fault for each.
    pub(super) fn map(&self, bytes: usize, is_filled: bool) -> Option<MmapMut> {
        if !self.0.own.take(bytes as u64) {
            return None;
        }
        if !self.0.shared.take(bytes as u64) {
            self.0.own.give_back(bytes as u64);
            return None;
        }
        let mut options = MmapOptions::new();
        if is_filled {
            options.populate();
        }
        let map = options.len(bytes).map_anon();
        map.inspect_err(|_| self.give_back(bytes)).ok()
    }

    pub(super) fn unmap(&self, map: MmapMut) {
        match &mut *self.unfreed() {
            Some(unfreed) => unfreed.push(map),
            None => self.give_back(map.len()),
        }
    }

    /// From now on, regions that are dropped wait for [`Account::free`]. Returning a gigabyte to
    /// the system takes too long to do in one piece.
    pub fn put_off_freeing(&self) {
        *self.unfreed() = Some(Vec::new());
    }

    /// Frees about so many bytes, and takes them from the allowance.
    pub fn free(&self, allowed: &mut usize) {
        while *allowed > 0 {
            let Some(map) = self.unfreed().as_mut().and_then(Vec::pop) else { break };
            *allowed = allowed.saturating_sub(map.len().max(LEAST_COST));
            self.give_back(map.len());
        }
    }

    pub fn has_unfreed(&self) -> bool {
        self.unfreed().as_ref().is_some_and(|unfreed| !unfreed.is_empty())
    }

    fn give_back(&self, bytes: usize) {
        self.0.own.give_back(bytes as u64);
        self.0.shared.give_back(bytes as u64);
    }

    fn unfreed(&self) -> MutexGuard<'_, Option<Vec<MmapMut>>> {
        self.0.unfreed.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Balance {
    fn drop(&mut self) {
        self.shared.give_back(self.own.used());
    }
}
