//! A hash index from keys to row ids.
//!
//! Not a library's map, because those can neither be prefetched nor grow without rehashing every
//! key at once. This one, once large, is split into shards that grow separately, and keeps each
//! key's hash beside its id so that growing never reads a row. A bucket is one cache line, and is
//! searched by one vector comparison: with a slot at a time, mispredicted branches were most of the
//! cost.

use wide::u32x8;

use super::{Hash, Id};
use crate::bits::each;

/// The top bits of a hash choose the shard, and the bottom ones the bucket.
const SHARD_BITS: u32 = 7;
const SHARDS: usize = 1 << SHARD_BITS;
/// An index of up to so many buckets is one shard, which saves a load in each search.
const UNSPLIT_BUCKETS: usize = 4096;
const SLOTS: usize = 7;
/// A shard doubles at about this many rows for each bucket, where few rows are outside their own.
const ROWS_A_BUCKET: usize = 4;
const EMPTY: u32 = 0;

/// The last hash is always empty. In the last id's place is the number of rows that found this
/// bucket full and went on.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Bucket {
    hashes: [u32; SLOTS + 1],
    ids: [Id; SLOTS + 1],
}

impl Bucket {
    /// A bit for each slot with this hash.
    #[inline(always)]
    fn with_hash(&self, hash: u32) -> u32 {
        u32x8::from_array(self.hashes).simd_eq(u32x8::splat(hash)).to_bitmask()
    }

    #[inline(always)]
    fn slots_with(&self, hash: Hash) -> impl Iterator<Item = usize> + use<> {
        each(self.with_hash(hash.0).into()).map(|slot| slot % (SLOTS + 1))
    }

    #[inline(always)]
    fn passed(&mut self) -> &mut u32 {
        &mut self.ids[SLOTS]
    }
}

/// A power of two of buckets, or none.
#[derive(Default)]
struct Shard {
    buckets: Box<[Bucket]>,
    /// How many more rows it takes before it grows.
    room: usize,
}

#[derive(Default)]
pub(crate) struct Index {
    /// Every row, until there are shards.
    whole: Shard,
    shards: Option<Box<[Shard; SHARDS]>>,
}

impl Index {
    /// The row with this hash that `is_key` accepts.
    #[inline(always)]
    pub fn find(&self, hash: Hash, mut is_key: impl FnMut(Id) -> bool) -> Option<Id> {
        let shard = self.shard(hash);
        // Removals can leave every bucket passed by some row, so the steps are counted.
        for step in 0..shard.buckets.len() {
            let bucket = &shard.buckets[shard.place_of(hash, step)];
            for slot in bucket.slots_with(hash) {
                if is_key(bucket.ids[slot]) {
                    return Some(bucket.ids[slot]);
                }
            }
            if bucket.ids[SLOTS] == 0 {
                break;
            }
        }
        None
    }

    /// A row with this hash in its own bucket, or else any row. It finds nearly every row, and has no
    /// branch that depends on the key.
    #[inline(always)]
    pub fn guess(&self, hash: Hash) -> Id {
        let shard = self.shard(hash);
        let Some(bucket) = shard.buckets.get(shard.place_of(hash, 0)) else { return 0 };
        // With no such slot this reads the count, which is below the number of rows.
        bucket.ids[(bucket.with_hash(hash.0) | 1 << SLOTS).trailing_zeros() as usize % (SLOTS + 1)]
    }

    /// Adds a row whose key is not here yet.
    #[inline(always)]
    pub fn insert(&mut self, hash: Hash, id: Id) {
        if self.shard(hash).room == 0 {
            self.make_room(hash);
        }
        self.shard_mut(hash).add(hash, id);
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self, hash: Hash) {
        if self.whole.buckets.len() == UNSPLIT_BUCKETS {
            let shard = |number| Shard::new(2 * UNSPLIT_BUCKETS / SHARDS, number);
            self.shards = Some(Box::new(std::array::from_fn(shard)));
            std::mem::take(&mut self.whole).rows().for_each(|(hash, id)| self.insert(hash, id));
        }
        let number = if self.shards.is_some() { shard_of(hash) } else { SHARDS / 2 };
        let shard = self.shard_mut(hash);
        if shard.room == 0 {
            let larger = Shard::new((shard.buckets.len() * 2).max(1), number);
            std::mem::replace(shard, larger).rows().for_each(|(hash, id)| shard.add(hash, id));
        }
    }

    /// Points a key at another row.
    pub fn replace(&mut self, hash: Hash, old: Id, new: Id) {
        let (bucket, slot) = self.shard_mut(hash).locate(hash, old, |_| ());
        bucket.ids[slot] = new;
    }

