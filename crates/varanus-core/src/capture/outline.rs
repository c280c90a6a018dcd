//! The few header fields that pairing, tunnels and hints go by.
//!
//! The engine's parser gives fields to columns, and no offsets. This gives one small value.

use ofpp_engine::{Frame, network_layer};
use ofpp_wire::Link;

pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
const ARP: u16 = 0x0806;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const DESTINATION_OPTIONS: u8 = 60;

pub const SYN: u8 = 0x02;
pub const RST: u8 = 0x04;
pub const ACK: u8 = 0x10;

/// Every IPv4 link carries a packet of this size whole, as good as always.
const NEVER_FRAGMENTED: usize = 576;

/// An IP packet, taken apart.
pub struct Ip<'a> {
    pub source: u64,
    pub destination: u64,
    pub scope: Scope,
    pub ttl: u8,
    pub protocol: u8,
    /// IPv4 only.
    id: Option<u16>,
    /// The offset, if it is a fragment.
    pub fragment: Option<u16>,
    /// What was captured of the payload, and its length on the wire.
    pub payload: &'a [u8],
    pub length: usize,
}

/// Whom a destination stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scope {
    #[default]
    One,
    /// One that no router passes on.
    Neighbour,
    Group,
}

/// An address and a port. An IPv6 address is folded, which is enough to tell whether two are one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct End {
    pub address: u64,
    pub port: u16,
}

/// The bytes of a TCP stream or an IP datagram that a packet holds. A packet that is cut up or
/// joined to others on its way has no other sign of what it was.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extent {
    /// The acknowledgement number or the datagram's id, which all the pieces share.
    pub whole: u32,
    pub start: u32,
    /// 0 if the packet is of neither kind.
    pub length: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Outline {
    /// Of ARP, the protocol addresses.
    pub source: End,
    pub destination: End,
    /// MAC addresses, or 0.
    pub sender: u64,
    pub receiver: u64,
    pub extent: Extent,
    pub scope: Scope,
    pub is_ip: bool,
    /// Whether it has an IPv4 id, which its sender changes with each packet.
    pub has_id: bool,
    pub ttl: u8,
    pub protocol: u8,
    pub tcp_flags: u8,
}

