//! Just enough of a packet's headers to tell it from others, and to know it again once forwarded.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use ofpp_engine::Frame;
use ofpp_wire::Link;

const IPV4: u16 = 0x0800;
const ARP: u16 = 0x0806;
const IPV6: u16 = 0x86dd;
const PPPOE_SESSION: u16 = 0x8864;
const VLAN_TYPES: [u16; 3] = [0x8100, 0x88a8, 0x9100];
const ARP_LENGTH: usize = 28;
/// PPPoE, IPv6 and a neighbour solicitation; or AH with a long digest, and TCP.
const LONGEST_HEADERS: usize = 72;

const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMP6: u8 = 58;
const AUTHENTICATION: u8 = 51;
const SCTP: u8 = 132;
const IPV6_FRAGMENT: u8 = 44;
/// Hop-by-hop options, routing, and destination options.
const IPV6_OPTIONS: [u8; 3] = [0, 43, 60];

/// How much of a payload is compared.
const COMPARED: usize = 32;

#[derive(Clone, Copy, Default)]
pub struct Outline<'a> {
    pub ether_type: u16,
    macs: &'a [u8],
    addresses: &'a [u8],
    pub protocol: u8,
    /// IPv4's id, or that of IPv6's fragment header.
    pub id: Option<u32>,
    pub ttl: Option<u8>,
    offset: u32,
    pub more_fragments: bool,
    /// What follows the IP headers: its length, and what was captured of it.
    length: u32,
    rest: &'a [u8],
    /// Whether the IP headers go on past what was captured.
    cut: bool,
}

/// What the fragments of one datagram have in common when they arrive.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Datagram(Vec<u8>, Option<u32>);

