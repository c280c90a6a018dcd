//! The first bytes of packets whose matches may come at a deadline, long after their batch is gone.
//!
//! They lie apart from the runs, in a slab for each length, so that searches touch less memory and
//! a short packet takes little. A row is a cell for the link and the lengths, then the bytes.

use ofpp_wire::{Headers, Link};

use crate::batch::{Content, Stored};
use crate::memory::{Account, Id, Slab};

/// Set in a cell that refers to headers here, and in no cell of an event.
const KEPT: u64 = 1 << 63;
/// Stands for the headers of a packet that was given as fields.
const NO_BYTES: u64 = u64::MAX;

pub(crate) struct HeaderStore {
    /// By the number of cells that the bytes take.
    slabs: Vec<Slab>,
}

impl HeaderStore {
    pub fn new(account: &Account) -> HeaderStore {
        HeaderStore { slabs: (0..=Headers::MAX / 8).map(|it| Slab::new(1 + it, account)).collect() }
    }

    #[inline(always)]
    pub fn is_reference(cell: u64) -> bool {
        cell & KEPT != 0
    }

    /// A reference to a copy of a packet's first bytes, unless there is no memory for one.
    #[inline(always)]
    pub fn keep(&mut self, packet: &Stored, content: Content<'_>) -> Option<u64> {
        let Some(frame) = content.frame() else { return Some(NO_BYTES) };
        let len = frame.bytes.len().min(Headers::MAX);
        let (words, slab) = (len.div_ceil(8), &mut self.slabs[len.div_ceil(8)]);
        let id = slab.allocate()?;
        let row = &mut slab[id];
        row[0] =
            u64::from(frame.length) << 32 | u64::from(frame.link.link_type()) << 16 | len as u64;
        bytemuck::cast_slice_mut(&mut row[1..]).copy_from_slice(&packet.head.0[..8 * words]);
        Some(KEPT | (words as u64) << 32 | u64::from(id))
    }

    pub fn get(&self, reference: u64) -> Option<Headers> {
        let (&summary, words) =
            self.slabs.get(slab_of(reference))?[reference as Id].split_first()?;
        Some(Headers {
            link: Link::from_link_type((summary >> 16) as u16)?,
            length: (summary >> 32) as u32,
            bytes: bytemuck::cast_slice(words)[..usize::from(summary as u16)].to_vec(),
        })
    }

    /// Frees what a cell refers to, if it is a reference.
    pub fn release(&mut self, cell: u64) {
        if let Some(slab) = self.slabs.get_mut(slab_of(cell)).filter(|_| Self::is_reference(cell)) {
            slab.free(cell as Id);
        }
    }

    /// Gives back the memory of the lengths that no packet has now.
    pub fn trim(&mut self) {
        self.slabs
            .iter_mut()
            .filter(|slab| slab.len() == 0 && slab.pages() > 0)
            .for_each(Slab::reset);
    }
}

#[inline(always)]
fn slab_of(reference: u64) -> usize {
    ((reference & !KEPT) >> 32) as usize
}

/// The first bytes of a packet that is at hand.
pub(crate) fn headers_of(content: Content<'_>) -> Option<Headers> {
    let frame = content.frame()?;
    let bytes = frame.bytes[..frame.bytes.len().min(Headers::MAX)].to_vec();
    Some(Headers { link: frame.link, length: frame.length, bytes })
}