#[inline(always)]
pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[inline(always)]
pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[inline(always)]
fn u64_at(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

impl<'a> Ip<'a> {
    /// From what [`network_layer`] gives.
    #[inline(always)]
    pub fn read((ether_type, bytes, length): (u16, &'a [u8], usize)) -> Option<Ip<'a>> {
        match ether_type {
            IPV4 => Ip::version_4(bytes, length),
            IPV6 => Ip::version_6(bytes, length),
            _ => None,
        }
    }

    #[inline(always)]
    fn version_4(bytes: &'a [u8], on_wire: usize) -> Option<Ip<'a>> {
        const MORE_FRAGMENTS_AND_OFFSET: u16 = 0x3fff;
        let fixed: &[u8; 20] = bytes.first_chunk()?;
        let header = (usize::from(fixed[0] & 0x0f) * 4).max(fixed.len());
        // With segmentation offload, the header may not state the length.
        let total = u16_at(fixed, 2).filter(|&total| total != 0).map_or(on_wire, usize::from);
        let (fragment, destination) =
            (u16_at(fixed, 6)? & MORE_FRAGMENTS_AND_OFFSET, u32_at(fixed, 16)?);
        Some(Ip {
            source: u32_at(fixed, 12)?.into(),
            destination: destination.into(),
            scope: if destination >> 24 >= 224 { Scope::Group } else { Scope::One },
            ttl: fixed[8],
            protocol: fixed[9],
            id: u16_at(fixed, 4),
            fragment: (fragment != 0).then_some(fragment << 3),
            payload: bytes.get(header..total.min(bytes.len())).unwrap_or_default(),
            length: total.min(on_wire).checked_sub(header)?,
        })
    }

    fn version_6(bytes: &'a [u8], on_wire: usize) -> Option<Ip<'a>> {
        let fixed: &[u8; 40] = bytes.first_chunk()?;
        let folded = |at| {
            let network = u64_at(fixed, at)?.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            Some((network ^ u64_at(fixed, at + 8)?) | 1 << 63)
        };
        let stated = u16_at(fixed, 4).filter(|&length| length != 0);
        let total = stated.map_or(on_wire, |length| fixed.len() + usize::from(length));
        let (mut protocol, mut header, mut fragment) = (fixed[6], fixed.len(), None);
        while let (
            HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION_OPTIONS,
            Some(&[next, size, high, low]),
            None,
        ) = (protocol, bytes.get(header..header + 4), fragment)
        {
            fragment = (protocol == FRAGMENT).then_some(u16::from_be_bytes([high, low]) & !7);
            header += if protocol == FRAGMENT { 8 } else { (usize::from(size) + 1) * 8 };
            protocol = next;
        }
        Some(Ip {
            source: folded(8)?,
            destination: folded(24)?,
            scope: match u16_at(fixed, 24)? {
                0xff00.. => Scope::Group,
                0xfe80..=0xfebf => Scope::Neighbour,
                _ => Scope::One,
            },
            ttl: fixed[7],
            protocol,
            id: None,
            fragment,
            payload: bytes.get(header..total.min(bytes.len())).unwrap_or_default(),
            length: total.min(on_wire).checked_sub(header)?,
        })
    }
}

impl Outline {
    /// `sender` is for a frame that is not Ethernet.
    #[inline(always)]
    pub fn of(frame: Frame<'_>, sender: u64) -> Outline {
        let mut outline = Outline { sender, ..Outline::default() };
        if let (Link::Ethernet, Some(header)) = (frame.link, frame.bytes.first_chunk::<14>()) {
            let mac = |at| u64_at(header, at).unwrap_or_default() >> 16;
            (outline.receiver, outline.sender) = (mac(0), mac(6));
            outline.scope = if header[0] & 1 == 1 { Scope::Group } else { Scope::One };
        }
        let network = network_layer(frame);
        if let Some(ip) = network.and_then(Ip::read) {
            outline.add_ip(&ip);
        } else if let Some((ARP, message, _)) = network {
            let address = |at| u32_at(message, at).unwrap_or_default().into();
            (outline.source.address, outline.destination.address) = (address(14), address(24));
        }
        outline
    }

    #[inline(always)]
    fn add_ip(&mut self, ip: &Ip<'_>) {
        (self.is_ip, self.ttl, self.protocol) = (true, ip.ttl, ip.protocol);
        (self.source.address, self.destination.address) = (ip.source, ip.destination);
        self.has_id = ip.id.is_some_and(|id| id != 0);
        if self.scope == Scope::One {
            self.scope = ip.scope;
        }
        if let (TCP | UDP, None | Some(0), Some(ports)) =
            (ip.protocol, ip.fragment, u32_at(ip.payload, 0))
        {
            (self.source.port, self.destination.port) = ((ports >> 16) as u16, ports as u16);
        }
        if let (TCP, None, Some(tcp)) = (ip.protocol, ip.fragment, ip.payload.first_chunk::<14>()) {
            let word = |at| u32_at(tcp, at).unwrap_or_default();
            let length = ip.length.saturating_sub(usize::from(tcp[12] >> 4) * 4) as u32;
            (self.tcp_flags, self.extent) =
                (tcp[13], Extent { whole: word(8), start: word(4), length });
        } else if let Some(id) = ip.id
            && (ip.fragment.is_some() || ip.length > NEVER_FRAGMENTED)
        {
            let start = ip.fragment.unwrap_or(0).into();
            self.extent = Extent { whole: id.into(), start, length: ip.length as u32 };
        }
    }

    #[inline(always)]
    pub fn has_ends_of(&self, other: &Outline) -> bool {
        self.source == other.source && self.destination == other.destination
    }
}
