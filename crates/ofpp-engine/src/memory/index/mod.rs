//! A hash index from keys to row ids.
//!
//! Not a library's map, because those can neither be prefetched nor grow without rehashing every
//! key at once. This one, once large, is split into shards that grow and shrink separately, and
//! keeps each key's hash beside its id so that resizing never reads a row.

mod shard;

use std::cell::Cell;

pub(crate) use shard::Found;
use shard::{BUCKET_BYTES, SHARD_BITS, Shard, home, look_up};

use super::region::{Filling, Region};
use super::{Account, Hash, Hashes, Id, NONE};
use crate::bits::{LANES, each};
use crate::column::vectorised;

const SHARDS: usize = 1 << SHARD_BITS;
/// An index of up to so many buckets is one shard.
const UNSPLIT_BUCKETS: usize = 8192;
/// A shard of up to so many buckets does not shrink.
const SMALLEST: usize = 64;
/// A split index is joined into so many buckets once it has few enough rows.
const JOINED_BUCKETS: usize = 1024;
/// The most cells of a row that is narrow.
const NARROW: usize = 6;

pub(crate) struct Index {
    /// One, or [`SHARDS`].
    shards: Vec<Shard>,
    /// The rows for every four buckets at which a large index begins to grow.
    density: usize,
    account: Account,
}

impl Index {
    /// For rows of so many cells. A key that overflows its bucket costs a cache miss that cannot be
    /// foreseen, so the index is dense only where it would be much of the table's memory.
    pub fn new(width: usize, account: &Account) -> Index {
        let density = if width <= NARROW { 17 } else { 12 };
        Index { shards: vec![Shard::default()], density, account: account.clone() }
    }

    /// What `accept` first gives for a row with this hash.
    #[inline(always)]
    pub fn find<T>(&self, hash: Hash, accept: impl Fn(Id) -> Option<T>) -> Option<T> {
        self.shard(hash).find(hash, accept)
    }

    /// Looks up some lanes, and gives each that has one row that row's id.
    #[inline(always)]
    pub fn look_up(&self, hashes: &Hashes, lanes: u64, ids: &mut [Id; LANES]) -> Found {
        let mut found = self.look_at_homes(hashes, lanes, ids);
        if found.unsure != 0 {
            self.look_further(hashes, &mut found, ids);
        }
        found
    }

