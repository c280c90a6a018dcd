//! Link types, and the names of those we do not read.

use ofpp_wire::Link;

/// Numbers and names as libpcap has them.
const UNSUPPORTED: [(u16, &str); 22] = [
    (6, "IEEE802, token ring"),
    (7, "ARCNET"),
    (8, "SLIP"),
    (10, "FDDI"),
    (100, "ATM_RFC1483"),
    (107, "FRELAY, Frame Relay"),
    (109, "ENC, IPsec"),
    (117, "PFLOG"),
    (119, "PRISM_HEADER, 802.11 wireless"),
    (147, "USER0"),
    (163, "IEEE802_11_RADIO_AVS, 802.11 wireless"),
    (187, "BLUETOOTH_HCI_H4"),
    (189, "USB_LINUX"),
    (192, "PPI"),
    (195, "IEEE802_15_4"),
    (197, "ERF"),
    (201, "BLUETOOTH_HCI_H4_WITH_PHDR"),
    (220, "USB_LINUX_MMAPPED"),
    (227, "CAN_SOCKETCAN"),
    (242, "IPOIB"),
    (249, "USBPCAP"),
    (253, "NETLINK"),
];

#[cold]
fn unsupported(link_type: u16) -> String {
    let known = UNSUPPORTED.iter().find(|(number, _)| *number == link_type);
    let name = known.map(|(_, name)| format!(" ({name})")).unwrap_or_default();
    format!(
        "link type {link_type}{name} is not supported; \
         the supported ones are Ethernet, Linux cooked v1 and v2, raw IP, loopback, PPP, \
         Cisco HDLC, NFLOG, PKTAP, DSA tags, and 802.11 with or without radiotap"
    )
}

#[inline]
pub(super) fn supported(link_type: u16) -> Result<Link, String> {
    Link::from_link_type(link_type).ok_or_else(|| unsupported(link_type))
}
