//! Masks with a bit for each of up to 64 things.

use wide::u32x8;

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

/// A bit for each of at least the first `len` cells that has this value.
#[inline(always)]
pub(crate) fn equal(cells: &[u64; LANES], len: usize, value: u64) -> u64 {
    // Baseline x86-64 compares vectors of 32-bit numbers only, so the halves go separately.
    let mut mask = 0;
    for cells in cells.as_chunks::<GROUP>().0[..len.min(LANES).div_ceil(GROUP)].iter().rev() {
        let [low, high] = [0, 32].map(|shift| {
            let half = |cell: u64| (cell >> shift) as u32;
            u32x8::from_array(cells.map(half)).simd_eq(u32x8::splat(half(value)))
        });
        mask = mask << GROUP | u64::from((low & high).to_bitmask());
    }
    mask
}

/// A bit for each of at least the first `len` lanes.
#[inline(always)]
pub(crate) fn mask(len: usize, holds: impl Fn(usize) -> bool) -> u64 {
    let mut mask = 0;
    for group in (0..len.min(LANES).div_ceil(GROUP)).rev() {
        for lane in (0..GROUP).rev() {
            mask = mask * 2 + u64::from(holds(group * GROUP % LANES + lane));
        }
    }
    mask
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_equal_only_if_both_halves_are() {
        let (values, mut random) =
            ([0, 1, 1 << 32, 1 << 32 | 1, u64::MAX], fastrand::Rng::with_seed(1));
        for len in 0..=LANES {
            let cells = std::array::from_fn(|_| values[random.usize(..values.len())]);
            for value in values {
                assert_eq!(equal(&cells, len, value), mask(len, |lane| cells[lane] == value));
            }
        }
    }
}
