//! Any captures give passages in order of time, each with a frame of its own, whether or not they
//! are paired and taken out of tunnels.

use std::collections::BTreeSet;

use varanus::offline::{Captures, Replay};
use varanus::varanus;

const PAIR: u8 = 1;
const DECAP: u8 = 2;
/// Parts one file from the next.
const BORDER: &[u8] = b"next file";

/// The input is a byte of flags, and one or two files.
pub fn check(bytes: &[u8]) {
    let [flags, files @ ..] = bytes else { return };
    let captures = Captures::new().pair(flags & PAIR != 0).decap(flags & DECAP != 0);
    let captures = match files.windows(BORDER.len()).position(|window| window == BORDER) {
        Some(at) => captures.read("a", &files[..at]).read("b", &files[at + BORDER.len()..]),
        None => captures.read("a", files),
    };
    let mut replay = Replay::new(&varanus! { see p: arrival }).expect("the query is valid");
    // A damaged file is played as far as the damage.
    let _ = replay.captures(captures);
    let (matches, summary) = replay.finish();
    let places: BTreeSet<_> = matches.iter().map(|found| (found.input(), found.packet())).collect();
    assert_eq!(places.len() as u64, summary.packets());
    assert!(matches.is_sorted_by_key(|found| found.time()));
}

/// Captures of a real router, bridge and tunnel.
pub fn seeds() -> Vec<Vec<u8>> {
    let folder =
        concat!(env!("CARGO_MANIFEST_DIR"), "/../../crates/varanus-cli/tests/fixtures/captures");
    let read =
        |name| std::fs::read(format!("{folder}/{name}")).expect("the file is in the repository");
    let single = [
        "nat-synlost.any.pcap",
        "nat-leak.both.pcapng",
        "bridge-macflap.any.pcap",
        "vxlan-underlay.pcap",
    ];
    let two = [read("nat-synlost.in0.pcap"), BORDER.into(), read("nat-synlost.out0.pcap")].concat();
    let files = single.map(read).into_iter().chain([two]);
    files.flat_map(|file| [0, PAIR | DECAP].map(|flags| [&[flags], &file[..]].concat())).collect()
}
