//! Reads fields out of packet bytes, one file for each layer.
//!
//! A general packet library will not do here: this parser stops at the last layer that a query
//! reads, and gives the fields that a short snap length left whole even if their header is cut.

mod application;
mod fingerprint;
mod link;
mod network;
mod numbers;
mod transport;

use std::net::Ipv6Addr;

use ofpp_wire::{Field, Fields, Layer, Link, Port, Value};

pub use fingerprint::fingerprint;
pub(crate) use numbers::ether::IPV4;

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

/// Whether some field of the packet lies past the bytes at hand.
pub(crate) fn is_cut(frame: Frame<'_>) -> bool {
    parse(frame, &mut Ignore) == Err(Stop::Cut) || fingerprint::is_cut(frame)
}

/// Walks through every header, and keeps nothing.
struct Ignore;

impl Sink for Ignore {
    #[inline(always)]
    fn wants(&self, fields: FieldSet) -> bool {
        fields != FINGERPRINT
    }
    #[inline(always)]
    fn put(&mut self, _: Field, _: u64) {}
    #[inline(always)]
    fn put_ipv6(&mut self, _: Field, _: [u8; 16]) {}
}

/// Every field of a packet that arrives at a port.
pub fn decode(frame: Frame<'_>, in_port: Port) -> Fields {
    let mut fields = Fields::arrival(in_port);
    // A header that cannot be read leaves its fields undefined, which is all there is to say here.
    let _ = parse(frame, &mut fields);
    fields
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

/// A set of fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FieldSet(u64);

impl FieldSet {
    pub const fn of(layers: &[Layer]) -> FieldSet {
        let (mut bits, mut pair) = (0, 0);
        while pair < layers.len() * Field::COUNT {
            let field = Field::ALL[pair % Field::COUNT];
            if field.layer() as u8 == layers[pair / Field::COUNT] as u8 {
                bits |= 1 << field as u8;
            }
            pair += 1;
        }
        FieldSet(bits)
    }

    pub const fn only(field: Field) -> FieldSet {
        FieldSet(1 << field as u8)
    }

    pub const fn union(self, other: FieldSet) -> FieldSet {
        FieldSet(self.0 | other.0)
    }

    pub const fn without(self, other: FieldSet) -> FieldSet {
        FieldSet(self.0 & !other.0)
    }

    pub const fn meets(self, other: FieldSet) -> bool {
        self.0 & other.0 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Field> {
        crate::bits::each(self.0).map(|index| Field::ALL[index])
    }
}

pub(crate) const FINGERPRINT: FieldSet = FieldSet::only(Field::Fingerprint);
const APPLICATION: FieldSet = FieldSet::of(&[Layer::Dns, Layer::Dhcp]);
pub(crate) const ABOVE_IP: FieldSet = APPLICATION.union(FieldSet::of(&[
    Layer::Transport,
    Layer::Tcp,
    Layer::Icmp,
    Layer::NeighbourDiscovery,
]));
const ABOVE_LINK: FieldSet = ABOVE_IP.union(FieldSet::of(&[Layer::Arp, Layer::Ip]));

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

/// The rest of a packet: what was captured of it, and how long it really is.
#[derive(Clone, Copy)]
struct Span<'a> {
    bytes: &'a [u8],
    length: usize,
}

impl<'a> Span<'a> {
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
        Span { length: usize::MAX / 2, ..self }
    }
}

/// The big-endian number in `N` bytes at a constant offset of a header whose length was checked.
#[inline(always)]
pub(crate) fn number<const N: usize>(header: &[u8], offset: usize) -> u64 {
    let mut bytes = [0; 8];
    bytes[..N].copy_from_slice(&header[offset..offset + N]);
    u64::from_be_bytes(bytes) >> (64 - 8 * N)
}
