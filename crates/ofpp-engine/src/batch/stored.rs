//! One packet in a batch. Its first bytes have a fixed place, so that copying, comparing and
//! reading them need neither a call nor a bounds check.

pub(crate) mod plain;

use std::ops::Range;

use ofpp_wire::{Field, Fields, Headers, Link};

use self::plain::Reach;
use crate::Frame;
use crate::cell::Cells;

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
pub(crate) struct Stored {
    /// Whatever is past `kept` is left over from another packet.
    pub head: [u8; Headers::MAX],
    pub length: u32,
    /// How many bytes were given, and how many of them are kept.
    given: u32,
    kept: u32,
    /// Where in the spill the packet is, if it is fields or does not fit in `head`.
    place: u32,
    /// `None` for fields.
    link: Option<Link>,
    /// Whether those were exported.
    is_exported: bool,
    /// How much of `head` holds an Ethernet frame; 0 for anything else.
    pub ethernet: u8,
}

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
    pub(super) const EMPTY: Stored = Stored {
        head: [0; Headers::MAX],
        length: 0,
        given: 0,
        kept: 0,
        place: 0,
        link: None,
        is_exported: false,
        ethernet: 0,
    };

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
                    self.head[..bytes.len()].copy_from_slice(bytes);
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
        match first.len() {
            ..32 => self.head[..first.len()].copy_from_slice(first),
            32..=64 => copy_ends::<32>(&mut self.head, first),
            _ => copy_ends::<64>(&mut self.head, first),
        }
        (self.length, self.kept, self.link) = (frame.length, first.len() as u32, Some(frame.link));
        self.given = frame.bytes.len() as u32;
        self.ethernet = if frame.link == Link::Ethernet { first.len() as u8 } else { 0 };
        if frame.bytes.len() > Headers::MAX {
            match plain::reach(self) {
                Reach::FirstBytes => {}
                reach => self.keep_whole((frame.link, frame.bytes), reach, spill),
            }
        }
    }

    /// Keeps the whole of a frame if any field lies past its first bytes.
    #[inline(never)]
    fn keep_whole(&mut self, (link, bytes): (Link, &[u8]), reach: Reach, spill: &mut Spill) {
        if reach == Reach::Further
            || crate::packet::is_cut(Frame { link, bytes: &self.head, length: self.length })
        {
            (self.place, self.kept) = (spill.bytes.len() as u32, bytes.len() as u32);
            spill.bytes.extend_from_slice(bytes);
        }
    }

    /// Whether the source gave less than was on the wire.
    pub(super) fn is_partial(&self) -> bool {
        self.given < self.length
    }

    /// Whether a frame would be stored just as this one is.
    #[inline(always)]
    pub(super) fn is_frame(&self, frame: Frame<'_>, spill: &Spill) -> bool {
        if (self.link, self.length, self.given as usize)
            != (Some(frame.link), frame.length, frame.bytes.len())
        {
            return false;
        }
        let other = &frame.bytes[..frame.bytes.len().min(self.kept as usize)];
        match other.len() {
            32..=64 => has_ends::<32>(&self.head, other),
            65..=Headers::MAX => has_ends::<64>(&self.head, other),
            _ => matches!(self.content(spill), Content::Frame(kept) if kept.bytes == other),
        }
    }

    #[inline(always)]
    pub(super) fn content<'a>(&'a self, spill: &'a Spill) -> Content<'a> {
        let (place, kept) = (self.place as usize, self.kept as usize);
        let Some(link) = self.link else { return self.given_fields(spill) };
        let bytes = self.head.get(..kept).unwrap_or_else(|| &spill.bytes[place..place + kept]);
        Content::Frame(Frame { link, bytes, length: self.length })
    }

    #[inline]
    fn given_fields<'a>(&'a self, spill: &'a Spill) -> Content<'a> {
        if !self.is_exported {
            return Content::Fields(&spill.fields[self.place as usize]);
        }
        let (values, link) = spill.exported[self.place as usize].clone();
        let frame =
            |link| Frame { link, bytes: &self.head[..self.kept as usize], length: self.length };
        Content::Exported(&spill.values[values], link.map(frame))
    }
}

/// Copies `N` to twice `N` bytes as two pieces that may overlap, which takes neither a loop nor a call.
#[inline(always)]
fn copy_ends<const N: usize>(head: &mut [u8; Headers::MAX], bytes: &[u8]) {
    for at in [0, bytes.len() - N] {
        head[at..at + N].copy_from_slice(&bytes[at..at + N]);
    }
}

/// Compares in the same way.
#[inline(always)]
fn has_ends<const N: usize>(head: &[u8; Headers::MAX], bytes: &[u8]) -> bool {
    let is_equal_at = |at: usize| {
        let [ours, theirs] = [&head[at..at + N], &bytes[at..at + N]].map(|it| it.as_chunks().0);
        ours.iter().zip(theirs).all(|(&a, &b)| u128::from_ne_bytes(a) == u128::from_ne_bytes(b))
    };
    is_equal_at(0) && is_equal_at(bytes.len() - N)
}
