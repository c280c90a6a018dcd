//! IP fragments that connection tracking holds until it has them all.

use etherparse::{IpFragOffset, Ipv4Header};

use crate::rig::{Rig, packet};

const TRACKED: &str = "table=0,ip,actions=ct(commit,table=1)\ntable=1,ip,actions=dec_ttl,2";

/// Above the least that connection tracking will hold.
const FRAGMENT_SIZE: usize = 1400;

/// A datagram in two fragments. Only the first has the source port that names it.
fn fragments(number: u16) -> [Vec<u8>; 2] {
    let whole = packet(number).payload([7; 2000]).bytes();
    let (ethernet, datagram) = whole.split_at(14);
    let (header, payload) = Ipv4Header::from_slice(datagram).unwrap();
    [0, FRAGMENT_SIZE].map(|start| {
        let part = &payload[start..payload.len().min(start + FRAGMENT_SIZE)];
        let mut header = Ipv4Header {
            identification: number,
            dont_fragment: false,
            more_fragments: start == 0,
            fragment_offset: IpFragOffset::try_new(start as u16 / 8).unwrap(),
            ..header.clone()
        };
        header.set_payload_len(part.len()).unwrap();
        header.header_checksum = header.calc_header_checksum();
        [ethernet, &header.to_bytes(), part].concat()
    })
}

#[test]
fn a_held_fragment_is_not_a_drop_and_passes_when_it_is_released() {
    let rig = Rig::new(2, TRACKED);
    let mut recorder = rig.record("br0");
    let [first, last] = fragments(1);
    rig.send_frames(1, [first]);
    rig.send(1, [2]);
    assert_eq!(recorder.passages(), ["#2 1 -> 2{nwTtl=63}"]);
    rig.send_frames(1, [last]);
    assert_eq!(recorder.passages(), ["#1 1 -> 2{nwTtl=63}", "1 -> 2{nwTtl=63}"]);
    assert_eq!(rig.left_by(2).len(), 3);
}

#[test]
fn fragments_in_one_batch_pass_once_each() {
    let rig = Rig::new(2, TRACKED);
    let mut recorder = rig.record("br0");
    rig.send_frames(1, fragments(1));
    assert_eq!(recorder.passages(), ["#1 1 -> 2{nwTtl=63}", "1 -> 2{nwTtl=63}"]);
}

#[test]
fn copies_sent_before_and_after_the_hold_stay_in_the_fragments_passage() {
    let rig = Rig::new(4, "table=0,ip,actions=3,clone(ct(table=1)),4\ntable=1,actions=2");
    let mut recorder = rig.record("br0");
    for fragment in fragments(1) {
        rig.send_frames(1, [fragment]);
    }
    assert_eq!(recorder.passages(), ["#1 1 -> 2 3 4", "1 -> 2 3 4"]);
}

#[test]
fn a_fragment_that_is_given_up_on_is_a_drop_then() {
    let rig = Rig::new(2, TRACKED);
    let mut recorder = rig.record("br0");
    rig.send_frames(1, fragments(1).into_iter().take(1));
    assert_eq!(recorder.passages(), [""; 0]);
    let passage = varanus_sandbox::wait_until("the fragment is discarded", || {
        rig.pass(60_000);
        Ok(recorder.passages().pop())
    });
    assert_eq!(passage.unwrap(), "#1 1 -> drop");
}
