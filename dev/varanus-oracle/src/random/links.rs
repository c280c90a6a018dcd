//! An Ethernet frame as a capture of each other link would hold it.

use ofpp_wire::Link;

/// The interface or switch port by which the frame arrives, where the link records one.
pub const INTERFACE: u8 = 7;

/// One way to capture a frame.
pub struct Framing {
    /// The link.
    pub link: Link,
    /// The captured packet.
    pub bytes: Vec<u8>,
    /// Whether it has both of the frame's addresses.
    pub has_addresses: bool,
}

/// The frame on every link that can carry it, in each of the link's layouts.
pub fn framings(frame: &[u8]) -> Vec<Framing> {
    let (addresses, typed) = frame.split_at(12);
    let (ether_type, packet) = typed.split_at(2);
    let source = &addresses[6..];
    let mut with_addresses = vec![
        (Link::Ethernet, frame.to_vec()),
        (Link::MarvellDsa, [addresses, &marvell(typed)].concat()),
        (Link::MarvellEdsa, [addresses, &[0xda, 0xda, 0, 0], &marvell(typed)].concat()),
        (Link::Broadcom, [addresses, &[0, 0, 0x20, INTERFACE - 1], typed].concat()),
        (Link::BroadcomPrepended, [&[0, 0, 0x20, INTERFACE - 1], frame].concat()),
        (Link::Pktap, [&pktap_1(1), frame].concat()),
        (Link::Pktap, [&pktap_2(1), frame].concat()),
        (Link::Nflog, nflog(frame, u16::to_le_bytes)),
    ];
    with_addresses.extend(wireless(frame));
    let kind = if addresses[0] & 1 == 1 { 2 } else { 0 };
    let mut without = vec![
        (Link::LinuxSll, [&[0, kind, 0, 1, 0, 6], source, &[0, 0], typed].concat()),
        (
            Link::LinuxSll2,
            [ether_type, &[0, 0, 0, 0, 0, INTERFACE, 0, 1, kind, 6], source, &[0, 0], packet]
                .concat(),
        ),
    ];
    let ip = match ether_type {
        [0x08, 0x00] => Some((0x21, 2)),
        [0x86, 0xdd] => Some((0x57, 30)),
        _ => None,
    };
    if let Some((protocol, family)) = ip {
        let [high, low] = (packet.len() as u16 + 2).to_be_bytes();
        let headers = [
            (Link::RawIp, vec![]),
            (Link::Loopback, vec![family, 0, 0, 0]),
            (Link::Ppp, vec![0xff, 3, 0, protocol]),
            (Link::Ppp, vec![0, protocol]),
            (Link::Ppp, vec![protocol]),
            (Link::Ppp, [&[0x0f, 0], ether_type].concat()),
            (Link::PppWithDirection, vec![0, 0xff, 3, 0, protocol]),
            (Link::Pppoe, vec![0x11, 0, 0, 1, high, low, 0, protocol]),
            (Link::CiscoHdlc, [&[0x0f, 0], ether_type].concat()),
            (Link::CiscoHdlcWithDirection, [&[0, 0x8f, 0], ether_type].concat()),
            (Link::Pktap, pktap_1(12)),
        ];
        without.extend(headers.map(|(link, header)| (link, [&header, packet].concat())));
        with_addresses.push((Link::Nflog, nflog(frame, u16::to_be_bytes)));
    }
    let framing = |has_addresses| move |(link, bytes)| Framing { link, bytes, has_addresses };
    let with_addresses = with_addresses.into_iter().map(framing(true));
    with_addresses.chain(without.into_iter().map(framing(false))).collect()
}

/// The tag of a forwarded frame, which takes the place of its VLAN tag, and the rest.
fn marvell(typed: &[u8]) -> Vec<u8> {
    let port = (INTERFACE - 1) << 3;
    match typed {
        [0x81, 0, rest @ ..] => [&[0xe0, port], rest].concat(),
        _ => [&[0xc0, port, 0, 1], typed].concat(),
    }
}

fn pktap_1(link_type: u8) -> Vec<u8> {
    let mut header = vec![0; 108];
    (header[0], header[4], header[8], header[36]) = (108, 1, link_type, 1);
    header[12..15].copy_from_slice(b"en0");
    header
}

fn pktap_2(link_type: u8) -> Vec<u8> {
    let mut header = [&[0; 40][..], b"en0\0"].concat();
    (header[0], header[3], header[6], header[36], header[38]) = (44, 40, link_type, 1, 8);
    header
}

/// As logged on input. Anything but IP comes from a bridge's table.
fn nflog(frame: &[u8], in_order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    let (header, packet) = frame.split_at(14);
    let family = match header[12..] {
        [0x08, 0x00] => 2,
        [0x86, 0xdd] => 10,
        _ => 7,
    };
    let attributes: [(u16, &[u8]); 6] = [
        (1, &[header[12], header[13], 1, 0]),
        (10, b"seen\0"),
        (4, &[0, 0, 0, INTERFACE]),
        (15, &[0, 1]),
        (16, header),
        (9, packet),
    ];
    let mut message = vec![family, 0, 0, 5];
    for (kind, value) in attributes {
        message.extend([&in_order(4 + value.len() as u16), &in_order(kind), value].concat());
        message.resize(message.len().next_multiple_of(4), 0);
    }
    message
}

fn wireless(frame: &[u8]) -> Vec<(Link, Vec<u8>)> {
    let (to, from, radio, sequence) = (&frame[..6], &frame[6..12], &[2; 6][..], &[0x10, 0][..]);
    let body = &[&[0xaa, 0xaa, 3, 0, 0, 0], &frame[12..]].concat()[..];
    let length = (body.len() as u16).to_be_bytes();
    let direct = [&[0x08, 0, 0, 0], to, from, radio, sequence, body].concat();
    let upward = [&[0x88, 0x81, 0, 0], radio, from, to, sequence, &[0; 6], body].concat();
    let downward = [&[0x88, 0x02, 0, 0], to, radio, from, sequence, &[0; 2]].concat();
    let between = [&[0x88, 0x03, 0, 0], radio, radio, to, sequence, from].concat();
    let aggregate = [&[0x88, 0x02, 0, 0], to, radio, radio, sequence, &[0x80, 0]].concat();
    let mesh = [&[0x88, 0x03, 0, 0], radio, radio, radio, sequence, radio, &[0, 1]].concat();
    let bare: &[u8] = &[0, 0, 8, 0, 0, 0, 0, 0];
    let with_checksum: &[u8] = &[0, 0, 9, 0, 2, 0, 0, 0, 0x10];
    // A second word of bits, so that the timer needs aligning.
    let timed_and_padded = &[&[0, 0, 25, 0, 3, 0, 0, 0x80][..], &[0; 16], &[0x20]].concat()[..];
    vec![
        (Link::Wireless, direct.clone()),
        (Link::Wireless, upward),
        (Link::Wireless, [&between[..], &[0, 0], body].concat()),
        (Link::Wireless, [&aggregate, to, from, &length, body].concat()),
        (Link::Wireless, [&mesh[..], &[2, 31, 1, 0, 0, 0], to, from, body].concat()),
        (Link::Radiotap, [bare, &downward, body].concat()),
        (Link::Radiotap, [with_checksum, &direct, &[0xee; 4]].concat()),
        (Link::Radiotap, [timed_and_padded, &downward, &[0, 0], body].concat()),
    ]
}
