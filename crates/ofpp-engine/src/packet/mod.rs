//! Reads fields out of packet bytes, one file for each layer.
//!
//! A general packet library will not do here: this parser stops at the last layer that a query
//! reads, and gives the fields that a short snap length left whole even if their header is cut.
//!
//! | Module | Job |
//! |---|---|
//! | `link`, `network`, `transport`, `application` | the layers |
//! | `extensions` | the headers between IP and its protocol |
//! | `quoted` | the packet that an ICMP error is about |
//! | `liveness` | VRRP, BFD and LACP |
//! | `fingerprint` | a hash of what forwarding leaves alone |
//! | `cut` | whether the bytes at hand are enough for some fields |
//! | `field_set`, `numbers`, `offsets` | sets of fields, assigned numbers, and where fields lie |

mod application;
mod cut;
mod extensions;
mod field_set;
mod fingerprint;
mod link;
mod liveness;
mod network;
pub(crate) mod numbers;
pub(crate) mod offsets;
mod quoted;
mod transport;

use std::net::Ipv6Addr;

use ofpp_wire::{Field, Fields, Layer, Link, Port, Value};

pub use cut::is_cut;
pub(crate) use cut::{Reach, hides, reach};
pub(crate) use field_set::FieldSet;
pub use fingerprint::fingerprint;

use crate::cell;

/// A packet's bytes, perhaps only the first of them.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// The header that the bytes begin with.
    pub link: Link,
    /// What was captured.
    pub bytes: &'a [u8],
    /// The length on the wire.
    pub length: u32,
}

impl<'a> Frame<'a> {
    /// A whole Ethernet frame.
    pub fn ethernet(bytes: &'a [u8]) -> Frame<'a> {
        let length = u32::try_from(bytes.len()).unwrap_or(u32::MAX);
        Frame { link: Link::Ethernet, bytes, length }
    }

    fn span(self) -> Span<'a> {
        Span { bytes: self.bytes, length: self.bytes.len().max(self.length as usize) }
    }
}

/// Every field of a packet that arrives at a port.
pub fn decode(frame: Frame<'_>, in_port: Port) -> Fields {
    let mut fields = Fields::arrival(in_port);
    // A header that cannot be read leaves its fields undefined, which is all there is to say here.
    let _ = parse(frame, &mut fields);
    fields
}

/// What lies beneath a frame's link header, tags and PPPoE: its Ethernet type, what was captured of
/// it, and its length on the wire.
#[inline]
pub fn network_layer(frame: Frame<'_>) -> Option<(u16, &[u8], usize)> {
    let (ether_type, span) = link::parse(frame.link, frame.span(), &mut Ignore).ok()?;
    Some((ether_type as u16, span.bytes, span.length))
}

/// Why parsing ended before the packet's last header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    /// The rest was on the wire, but was not captured or is in another fragment.
    Cut,
    /// The packet itself is wrong.
    Malformed,
}

type Parsed<T = ()> = Result<T, Stop>;

pub(crate) const FINGERPRINT: FieldSet = FieldSet::only(Field::Fingerprint);
pub(crate) const PAYLOAD: FieldSet = FieldSet::of(&[Layer::Payload]);
const APPLICATION: FieldSet = FieldSet::of(&[Layer::Dns, Layer::Dhcp, Layer::Bfd]);
pub(crate) const ABOVE_IP: FieldSet = APPLICATION.union(FieldSet::of(&[
    Layer::Payload,
    Layer::TcpOrUdp,
    Layer::Quoted,
    Layer::Vrrp,
    Layer::Transport,
    Layer::Tcp,
    Layer::Icmp,
    Layer::NeighbourDiscovery,
]));
pub(crate) const FRAGMENTATION: FieldSet = FieldSet::of(&[Layer::Fragment, Layer::Ipv4]);
pub(crate) const ABOVE_LINK: FieldSet =
    ABOVE_IP.union(FRAGMENTATION).union(FieldSet::of(&[Layer::Arp, Layer::Ip, Layer::Lacp]));

/// Where parsed fields go. A field that is not put stays undefined.
pub(crate) trait Sink {
    /// Whether any of these fields is worth the work. Unwanted ones may still be put.
    fn wants(&self, fields: FieldSet) -> bool;
    /// Whether to go on to the layers that have these fields.
    fn enters(&self, layers: FieldSet) -> bool {
        self.wants(layers)
    }
    /// Takes any value but an IPv6 address, as a cell.
    fn put(&mut self, field: Field, cell: u64);
    fn put_ipv6(&mut self, field: Field, address: [u8; 16]);
    /// At least the fields that it wants, which saves asking about each of the payload's.
    fn wanted(&self) -> FieldSet {
        FieldSet::ALL
    }
    /// Takes what was captured of a payload that had `_length` bytes on the wire.
    #[inline(never)]
    fn put_payload(&mut self, bytes: &[u8], _length: usize) {
        for field in self.wanted().intersection(PAYLOAD).iter() {
            let stretch = field.payload_bytes().and_then(|stretch| bytes.get(stretch));
            if let Some(stretch) = stretch.filter(|_| self.wants(FieldSet::only(field))) {
                self.put(field, stretch.iter().fold(0, |cell, &byte| cell << 8 | u64::from(byte)));
            }
        }
    }
}

