//! A hash index from keys to row ids.
//!
//! Not a library's map, because those can neither be prefetched nor grow without rehashing every
//! key at once. This one is split into shards that grow separately, and keeps each key's hash
//! beside its id so that growing never reads a row.

use super::Id;

/// A key's hash. Its top bits choose the shard and its bottom bits the slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Hash(u32);

/// A seeded hash function, since senders choose the keys.
#[derive(Clone, Copy)]
pub(crate) struct Hasher(u64);

impl Hasher {
    pub fn new(seed: u64) -> Hasher {
        Hasher(fold(seed ^ 0x243f_6a88_85a3_08d3))
    }

    #[inline(always)]
    pub fn hash(self, key: impl IntoIterator<Item = u64>) -> Hash {
        let state = key.into_iter().fold(self.0, |state, cell| fold(state ^ cell));
        Hash((state.wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32) as u32)
    }
}

/// The two halves of a wide product, mixed: every bit of the input reaches every bit of the output.
#[inline(always)]
fn fold(value: u64) -> u64 {
    let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

const SHARD_BITS: u32 = 7;
const SHARDS: usize = 1 << SHARD_BITS;
const EMPTY: u64 = 0;

/// Linear probing over a power of two of slots, each a hash and an id.
#[derive(Default)]
struct Shard {
    slots: Box<[u64]>,
    len: usize,
}

pub(crate) struct Index {
    shards: Box<[Shard; SHARDS]>,
}

impl Default for Index {
    fn default() -> Index {
        Index { shards: Box::new(std::array::from_fn(|_| Shard::default())) }
    }
}

#[inline(always)]
fn slot(hash: Hash, id: Id) -> u64 {
    u64::from(hash.0) << 32 | u64::from(id + 1)
}

#[inline(always)]
fn home(slot: u64) -> usize {
    (slot >> 32) as usize
}

impl Index {
    /// The row with this hash that `is_key` accepts.
    #[inline(always)]
    pub fn find(&self, hash: Hash, mut is_key: impl FnMut(Id) -> bool) -> Option<Id> {
        let slots = &self.shard(hash).slots;
        let mut at = hash.0 as usize;
        loop {
            let slot = *slots.get(at & slots.len().wrapping_sub(1))?;
            if slot == EMPTY {
                return None;
            }
            if home(slot) == hash.0 as usize && is_key(slot as Id - 1) {
                return Some(slot as Id - 1);
            }
            at += 1;
        }
    }

    /// Whether one of the first two slots for this hash has it, and that slot's row or else row 0.
    /// It finds nearly every row, and has no branch that depends on the key.
    #[inline(always)]
    pub fn guess(&self, hash: Hash) -> (bool, Id) {
        let slots = &self.shard(hash).slots;
        let Some(mask) = slots.len().checked_sub(1) else { return (false, 0) };
        // The hash cancels out of its own slot, leaving that one the smaller.
        let [a, b] =
            [0, 1].map(|step| slots[(hash.0 as usize + step) & mask] ^ u64::from(hash.0) << 32);
        let id = a.min(b).wrapping_sub(1);
        let likely = id < Id::MAX.into();
        (likely, std::hint::select_unpredictable(likely, id as Id, 0))
    }

    /// Adds a row whose key is not here yet.
    #[inline]
    pub fn insert(&mut self, hash: Hash, id: Id) {
        let shard = self.shard_mut(hash);
        // A collision costs a mispredicted branch, so a shard stays sparse while that is cheap.
        let slots_per_row = if shard.slots.len() < 1024 { 4 } else { 2 };
        if shard.len * slots_per_row >= shard.slots.len() {
            shard.grow();
        }
        shard.place(slot(hash, id));
        shard.len += 1;
    }

    /// Points a key at another row.
    pub fn replace(&mut self, hash: Hash, old: Id, new: Id) {
        let shard = self.shard_mut(hash);
        shard.slots[shard.position(slot(hash, old))] = slot(hash, new);
    }

    /// Takes out a row that is here.
    #[inline]
    pub fn remove(&mut self, hash: Hash, id: Id) {
        let shard = self.shard_mut(hash);
        let mask = shard.slots.len() - 1;
        let mut hole = shard.position(slot(hash, id));
        let mut at = (hole + 1) & mask;
        // Close the gap, so that there are no tombstones to slow lookups down.
        while shard.slots[at] != EMPTY {
            let displacement = at.wrapping_sub(home(shard.slots[at])) & mask;
            if displacement >= at.wrapping_sub(hole) & mask {
                shard.slots[hole] = shard.slots[at];
                hole = at;
            }
            at = (at + 1) & mask;
        }
        shard.slots[hole] = EMPTY;
        shard.len -= 1;
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: Hash) {
        let slots = &self.shard(hash).slots;
        prefetch_index::prefetch_index(slots, hash.0 as usize & slots.len().saturating_sub(1));
    }

    pub fn memory(&self) -> usize {
        self.shards.iter().map(|shard| size_of::<Shard>() + shard.slots.len() * 8).sum()
    }

    #[inline(always)]
    fn shard(&self, hash: Hash) -> &Shard {
        &self.shards[(hash.0 >> (32 - SHARD_BITS)) as usize]
    }

    #[inline(always)]
    fn shard_mut(&mut self, hash: Hash) -> &mut Shard {
        &mut self.shards[(hash.0 >> (32 - SHARD_BITS)) as usize]
    }
}

impl Shard {
    #[cold]
    fn grow(&mut self) {
        let larger = vec![EMPTY; (self.slots.len() * 2).max(8)].into();
        let old = std::mem::replace(&mut self.slots, larger);
        old.iter().filter(|&&slot| slot != EMPTY).for_each(|&slot| self.place(slot));
    }

    #[inline(always)]
    fn place(&mut self, slot: u64) {
        let mask = self.slots.len() - 1;
        let mut at = home(slot) & mask;
        while self.slots[at] != EMPTY {
            at = (at + 1) & mask;
        }
        self.slots[at] = slot;
    }

    #[inline(always)]
    fn position(&self, slot: u64) -> usize {
        let mask = self.slots.len() - 1;
        let mut at = home(slot) & mask;
        while self.slots[at] != slot {
            assert_ne!(self.slots[at], EMPTY, "a row is missing from its index");
            at = (at + 1) & mask;
        }
        at
    }
}
