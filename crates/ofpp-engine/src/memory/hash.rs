//! The hash of a key of cells, and those of a whole block's keys.

use fearless_simd::prelude::*;
use fearless_simd::u32x16;

use crate::bits::{LANES, each};
use crate::column::{Block, GROUP, Vector, load, vectorised};

/// A key's hash. It is odd, so that 0 can mean none.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Hash(pub(super) u32);

/// A seeded hash function, since senders choose the keys.
///
/// It is UMAC's NH, which suits vector instructions: each cell is mixed with a secret, its halves
/// are multiplied, and the products are added.
#[derive(Clone, Copy)]
pub(crate) struct Hasher {
    /// The first cell's secret, and the odd number that turns each into the next.
    secret: u64,
    factor: u64,
}

/// Odd numbers whose bits have no pattern.
const SPREAD: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xd6e8_feb8_6659_fd93];
const LOW_HALF: u64 = u32::MAX as u64;

/// The two steps of the hash, which are the same for a number and a vector of them.
macro_rules! product {
    ($cell:expr, $secret:expr) => {{
        let mixed = $cell ^ $secret;
        (mixed & LOW_HALF) * (mixed >> 32)
    }};
}

macro_rules! finished {
    ($sum:expr, $multiply:path) => {
        $multiply($sum ^ $sum >> 29, SPREAD[1]) >> 32 | 1
    };
}

impl Hasher {
    pub fn new(seed: u64) -> Hasher {
        let [secret, factor] =
            SPREAD.map(|spread| xxhash_rust::xxh3::xxh3_64_with_seed(&spread.to_le_bytes(), seed));
        Hasher { secret: secret | 1, factor: factor | 3 }
    }

    #[inline(always)]
    pub fn hash(self, cells: impl Iterator<Item = u64>) -> Hash {
        let (mut sum, mut secret) = (0_u64, self.secret);
        for cell in cells {
            sum = sum.wrapping_add(product!(cell, secret));
            secret = secret.wrapping_mul(self.factor);
        }
        Hash(finished!(sum, u64::wrapping_mul) as u32)
    }
}

/// A hash for each lane of a block.
#[derive(Clone)]
#[repr(align(64))]
pub(crate) struct Hashes([u32; LANES]);

/// Lanes that are hashed together. Their sums stay in registers.
const STRETCH: usize = 4 * GROUP;

impl Default for Hashes {
    fn default() -> Hashes {
        Hashes([0; LANES])
    }
}

impl Hashes {
    /// Hashes each lane's cells at some offsets.
    #[inline(never)]
    pub fn compute(&mut self, hasher: Hasher, block: Block<'_>, offsets: &[usize]) {
        let stretches = self.0.as_chunks_mut::<STRETCH>().0.iter_mut();
        vectorised!(simd => {
            for (stretch, hashes) in stretches.take(block.len.div_ceil(STRETCH)).enumerate() {
                let (mut sums, mut secret) = ([Vector::splat(simd, 0); STRETCH / GROUP], hasher.secret);
                for &offset in offsets {
                    let column = block.column(offset);
                    for (group, sum) in sums.iter_mut().enumerate() {
                        *sum += product!(load(simd, column, stretch * STRETCH / GROUP + group), secret);
                    }
                    secret = secret.wrapping_mul(hasher.factor);
                }
                for sum in &mut sums {
                    *sum = finished!(*sum, std::ops::Mul::mul);
                }
                for (hashes, &[low, high]) in hashes.as_chunks_mut().0.iter_mut().zip(sums.as_chunks().0) {
                    low.narrow(high).store_array(hashes);
                }
            }
        });
    }

    #[inline(always)]
    pub fn of(&self, lane: usize) -> Hash {
        Hash(self.0[lane % LANES])
    }

    #[inline(always)]
    fn equal_to<S: Simd>(&self, simd: S, hash: Hash) -> u64 {
        let mut lanes = 0;
        for (place, hashes) in self.0.as_chunks().0.iter().enumerate() {
            let equal = u32x16::load_array_ref(simd, hashes).simd_eq(hash.0);
            lanes |= equal.to_bitmask() << (place * hashes.len());
        }
        lanes
    }

    /// The lanes whose hash is that of one of another block's lanes.
    #[inline(always)]
    pub fn among(&self, other: &Hashes, lanes: u64) -> u64 {
        if lanes == 0 {
            return 0;
        }
        vectorised!(simd => {
            let mut found = 0;
            for lane in each(lanes) {
                found |= self.equal_to(simd, other.of(lane));
            }
            found
        })
    }

    /// Of some lanes, the first that has each hash.
    pub fn distinct(&self, lanes: u64) -> u64 {
        vectorised!(simd => {
            let mut repeats = 0;
            for lane in each(lanes) {
                repeats |= self.equal_to(simd, self.of(lane)) & (u64::MAX - 1) << lane;
            }
            lanes & !repeats
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::cell::pick;
    use crate::column::Column;

    #[test]
    fn a_block_hashes_as_its_lanes_do() {
        let mut random = fastrand::Rng::with_seed(1);
        let columns: [Column; 5] = std::array::from_fn(|_| std::array::from_fn(|_| random.u64(..)));
        for (len, width) in [(1, 0), (32, 1), (33, 2), (64, 5)] {
            let (block, hasher) =
                (Block { columns: &columns, len, timing: Default::default() }, Hasher::new(7));
            let offsets: Vec<_> = (0..width).rev().map(|column| column * LANES).collect();
            let mut hashes = Hashes::default();
            hashes.compute(hasher, block, &offsets);
            assert!(
                (0..len).all(|it| hashes.of(it) == hasher.hash(pick(block.lane(it), &offsets)))
            );
        }
    }

    #[test]
    fn keys_that_count_up_spread_as_random_ones_would() {
        const KEYS: u64 = 1 << 14;
        for (seed, shift) in (0..20).flat_map(|seed| [0, 16, 32, 48].map(|shift| (seed, shift))) {
            let hash = |key: u64| Hasher::new(seed).hash([0, key << shift, 443].into_iter());
            let homes: HashSet<_> =
                (0..KEYS).map(|key| hash(key).0 >> (32 - KEYS.ilog2())).collect();
            // As many random keys as homes fill 63% of them.
            assert!(homes.len() as u64 > KEYS * 6 / 10, "seed {seed}, shift {shift}");
        }
    }
}
