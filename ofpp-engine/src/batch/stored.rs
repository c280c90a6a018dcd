//! One packet in a batch. Its first bytes have a fixed place, so that copying, comparing and
//! reading them need neither a call nor a bounds check.

use ofpp_wire::{Fields, Headers, Link};

use crate::Frame;

pub(crate) enum Content<'a> {
    Frame(Frame<'a>),
    Fields(&'a Fields),
}

#[derive(Clone)]
pub(crate) struct Stored {
    /// Whatever is past `kept` is left over from another packet.
    pub head: [u8; Headers::MAX],
    pub length: u32,
    /// How many bytes were given, and how many of them are kept.
    given: u32,
    kept: u32,
    /// Where on the shelf the packet is, if it is fields or does not fit in `head`.
    place: u32,
    /// `None` for fields.
    link: Option<Link>,
    /// How much of `head` holds an Ethernet frame; 0 for anything else.
    pub ethernet: u8,
}

/// What does not fit in a [`Stored`].
#[derive(Default)]
pub(super) struct Shelf {
    bytes: Vec<u8>,
    fields: Vec<Fields>,
}

impl Shelf {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.fields.clear();
    }
}

/// Bytes are moved in pieces of this size, the last overlapping the one before.
const PIECE: usize = 32;

impl Stored {
    pub(super) const EMPTY: Stored = Stored {
        head: [0; Headers::MAX],
        length: 0,
        given: 0,
        kept: 0,
        place: 0,
        link: None,
        ethernet: 0,
    };

    pub(super) fn set(&mut self, content: Content<'_>, shelf: &mut Shelf) {
        match content {
            Content::Frame(frame) => self.set_frame(frame, shelf),
            Content::Fields(fields) => {
                (self.place, self.link, self.ethernet) = (shelf.fields.len() as u32, None, 0);
                shelf.fields.push(fields.clone());
            }
        }
    }

    #[inline(always)]
    pub(super) fn set_frame(&mut self, frame: Frame<'_>, shelf: &mut Shelf) {
        let first = &frame.bytes[..frame.bytes.len().min(Headers::MAX)];
        match piece_offsets(first.len()) {
            Some(offsets) => offsets.into_iter().for_each(|at| {
                self.head[at..at + PIECE].copy_from_slice(&first[at..at + PIECE]);
            }),
            None => self.head[..first.len()].copy_from_slice(first),
        }
        (self.length, self.kept, self.link) = (frame.length, first.len() as u32, Some(frame.link));
        self.given = frame.bytes.len() as u32;
        self.ethernet = if frame.link == Link::Ethernet { first.len() as u8 } else { 0 };
        if frame.bytes.len() > Headers::MAX && !crate::packet::is_plain(self, true) {
            self.shelve(frame, shelf);
        }
    }

    /// Keeps the whole of a frame if any field lies past its first bytes.
    #[inline(never)]
    fn shelve(&mut self, frame: Frame<'_>, shelf: &mut Shelf) {
        if crate::packet::is_cut(Frame { bytes: &self.head, ..frame }) {
            (self.place, self.kept) = (shelf.bytes.len() as u32, frame.bytes.len() as u32);
            shelf.bytes.extend_from_slice(frame.bytes);
        }
    }

    /// Whether a frame would be stored just as this one is.
    #[inline(always)]
    pub(super) fn is_frame(&self, frame: Frame<'_>, shelf: &Shelf) -> bool {
        if (self.link, self.length, self.given as usize)
            != (Some(frame.link), frame.length, frame.bytes.len())
        {
            return false;
        }
        let other = &frame.bytes[..frame.bytes.len().min(self.kept as usize)];
        match piece_offsets(other.len()) {
            Some(offsets) => {
                offsets.into_iter().all(|at| self.head[at..at + PIECE] == other[at..at + PIECE])
            }
            None => matches!(self.content(shelf), Content::Frame(kept) if kept.bytes == other),
        }
    }

    #[inline(always)]
    pub(super) fn content<'a>(&'a self, shelf: &'a Shelf) -> Content<'a> {
        let (place, kept) = (self.place as usize, self.kept as usize);
        let Some(link) = self.link else { return Content::Fields(&shelf.fields[place]) };
        let bytes = self.head.get(..kept).unwrap_or_else(|| &shelf.bytes[place..place + kept]);
        Content::Frame(Frame { link, bytes, length: self.length })
    }
}

/// Four pieces that cover so many bytes, if four can.
#[inline(always)]
fn piece_offsets(length: usize) -> Option<[usize; 4]> {
    let last = length.checked_sub(PIECE).filter(|_| length <= Headers::MAX)?;
    Some([0, last.min(PIECE), last.min(2 * PIECE), last])
}
