//! Packets on links other than Ethernet: beside the same packets on Ethernet, and beside tshark.

use std::time::Duration;

use ofpp_engine::{Frame, decode, is_cut};
use ofpp_wire::{Direction, Field, Fields, Layer, Link, Port, Recorded};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use varanus_oracle::random::links::{Framing, INTERFACE, framings};

use crate::desk::Desk;
use crate::tshark::{agrees_with_tshark, random_packets};

fn whole(link: Link, bytes: &[u8]) -> Fields {
    decode(Frame { link, bytes, length: bytes.len() as u32 }, Port::new(1))
}

fn udp() -> Vec<u8> {
    varanus_sandbox::Packet::udp(([10, 0, 0, 1], 7), ([10, 0, 0, 2], 9)).bytes()
}

/// The UDP packet in the first layout of a link.
fn udp_on(link: Link) -> Vec<u8> {
    framings(&udp()).into_iter().find(|framing| framing.link == link).unwrap().bytes
}

#[test]
fn every_link_gives_the_fields_that_ethernet_does() {
    let mut unseen = Link::ALL.to_vec();
    for (_, frame) in random_packets() {
        let on_ethernet = whole(Link::Ethernet, &frame);
        for Framing { link, bytes, has_addresses } in framings(&frame) {
            let fields = whole(link, &bytes);
            for &field in Field::ALL.iter().filter(|&&field| field != Field::Length) {
                let may_lack = field.layer() == Layer::Ethernet && !has_addresses;
                if fields.get(field).is_some() || !may_lack {
                    assert_eq!(
                        fields.get(field),
                        on_ethernet.get(field),
                        "{field}, {link:?} {bytes:x?}"
                    );
                }
            }
            unseen.retain(|&other| other != link);
        }
    }
    assert_eq!(unseen, []);
}

#[test]
fn a_short_snap_length_hides_fields_and_changes_none() {
    for Framing { link, bytes, .. } in framings(&udp()) {
        let all = whole(link, &bytes);
        for kept in 0..bytes.len() {
            let frame = Frame { link, bytes: &bytes[..kept], length: bytes.len() as u32 };
            let some = decode(frame, Port::new(1));
            assert!(some == all || is_cut(frame), "{link:?}, {kept} bytes");
            // The outer addresses of an aggregate or a mesh stand until the inner ones are at hand.
            let is_provisional =
                |field: Field| link == Link::Wireless && field.layer() == Layer::Ethernet;
            for (field, value) in
                some.iter().filter(|it| it.0 != Field::Fingerprint && !is_provisional(it.0))
            {
                assert_eq!(all.get(field), Some(value), "{field}, {link:?}, {kept} bytes");
            }
        }
    }
}

#[test]
fn every_link_that_tshark_reads_has_the_field_values_that_it_shows() {
    let links = [
        Link::LinuxSll,
        Link::Ppp,
        Link::CiscoHdlc,
        Link::Nflog,
        Link::Pktap,
        Link::Wireless,
        Link::Radiotap,
    ];
    let is_ip = |frame: &Vec<u8>| matches!(frame[12..14], [0x08, 0x00] | [0x86, 0xdd]);
    let frames: Vec<_> =
        random_packets().into_iter().map(|it| it.1).filter(is_ip).take(20).collect();
    let desk = Desk::new();
    for link in links {
        let header = PcapHeader {
            datalink: u32::from(link.link_type()).into(),
            endianness: pcap_file::Endianness::Little,
            ..PcapHeader::default()
        };
        let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
        for Framing { bytes, .. } in
            frames.iter().flat_map(|it| framings(it)).filter(|it| it.link == link)
        {
            // tshark reads no second version of PKTAP, and NFLOG only in the file's byte order.
            if !matches!(
                (link, &bytes[..]),
                (Link::Pktap, [44, ..]) | (Link::Nflog, [_, _, _, _, 0, ..])
            ) {
                writer
                    .write_packet(&PcapPacket::new(Duration::ZERO, bytes.len() as u32, &bytes))
                    .unwrap();
            }
        }
        let name = format!("{link:?}.pcap");
        desk.write(&name, writer.into_writer());
        assert!(agrees_with_tshark(&desk, &name).contains(&Field::NwSrc));
    }
}

#[test]
fn headers_tell_where_a_packet_arrived() {
    for Framing { link, bytes, .. } in framings(&udp()) {
        let arrived = Recorded { direction: Some(Direction::In), ..Recorded::default() };
        let expected = match link {
            Link::PppWithDirection | Link::CiscoHdlcWithDirection => arrived,
            Link::Pktap => Recorded { name: Some("en0"), ..arrived },
            Link::Nflog
            | Link::MarvellDsa
            | Link::MarvellEdsa
            | Link::Broadcom
            | Link::BroadcomPrepended => Recorded { interface: Some(INTERFACE.into()), ..arrived },
            _ => Recorded::default(),
        };
        assert_eq!(link.recorded(&bytes), expected, "{link:?}");
    }
}

#[test]
fn headers_tell_where_a_packet_left() {
    let port = Some(INTERFACE.into());
    let changes: [(Link, usize, &[u8], Option<u32>); 6] = [
        (Link::PppWithDirection, 0, &[1], None),
        (Link::Pktap, 36, &[2], None),
        (Link::Nflog, 26, &[5], port),
        (Link::MarvellDsa, 12, &[0x40], port),
        (Link::Broadcom, 12, &[0x20, 0, 0, 0x40], port),
        (Link::Broadcom, 12, &[0x20, 0, 0, 0x41], None),
    ];
    for (link, offset, change, port) in changes {
        let mut bytes = udp_on(link);
        bytes[offset..][..change.len()].copy_from_slice(change);
        let Recorded { direction, interface, .. } = link.recorded(&bytes);
        assert_eq!((direction, interface), (Some(Direction::Out), port), "{link:?}");
    }
}

#[test]
fn a_radio_frame_that_is_encrypted_damaged_or_no_data_has_no_ip_fields() {
    let changed = |link, offset: usize, bits: u8| {
        let mut bytes =
            framings(&udp()).into_iter().filter(|it| it.link == link).nth(1).unwrap().bytes;
        bytes[offset] ^= bits;
        let fields = whole(link, &bytes);
        [Field::DlSrc, Field::DlTyp, Field::NwSrc].map(|field| fields.get(field).is_some())
    };
    let (encrypted, beacon, bad_checksum) = (0x40, 0x08, 0x40);
    assert_eq!(changed(Link::Wireless, 1, 0), [true, true, true]);
    assert_eq!(changed(Link::Wireless, 1, encrypted), [true, true, false]);
    assert_eq!(changed(Link::Wireless, 0, beacon), [false, true, false]);
    assert_eq!(changed(Link::Radiotap, 8, bad_checksum), [false, false, false]);
}
