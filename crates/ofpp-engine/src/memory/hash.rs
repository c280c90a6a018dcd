//! The hash of a key of cells.

/// A key's hash. It is odd, so that 0 can mean none.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Hash(pub(crate) u32);

/// A seeded hash function, since senders choose the keys.
#[derive(Clone, Copy)]
pub(crate) struct Hasher(u64);

impl Hasher {
    pub fn new(seed: u64) -> Hasher {
        Hasher(fold(seed ^ 0x243f_6a88_85a3_08d3))
    }

    #[inline(always)]
    pub fn hash(self, key: impl IntoIterator<Item = u64>) -> Hash {
        key.into_iter().fold(self, Hasher::add).finish()
    }

    #[inline(always)]
    pub fn add(self, cell: u64) -> Hasher {
        Hasher(fold(self.0 ^ cell))
    }

    #[inline(always)]
    pub fn finish(self) -> Hash {
        Hash((self.0.wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32) as u32 | 1)
    }
}

/// The two halves of a wide product, mixed: every bit of the input reaches every bit of the output.
#[inline(always)]
fn fold(value: u64) -> u64 {
    let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}
