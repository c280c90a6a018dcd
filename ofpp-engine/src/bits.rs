//! Masks with a bit for each of up to 64 things.

use crate::chunk::LANES;

/// The positions of a mask's set bits, from the lowest.
#[inline(always)]
pub(crate) fn each(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (mask != 0).then(|| mask.trailing_zeros() as usize % LANES)?;
        mask &= mask - 1;
        Some(position)
    })
}

/// A bit for each of at least the first `len` lanes.
#[inline(always)]
pub(crate) fn mask(len: usize, holds: impl Fn(usize) -> bool) -> u64 {
    const GROUP: usize = 8;
    let mut mask = 0;
    for group in (0..len.min(LANES).div_ceil(GROUP)).rev() {
        for lane in (0..GROUP).rev() {
            mask = mask * 2 + u64::from(holds(group * GROUP % LANES + lane));
        }
    }
    mask
}