    /// The same in each lane's own bucket alone. No branch depends on whether a key is there.
    #[inline(never)]
    pub fn look_at_homes(&self, hashes: &Hashes, lanes: u64, ids: &mut [Id; LANES]) -> Found {
        vectorised!(simd => match &self.shards[..] {
            [only] if only.len == 0 => Found { one: 0, unsure: 0 },
            [only] => {
                let buckets = only.buckets();
                look_up(simd, (hashes, lanes), ids, #[inline(always)] |_| buckets)
            }
            _ => look_up(simd, (hashes, lanes), ids, #[inline(always)] |hash| self.shard(hash).buckets()),
        })
    }

    #[inline(never)]
    fn look_further(&self, hashes: &Hashes, found: &mut Found, ids: &mut [Id; LANES]) {
        for lane in each(std::mem::take(&mut found.unsure)) {
            let first = Cell::new(None);
            let second = self.find(hashes.of(lane), |id| first.replace(Some(id)));
            ids[lane] = first.get().unwrap_or(NONE);
            found.one |= u64::from(first.get().is_some() && second.is_none()) << lane;
            found.unsure |= u64::from(second.is_some()) << lane;
        }
    }

    /// Starts loading a hash's own bucket, or so many after it.
    #[inline(always)]
    pub fn prefetch(&self, hash: Hash, after: usize) {
        let bytes = &*self.shard(hash).bytes;
        let place = home(hash, bytes.len() / BUCKET_BYTES) + after;
        prefetch_index::prefetch_index(bytes, place * BUCKET_BYTES);
    }

    /// Makes room for one row with this hash, unless there is no memory for it.
    #[inline(always)]
    #[must_use]
    pub fn reserve(&mut self, hash: Hash) -> bool {
        let shard = self.shard(hash);
        shard.len < shard.most || self.grow(hash).is_some()
    }

    /// Adds a row whose key is not here yet, after [`Index::reserve`].
    #[inline(always)]
    pub fn insert(&mut self, hash: Hash, id: Id) {
        let number = self.number(hash);
        self.shards[number].add(hash, id);
    }

    /// Points a key at another row.
    pub fn replace(&mut self, hash: Hash, old: Id, new: Id) {
        let number = self.number(hash);
        self.shards[number].replace(hash, old, new);
    }

    /// Takes out a row that is here.
    #[inline(always)]
    pub fn remove(&mut self, hash: Hash, id: Id) {
        let number = self.number(hash);
        let shard = &mut self.shards[number];
        shard.remove(hash, id);
        if shard.len < shard.fewest {
            self.shrink(number);
        }
    }

    /// Gives back all its memory. It must be empty.
    pub fn reset(&mut self) {
        self.shards = vec![Shard::default()];
    }

    #[inline(always)]
    fn number(&self, hash: Hash) -> usize {
        (hash.0 >> (32 - SHARD_BITS)) as usize & (self.shards.len() - 1)
    }

    #[inline(always)]
    fn shard(&self, hash: Hash) -> &Shard {
        &self.shards[self.number(hash)]
    }

    #[cold]
    fn grow(&mut self, hash: Hash) -> Option<()> {
        let number = self.number(hash);
        match (self.shards.len(), self.shards[number].buckets().len()) {
            (1, UNSPLIT_BUCKETS) => self.split().filter(|()| self.reserve(hash)),
            (1, buckets) => self.resize(number, (2 * buckets).max(1)),
            (_, buckets) => self.grow_gradually(number, buckets + buckets / 2),
        }
    }

    /// A shard takes one more row for each piece of its next memory that it fills.
    fn grow_gradually(&mut self, number: usize, buckets: usize) -> Option<()> {
        let shard = &mut self.shards[number];
        let mut next = match shard.next.take() {
            Some(next) => next,
            None => Box::new(Filling::with_len(buckets * BUCKET_BYTES, &self.account)?),
        };
        match next.fill_some() {
            true => self.move_into(number, next.region),
            false => (shard.next, shard.most) = (Some(next), shard.most + 1),
        }
        Some(())
    }

    #[cold]
    fn shrink(&mut self, number: usize) {
        let buckets = self.shards[number].buckets().len();
        if buckets <= SMALLEST {
            self.join_if_sparse();
        } else if self.resize(number, buckets / 4).is_none() {
            // Even the smaller table has to be allocated. Try again when there are fewer rows.
            self.shards[number].fewest /= 2;
        }
    }

    /// Otherwise an index that was once large would keep a page for each shard.
    fn join_if_sparse(&mut self) {
        if self.shards.iter().map(|shard| shard.len).sum::<usize>() > 2 * JOINED_BUCKETS {
            return;
        }
        if let Some(bytes) = Region::with_len(JOINED_BUCKETS * BUCKET_BYTES, &self.account) {
            self.move_all_into(vec![self.new_shard(bytes, None)]);
        }
    }

    fn move_all_into(&mut self, shards: Vec<Shard>) {
        let old = std::mem::replace(&mut self.shards, shards);
        old.iter().flat_map(Shard::rows).for_each(|(hash, id)| self.insert(hash, id));
    }

    fn resize(&mut self, number: usize, buckets: usize) -> Option<()> {
        self.move_into(number, Region::with_len(buckets * BUCKET_BYTES, &self.account)?);
        Some(())
    }

    fn move_into(&mut self, number: usize, bytes: Region) {
        let new = self.new_shard(bytes, (self.shards.len() > 1).then_some(number));
        let old = std::mem::replace(&mut self.shards[number], new);
        old.rows().for_each(|(hash, id)| self.shards[number].add(hash, id));
    }

    fn new_shard(&self, bytes: Region, number: Option<usize>) -> Shard {
        let len = bytes.len() / BUCKET_BYTES;
        // A small index is kept sparse, for speed. Shards fill and empty at one pace, so with the
        // same limits they would all be resized within a few batches.
        let most = number.map_or(3 * len, |number| len * self.density / 4 + len * number / SHARDS);
        let fewest = match len > SMALLEST {
            true => len / 2 + len * number.unwrap_or(0) / (4 * SHARDS),
            // One shard running empty is the sign that all might be joined.
            false => usize::from(number.is_some()),
        };
        Shard { bytes, len: 0, most, fewest, next: None }
    }

    fn split(&mut self) -> Option<()> {
        let mut lens = [0_usize; SHARDS];
        self.shards[0]
            .rows()
            .for_each(|(hash, _)| lens[(hash.0 >> (32 - SHARD_BITS)) as usize] += 1);
        let shard = |number: usize| {
            let bytes = Region::with_len((1 + lens[number] / 2) * BUCKET_BYTES, &self.account)?;
            Some(self.new_shard(bytes, Some(number)))
        };
        let shards = (0..SHARDS).map(shard).collect::<Option<_>>()?;
        self.move_all_into(shards);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::MemoryPool;

    fn empty() -> Index {
        Index::new(1, &Account::new(u64::MAX, &MemoryPool::new(u64::MAX)))
    }

    fn add(index: &mut Index, hash: Hash, id: Id) {
        assert!(index.reserve(hash));
        index.insert(hash, id);
    }

    #[test]
    fn every_row_is_found_across_the_split_and_after_shrinking() {
        // Spread over all shards, and then all in one.
        for shift in [0, SHARD_BITS] {
            let hash = |id: Id| Hash(id.wrapping_mul(0x9e37_79b9) >> shift | 1);
            let (mut index, rows) = (empty(), 0..3 * (UNSPLIT_BUCKETS * shard::SLOTS) as Id);
            rows.clone().for_each(|id| add(&mut index, hash(id), id));
            assert_eq!(index.shards.len(), SHARDS);
            let full = index.account.used();
            rows.clone().filter(|id| id % 50 != 0).for_each(|id| index.remove(hash(id), id));
            assert!(index.account.used() < full / 2);
            for id in rows {
                let found = index.find(hash(id), |row| (row == id).then_some(row));
                assert_eq!(found, (id % 50 == 0).then_some(id));
            }
        }
    }

    #[test]
    fn an_index_that_was_large_keeps_one_small_shard_for_its_last_rows() {
        let hash = |id: Id| Hash(id.wrapping_mul(0x9e37_79b9) | 1);
        let (mut index, kept, rows) = (empty(), 10, 100_000);
        (0..rows).for_each(|id| add(&mut index, hash(id), id));
        (kept..rows).for_each(|id| index.remove(hash(id), id));
        assert_eq!((index.shards.len(), index.shards[0].len), (1, kept as usize));
        assert!(index.account.used() <= (2 * SMALLEST * BUCKET_BYTES) as u64);
        assert!(
            (0..kept).all(|id| index.find(hash(id), |row| (row == id).then_some(())).is_some())
        );
    }

    /// All hashes share a few buckets, and some are equal, so that every path is taken.
    #[test]
    fn it_agrees_with_a_map_when_buckets_overflow() {
        let hash = |id: Id| Hash((61 + id % 3) << 19 | (id % 40) << 1 | 1);
        let (mut index, mut rows) = (empty(), BTreeMap::new());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let key = random.u32(..120);
            let found = index.find(hash(key), |id| (id % 120 == key).then_some(id));
            assert_eq!(found, rows.get(&key).copied());
            match rows.remove(&key) {
                Some(id) if random.bool() => index.remove(hash(key), id),
                Some(id) => {
                    index.replace(hash(key), id, id + 120);
                    rows.insert(key, id + 120);
                }
                None => {
                    add(&mut index, hash(key), key);
                    rows.insert(key, key);
                }
            }
        }
    }
}
