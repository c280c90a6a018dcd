//! The pcapng format: sections of blocks, each section with its own byte order and interfaces.

use ofpp_wire::{Link, Port, Time};

use super::{MAX_INTERFACES, Order, check_size, link};
use crate::record::{self, Format, Heading, Packet, Record};

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const STATISTICS: u32 = 5;
const ENHANCED_PACKET: u32 = 6;
/// Journal entries, system call events and custom blocks, which Wireshark lists as frames.
const NUMBERED: [u32; 6] = [9, 0x204, 0x216, 0x221, 0xbad, 0x4000_0bad];

const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
/// A block's type and size come before its body, and the size again after it.
const BLOCK_HEADER: usize = 8;
const BLOCK_FRAMING: usize = 12;

const END_OF_OPTIONS: u16 = 0;
const PACKET_FLAGS: u16 = 2;
const IF_NAME: u16 = 2;
const IF_DESCRIPTION: u16 = 3;
const IF_TSRESOL: u16 = 9;
const IF_TSOFFSET: u16 = 14;
const ISB_IFDROP: u16 = 5;
const ISB_OSDROP: u16 = 7;

const SECOND: u64 = 1_000_000_000;

/// A longer name of an interface is no name.
const MAX_NAME: usize = 255;

#[derive(Clone)]
pub(crate) struct Pcapng {
    order: Order,
    interfaces: Vec<Interface>,
}

#[derive(Clone)]
struct Interface {
    /// Or why its packets are skipped.
    link: Result<Link, String>,
    snap_length: u32,
    tick: Tick,
    offset_seconds: i64,
}

/// The unit of an interface's timestamps.
#[derive(Clone, Copy)]
enum Tick {
    /// The usual case, which needs no division.
    Nanoseconds(u64),
    PerSecond(u128),
}

impl Tick {
    fn from_resolution(resolution: u8) -> Tick {
        match resolution {
            0..=9 => Tick::Nanoseconds(SECOND / 10u64.pow(resolution.into())),
            10..0x80 => Tick::PerSecond(10u128.saturating_pow(resolution.into())),
            0x80.. => Tick::PerSecond(1 << (resolution & 0x7f)),
        }
    }
}

impl Interface {
    /// Digits below a nanosecond are dropped, as Wireshark drops them.
    #[inline]
    fn time(&self, ticks: u64) -> Result<Time, String> {
        let nanos = match self.tick {
            Tick::Nanoseconds(tick) => u128::from(ticks) * u128::from(tick),
            Tick::PerSecond(rate) => u128::from(ticks) * u128::from(SECOND) / rate,
        };
        let offset = i128::from(self.offset_seconds) * i128::from(SECOND);
        (nanos.checked_add_signed(offset).and_then(|nanos| u64::try_from(nanos).ok()))
            .filter(|&nanos| nanos <= Time::MAX.as_nanos())
            .map(Time::from_nanos)
            .ok_or_else(|| "this packet's time is outside the years 1970 to 2262".into())
    }
}

impl Pcapng {
    pub fn for_magic(magic: &[u8]) -> Option<Pcapng> {
        (magic == SECTION_HEADER.to_be_bytes())
            .then_some(Pcapng { order: Order::Little, interfaces: Vec::new() })
    }

    fn section(&mut self, body: &[u8]) -> Result<(), String> {
        let (fixed, _options) = split(body, 16)?;
        self.interfaces.clear();
        match self.order.u16(fixed, 4) {
            1 => Ok(()),
            version => Err(format!("pcapng version {version} is not supported; version 1 is")),
        }
    }

    fn interface(&mut self, body: &[u8]) -> Result<record::Interface, String> {
        if self.interfaces.len() == MAX_INTERFACES {
            return Err(format!("a section may have at most {MAX_INTERFACES} interfaces"));
        }
        let order = self.order;
        let (fixed, mut options) = split(body, 8)?;
        let mut interface = Interface {
            link: link::supported(order.u16(fixed, 0)),
            snap_length: order.u32(fixed, 4),
            tick: Tick::from_resolution(6),
            offset_seconds: 0,
        };
        let (mut name, mut saved_port) = (None, None);
        while let Some((code, value)) = next_option(order, &mut options)? {
            match (code, value.len()) {
                (IF_NAME, ..=MAX_NAME) => name = Some(text(value)).filter(|name| !name.is_empty()),
                (IF_DESCRIPTION, _) => {
                    let description = text(value);
                    let port = description.strip_prefix(record::Interface::SAVED_PORT);
                    saved_port = port.and_then(|port| port.parse().ok());
                }
                (IF_TSRESOL, 1) => interface.tick = Tick::from_resolution(value[0]),
                (IF_TSOFFSET, 8) => interface.offset_seconds = order.i64(value, 0),
                (IF_TSRESOL | IF_TSOFFSET, length) => {
                    return Err(format!("an interface's time option has the wrong size, {length}"));
                }
                _ => {}
            }
        }
        let link = interface.link.as_ref().ok().copied();
        self.interfaces.push(interface);
        let port = Port::new(self.interfaces.len() as u32);
        Ok(record::Interface { port, link, name, saved_port })
    }

    /// An enhanced or obsolete packet block. They differ in the width of the interface's index.
    #[inline]
    fn timed_packet<'a>(&'a self, block_type: u32, body: &'a [u8]) -> Result<Record<'a>, String> {
        let (fixed, rest) = split(body, 20)?;
        let [index, high, low, captured, length] =
            [0, 4, 8, 12, 16].map(|at| self.order.u32(fixed, at));
        let index =
            if block_type == OBSOLETE_PACKET { self.order.u16(fixed, 0).into() } else { index };
        let bytes = split(rest, captured as usize)?.0;
        let (interface, link) = match self.described(index) {
            Ok(described) => described,
            Err(cause) => return Ok(Record::Skipped(cause)),
        };
        Ok(Record::Packet(Packet {
            time: Some(interface.time(u64::from(high) << 32 | u64::from(low))?),
            port: Port::new(index + 1),
            heading: self.heading(&rest[bytes.len().next_multiple_of(4)..]),
            link,
            bytes,
            length: length.max(captured),
        }))
    }

