//! One packet in a batch. Its first bytes have a fixed place, so that copying and reading them
//! need neither a call nor a bounds check.

use std::hint::select_unpredictable;
use std::ops::Range;

use ofpp_wire::{Field, Fields, Headers, Link, Port};

use super::{Egress, NONE, PacketId};
use crate::Frame;
use crate::cell::Cells;
use crate::packet::{Reach, is_cut, reach};

/// Bytes are copied in pieces of this size.
const PIECE: usize = 32;

pub(crate) enum Content<'a> {
    Frame(Frame<'a>),
    Fields(&'a Fields),
    /// The few fields that another switch gave, and perhaps the packet's first bytes.
    Exported(&'a [(Field, Cells)], Option<Frame<'a>>),
}

impl<'a> Content<'a> {
    /// Its bytes, if it has any.
    #[inline(always)]
    pub fn frame(self) -> Option<Frame<'a>> {
        match self {
            Content::Frame(frame) => Some(frame),
            Content::Fields(_) => None,
            Content::Exported(_, frame) => frame,
        }
    }
}

#[derive(Clone)]
#[repr(C, align(32))]
pub(crate) struct Stored {
    /// Where it leaves. An arrival has what its drop would.
    pub port: Port,
    pub tunnel_id: u32,
    /// The passage's next copy.
    pub next: PacketId,
    pub length: u32,
    /// How many bytes are kept.
    kept: u32,
    /// Where in the spill the packet is, if it is fields or does not fit in `head`.
    place: u32,
    /// How much of `head` holds an Ethernet frame; 0 for anything else.
    pub ethernet: u8,
    pub flooded: bool,
    /// `None` for fields.
    link: Option<Link>,
    /// Whether those were exported.
    is_exported: bool,
    /// Whether the source gave less than was on the wire.
    pub(super) is_partial: bool,
    pub head: Head,
}

/// Whatever is past a packet's end is left over from another.
#[derive(Clone)]
#[repr(align(32))]
pub(crate) struct Head(pub [u8; Headers::MAX]);

/// What does not fit in a [`Stored`].
#[derive(Default)]
pub(super) struct Spill {
    bytes: Vec<u8>,
    fields: Vec<Fields>,
    /// Each exported event's stretch of the values, and the link of its bytes.
    exported: Vec<(Range<usize>, Option<Link>)>,
    values: Vec<(Field, Cells)>,
}

impl Spill {
    pub fn has_fields(&self) -> bool {
        !(self.fields.is_empty() && self.exported.is_empty())
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.fields.clear();
        self.exported.clear();
        self.values.clear();
    }
}

impl Stored {
    pub const EMPTY: Stored = Stored {
        port: Port::DROP,
        tunnel_id: 0,
        next: NONE,
        length: 0,
        kept: 0,
        place: 0,
        ethernet: 0,
        flooded: false,
        link: None,
        is_exported: false,
        is_partial: false,
        head: Head([0; Headers::MAX]),
    };

    /// Starts loading what is parsed of most packets. Another core may have written it.
    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_index::prefetch_index(std::slice::from_ref(self), 0);
        prefetch_index::prefetch_index(&self.head.0[..], PIECE);
        prefetch_index::prefetch_index(&self.head.0[..], 2 * PIECE);
    }

    pub(super) fn egress(&self) -> Egress {
        Egress { port: self.port, flooded: self.flooded, tunnel_id: self.tunnel_id }
    }

    pub(super) fn set(&mut self, content: Content<'_>, spill: &mut Spill) {
        match content {
            Content::Frame(frame) => self.set_frame(frame, spill),
            Content::Fields(fields) => {
                (self.place, self.link, self.ethernet) = (spill.fields.len() as u32, None, 0);
                self.is_exported = false;
                spill.fields.push(fields.clone());
            }
            Content::Exported(values, frame) => {
                (self.place, self.link, self.ethernet) = (spill.exported.len() as u32, None, 0);
                self.is_exported = true;
                if let Some(Frame { bytes, length, .. }) = frame {
                    self.head.0[..bytes.len()].copy_from_slice(bytes);
                    (self.length, self.kept) = (length, bytes.len() as u32);
                }
                let first = spill.values.len();
                spill.values.extend_from_slice(values);
                spill.exported.push((first..spill.values.len(), frame.map(|frame| frame.link)));
            }
        }
    }

    #[inline(always)]
    pub(super) fn set_frame(&mut self, frame: Frame<'_>, spill: &mut Spill) {
        let first = &frame.bytes[..frame.bytes.len().min(Headers::MAX)];
        match first.len().checked_sub(PIECE) {
            None => self.head.0[..first.len()].copy_from_slice(first),
            // Lengths are hard to predict, so a piece that would pass the end repeats the first.
            Some(last) => {
                let whole =
                    |piece: usize| select_unpredictable(piece * PIECE <= last, piece * PIECE, 0);
                for at in [0, whole(1), whole(2), last] {
                    self.head.0[at..at + PIECE].copy_from_slice(&first[at..at + PIECE]);
                }
            }
        }
        (self.length, self.kept, self.link) = (frame.length, first.len() as u32, Some(frame.link));
        self.is_partial = frame.bytes.len() < frame.length as usize;
        self.ethernet = if frame.link == Link::Ethernet { first.len() as u8 } else { 0 };
        if let Some((head, [_, ..])) = frame.bytes.split_first_chunk() {
            match if frame.link == Link::Ethernet { reach(head) } else { Reach::Unknown } {
                Reach::FirstBytes => {}
                reach => self.keep_whole((frame.link, frame.bytes), reach, spill),
            }
        }
    }

    /// Keeps the whole of a frame if any field lies past its first bytes.
    #[inline(never)]
    fn keep_whole(&mut self, (link, bytes): (Link, &[u8]), reach: Reach, spill: &mut Spill) {
        if reach == Reach::Further
            || is_cut(Frame { link, bytes: &self.head.0, length: self.length })
        {
            (self.place, self.kept) = (spill.bytes.len() as u32, bytes.len() as u32);
            spill.bytes.extend_from_slice(bytes);
        }
    }

    #[inline(always)]
    pub(super) fn content<'a>(&'a self, spill: &'a Spill) -> Content<'a> {
        let (place, kept) = (self.place as usize, self.kept as usize);
        let Some(link) = self.link else { return self.given_fields(spill) };
        let bytes = self.head.0.get(..kept).unwrap_or_else(|| &spill.bytes[place..place + kept]);
        Content::Frame(Frame { link, bytes, length: self.length })
    }

    #[inline]
    fn given_fields<'a>(&'a self, spill: &'a Spill) -> Content<'a> {
        if !self.is_exported {
            return Content::Fields(&spill.fields[self.place as usize]);
        }
        let (values, link) = spill.exported[self.place as usize].clone();
        let frame =
            |link| Frame { link, bytes: &self.head.0[..self.kept as usize], length: self.length };
        Content::Exported(&spill.values[values], link.map(frame))
    }
}
