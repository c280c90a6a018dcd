//! Link types, and what their headers record about the capturing host.
//!
//! `nflog` and `pktap` read the two headers that a host puts around a packet. `switch_tag` reads
//! the tags by which a switch chip tells its CPU of a port.

mod nflog;
mod pktap;
mod switch_tag;

pub use nflog::Nflog;
pub use pktap::Pktap;

macro_rules! links {
    ($($(#[$doc:meta])* $variant:ident = $number:literal $(| $other:literal)*,)*) => {
        /// The header that a packet's bytes begin with.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Link {
            $($(#[$doc])* $variant,)*
        }

        impl Link {
            /// Every link.
            pub const ALL: &[Link] = &[$(Link::$variant),*];

            /// The `LINKTYPE_` number that pcap and pcapng files use for it.
            pub const fn link_type(self) -> u16 {
                match self {
                    $(Link::$variant => $number,)*
                }
            }

            /// The link for a `LINKTYPE_` number, if it is one that we read.
            pub const fn from_link_type(link_type: u16) -> Option<Link> {
                match link_type {
                    $($number $(| $other)* => Some(Link::$variant),)*
                    _ => None,
                }
            }
        }
    };
}

links! {
    /// Ethernet.
    Ethernet = 1,
    /// None: an IPv4 or IPv6 header comes first. Old files have 12 or 14, their platform's number.
    RawIp = 101 | 12 | 14 | 228 | 229,
    /// Linux cooked capture, version 1.
    LinuxSll = 113,
    /// Linux cooked capture, version 2.
    LinuxSll2 = 276,
    /// BSD loopback: an address family, in either byte order.
    Loopback = 0 | 108,
    /// PPP, with or without HDLC's address and control bytes.
    Ppp = 9 | 50,
    /// PPP after a byte for the direction.
    PppWithDirection = 204,
    /// A PPPoE session, without its Ethernet header.
    Pppoe = 51,
    /// Cisco HDLC.
    CiscoHdlc = 104 | 112,
    /// Cisco HDLC after a byte for the direction.
    CiscoHdlcWithDirection = 205,
    /// A message of Linux's netfilter log.
    Nflog = 239,
    /// Apple's header around a packet of any link. macOS itself saves it as 149.
    Pktap = 258 | 149,
    /// Ethernet with a Marvell switch tag.
    MarvellDsa = 284,
    /// Ethernet with a Marvell switch tag that has an Ethernet type of its own.
    MarvellEdsa = 285,
    /// Ethernet with a Broadcom switch tag.
    Broadcom = 281,
    /// Ethernet after a Broadcom switch tag.
    BroadcomPrepended = 282,
    /// 802.11.
    Wireless = 105,
    /// 802.11 after a radiotap header.
    Radiotap = 127,
}

/// Which way a packet was going, as the capturing host saw it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// It was arriving.
    In,
    /// It was leaving.
    Out,
}

/// What a link header records of where its packet was seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Recorded<'a> {
    /// Which way it was going.
    pub direction: Option<Direction>,
    /// The host's number for the interface, or a switch chip's for the port plus one. Never 0.
    pub interface: Option<u32>,
    /// The interface's name.
    pub name: Option<&'a str>,
}

impl Link {
    /// What the header at the start of these bytes records. A cooked header tells more than this
    /// can hold, so it is left to the readers of captures.
    pub fn recorded(self, bytes: &[u8]) -> Recorded<'_> {
        let recorded = match self {
            Link::PppWithDirection | Link::CiscoHdlcWithDirection => bytes.first().map(|&sent| {
                let direction = Some(if sent == 0 { Direction::In } else { Direction::Out });
                Recorded { direction, ..Recorded::default() }
            }),
            Link::Nflog => Nflog::read(bytes).map(|message| message.recorded),
            Link::Pktap => Pktap::read(bytes).map(|header| header.recorded),
            _ => switch_tag::recorded(self, bytes),
        };
        recorded.unwrap_or_default()
    }
}

/// The `N` bytes at an offset.
fn at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}
