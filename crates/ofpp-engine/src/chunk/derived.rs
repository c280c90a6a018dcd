//! Columns that one query computes from others, before it runs.

use ofpp_wire::Field;
use ofpp_wire::network::MARKS;
use ofpp_wire::tree::Side;

use super::columns::{FIXED, PAYLOAD, PAYLOAD_PRESENT, PAYLOAD_WORDS, in_half, of_field};
use crate::cell::UNDEFINED;
use crate::column::Column;
use crate::names::Bearers;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Derived {
    /// A number plus an offset, wrapped to the field's width. It may be a stretch of the payload.
    Plus(Side, Field, u64),
    /// 1 if the port bears one of the query's sets of names, else 0.
    Bears(Side, Field, usize),
    /// 1 if an exported event has the mark with this bit, else 0.
    Mark(Side, u32),
    /// A cell of the packet's first bytes. These come from the batch, by [`heads`](super::heads).
    Head(Side, usize),
}

/// Fills a block's derived columns.
#[inline(always)]
pub(super) fn compute(block: &mut [Column], len: usize, derived: &[Derived], bearers: &Bearers) {
    let (fixed, spare) = block.split_at_mut(FIXED);
    for (&derived, column) in derived.iter().zip(spare) {
        let cells = &mut column[..len];
        match derived {
            Derived::Plus(side, field, offset) => {
                match field.payload_bytes() {
                    Some(bytes) => read_payload(&fixed[in_half(side, 0)..], bytes, cells),
                    None => *column = fixed[in_half(side, of_field(field))],
                }
                let max = field.value_type().max().unwrap_or(0);
                for cell in column {
                    *cell =
                        if *cell == UNDEFINED { *cell } else { cell.wrapping_add(offset) & max };
                }
            }
            Derived::Bears(side, field, names) => {
                for (cell, port) in cells.iter_mut().zip(&fixed[in_half(side, of_field(field))]) {
                    *cell = bearers.of(names).binary_search(port).is_ok().into();
                }
            }
            Derived::Mark(side, bit) => {
                for (cell, marks) in cells.iter_mut().zip(&fixed[in_half(side, of_field(MARKS))]) {
                    *cell = marks >> bit & 1;
                }
            }
            Derived::Head(..) => {}
        }
    }
}

#[inline(always)]
fn read_payload(half: &[Column], bytes: std::ops::Range<usize>, cells: &mut [u64]) {
    let (word, needed) = (bytes.start / 8, (1 << bytes.end) - (1 << bytes.start));
    let words = [word, (word + 1) % PAYLOAD_WORDS].map(|word| &half[PAYLOAD + word]);
    for (lane, cell) in cells.iter_mut().enumerate() {
        let both = u128::from(words[0][lane]) << 64 | u128::from(words[1][lane]);
        let number = (both << (bytes.start % 8 * 8) >> (128 - 8 * bytes.len())) as u64;
        *cell = if half[PAYLOAD_PRESENT][lane] & needed == needed { number } else { UNDEFINED };
    }
}
