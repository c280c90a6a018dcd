//! The hash of a key of cells.

/// A key's hash. It is odd, so that 0 can mean none.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Hash(pub(super) u32);

impl Hash {
    /// The bits that an index makes least use of.
    #[inline(always)]
    pub fn spare_bits(self) -> usize {
        self.0 as usize >> 1
    }
}

/// A seeded hash function, since senders choose the keys.
#[derive(Clone, Copy)]
pub(crate) struct Hasher([u64; 2]);

/// Odd numbers whose bits have no pattern.
const SPREAD: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xd6e8_feb8_6659_fd93];

impl Hasher {
    pub fn new(seed: u64) -> Hasher {
        Hasher(SPREAD.map(|spread| fold(fold(seed ^ spread, SPREAD[0]), SPREAD[1])))
    }

    /// The hash of some cells, which go two to a multiplication.
    #[inline(always)]
    pub fn hash(self, mut cells: impl Iterator<Item = u64>) -> Hash {
        let [mut state, secret] = self.0;
        while let Some(first) = cells.next() {
            state = fold(state ^ first, secret ^ cells.next().unwrap_or(0));
        }
        Hash((state.wrapping_mul(SPREAD[1]) >> 32) as u32 | 1)
    }
}

/// The two halves of a wide product, mixed: every bit of the inputs reaches every bit of the output.
#[inline(always)]
fn fold(left: u64, right: u64) -> u64 {
    let product = u128::from(left) * u128::from(right);
    product as u64 ^ (product >> 64) as u64
}
