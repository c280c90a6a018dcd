//! Headers that lie between the usual ones, and packets that only look like a protocol.

use ofpp_engine::{Arrival, Batch, Frame, decode};
use ofpp_wire::{Field, Port, Time};

const UDP: [u8; 10] = [0, 7, 0, 9, 0, 10, 0, 0, 0xca, 0xfe];

fn ethernet(ether_type: u16, carried: &[u8]) -> Vec<u8> {
    [&[2; 12][..], &ether_type.to_be_bytes(), carried].concat()
}

fn ipv4(protocol: u8, fragment: u16, carried: &[u8]) -> Vec<u8> {
    let [length, fragment] = [20 + carried.len() as u16, fragment].map(u16::to_be_bytes);
    let rest = [64, protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
    [&[0x45, 0][..], &length, &[0, 5], &fragment, &rest, carried].concat()
}

fn ipv6(protocol: u8, carried: &[u8]) -> Vec<u8> {
    [&[0x60, 0, 0, 0, 0, carried.len() as u8, protocol, 64][..], &[1; 32], carried].concat()
}

/// The values of some fields, with `-` for undefined.
fn values(frame: &[u8], names: &str) -> String {
    let fields = decode(Frame::ethernet(frame), Port::new(1));
    let value = |name| fields.get(Field::from_name(name).unwrap());
    let text = |name| value(name).map_or("-".into(), |value| value.to_string());
    names.split(' ').map(text).collect::<Vec<_>>().join(" ")
}

#[test]
fn ip_in_a_pppoe_session_is_ip_and_the_rest_stays_pppoe() {
    let session = |protocol: &[u8], carried: &[u8]| {
        let length = (protocol.len() + carried.len()) as u8;
        ethernet(0x8864, &[&[0x11, 0, 0, 1, 0, length], protocol, carried].concat())
    };
    let names = "dlTyp tpDst payload[0]";
    assert_eq!(values(&session(&[0, 0x21], &ipv4(17, 0, &UDP)), names), "2048 9 202");
    assert_eq!(values(&session(&[0x57], &ipv6(17, &UDP)), names), "34525 9 202");
    assert_eq!(values(&session(&[0xc0, 0x21], &[9, 1, 0, 4]), names), "34916 - 17");
}

#[test]
fn an_authentication_header_is_skipped_in_both_versions() {
    let carried = [&[17, 1][..], &[0; 10], &UDP].concat();
    for frame in [ethernet(0x0800, &ipv4(51, 0, &carried)), ethernet(0x86dd, &ipv6(51, &carried))] {
        assert_eq!(values(&frame, "nwProto tpDst payloadLength"), "17 9 2");
    }
}

#[test]
fn a_later_fragment_has_the_protocol_of_the_first_or_none() {
    let fragment = |next: u8, offset_and_flags: u8, carried: &[u8]| {
        let header = [next, 0, 0, offset_and_flags, 0, 1, 0, 0];
        ethernet(0x86dd, &ipv6(44, &[&header, carried].concat()))
    };
    let (options, names) =
        ([17, 0, 1, 4, 0, 0, 0, 0], "nwProto tpDst ipId fragOffset moreFragments");
    let first = fragment(60, 1, &[&options[..], &UDP].concat());
    assert_eq!(values(&first, names), "17 9 65536 0 true");
    assert_eq!(values(&fragment(60, 16, &UDP), names), "- - 65536 16 false");
    assert_eq!(values(&fragment(17, 16, &UDP), names), "17 - 65536 16 false");
    assert_eq!(values(&ethernet(0x0800, &ipv4(51, 2, &UDP)), names), "- - 5 16 false");
}

#[test]
fn a_frame_with_plain_llc_has_a_type_and_a_payload() {
    let spanning_tree = ethernet(4, &[0x42, 0x42, 3, 0, 0xee, 0xee]);
    assert_eq!(values(&spanning_tree, "dlTyp payload[0] payload[4]"), "1535 66 -");
}

#[test]
fn padding_is_no_payload_and_a_first_fragment_has_its_datagrams_length() {
    let names = "payloadLength payload[0..=1] payload[2]";
    let padded = [ethernet(0x0800, &ipv4(17, 0, &UDP)), vec![0; 16]].concat();
    assert_eq!(values(&padded, names), "2 51966 -");
    let longer = [0, 7, 0, 9, 0x10, 8, 0, 0, 0xca, 0xfe];
    assert_eq!(values(&ethernet(0x0800, &ipv4(17, 0x2000, &longer)), names), "4096 51966 -");
}

#[test]
fn carp_is_not_vrrp() {
    let advertisement = |length| {
        let message = [&[0x21, 5, 100, 7][..], &vec![0; length]].concat();
        ethernet(0x0800, &ipv4(112, 0, &message))
    };
    assert_eq!(values(&advertisement(40), "vrrpId vrrpPriority"), "5 100");
    assert_eq!(values(&advertisement(32), "vrrpId vrrpPriority"), "- -");
}

#[test]
fn a_batch_keeps_a_payload_that_lies_deep_and_knows_when_it_was_not_given_one() {
    let options = [&[17, 11][..], &[0; 94]].concat();
    let bytes = ethernet(0x86dd, &ipv6(60, &[&options[..], &UDP].concat()));
    let (mut batch, arrival) = (Batch::new(), Arrival::new(Time::ZERO, Port::new(1)));
    batch.arrival(arrival, Frame::ethernet(&bytes));
    let kept = batch.passages().next().unwrap().arrival;
    assert_eq!(kept.get(Field::Payload0To1), Some(0xcafeu16.into()));
    assert_eq!(batch.last_hiding(&[Field::Payload1]), None);

    batch.arrival(arrival, Frame { bytes: &bytes[..bytes.len() - 1], ..Frame::ethernet(&bytes) });
    assert_eq!(batch.last_hiding(&[Field::Payload1]), Some(Time::ZERO));
    assert_eq!(batch.last_hiding(&[Field::Payload0, Field::Payload2, Field::PayloadLength]), None);
}

#[test]
fn a_batch_keeps_a_packet_that_lies_beneath_many_labels() {
    let labels = [&[0, 1, 0, 64].repeat(40)[..], &[0, 1, 1, 64]].concat();
    let bytes = ethernet(0x8847, &[labels, ipv4(17, 0, &UDP)].concat());
    let mut batch = Batch::new();
    batch.arrival(Arrival::new(Time::ZERO, Port::new(1)), Frame::ethernet(&bytes));
    let kept = batch.passages().next().unwrap().arrival;
    let bare = ethernet(0x0800, &ipv4(17, 0, &UDP));
    assert_eq!(kept.get(Field::Fingerprint).unwrap().to_string(), values(&bare, "fingerprint"));
}