fn number<const N: usize>(bytes: &[u8], at: usize) -> Option<u32> {
    let bytes: &[u8; N] = bytes.get(at..)?.first_chunk()?;
    Some(bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
}

fn agree(a: &[u8], b: &[u8], from: usize) -> bool {
    a.iter().zip(b).skip(from).take(COMPARED).all(|(a, b)| a == b)
}

impl<'a> Outline<'a> {
    #[inline]
    pub fn of(frame: Frame<'a>) -> Outline<'a> {
        let mut outline = Outline::default();
        outline.cut = outline.read(frame).is_none();
        outline
    }

    #[inline(always)]
    fn read(&mut self, Frame { link, mut bytes, .. }: Frame<'a>) -> Option<()> {
        if link == Link::Ethernet {
            (self.macs, bytes) = bytes.split_at_checked(12)?;
            while VLAN_TYPES.contains(&(number::<2>(bytes, 0)? as u16)) {
                bytes = bytes.get(4..)?;
            }
            (self.ether_type, bytes) = (number::<2>(bytes, 0)? as u16, &bytes[2..]);
        } else {
            self.ether_type = if bytes.first()? >> 4 == 6 { IPV6 } else { IPV4 };
        }
        self.rest = bytes;
        match self.ether_type {
            IPV4 => self.read_ipv4(bytes),
            IPV6 => self.read_ipv6(bytes),
            _ => Some(()),
        }
    }

    #[inline(always)]
    fn read_ipv4(&mut self, bytes: &'a [u8]) -> Option<()> {
        let header: &[u8; 20] = bytes.first_chunk()?;
        let (header_length, fragment) = (4 * u32::from(header[0] & 15), number::<2>(header, 6)?);
        (self.addresses, self.ttl, self.protocol) = (&header[12..], Some(header[8]), header[9]);
        (self.id, self.offset) = (number::<2>(header, 4), 8 * (fragment & 0x1fff));
        self.more_fragments = fragment & 0x2000 != 0;
        self.length = number::<2>(header, 2)?.saturating_sub(header_length);
        self.rest = bytes.get(header_length as usize..)?;
        Some(())
    }

    fn read_ipv6(&mut self, bytes: &'a [u8]) -> Option<()> {
        let (header, rest) = bytes.split_first_chunk::<40>()?;
        (self.addresses, self.ttl, self.protocol) = (&header[8..], Some(header[7]), header[6]);
        (self.length, self.rest) = (number::<2>(header, 4)?, rest);
        // What follows a fragment header is in the first fragment alone.
        while self.id.is_none() {
            let size = match self.protocol {
                IPV6_FRAGMENT => {
                    let fragment = number::<2>(self.rest, 2)?;
                    (self.offset, self.more_fragments) = (fragment & !7, fragment & 1 != 0);
                    self.id = number::<4>(self.rest, 4);
                    8
                }
                next if IPV6_OPTIONS.contains(&next) => 8 * (1 + number::<1>(self.rest, 1)?),
                _ => break,
            };
            (self.protocol, self.rest) = (*self.rest.first()?, self.rest.get(size as usize..)?);
            self.length = self.length.saturating_sub(size);
        }
        Some(())
    }

    pub fn is_ipv6(&self) -> bool {
        self.ether_type == IPV6
    }

    fn is_ip(&self) -> bool {
        self.ttl.is_some()
    }

    #[inline]
    pub fn is_fragment(&self) -> bool {
        self.more_fragments || self.offset > 0
    }

    /// Which bytes of its datagram it carries.
    pub fn span(&self) -> Range<u32> {
        self.offset..self.offset + self.length
    }

    pub fn datagram(&self) -> Datagram {
        Datagram([self.addresses, &[self.protocol]].concat(), self.id)
    }

    /// Whether some field that a query could read lies past the bytes that were captured of a frame.
    #[inline]
    pub fn hides_fields(&self, frame: Frame<'_>) -> bool {
        if frame.bytes.len() >= frame.length as usize {
            return false;
        }
        let port = |at| number::<2>(self.rest, at).unwrap_or(0);
        let needed = match self.protocol {
            _ if self.ether_type == ARP => ARP_LENGTH,
            _ if self.ether_type == PPPOE_SESSION => LONGEST_HEADERS,
            _ if !self.is_ip() || self.offset > 0 => 0,
            AUTHENTICATION => LONGEST_HEADERS,
            TCP => 20,
            UDP if self.ether_type == IPV4
                && [port(0), port(2)].iter().any(|it| matches!(it, 67 | 68)) =>
            {
                self.length as usize
            }
            // A DNS header, and a neighbour solicitation's target.
            UDP if port(0) == 53 || port(2) == 53 => 8 + 12,
            ICMP6 if matches!(self.rest.first(), Some(135 | 136)) => 24,
            UDP | ICMP | ICMP6 | SCTP => 8,
            _ => 0,
        };
        let present = if self.is_ip() && self.length > 0 { self.length as usize } else { needed };
        self.cut || self.rest.len() < needed.min(present)
    }

    /// How many bytes follow a TCP or UDP header.
    pub fn payload_length(&self) -> u32 {
        let header = match self.protocol {
            TCP => 4 * (number::<1>(self.rest, 12).unwrap_or(0) >> 4),
            _ => 8,
        };
        self.length.saturating_sub(header)
    }

    /// Whether this could be a packet that arrived as `arrived`, or a piece of it, or the whole of
    /// which it is a piece. It compares only what bridges, routers and NAT leave alone.
    pub fn could_come_from(&self, arrived: &Outline<'_>) -> bool {
        if (self.ether_type, self.protocol) != (arrived.ether_type, arrived.protocol) {
            return false;
        }
        if self.is_fragment() || arrived.is_fragment() {
            // A reassembled IPv6 packet has lost its id.
            return self.id.is_none() || self.id == arrived.id;
        }
        if self.length != arrived.length {
            return self.protocol == TCP && self.is_segment_of(arrived);
        }
        let is_error =
            |kind| if self.protocol == ICMP { !matches!(kind, 0 | 8) } else { kind < 128 };
        self.id == arrived.id
            && match self.protocol {
                _ if !self.is_ip() => agree(self.rest, arrived.rest, 0),
                TCP => {
                    self.rest.get(4..12) == arrived.rest.get(4..12)
                        && agree(self.rest, arrived.rest, 20)
                }
                UDP => agree(self.rest, arrived.rest, 8),
                SCTP => agree(self.rest, arrived.rest, 12),
                // NAT rewrites an echo's id, and the packet that an error quotes.
                ICMP | ICMP6 if self.rest.first().is_some_and(|&kind| is_error(kind)) => {
                    self.rest.get(..2) == arrived.rest.get(..2)
                }
                ICMP | ICMP6 => {
                    self.rest.first() == arrived.rest.first() && agree(self.rest, arrived.rest, 6)
                }
                _ => agree(self.rest, arrived.rest, 0),
            }
    }

    /// Whether segmentation offload could have cut this from a longer packet of its flow.
    pub fn is_segment_of(&self, whole: &Outline<'_>) -> bool {
        let sequence = |outline: &Outline<'_>| number::<4>(outline.rest, 4).unwrap_or(0);
        self.length < whole.length
            && !self.is_fragment()
            && match self.protocol {
                TCP => sequence(self).wrapping_sub(sequence(whole)) < whole.payload_length(),
                protocol => protocol == UDP,
            }
    }

    /// Whether this is the ARP reply that a request could have been turned into.
    pub fn answers(&self, request: &Outline<'_>) -> bool {
        const SENDER: Range<usize> = 14..18;
        const TARGET: Range<usize> = 24..28;
        self.ether_type == ARP
            && self.rest.get(SENDER) == request.rest.get(TARGET)
            && self.rest.get(TARGET) == request.rest.get(SENDER)
    }

    /// A hash of the addresses and ports, which tells packets apart only until they are rewritten.
    pub fn flow(&self) -> u64 {
        let has_ports = matches!(self.protocol, TCP | UDP | SCTP) && self.offset == 0;
        let ports = self.rest.get(..4).filter(|_| has_ports);
        let mut hasher = DefaultHasher::new();
        (self.macs, self.ether_type, self.addresses, self.protocol, ports).hash(&mut hasher);
        hasher.finish()
    }

    pub fn has_addresses_of(&self, other: &Outline<'_>) -> bool {
        self.addresses == other.addresses
    }
}