    /// Takes out a row that is here.
    #[inline(always)]
    pub fn remove(&mut self, hash: Hash, id: Id) {
        let shard = self.shard_mut(hash);
        shard.room += 1;
        let (bucket, slot) = shard.locate(hash, id, |earlier| *earlier.passed() -= 1);
        bucket.hashes[slot] = EMPTY;
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: Hash) {
        let shard = self.shard(hash);
        prefetch_index::prefetch_index(&shard.buckets, shard.place_of(hash, 0));
    }

    pub fn memory(&self) -> usize {
        let shards = self.shards.iter().flat_map(|shards| shards.iter()).chain([&self.whole]);
        shards.map(|shard| size_of::<Shard>() + size_of_val(&*shard.buckets)).sum()
    }

    #[inline(always)]
    fn shard(&self, hash: Hash) -> &Shard {
        self.shards.as_ref().map_or(&self.whole, |shards| &shards[shard_of(hash)])
    }

    #[inline(always)]
    fn shard_mut(&mut self, hash: Hash) -> &mut Shard {
        self.shards.as_mut().map_or(&mut self.whole, |shards| &mut shards[shard_of(hash)])
    }
}

#[inline(always)]
fn shard_of(hash: Hash) -> usize {
    (hash.0 >> (32 - SHARD_BITS)) as usize
}

impl Shard {
    fn new(buckets: usize, number: usize) -> Shard {
        // Shards fill at one pace, so with one limit they would all grow within a few batches.
        let room = buckets * ROWS_A_BUCKET - buckets / 2 + buckets * number / SHARDS;
        Shard { buckets: vec![Bucket::default(); buckets].into(), room }
    }

    fn rows(self) -> impl Iterator<Item = (Hash, Id)> {
        self.buckets.into_iter().flat_map(|bucket| {
            let slots = each((!bucket.with_hash(EMPTY) as u8).into());
            slots.map(move |slot| (Hash(bucket.hashes[slot]), bucket.ids[slot]))
        })
    }

    /// The bucket so many steps on from a hash's own.
    #[inline(always)]
    fn place_of(&self, hash: Hash, step: usize) -> usize {
        (hash.0 as usize / 2 + step) & self.buckets.len().wrapping_sub(1)
    }

    #[inline(always)]
    fn add(&mut self, hash: Hash, id: Id) {
        self.room -= 1;
        for step in 0.. {
            let bucket = &mut self.buckets[self.place_of(hash, step)];
            if let slot @ ..SLOTS = bucket.with_hash(EMPTY).trailing_zeros() as usize {
                (bucket.hashes[slot], bucket.ids[slot]) = (hash.0, id);
                return;
            }
            *bucket.passed() += 1;
        }
    }

    /// Where a row is. `pass` is shown each bucket that it went past.
    #[inline(always)]
    fn locate(&mut self, hash: Hash, id: Id, pass: impl Fn(&mut Bucket)) -> (&mut Bucket, usize) {
        let mut step = 0;
        loop {
            let place = self.place_of(hash, step);
            let bucket = &mut self.buckets[place];
            if let Some(slot) = bucket.slots_with(hash).find(|&slot| bucket.ids[slot] == id) {
                return (&mut self.buckets[place], slot);
            }
            assert_ne!(*bucket.passed(), 0, "a row is missing from its index");
            pass(bucket);
            step += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn every_row_is_found_across_the_split() {
        // Spread over all shards, and then all in one.
        for shift in [0, SHARD_BITS] {
            let hash = |id: Id| Hash(id.wrapping_mul(0x9e37_79b9) >> shift | 1);
            let (mut index, rows) = (Index::default(), 0..3 * (UNSPLIT_BUCKETS * SLOTS) as Id);
            rows.clone().for_each(|id| index.insert(hash(id), id));
            assert!(index.shards.is_some());
            rows.clone().step_by(2).for_each(|id| index.remove(hash(id), id));
            for id in rows {
                assert_eq!(index.find(hash(id), |row| row == id), (id % 2 == 1).then_some(id));
            }
        }
    }

    /// All hashes share a shard and a few buckets, and some are equal, so that every path is taken.
    #[test]
    fn it_agrees_with_a_map_when_buckets_overflow() {
        let hash = |id: Id| Hash((id % 40) << 16 | (id % 3) << 1 | 1);
        let (mut index, mut rows) = (Index::default(), BTreeMap::new());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let key = random.u32(..120);
            assert_eq!(index.find(hash(key), |id| id % 120 == key), rows.get(&key).copied());
            match rows.remove(&key) {
                Some(id) if random.bool() => index.remove(hash(key), id),
                Some(id) => {
                    index.replace(hash(key), id, id + 120);
                    rows.insert(key, id + 120);
                }
                None => {
                    index.insert(hash(key), key);
                    rows.insert(key, key);
                }
            }
        }
    }
}
