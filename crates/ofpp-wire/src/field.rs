//! The field table. It drives parsing, checking, encoding, display and the manual.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What a field holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// An OpenFlow port.
    Port,
    /// Set or unset.
    Flag,
    /// An unsigned number of this many bits.
    Number(u8),
    /// An Ethernet address.
    Mac,
    /// An IPv4 or IPv6 address.
    Ip,
    /// Why a packet was dropped.
    DropReason,
}

impl Type {
    /// Whether values of the two types may be compared. Numbers of any width may.
    pub fn compares_with(self, other: Type) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }

    /// The largest value, if this is a number.
    pub const fn max(self) -> Option<u64> {
        match self {
            Type::Number(bits) => Some(u64::MAX >> (64 - bits)),
            _ => None,
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Type::Port => "port",
            Type::Flag => "flag",
            Type::Number(_) => "number",
            Type::Mac => "MAC address",
            Type::Ip => "IP address",
            Type::DropReason => "drop reason",
        })
    }
}

/// The events that have a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Layer {
    /// Every event, from any source.
    Event,
    /// Every egress; never an arrival.
    Egress,
    /// Any packet, though a trace may leave it out.
    Frame,
    /// Ethernet frames.
    Ethernet,
    /// ARP.
    Arp,
    /// IPv4 and IPv6.
    Ip,
    /// TCP, UDP and SCTP.
    Transport,
    /// TCP.
    Tcp,
    /// ICMP and ICMPv6.
    Icmp,
    /// Neighbour solicitations and advertisements.
    NeighbourDiscovery,
    /// DNS over UDP port 53.
    Dns,
    /// DHCP over UDP ports 67 and 68.
    Dhcp,
    /// An egress to `drop`, and a copy that its port could not send.
    Drop,
}

struct Entry {
    name: &'static str,
    aliases: &'static [&'static str],
    value_type: Type,
    layer: Layer,
    meaning: &'static str,
}

macro_rules! fields {
    ($($code:literal $variant:ident $name:literal [$($alias:literal),*] $type:expr, $layer:ident, $meaning:literal;)*) => {
        /// A header field, or a fact about an event.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Field {
            $(#[doc = $meaning] #[serde(rename = $name)] $variant = $code,)*
        }

        impl Field {
            /// Every field.
            pub const ALL: &[Field] = &[$(Field::$variant),*];

            const TABLE: &[Entry] = {
                use Type::*;
                &[$(Entry {
                    name: $name,
                    aliases: &[$($alias),*],
                    value_type: $type,
                    layer: Layer::$layer,
                    meaning: $meaning,
                }),*]
            };
        }
    };
}

// The codes are on the wire and index this table: add new fields at the end.
fields! {
    0 InPt "inPt" ["inPort"] Port, Event, "The port where the packet came in.";
    1 OutPt "outPt" ["outPort"] Port, Egress, "The port where this copy leaves.";
    2 LocPt "locPt" [] Port, Event, "`inPt` on an arrival, `outPt` on an egress.";
    3 Flooded "flooded" [] Flag, Egress, "This copy was made by a flood.";
    4 Injected "injected" [] Flag, Event, "The packet was sent by a packet-out.";
    5 Length "length" [] Number(32), Frame, "The frame's length on the wire.";
    6 TunId "tunId" [] Number(32), Event, "The tunnel id, 0 if there is none.";
    7 DlSrc "dlSrc" [] Mac, Ethernet, "The Ethernet source.";
    8 DlDst "dlDst" [] Mac, Ethernet, "The Ethernet destination.";
    9 Multicast "multicast" [] Flag, Ethernet, "The group bit of `dlDst`.";
    10 DlTyp "dlTyp" ["dlType"] Number(16), Frame, "The Ethernet type after all VLAN tags; 0x05ff, as in OpenFlow, if there is none.";
    11 VlanId "vlanId" ["dlVlan"] Number(12), Event, "The outermost VLAN tag, 0 if untagged.";
    12 ArpOp "arpOp" [] Number(16), Arp, "1 for a request, 2 for a reply.";
    13 ArpSpa "arpSpa" [] Ip, Arp, "The sender's IP address.";
    14 ArpTpa "arpTpa" [] Ip, Arp, "The target's IP address.";
    15 ArpSha "arpSha" [] Mac, Arp, "The sender's MAC address.";
    16 ArpTha "arpTha" [] Mac, Arp, "The target's MAC address.";
    17 NwSrc "nwSrc" ["ipSrc"] Ip, Ip, "The source in the outermost IP header.";
    18 NwDst "nwDst" ["ipDst"] Ip, Ip, "The destination in the outermost IP header.";
    19 NwProto "nwProto" [] Number(8), Ip, "The IP protocol, after extension headers.";
    20 NwTtl "nwTtl" [] Number(8), Ip, "The time to live, or hop limit.";
    21 NwDscp "nwDscp" [] Number(6), Ip, "The differentiated services code point.";
    22 TpSrc "tpSrc" [] Number(16), Transport, "The source port.";
    23 TpDst "tpDst" [] Number(16), Transport, "The destination port.";
    24 TcpFlags "tcpFlags" [] Number(12), Tcp, "All twelve flag bits.";
    25 TcpSeq "tcpSeq" [] Number(32), Tcp, "The sequence number.";
    26 TcpAck "tcpAck" [] Number(32), Tcp, "The acknowledgement number.";
    27 Syn "syn" [] Flag, Tcp, "The SYN flag.";
    28 Ack "ack" [] Flag, Tcp, "The ACK flag.";
    29 Fin "fin" [] Flag, Tcp, "The FIN flag.";
    30 Rst "rst" [] Flag, Tcp, "The RST flag.";
    31 Psh "psh" [] Flag, Tcp, "The PSH flag.";
    32 IcmpType "icmpType" [] Number(8), Icmp, "The message type.";
    33 IcmpCode "icmpCode" [] Number(8), Icmp, "The message code.";
    34 IcmpId "icmpId" [] Number(16), Icmp, "An echo message's identifier.";
    35 IcmpSeq "icmpSeq" [] Number(16), Icmp, "An echo message's sequence number.";
    36 NdTarget "ndTarget" [] Ip, NeighbourDiscovery, "The address solicited or advertised.";
    37 DnsId "dnsId" [] Number(16), Dns, "The transaction id.";
    38 DnsRcode "dnsRcode" [] Number(4), Dns, "The response code.";
    39 DnsResponse "dnsResponse" [] Flag, Dns, "The message is a response.";
    40 DhcpType "dhcpType" [] Number(8), Dhcp, "The message type: 1 discover, 2 offer, 3 request, 5 ack.";
    41 DhcpXid "dhcpXid" [] Number(32), Dhcp, "The transaction id.";
    42 DhcpChaddr "dhcpChaddr" [] Mac, Dhcp, "The client's MAC address.";
    43 DhcpYiaddr "dhcpYiaddr" [] Ip, Dhcp, "The address given to the client.";
    44 DropReason "dropReason" [] DropReason, Drop, "Why the packet or the copy went no further.";
    45 Fingerprint "fingerprint" [] Number(53), Frame, "A hash of what forwarding leaves alone.";
}

