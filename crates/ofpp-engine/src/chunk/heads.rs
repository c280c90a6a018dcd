//! A packet's first bytes as cells, so that a run can carry them like any other value.
//!
//! Runs are copied, merged and swept without notice, so references would need counting at each of
//! those places. The first cell has the link and the lengths, and the rest have the bytes.

use ofpp_wire::tree::Side;
use ofpp_wire::{Headers, Link};

use super::columns::FIXED;
use super::{Chunk, Derived, Event};
use crate::batch::{Batch, Batches, PacketId};

pub(crate) const CELLS: usize = 1 + Headers::MAX / 8;

impl Chunk {
    /// Fills the columns among a query's own that are [`Derived::Head`].
    #[inline(never)]
    pub fn copy_heads(&mut self, derived: &[Derived], batches: Batches<'_>) {
        for side in [Side::Ingress, Side::Egress] {
            let column_of = |cell| derived.iter().position(|&it| it == Derived::Head(side, cell));
            let Some(columns) = (0..CELLS).map(column_of).collect::<Option<Vec<_>>>() else {
                continue;
            };
            for block in 0..self.blocks() {
                let first = block * self.block_columns + FIXED;
                for lane in 0..self.lanes_of(block) {
                    let (batch, packet) =
                        self.packet(Event { at: self.at(block, lane), side }, batches);
                    for (column, cell) in columns.iter().zip(cells(packet, batch)) {
                        self.columns.as_mut()[first + column][lane] = cell;
                    }
                }
            }
        }
    }
}

/// All are zero for a packet that was given as fields.
fn cells(packet: PacketId, batch: &Batch) -> [u64; CELLS] {
    let mut cells = [0; CELLS];
    if let Some(frame) = batch.content(packet).frame() {
        let kept = frame.bytes.len().min(Headers::MAX);
        cells[0] =
            u64::from(frame.length) << 32 | u64::from(frame.link.link_type()) << 16 | kept as u64;
        bytemuck::cast_slice_mut(&mut cells[1..]).copy_from_slice(&batch.packet(packet).head.0);
    }
    cells
}

pub(crate) fn read([summary, words @ ..]: [u64; CELLS]) -> Option<Headers> {
    let link = Link::from_link_type((summary >> 16) as u16).filter(|_| summary != 0)?;
    let bytes = bytemuck::cast_slice(&words)[..usize::from(summary as u16)].to_vec();
    Some(Headers { link, length: (summary >> 32) as u32, bytes })
}
