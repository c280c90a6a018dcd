//! What a fingerprint ignores, and what it tells apart. Another library builds the packets.

use std::collections::HashSet;

use etherparse::{
    IcmpEchoHeader, Icmpv4Type, Icmpv6Type, IpHeaders, Ipv4Header, Ipv6Header, PacketBuilder,
    TcpOptionElement, icmpv4, icmpv6,
};
use ofpp_engine::{Frame, decode, fingerprint};
use ofpp_wire::{Field, Link, Port};

/// An Ethernet type, and the packet that it announces.
type Packet = (u16, Vec<u8>);

#[derive(Clone, Copy)]
enum Kind {
    Syn,
    Tcp,
    Udp,
    Echo,
    ErrorAboutTcp,
    ErrorAboutEcho,
}

const KINDS: [Kind; 6] =
    [Kind::Syn, Kind::Tcp, Kind::Udp, Kind::Echo, Kind::ErrorAboutTcp, Kind::ErrorAboutEcho];

/// `hop` goes into all that forwarding changes, and `serial` into one thing that it does not.
fn ip(kind: Kind, ipv6: bool, hop: u8, serial: u8, size: usize) -> Packet {
    let (port, mut bytes) = (1000 + u16::from(hop), Vec::new());
    let builder = PacketBuilder::ip(if ipv6 {
        let (source, destination) = ([hop; 16], [!hop; 16]);
        let header = Ipv6Header {
            source,
            destination,
            hop_limit: hop,
            traffic_class: hop,
            ..<_>::default()
        };
        IpHeaders::Ipv6(header, <_>::default())
    } else {
        let mut header = Ipv4Header::new(0, hop, 0.into(), [hop; 4], [!hop; 4]).unwrap();
        (header.dscp, header.ecn) = ((hop >> 2).try_into().unwrap(), (hop & 3).try_into().unwrap());
        IpHeaders::Ipv4(header, <_>::default())
    });
    let echo = IcmpEchoHeader { id: port, seq: serial.into() };
    let quoted = |kind| ip(kind, ipv6, hop, serial, size).1;
    let (v4, v6, payload) = match kind {
        Kind::Syn | Kind::Tcp => {
            let mut tcp = builder.tcp(port, !port, serial.into(), 512);
            if matches!(kind, Kind::Syn) {
                let options = [TcpOptionElement::Noop, TcpOptionElement::MaximumSegmentSize(port)];
                tcp = tcp.syn().options(&options).unwrap();
            }
            tcp.write(&mut bytes, &vec![7; size]).unwrap();
            return (if ipv6 { 0x86dd } else { 0x0800 }, bytes);
        }
        Kind::Udp => {
            builder.udp(port, !port).write(&mut bytes, &vec![serial; size]).unwrap();
            return (if ipv6 { 0x86dd } else { 0x0800 }, bytes);
        }
        Kind::Echo => (Icmpv4Type::EchoRequest(echo), Icmpv6Type::EchoRequest(echo), vec![7; size]),
        Kind::ErrorAboutTcp => (
            Icmpv4Type::DestinationUnreachable(icmpv4::DestUnreachableHeader::Host),
            Icmpv6Type::PacketTooBig { mtu: 1280 },
            quoted(Kind::Tcp),
        ),
        Kind::ErrorAboutEcho => (
            Icmpv4Type::TimeExceeded(icmpv4::TimeExceededCode::TtlExceededInTransit),
            Icmpv6Type::TimeExceeded(icmpv6::TimeExceededCode::HopLimitExceeded),
            quoted(Kind::Echo),
        ),
    };
    if ipv6 {
        builder.icmpv6(v6).write(&mut bytes, &payload).unwrap();
    } else {
        builder.icmpv4(v4).write(&mut bytes, &payload).unwrap();
    }
    (if ipv6 { 0x86dd } else { 0x0800 }, bytes)
}

