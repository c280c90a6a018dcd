//! Assigned numbers.

/// Ethernet types.
pub(crate) mod ether {
    /// What OpenFlow reports for a frame that has none.
    pub const NONE: u64 = 0x05ff;
    /// Below this, the type field of an Ethernet header is an 802.3 length.
    pub const SMALLEST: u64 = 0x0600;
    pub const IPV4: u64 = 0x0800;
    pub const ARP: u64 = 0x0806;
    pub const IPV6: u64 = 0x86dd;
    pub const SLOW_PROTOCOLS: u64 = 0x8809;
    pub const MPLS: u64 = 0x8847;
    pub const MPLS_MULTICAST: u64 = 0x8848;
    pub const PPPOE_SESSION: u64 = 0x8864;
    /// 802.1Q, 802.1ad, and the number used for outer tags before 802.1ad.
    pub const VLANS: [u64; 3] = [0x8100, 0x88a8, 0x9100];
}

/// IP protocols.
pub(crate) mod ip {
    pub const HOP_BY_HOP: u8 = 0;
    pub const ICMP: u8 = 1;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const DCCP: u8 = 33;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const AUTHENTICATION: u8 = 51;
    pub const ICMPV6: u8 = 58;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const VRRP: u8 = 112;
    pub const SCTP: u8 = 132;
    pub const UDP_LITE: u8 = 136;

    /// The length of an extension header, from its second byte. `None` for any other protocol.
    #[inline(always)]
    pub fn extension_length(protocol: u8, stated: u8) -> Option<usize> {
        match protocol {
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => Some((usize::from(stated) + 1) * 8),
            AUTHENTICATION => Some((usize::from(stated) + 2) * 4),
            FRAGMENT => Some(8),
            _ => None,
        }
    }
}

/// UDP ports.
pub(crate) mod port {
    pub const DNS: u64 = 53;
    pub const DHCP: [u64; 2] = [67, 68];
    /// One hop, several hops, and each member of a bond (RFC 5881, 5883 and 7130).
    pub const BFD: [u64; 3] = [3784, 4784, 6784];
}

/// Messages of ICMP and ICMPv6.
pub(crate) mod icmp {
    use super::ip::{ICMP, ICMPV6};

    /// The type, the code, the checksum, and four bytes that depend on the type.
    pub const HEADER: usize = 8;

    /// Each with its protocol.
    pub const ECHOES: [(u8, u8); 4] = [(ICMP, 0), (ICMP, 8), (ICMPV6, 128), (ICMPV6, 129)];
    /// Solicitation and advertisement.
    pub const NEIGHBOUR_DISCOVERY: [(u8, u8); 2] = [(ICMPV6, 135), (ICMPV6, 136)];

    pub fn is_echo(protocol: u8, message_type: u8) -> bool {
        ECHOES.contains(&(protocol, message_type))
    }

    /// Whether the header is followed by the packet that the message is about.
    pub fn is_error(protocol: u8, message_type: u8) -> bool {
        matches!((protocol, message_type), (ICMP, 3 | 4 | 5 | 11 | 12) | (ICMPV6, 1..=4))
    }
}
