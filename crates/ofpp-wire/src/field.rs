//! The field table. It drives parsing, checking, encoding, display and the manual.

use std::fmt;
use std::ops::{Range, RangeInclusive};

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
    /// The name of a switch.
    Switch,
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
            Type::Switch => "switch's name",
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
    /// IPv4, and IPv6 with a fragment header.
    Fragment,
    /// IPv4.
    Ipv4,
    /// TCP and UDP.
    TcpOrUdp,
    /// Packets with that much after the last of the Ethernet, IP, TCP, UDP and ICMP headers.
    Payload,
    /// ICMP and ICMPv6 errors.
    Quoted,
    /// VRRP advertisements.
    Vrrp,
    /// BFD control packets.
    Bfd,
    /// LACP.
    Lacp,
}

struct Entry {
    name: &'static str,
    aliases: &'static [&'static str],
    value_type: Type,
    layer: Layer,
    meaning: &'static str,
}

macro_rules! fields {
    ($($(#[$attribute:meta])? $($code:literal)? $variant:ident $name:literal [$($alias:literal),*] $type:expr, $layer:ident, $meaning:literal;)*) => {
        /// A header field, or a fact about an event.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Field {
            $(#[doc = $meaning] $(#[$attribute])? #[serde(rename = $name)] $variant $(= $code)?,)*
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

/// Every stretch of the payload that a query can name is a field of its own, so that trees, the
/// wire and the engine need no second kind of reference. This spells out their rows.
macro_rules! fields_with_payload {
    ({ $($earlier:tt)* } { $($bits:literal: $($variant:ident $name:literal)*;)* } { $($later:tt)* }) => {
        fields! {
            $($earlier)*
            $($(#[doc(hidden)] $variant $name [] Number($bits), Payload, "Bytes of the payload, as a big-endian number.";)*)*
            $($later)*
        }
    };
}

// The codes are on the wire and index this table: add new fields between the last braces.
fields_with_payload! {{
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
    46 IpId "ipId" [] Number(32), Fragment, "The identification, which has 16 bits in IPv4.";
    47 FragOffset "fragOffset" [] Number(16), Fragment, "Where this fragment begins in its datagram, in bytes.";
    48 DontFragment "dontFragment" [] Flag, Ipv4, "The packet may not be fragmented.";
    49 MoreFragments "moreFragments" [] Flag, Fragment, "This is a fragment, and not the last.";
    50 TcpWindow "tcpWindow" [] Number(16), Tcp, "The window, unscaled.";
    51 PayloadLength "payloadLength" [] Number(32), TcpOrUdp, "How many bytes follow the TCP or UDP header, without padding.";
    52 QuotedSrc "quotedSrc" [] Ip, Quoted, "The source of the packet that the error is about.";
    53 QuotedDst "quotedDst" [] Ip, Quoted, "That packet's destination.";
    54 QuotedProto "quotedProto" [] Number(8), Quoted, "That packet's IP protocol.";
    55 QuotedTpSrc "quotedTpSrc" [] Number(16), Quoted, "That packet's source port.";
    56 QuotedTpDst "quotedTpDst" [] Number(16), Quoted, "That packet's destination port.";
    57 VrrpId "vrrpId" [] Number(8), Vrrp, "The virtual router's id.";
    58 VrrpPriority "vrrpPriority" [] Number(8), Vrrp, "The sender's priority; 0 as it resigns.";
    59 BfdState "bfdState" [] Number(2), Bfd, "The sender's state: 0 taken down, 1 down, 2 starting, 3 up.";
    60 BfdDiscriminator "bfdDiscriminator" [] Number(32), Bfd, "The sender's own number for the session.";
    61 LacpState "lacpState" [] Number(8), Lacp, "The sender's state bits: 1 active, 2 short timeout, 8 in sync, 16 collecting, 32 distributing.";
    62 DhcpLease "dhcpLease" [] Number(32), Dhcp, "The lease time in seconds, if the message has one.";
} {
    8:
    Payload0 "payload[0]" Payload1 "payload[1]" Payload2 "payload[2]" Payload3 "payload[3]"
    Payload4 "payload[4]" Payload5 "payload[5]" Payload6 "payload[6]" Payload7 "payload[7]"
    Payload8 "payload[8]" Payload9 "payload[9]" Payload10 "payload[10]" Payload11 "payload[11]"
    Payload12 "payload[12]" Payload13 "payload[13]" Payload14 "payload[14]" Payload15 "payload[15]"
    Payload16 "payload[16]" Payload17 "payload[17]" Payload18 "payload[18]" Payload19 "payload[19]"
    Payload20 "payload[20]" Payload21 "payload[21]" Payload22 "payload[22]" Payload23 "payload[23]"
    Payload24 "payload[24]" Payload25 "payload[25]" Payload26 "payload[26]" Payload27 "payload[27]"
    Payload28 "payload[28]" Payload29 "payload[29]" Payload30 "payload[30]" Payload31 "payload[31]";
    16:
    Payload0To1 "payload[0..=1]" Payload1To2 "payload[1..=2]" Payload2To3 "payload[2..=3]"
    Payload3To4 "payload[3..=4]" Payload4To5 "payload[4..=5]" Payload5To6 "payload[5..=6]"
    Payload6To7 "payload[6..=7]" Payload7To8 "payload[7..=8]" Payload8To9 "payload[8..=9]"
    Payload9To10 "payload[9..=10]" Payload10To11 "payload[10..=11]" Payload11To12 "payload[11..=12]"
    Payload12To13 "payload[12..=13]" Payload13To14 "payload[13..=14]" Payload14To15 "payload[14..=15]"
    Payload15To16 "payload[15..=16]" Payload16To17 "payload[16..=17]" Payload17To18 "payload[17..=18]"
    Payload18To19 "payload[18..=19]" Payload19To20 "payload[19..=20]" Payload20To21 "payload[20..=21]"
    Payload21To22 "payload[21..=22]" Payload22To23 "payload[22..=23]" Payload23To24 "payload[23..=24]"
    Payload24To25 "payload[24..=25]" Payload25To26 "payload[25..=26]" Payload26To27 "payload[26..=27]"
    Payload27To28 "payload[27..=28]" Payload28To29 "payload[28..=29]" Payload29To30 "payload[29..=30]"
    Payload30To31 "payload[30..=31]";
    24:
    Payload0To2 "payload[0..=2]" Payload1To3 "payload[1..=3]" Payload2To4 "payload[2..=4]"
    Payload3To5 "payload[3..=5]" Payload4To6 "payload[4..=6]" Payload5To7 "payload[5..=7]"
    Payload6To8 "payload[6..=8]" Payload7To9 "payload[7..=9]" Payload8To10 "payload[8..=10]"
    Payload9To11 "payload[9..=11]" Payload10To12 "payload[10..=12]" Payload11To13 "payload[11..=13]"
    Payload12To14 "payload[12..=14]" Payload13To15 "payload[13..=15]" Payload14To16 "payload[14..=16]"
    Payload15To17 "payload[15..=17]" Payload16To18 "payload[16..=18]" Payload17To19 "payload[17..=19]"
    Payload18To20 "payload[18..=20]" Payload19To21 "payload[19..=21]" Payload20To22 "payload[20..=22]"
    Payload21To23 "payload[21..=23]" Payload22To24 "payload[22..=24]" Payload23To25 "payload[23..=25]"
    Payload24To26 "payload[24..=26]" Payload25To27 "payload[25..=27]" Payload26To28 "payload[26..=28]"
    Payload27To29 "payload[27..=29]" Payload28To30 "payload[28..=30]" Payload29To31 "payload[29..=31]";
    32:
    Payload0To3 "payload[0..=3]" Payload1To4 "payload[1..=4]" Payload2To5 "payload[2..=5]"
    Payload3To6 "payload[3..=6]" Payload4To7 "payload[4..=7]" Payload5To8 "payload[5..=8]"
    Payload6To9 "payload[6..=9]" Payload7To10 "payload[7..=10]" Payload8To11 "payload[8..=11]"
    Payload9To12 "payload[9..=12]" Payload10To13 "payload[10..=13]" Payload11To14 "payload[11..=14]"
    Payload12To15 "payload[12..=15]" Payload13To16 "payload[13..=16]" Payload14To17 "payload[14..=17]"
    Payload15To18 "payload[15..=18]" Payload16To19 "payload[16..=19]" Payload17To20 "payload[17..=20]"
    Payload18To21 "payload[18..=21]" Payload19To22 "payload[19..=22]" Payload20To23 "payload[20..=23]"
    Payload21To24 "payload[21..=24]" Payload22To25 "payload[22..=25]" Payload23To26 "payload[23..=26]"
    Payload24To27 "payload[24..=27]" Payload25To28 "payload[25..=28]" Payload26To29 "payload[26..=29]"
    Payload27To30 "payload[27..=30]" Payload28To31 "payload[28..=31]";
} {
    Switch "switch" [] Switch, Frame, "The name of the switch where it happened. Naming it makes a query network-wide.";
}}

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

    /// The field `payload[I..=J]`, if these are up to 4 of the payload's first 32 bytes.
    pub fn payload(bytes: RangeInclusive<usize>) -> Option<Field> {
        let (first, last) = bytes.into_inner();
        let stretch = first..last.checked_add(1)?;
        Field::PAYLOAD.iter().copied().find(|field| field.payload_bytes() == Some(stretch.clone()))
    }

    const fn entry(self) -> &'static Entry {
        &Field::TABLE[self as usize]
    }
}

/// For the other Varanus crates; not promised to programs.
#[doc(hidden)]
impl Field {
    pub const COUNT: usize = Field::ALL.len();

    /// How many of the payload's first bytes have fields.
    pub const PAYLOAD_BYTES: usize = 32;

    /// The fields of the payload: the single bytes in order, then the pairs, and so on.
    pub const PAYLOAD: &[Field] = {
        let through_last = Field::ALL.split_at(Field::Payload28To31 as usize + 1).0;
        through_last.split_at(Field::Payload0 as usize).1
    };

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

    /// Which bytes of the payload it is, if it is any.
    #[inline]
    pub const fn payload_bytes(self) -> Option<Range<usize>> {
        let (width, first_of_width) = match (self.layer(), self.value_type()) {
            (Layer::Payload, Type::Number(8)) => (1, Field::Payload0),
            (Layer::Payload, Type::Number(16)) => (2, Field::Payload0To1),
            (Layer::Payload, Type::Number(24)) => (3, Field::Payload0To2),
            (Layer::Payload, _) => (4, Field::Payload0To3),
            _ => return None,
        };
        let start = self as usize - first_of_width as usize;
        Some(start..start + width)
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
    fn each_short_stretch_of_the_payload_is_the_field_of_that_name() {
        for (first, last) in (0..34).flat_map(|first| (0..34).map(move |last| (first, last))) {
            let name = match last == first {
                true => format!("payload[{first}]"),
                false => format!("payload[{first}..={last}]"),
            };
            let expected = ((first..first + 4).contains(&last) && last < 32).then_some(&*name);
            assert_eq!(Field::payload(first..=last).map(Field::name), expected);
        }
    }

    #[test]
    fn names_ignore_case_and_underscores() {
        assert_eq!(Field::from_name("NW_src"), Some(Field::NwSrc));
        assert_eq!(Field::from_name("in_port"), Some(Field::InPt));
        assert_eq!(Field::from_name("nwScr"), None);
    }
}