fn packets(hop: u8, serial: u8) -> Vec<Packet> {
    let mut all = Vec::new();
    for kind in KINDS {
        for (ipv6, size) in [(false, 1), (false, 300), (true, 1), (true, 300)] {
            all.push(ip(kind, ipv6, hop, serial, size));
        }
    }
    let (fixed, mac) = ([0, 1, 8, 0, 6, 4, 0, 1], [hop; 6]);
    all.push((0x0806, [&fixed[..], &mac, &[10, 0, 0, 1], &mac, &[10, 0, 0, serial]].concat()));
    all.push((0x88b5, vec![1, 2, serial]));
    all
}

/// The packet behind each link header that can carry it.
fn framings((ether_type, packet): &Packet, hop: u8) -> Vec<(Link, Vec<u8>)> {
    let (macs, kind, tag) = ([hop; 12], ether_type.to_be_bytes(), [0x81, 0, 0, hop]);
    let mut headers = vec![
        (Link::Ethernet, [&macs[..], &kind].concat()),
        (Link::Ethernet, [&macs[..], &tag, &tag, &kind].concat()),
        (Link::LinuxSll, [&[0, 4, 0, 1, 0, 6][..], &[hop; 8], &kind].concat()),
        (Link::LinuxSll2, [&kind[..], &[0, 0, 0, 0, 0, hop, 0, 1, 0, 6], &[hop; 8]].concat()),
    ];
    if let 0x0800 | 0x86dd = ether_type {
        let (length, ppp) = (packet.len() as u16 + 2, if kind[0] == 8 { 0x21 } else { 0x57 });
        let session = [&[0x88, 0x64, 0x11, 0, 0, hop][..], &length.to_be_bytes(), &[0, ppp]];
        let labels = [0x88, 0x47, hop, hop, 0, hop, hop, hop, 1, hop];
        headers.push((Link::Ethernet, [&macs[..], &tag, &tag, &session.concat()].concat()));
        headers.push((Link::Ethernet, [&macs[..], &labels].concat()));
        headers.push((Link::RawIp, Vec::new()));
    }
    headers.into_iter().map(|(link, header)| (link, [&header[..], packet].concat())).collect()
}

fn of(packet: &Packet) -> u64 {
    fingerprint(Frame::ethernet(&framings(packet, 0)[0].1))
}

#[test]
fn forwarding_and_capturing_leave_it_alone() {
    for (sent, forwarded) in packets(64, 1).iter().zip(packets(63, 1)) {
        // Only a packet that states its length can be told from any trailer.
        let trailer = if sent.0 == 0x88b5 { [0; 40] } else { [0xee; 40] };
        for (link, bytes) in framings(&forwarded, 9) {
            for bytes in [[&bytes[..], &trailer].concat(), bytes] {
                for snap in [128, 129, 160, 65535] {
                    let kept = &bytes[..snap.min(bytes.len())];
                    let frame = Frame { link, bytes: kept, length: bytes.len() as u32 };
                    assert_eq!(fingerprint(frame), of(sent), "{frame:02x?}");
                    let field = decode(frame, Port::new(1)).get(Field::Fingerprint);
                    assert_eq!(field, Some(of(sent).into()));
                }
            }
        }
    }
}

#[test]
fn packets_that_differ_in_anything_else_are_told_apart() {
    let all: Vec<_> = (1..=255).flat_map(|serial| packets(64, serial)).collect();
    assert_eq!(all.iter().map(of).collect::<HashSet<_>>().len(), all.len());

    let (ether_type, packet) = ip(Kind::Tcp, false, 64, 1, 300);
    let counts = |at: &usize| {
        let mut changed = packet.clone();
        changed[*at] ^= 0x40;
        of(&(ether_type, changed)) != of(&(ether_type, packet.clone()))
    };
    let ignored: Vec<usize> = (0..96).filter(|at| !counts(at)).collect();
    assert_eq!(ignored, [vec![1, 8], (10..24).collect(), vec![36, 37]].concat());
}

#[test]
fn stored_values_stay_valid() {
    let sum = packets(64, 1).iter().map(of).fold(0, u64::wrapping_add);
    assert_eq!(sum, 109_675_006_537_673_745);
}
