//! One table of buckets. A bucket is one cache line, and is searched by one vector comparison: with a
//! slot at a time, mispredicted branches were most of the cost.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64, u32x8};

use crate::bits::{LANES, each};
use crate::memory::region::{Filling, Region};
use crate::memory::{Hash, Hashes, Id};

/// The top bits of a hash choose the shard, and the next ones the bucket.
pub(super) const SHARD_BITS: u32 = 8;
pub(super) const SLOTS: usize = 7;
const EMPTY: u32 = 0;

/// Hashes, then ids. The last place of each tells of the rows that found this bucket full and went
/// on: it has the [`mark`]s of their hashes, and their number.
pub(super) type Bucket = [[u32; SLOTS + 1]; 2];
pub(super) const BUCKET_BYTES: usize = size_of::<Bucket>();
const HASHES: usize = 0;
const IDS: usize = 1;
const PASSED: usize = SLOTS;

/// A bit for each slot with this hash.
#[inline(always)]
fn with_hash(bucket: &Bucket, hash: u32) -> u64 {
    // The instructions that every processor has need no call.
    let slots = dispatch!(Level::baseline(), simd => {
        u32x8::load_array_ref(simd, &bucket[HASHES]).simd_eq(hash).to_bitmask()
    });
    slots & ((1 << SLOTS) - 1)
}

#[inline(always)]
fn slots_with(bucket: &Bucket, hash: Hash) -> impl Iterator<Item = usize> + use<> {
    each(with_hash(bucket, hash.0)).map(|slot| slot % (SLOTS + 1))
}

/// One of 32 bits, chosen by the part of a hash that does not choose its bucket.
#[inline(always)]
fn mark(hash: Hash) -> u32 {
    1 << ((hash.0 >> 1) % u32::BITS)
}

#[inline(always)]
fn may_have_passed(bucket: &Bucket, hash: Hash) -> bool {
    bucket[HASHES][PASSED] & mark(hash) != 0
}

/// Where a hash's search begins.
#[inline(always)]
pub(super) fn home(hash: Hash, buckets: usize) -> usize {
    ((u64::from(hash.0 << SHARD_BITS) * buckets as u64) >> 32) as usize
}

#[inline(always)]
fn following(place: usize, buckets: usize) -> usize {
    if place + 1 == buckets { 0 } else { place + 1 }
}

#[derive(Default)]
pub(super) struct Shard {
    pub bytes: Region,
    pub len: usize,
    /// It grows at the most rows, and shrinks below the fewest.
    pub most: usize,
    pub fewest: usize,
    /// What it is about to grow into.
    pub next: Option<Box<Filling>>,
}

/// What the index has for some lanes' hashes. It has nothing for those in neither mask.
#[derive(Clone, Copy)]
pub(crate) struct Found {
    /// One row has the hash.
    pub one: u64,
    /// Several may have it, which is rare.
    pub unsure: u64,
}

/// Searches each lane's own bucket, in the shard that its hash has.
#[inline(always)]
pub(super) fn look_up<'a, S: Simd>(
    simd: S,
    (hashes, lanes): (&Hashes, u64),
    ids: &mut [Id; LANES],
    shard: impl Fn(Hash) -> &'a [Bucket],
) -> Found {
    let (mut of_lanes, mut passed) = ([0; LANES], 0);
    for lane in each(lanes) {
        let (hash, buckets) = (hashes.of(lane), shard(hashes.of(lane)));
        let bucket = &buckets[home(hash, buckets.len())];
        // Little waits for the comparison here, so the processor keeps many lanes under way.
        let slots = u32x8::load_array_ref(simd, &bucket[HASHES]).simd_eq(hash.0).to_bitmask();
        of_lanes[lane] = slots as u8;
        ids[lane] = bucket[IDS][(slots as u8 | 1 << PASSED).trailing_zeros() as usize];
        if may_have_passed(bucket, hash) {
            std::hint::cold_path();
            passed |= 1 << lane;
        }
    }
    let slots = u8x64::load_array(simd, of_lanes) & ((1 << SLOTS) - 1);
    let unsure = passed | (slots & (slots - 1)).simd_ne(0).to_bitmask();
    Found { one: slots.simd_ne(0).to_bitmask() & !unsure, unsure }
}

impl Shard {
    /// What `accept` first gives for a row with this hash.
    #[inline(always)]
    pub fn find<T>(&self, hash: Hash, accept: impl Fn(Id) -> Option<T>) -> Option<T> {
        let buckets = self.buckets();
        let first = home(hash, buckets.len());
        let mut place = first;
        loop {
            let bucket = buckets.get(place)?;
            for slot in slots_with(bucket, hash) {
                if let Some(found) = accept(bucket[IDS][slot]) {
                    return Some(found);
                }
            }
            if !may_have_passed(bucket, hash) {
                return None;
            }
            place = following(place, buckets.len());
            // Removals can leave every bucket passed by some row.
            if place == first {
                return None;
            }
        }
    }

    #[inline(always)]
    pub fn replace(&mut self, hash: Hash, old: Id, new: Id) {
        let (bucket, slot) = self.locate(hash, old, |_| ());
        bucket[IDS][slot] = new;
    }

    #[inline(always)]
    pub fn remove(&mut self, hash: Hash, id: Id) {
        let (bucket, slot) = self.locate(hash, id, |earlier| {
            earlier[IDS][PASSED] -= 1;
            earlier[HASHES][PASSED] *= u32::from(earlier[IDS][PASSED] > 0);
        });
        bucket[HASHES][slot] = EMPTY;
        self.len -= 1;
    }

    #[inline(always)]
    pub fn buckets(&self) -> &[Bucket] {
        bytemuck::cast_slice(self.bytes.as_chunks::<BUCKET_BYTES>().0)
    }

    #[inline(always)]
    fn buckets_mut(&mut self) -> &mut [Bucket] {
        bytemuck::cast_slice_mut(self.bytes.as_chunks_mut::<BUCKET_BYTES>().0)
    }

    pub fn rows(&self) -> impl Iterator<Item = (Hash, Id)> {
        self.buckets().iter().flat_map(|bucket| {
            let slots = each(with_hash(bucket, EMPTY) ^ ((1 << SLOTS) - 1));
            slots.map(move |slot| (Hash(bucket[HASHES][slot]), bucket[IDS][slot]))
        })
    }

    #[inline(always)]
    pub fn add(&mut self, hash: Hash, id: Id) {
        self.len += 1;
        let buckets = self.buckets_mut();
        let mut place = home(hash, buckets.len());
        loop {
            let bucket = &mut buckets[place];
            if let slot @ ..SLOTS = with_hash(bucket, EMPTY).trailing_zeros() as usize {
                (bucket[HASHES][slot], bucket[IDS][slot]) = (hash.0, id);
                return;
            }
            bucket[IDS][PASSED] += 1;
            bucket[HASHES][PASSED] |= mark(hash);
            place = following(place, buckets.len());
        }
    }

    /// Where a row is. `pass` is shown each bucket that it went past.
    #[inline(always)]
    fn locate(&mut self, hash: Hash, id: Id, pass: impl Fn(&mut Bucket)) -> (&mut Bucket, usize) {
        let buckets = self.buckets_mut();
        let mut place = home(hash, buckets.len());
        loop {
            let bucket = &mut buckets[place];
            if let Some(slot) = slots_with(bucket, hash).find(|&slot| bucket[IDS][slot] == id) {
                return (&mut buckets[place], slot);
            }
            assert_ne!(bucket[IDS][PASSED], 0, "a row is missing from its index");
            pass(bucket);
            place = following(place, buckets.len());
        }
    }
}
