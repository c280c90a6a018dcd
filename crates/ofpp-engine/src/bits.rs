//! Masks with a bit for each of up to 64 things.

/// Events in a block: one for each bit of a mask.
pub(crate) const LANES: usize = 64;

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

/// How many lanes there are up to a mask's last.
#[inline(always)]
pub(crate) fn extent(mask: u64) -> usize {
    LANES - mask.leading_zeros() as usize
}
