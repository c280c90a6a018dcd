//! Masks with a bit for each of up to 64 things.

use wide::i32x8;

/// Events in a block: one for each bit of a mask.
pub(crate) const LANES: usize = 64;

/// Lanes tested at a time.
const GROUP: usize = 8;

/// The positions of a mask's set bits, from the lowest.
#[inline(always)]
pub(crate) fn each(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (mask != 0).then(|| mask.trailing_zeros() as usize % LANES)?;
        mask &= mask - 1;
        Some(position)
    })
}

/// A bit for each of the first `len` lanes.
#[inline(always)]
pub(crate) fn first(len: usize) -> u64 {
    u64::MAX.checked_shr((LANES - len) as u32).unwrap_or(0)
}

/// The top bit of a function of two columns, for at least each of the first `len` lanes.
///
/// Baseline x86-64 cannot compare vectors of 64-bit numbers. It can subtract them and collect
/// their signs, so every comparison is put in those terms.
#[inline(always)]
pub(crate) fn signs(
    [left, right]: [&[u64; LANES]; 2],
    len: usize,
    function: impl Fn(u64, u64) -> u64,
) -> u64 {
    let (left, right) = (left.as_chunks::<GROUP>().0, right.as_chunks::<GROUP>().0);
    let mut mask = 0;
    for group in (0..len.min(LANES).div_ceil(GROUP)).rev() {
        let top = |lane: usize| (function(left[group][lane], right[group][lane]) >> 32) as i32;
        let signs = i32x8::from_array(std::array::from_fn(top)).to_bitmask();
        mask = mask << GROUP | u64::from(signs);
    }
    mask
}