/// Keeps nothing.
struct Ignore;

impl Sink for Ignore {
    #[inline(always)]
    fn wants(&self, _: FieldSet) -> bool {
        false
    }
    #[inline(always)]
    fn put(&mut self, _: Field, _: u64) {}
    #[inline(always)]
    fn put_ipv6(&mut self, _: Field, _: [u8; 16]) {}
}

impl Sink for Fields {
    fn wants(&self, _: FieldSet) -> bool {
        true
    }

    fn put(&mut self, field: Field, cell: u64) {
        self.set(field, Some(cell::plain_value(cell, field.value_type())));
    }

    fn put_ipv6(&mut self, field: Field, address: [u8; 16]) {
        self.set(field, Some(Value::from(Ipv6Addr::from(address))));
    }

    fn put_payload(&mut self, bytes: &[u8], _: usize) {
        self.set_payload(bytes);
    }
}

/// Puts the wanted fields of a frame. `vlanId` is put only if there is a tag.
#[inline(always)]
pub(crate) fn parse(frame: Frame<'_>, sink: &mut impl Sink) -> Parsed {
    sink.put(Field::Length, frame.length.into());
    if sink.wants(FINGERPRINT) {
        sink.put(Field::Fingerprint, fingerprint(frame));
    }
    let (ether_type, payload) = link::parse(frame.link, frame.span(), sink)?;
    if sink.enters(ABOVE_LINK) { network::parse(ether_type, payload, sink) } else { Ok(()) }
}

/// Puts the wanted fields of what follows a packet's last header.
#[inline(always)]
fn put_payload(span: Span<'_>, sink: &mut impl Sink) {
    if sink.wants(PAYLOAD) {
        sink.put_payload(span.bytes, span.in_this_packet());
    }
}

/// The outcome of reading something that a sound packet need not have whole.
fn if_present(outcome: Parsed) -> Parsed {
    if outcome == Err(Stop::Cut) { outcome } else { Ok(()) }
}

/// The rest of a packet: what was captured of it, and how long it really is.
#[derive(Clone, Copy)]
struct Span<'a> {
    bytes: &'a [u8],
    length: usize,
}

impl<'a> Span<'a> {
    /// Stands for the length of the fragments that follow, which is not known.
    const OTHER_FRAGMENTS: usize = usize::MAX / 2;

    /// The `N` bytes at an offset.
    #[inline(always)]
    fn at<const N: usize>(self, offset: usize) -> Parsed<&'a [u8; N]> {
        match self.bytes.get(offset..).and_then(<[u8]>::first_chunk) {
            Some(bytes) => Ok(bytes),
            None => self.holds(offset + N).and(Err(Stop::Cut)),
        }
    }

    /// Checks that this much was on the wire.
    #[inline(always)]
    fn holds(self, length: usize) -> Parsed {
        if self.length >= length { Ok(()) } else { Err(Stop::Malformed) }
    }

    /// What follows a header.
    #[inline(always)]
    fn after(self, header: usize) -> Parsed<Span<'a>> {
        self.holds(header)?;
        let bytes = self.bytes.get(header..).unwrap_or_default();
        Ok(Span { bytes, length: self.length - header })
    }

    /// Without the padding or trailer that follows this many bytes.
    #[inline(always)]
    fn up_to(self, length: usize) -> Span<'a> {
        Span { bytes: &self.bytes[..self.bytes.len().min(length)], length: self.length.min(length) }
    }

    /// The same bytes, as the start of something that other fragments continue.
    fn continued(self) -> Span<'a> {
        Span { length: self.in_this_packet() + Span::OTHER_FRAGMENTS, ..self }
    }

    fn is_continued(self) -> bool {
        self.length > Span::OTHER_FRAGMENTS / 2
    }

    /// The length without what other fragments hold.
    #[inline(always)]
    fn in_this_packet(self) -> usize {
        self.length.saturating_sub(if self.is_continued() { Span::OTHER_FRAGMENTS } else { 0 })
    }
}

/// The big-endian number in `N` bytes at a constant offset of a header whose length was checked.
#[inline(always)]
pub(crate) fn number<const N: usize>(header: &[u8], offset: usize) -> u64 {
    let mut bytes = [0; 8];
    bytes[..N].copy_from_slice(&header[offset..offset + N]);
    u64::from_be_bytes(bytes) >> (64 - 8 * N)
}