impl Field {
    /// The field's first name, as in `nwSrc`.
    pub const fn name(self) -> &'static str {
        self.entry().name
    }

    /// Finds a field by any of its names, ignoring case and underscores.
    pub fn from_name(name: &str) -> Option<Field> {
        fn letters(name: &str) -> impl Iterator<Item = u8> {
            name.bytes().filter(|&b| b != b'_').map(|b| b.to_ascii_lowercase())
        }
        Field::ALL.iter().copied().find(|field| {
            std::iter::once(&field.name())
                .chain(field.aliases())
                .any(|known| letters(known).eq(letters(name)))
        })
    }

    const fn entry(self) -> &'static Entry {
        &Field::TABLE[self as usize]
    }
}

/// For the other Varanus crates; not promised to programs.
#[doc(hidden)]
impl Field {
    pub const COUNT: usize = Field::ALL.len();

    /// Each TCP flag with its bit in `tcpFlags`.
    pub const TCP_FLAG_BITS: [(Field, u64); 5] = [
        (Field::Fin, 0x01),
        (Field::Syn, 0x02),
        (Field::Rst, 0x04),
        (Field::Psh, 0x08),
        (Field::Ack, 0x10),
    ];

    pub const fn aliases(self) -> &'static [&'static str] {
        self.entry().aliases
    }

    pub const fn value_type(self) -> Type {
        self.entry().value_type
    }

    pub const fn layer(self) -> Layer {
        self.entry().layer
    }

    pub const fn meaning(self) -> &'static str {
        self.entry().meaning
    }

    /// Whether every event that may name this field has it.
    pub const fn always_defined(self) -> bool {
        matches!(self.layer(), Layer::Event | Layer::Egress)
    }

    /// Whether it is an error to ask an arrival for it.
    pub const fn is_of_egress(self) -> bool {
        matches!(self.layer(), Layer::Egress | Layer::Drop)
    }

    pub const fn code(self) -> u8 {
        self as u8
    }

    pub fn from_code(code: u8) -> Option<Field> {
        Field::ALL.get(usize::from(code)).copied()
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_field_is_found_by_its_code_and_by_each_name() {
        for &field in Field::ALL {
            assert_eq!(Field::from_code(field.code()), Some(field));
            for name in field.aliases().iter().chain([&field.name()]) {
                assert_eq!(Field::from_name(name), Some(field));
            }
        }
    }

    #[test]
    fn names_ignore_case_and_underscores() {
        assert_eq!(Field::from_name("NW_src"), Some(Field::NwSrc));
        assert_eq!(Field::from_name("in_port"), Some(Field::InPt));
        assert_eq!(Field::from_name("nwScr"), None);
    }
}
