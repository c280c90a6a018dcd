//! Where everything lies in a block.
//!
//! ```text
//! | two orders | time | packet | the arrival's half | the copy's half | derived columns |
//! ```
//!
//! Each is a column of 64 cells, one for each lane, or several columns. So a value's cell is at its
//! column's *offset* plus its event's place, in any block.

use ofpp_wire::Field;
use ofpp_wire::tree::Side;

use crate::bits::LANES;
use crate::cell;
use crate::column::Column;

/// The columns of one packet's fields.
pub(super) type Half = [Column; HALF];

/// The first column of each field in a half. The payload's fields have none: they are derived.
const OF_FIELD: [usize; Field::COUNT + 1] = {
    let (mut columns, mut code) = ([0; Field::COUNT + 1], 0);
    while code < Field::COUNT {
        let field = Field::ALL[code];
        let width =
            if field.payload_bytes().is_some() { 0 } else { cell::width(field.value_type()) };
        columns[code + 1] = columns[code] + width;
        code += 1;
    }
    columns
};

/// The payload's first bytes, eight to a cell with the first on top, and a bit for each that exists.
pub(super) const PAYLOAD: usize = OF_FIELD[Field::COUNT];
pub(super) const PAYLOAD_WORDS: usize = Field::PAYLOAD_BYTES / 8;
pub(super) const PAYLOAD_PRESENT: usize = PAYLOAD + PAYLOAD_WORDS;
/// The event itself, as an [`Event`](super::Event)'s cell.
pub(super) const EVENT: usize = PAYLOAD_PRESENT + 1;
/// For an exported event, its packet's number on its own switch.
pub(super) const ORIGIN: usize = EVENT + 1;
pub(super) const HALF: usize = ORIGIN + 1;

/// Columns of a block. The orders are the first of the lane, and of its passage.
pub(super) const LANE_ORDER_COLUMN: usize = 0;
pub(super) const PASSAGE_ORDER_COLUMN: usize = 1;
pub(super) const TIME_COLUMN: usize = 2;
pub(super) const PACKET_COLUMN: usize = 3;
pub(super) const FIRST_HALF: usize = 4;
pub(super) const FIXED: usize = FIRST_HALF + 2 * HALF;

/// The offsets of the passage's time and its packet's number.
pub(crate) const TIME: usize = TIME_COLUMN * LANES;
pub(crate) const PACKET: usize = PACKET_COLUMN * LANES;

#[inline(always)]
pub(super) const fn of_field(field: Field) -> usize {
    OF_FIELD[field as usize]
}

/// The column of a block that is this column of one half.
pub(super) const fn in_half(side: Side, column: usize) -> usize {
    FIRST_HALF + column + if matches!(side, Side::Egress) { HALF } else { 0 }
}

/// The offset of a field's first cell. A second is one column on.
pub(crate) const fn field_offset(side: Side, field: Field) -> usize {
    in_half(side, of_field(field)) * LANES
}

pub(crate) const fn event_offset(side: Side) -> usize {
    in_half(side, EVENT) * LANES
}

pub(crate) const fn origin_offset(side: Side) -> usize {
    in_half(side, ORIGIN) * LANES
}

pub(crate) const fn derived_offset(number: usize) -> usize {
    (FIXED + number) * LANES
}

/// Whether a column means the same to every query. A derived one holds something else for each.
pub(crate) fn is_shared(offset: usize) -> bool {
    offset < derived_offset(0)
}
