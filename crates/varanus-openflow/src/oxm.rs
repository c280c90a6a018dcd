//! The fields that a flow can match or set.
//!
//! A field of a protocol needs that protocol matched first: [`IPV4_SRC`] after [`ETH_TYPE`] 0x0800,
//! and [`TCP_DST`] after [`IP_PROTO`] 6.

use std::net::{Ipv4Addr, Ipv6Addr};

use ofpp_wire::{MacAddr, Port};

use crate::Reader;
use crate::layout::{Decoded, Layout};

const BASIC: u16 = 0x8000;

/// The bit of [`VLAN_VID`] that says there is a tag.
pub const VLAN_PRESENT: u16 = 0x1000;

/// A field whose values have type `T`.
#[derive(Clone, Copy, Debug)]
pub struct OxmField<T> {
    number: u8,
    write: fn(&T) -> Vec<u8>,
    read: fn(&[u8]) -> Option<T>,
}

fn read_whole<T: Layout>(bytes: &[u8]) -> Option<T> {
    let r = &mut Reader::new(bytes);
    T::get(r).ok().filter(|_| r.finish().is_ok())
}

macro_rules! fields {
    ($($number:literal $name:ident: $type:ty, $meaning:literal;)*) => {$(
        #[doc = $meaning]
        pub const $name: OxmField<$type> =
            OxmField { number: $number, write: Layout::to_bytes, read: read_whole };
    )*};
}

fields! {
    0 IN_PORT: Port, "The port where the packet came in.";
    2 METADATA: u64, "What earlier tables wrote.";
    3 ETH_DST: MacAddr, "The Ethernet destination.";
    4 ETH_SRC: MacAddr, "The Ethernet source.";
    5 ETH_TYPE: u16, "The Ethernet type after all VLAN tags.";
    6 VLAN_VID: u16, "The outermost VLAN id with [`VLAN_PRESENT`], or 0 for no tag.";
    7 VLAN_PCP: u8, "The VLAN priority.";
    8 IP_DSCP: u8, "The differentiated services code point.";
    9 IP_ECN: u8, "The congestion bits.";
    10 IP_PROTO: u8, "The IP protocol.";
    11 IPV4_SRC: Ipv4Addr, "The IPv4 source.";
    12 IPV4_DST: Ipv4Addr, "The IPv4 destination.";
    13 TCP_SRC: u16, "The TCP source port.";
    14 TCP_DST: u16, "The TCP destination port.";
    15 UDP_SRC: u16, "The UDP source port.";
    16 UDP_DST: u16, "The UDP destination port.";
    17 SCTP_SRC: u16, "The SCTP source port.";
    18 SCTP_DST: u16, "The SCTP destination port.";
    19 ICMPV4_TYPE: u8, "The ICMP type.";
    20 ICMPV4_CODE: u8, "The ICMP code.";
    21 ARP_OP: u16, "The ARP operation.";
    22 ARP_SPA: Ipv4Addr, "The ARP sender's IP address.";
    23 ARP_TPA: Ipv4Addr, "The ARP target's IP address.";
    24 ARP_SHA: MacAddr, "The ARP sender's MAC address.";
    25 ARP_THA: MacAddr, "The ARP target's MAC address.";
    26 IPV6_SRC: Ipv6Addr, "The IPv6 source.";
    27 IPV6_DST: Ipv6Addr, "The IPv6 destination.";
    29 ICMPV6_TYPE: u8, "The ICMPv6 type.";
    30 ICMPV6_CODE: u8, "The ICMPv6 code.";
    31 IPV6_ND_TARGET: Ipv6Addr, "The address solicited or advertised.";
    38 TUNNEL_ID: u64, "The tunnel's key.";
}

/// A field with its value, and perhaps a mask. It may be a field that has no name here.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Oxm {
    class: u16,
    number: u8,
    masked: bool,
    payload: Vec<u8>,
}

impl Oxm {
    /// The field with exactly this value.
    pub fn new<T>(field: OxmField<T>, value: T) -> Oxm {
        Oxm { class: BASIC, number: field.number, masked: false, payload: (field.write)(&value) }
    }

    /// The field with this value in the bits that the mask sets.
    pub fn masked<T: Copy>(field: OxmField<T>, value: T, mask: T) -> Oxm {
        let (mut oxm, mask) = (Oxm::new(field, value), (field.write)(&mask));
        // A switch refuses a value with a bit outside its mask.
        oxm.payload.iter_mut().zip(&mask).for_each(|(byte, mask)| *byte &= mask);
        oxm.payload.extend(mask);
        Oxm { masked: true, ..oxm }
    }

    /// Any field, by its class and its number of seven bits. If it is masked, the payload is the
    /// value and then the mask. `None` if the number or the payload is too large.
    pub fn other(class: u16, number: u8, masked: bool, payload: &[u8]) -> Option<Oxm> {
        let fits = number < 0x80 && payload.len() <= u8::MAX.into();
        fits.then(|| Oxm { class, number, masked, payload: payload.into() })
    }

    /// Its class, its number, whether it is masked, and its payload.
    pub fn parts(&self) -> (u16, u8, bool, &[u8]) {
        (self.class, self.number, self.masked, &self.payload)
    }

    /// The value, if this is that field.
    pub fn value<T>(&self, field: OxmField<T>) -> Option<T> {
        let length = self.payload.len() >> u8::from(self.masked);
        ((self.class, self.number) == (BASIC, field.number))
            .then(|| (field.read)(&self.payload[..length]))?
    }
}

impl Layout for Oxm {
    fn put(&self, out: &mut Vec<u8>) {
        self.class.put(out);
        out.extend([self.number << 1 | u8::from(self.masked), self.payload.len() as u8]);
        out.extend(&self.payload);
    }

    fn get(r: &mut Reader) -> Decoded<Oxm> {
        let (class, field, length) = (r.u16()?, r.u8()?, r.u8()?);
        let payload = r.take(length.into())?.into();
        Ok(Oxm { class, number: field >> 1, masked: field & 1 == 1, payload })
    }
}
