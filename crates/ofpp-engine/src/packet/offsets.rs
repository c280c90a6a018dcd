//! Where fields lie in the commonest headers, for the code that reads them without the parser.

pub(crate) mod ethernet {
    pub const DESTINATION: usize = 0;
    pub const SOURCE: usize = 6;
    pub const TYPE: usize = 12;
    pub const END: usize = 14;
    /// What a VLAN tag adds.
    pub const TAG: usize = 4;
}

/// For Ethernet and IPv4 addresses.
pub(crate) mod arp {
    /// The protocol's type and the two lengths, and what they must be.
    pub const FORMAT: usize = 2;
    pub const USUAL_FORMAT: u64 = 0x0800_0604;
    pub const OPERATION: usize = 6;
    pub const SENDER_MAC: usize = 8;
    pub const SENDER: usize = 14;
    pub const TARGET_MAC: usize = 18;
    pub const TARGET: usize = 24;
    pub const END: usize = 28;
}

pub(crate) mod ipv4 {
    /// The first byte of a header that has no options.
    pub const USUAL_START: u8 = 0x45;
    pub const SERVICE: usize = 1;
    pub const LENGTH: usize = 2;
    pub const ID: usize = 4;
    pub const FRAGMENT: usize = 6;
    pub const DONT_FRAGMENT: u64 = 0x4000;
    pub const MORE_AND_OFFSET: u64 = 0x3fff;
    pub const TTL: usize = 8;
    pub const PROTOCOL: usize = 9;
    pub const SOURCE: usize = 12;
    pub const DESTINATION: usize = 16;
    pub const END: usize = 20;
}

pub(crate) mod ipv6 {
    pub const LENGTH: usize = 4;
    pub const PROTOCOL: usize = 6;
    pub const TTL: usize = 7;
    pub const SOURCE: usize = 8;
    pub const DESTINATION: usize = 24;
    pub const END: usize = 40;
}

/// Of both TCP and UDP.
pub(crate) mod ports {
    pub const SOURCE: usize = 0;
    pub const DESTINATION: usize = 2;
}

pub(crate) mod tcp {
    pub const SEQUENCE: usize = 4;
    pub const ACKNOWLEDGEMENT: usize = 8;
    pub const OFFSET_AND_FLAGS: usize = 12;
    pub const WINDOW: usize = 14;
    pub const END: usize = 20;
}

pub(crate) mod udp {
    pub const LENGTH: usize = 4;
    pub const END: usize = 8;
}

pub(crate) mod icmp {
    pub const TYPE: usize = 0;
    pub const CODE: usize = 1;
    pub const ECHO_ID: usize = 4;
    pub const ECHO_SEQUENCE: usize = 6;
    /// In a neighbour solicitation or advertisement.
    pub const TARGET: usize = 8;
    pub const TARGET_END: usize = 24;
}

/// From the start of its UDP header.
pub(crate) mod dns {
    pub const ID: usize = 8;
    pub const FLAGS: usize = 10;
    pub const END: usize = 20;
}