    /// What a packet's flags say. Damage among its options costs only those.
    #[inline]
    fn heading(&self, mut options: &[u8]) -> Heading {
        const INBOUND: u32 = 1;
        const OUTBOUND: u32 = 2;
        while let Ok(Some((code, value))) = next_option(self.order, &mut options) {
            if (code, value.len()) == (PACKET_FLAGS, 4) {
                let flags = self.order.u32(value, 0);
                let (direction, reception) = (flags & 0b11, flags >> 2 & 0b111);
                return match (direction, reception) {
                    (INBOUND, 1) => Heading::ToHost,
                    (INBOUND, 2 | 3) => Heading::ToGroup,
                    (INBOUND, 4) => Heading::ToOther,
                    (INBOUND, _) => Heading::In,
                    (OUTBOUND, _) => Heading::Out,
                    _ => Heading::Unknown,
                };
            }
        }
        Heading::Unknown
    }

    fn simple_packet<'a>(&'a self, body: &'a [u8]) -> Result<Record<'a>, String> {
        let (fixed, rest) = split(body, 4)?;
        let (interface, link) = match self.described(0) {
            Ok(described) => described,
            Err(cause) => return Ok(Record::Skipped(cause)),
        };
        let length = self.order.u32(fixed, 0);
        let captured = match interface.snap_length {
            0 => length,
            snap_length => length.min(snap_length),
        };
        Ok(Record::Packet(Packet {
            time: None,
            port: Port::new(1),
            heading: Heading::Unknown,
            link,
            bytes: split(rest, captured as usize)?.0,
            length,
        }))
    }

    /// What an interface's statistics say that it lost, if anything. Damage costs only this.
    fn losses(&self, body: &[u8]) -> Option<Record<'static>> {
        let (fixed, mut options) = split(body, 12).ok()?;
        let (index, mut lost) = (self.order.u32(fixed, 0), 0u64);
        while let Some((code, value)) = next_option(self.order, &mut options).ok()? {
            if let (ISB_IFDROP | ISB_OSDROP, 8) = (code, value.len()) {
                // Some writers give -1 for "not known".
                lost = lost.saturating_add(self.order.i64(value, 0).try_into().unwrap_or(0));
            }
        }
        let is_described = (index as usize) < self.interfaces.len();
        (is_described && lost > 0).then(|| Record::Lost(Port::new(index + 1), lost))
    }

    /// An interface and its link, or why its packets cannot be read.
    #[inline]
    fn described(&self, index: u32) -> Result<(&Interface, Link), &str> {
        let interface = self
            .interfaces
            .get(index as usize)
            .ok_or("the file does not describe the interface")?;
        Ok((interface, *interface.link.as_ref().map_err(String::as_str)?))
    }
}

/// Takes the first option off a list, and gives its code and value.
#[inline]
fn next_option<'a>(
    order: Order,
    options: &mut &'a [u8],
) -> Result<Option<(u16, &'a [u8])>, &'static str> {
    let Some((header, rest)) = options.split_at_checked(4) else { return Ok(None) };
    let (code, length) = (order.u16(header, 0), usize::from(order.u16(header, 2)));
    let (padded, rest) = split(rest, length.next_multiple_of(4))?;
    *options = rest;
    Ok((code != END_OF_OPTIONS).then_some((code, &padded[..length])))
}

/// Some writers end their strings with a zero.
fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value).trim_end_matches('\0').into()
}

impl Format for Pcapng {
    #[inline]
    fn record(
        &mut self,
        bytes: &[u8],
        _ended: bool,
        accept: &mut impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> Result<usize, String> {
        if bytes.len() < BLOCK_FRAMING {
            return Ok(0);
        }
        // A section header's type reads the same in both orders.
        let block_type = self.order.u32(bytes, 0);
        if block_type == SECTION_HEADER {
            let fits = |order: &Order| order.u32(bytes, BLOCK_HEADER) == BYTE_ORDER_MAGIC;
            self.order = (Order::BOTH.into_iter().find(fits))
                .ok_or("this section header has no byte-order mark; the file may be damaged")?;
        }
        let size = check_size(self.order.u32(bytes, 4))?;
        if size < BLOCK_FRAMING || size % 4 != 0 {
            return Err(format!("no block can have the size {size}; the file may be damaged"));
        }
        if bytes.len() < size {
            return Ok(0);
        }
        if self.order.u32(bytes, size - 4) as usize != size {
            return Err("the sizes at this block's two ends differ; the file may be damaged".into());
        }
        let body = &bytes[BLOCK_HEADER..size - 4];
        match block_type {
            ENHANCED_PACKET | OBSOLETE_PACKET => accept(self.timed_packet(block_type, body)?)?,
            SIMPLE_PACKET => accept(self.simple_packet(body)?)?,
            SECTION_HEADER => self.section(body)?,
            INTERFACE => accept(Record::Interface(&self.interface(body)?))?,
            STATISTICS => self.losses(body).map_or(Ok(()), accept)?,
            _ if NUMBERED.contains(&block_type) => accept(Record::Numbered)?,
            _ => {}
        }
        Ok(size)
    }
}

#[inline]
fn split(body: &[u8], size: usize) -> Result<(&[u8], &[u8]), &'static str> {
    body.split_at_checked(size)
        .ok_or("this block is too short for what it claims to hold; the file may be damaged")
}
