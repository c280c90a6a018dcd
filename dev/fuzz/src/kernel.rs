//! What the kernel source reads: its probes' records, BTF, netlink and Open vSwitch's database.

use ofpp_engine::Batch;
use ofpp_wire::Time;
use varanus_lab::Recording;
use varanus_linux::netlink::{DatapathPort, Device, sockets_with_unread};
use varanus_linux::ovsdb::Replica;
use varanus_linux::{Tracker, btf};

const RECORDINGS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../varanus-lab/tests/recordings");
/// Where a record has its CPU, and the count of those lost.
const CPU_HIGH_BYTE: usize = 3;
const LOST: std::ops::Range<usize> = 4..8;

/// The first byte chooses the reader.
pub fn check(bytes: &[u8]) {
    match bytes.split_first() {
        Some((0, records)) => track(records),
        Some((1, file)) => {
            let mut types = btf::Types::default();
            let _ = types.add(file).and_then(|()| types.add(file));
            let _ = (types.offset("a", "b.b"), types.size("a"), types.enumeration("b"));
        }
        Some((2, body)) => {
            let _ = (Device::read(body), DatapathPort::read(body));
            sockets_with_unread(&String::from_utf8_lossy(body));
        }
        Some((_, stream)) => {
            let (mut replica, (first, second)) =
                (Replica::default(), stream.split_at(stream.len() / 2));
            let _ = replica.receive(first).and_then(|_| replica.receive(second));
            let _ = (replica.interfaces(), replica.kernel_bridge("br0"));
        }
        None => {}
    }
}

/// Each record follows its length. Whatever they say, time goes forwards and no passage is left over.
fn track(mut bytes: &[u8]) {
    let reasons = ["NOT_SPECIFIED", "IP_INHDR", "NETFILTER_DROP", "QDISC_DROP", "PKT_TOO_BIG"];
    let (mut tracker, mut batch) = (Tracker::new((2..).zip(reasons).collect()), Batch::new());
    let mut clock = Time::ZERO;
    let mut feed = |tracker: &mut Tracker, record: &[u8]| {
        tracker.handle_record(record);
        while tracker.assembler.poll(Time::MAX, &mut batch).is_some() {
            for passage in batch.passages() {
                assert!(std::mem::replace(&mut clock, passage.time) <= passage.time);
            }
        }
        assert!(std::mem::replace(&mut clock, tracker.assembler.settled()) <= clock);
    };
    while let Some((record, rest)) =
        bytes.split_first().and_then(|(&length, rest)| rest.split_at_checked(length.into()))
    {
        let mut record = record.to_vec();
        if record.len() >= LOST.end {
            record[CPU_HIGH_BYTE] = 0;
        }
        feed(&mut tracker, &record);
        bytes = rest;
    }
    // A record that cannot be read ends everything.
    feed(&mut tracker, &[]);
    assert!(tracker.assembler.passages() == 0 || tracker.assembler.now() == Time::MAX);
}

/// Real records, and a small example for each other reader.
pub fn seeds() -> Vec<Vec<u8>> {
    let framed = |entry: std::io::Result<std::fs::DirEntry>| {
        let recording: Recording =
            std::fs::read_to_string(entry.ok()?.path()).ok()?.parse().ok()?;
        let records = recording
            .records
            .iter()
            .filter_map(|record| Some([&[record.len().try_into().ok()?], &record[..]].concat()));
        Some([0].into_iter().chain(records.take(40).flatten()).collect())
    };
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>();
    // A structure `a` whose member `b` is itself, and an enumeration `b`.
    let types = words(&[
        0x0001_eb9f,
        24,
        0,
        44,
        44,
        5,
        1,
        0x0400_0001,
        8,
        3,
        1,
        0,
        3,
        0x0600_0001,
        4,
        1,
        7,
    ]);
    let link = [
        &words(&[0, 7, 0, 0, 0x0003_0007])[..],
        b"p1\0\0",
        &words(&[0x0012_000d, 0x0001_0009]),
        b"vlan\0\0\0\0",
    ]
    .concat();
    let database = br#"{"id":0,"error":null,"result":{"Bridge":{"a":{"new":{"name":"br0","datapath_type":"","ports":["uuid","b"]}}},
        "Port":{"b":{"new":{"interfaces":["set",[["uuid","c"]]]}}},"Interface":{"c":{"new":{"name":"p","type":"","ofport":1,
        "ifindex":2,"options":["map",[["key","1"]]]}}}}}{"method":"echo","id":1,"params":[]}"#;
    let mut seeds: Vec<Vec<u8>> =
        std::fs::read_dir(RECORDINGS).into_iter().flatten().filter_map(framed).collect();
    seeds.extend([
        [&[1], &types[..], b"\0a\0b\0"].concat(),
        [&[2], &link[..]].concat(),
        [&[3], &database[..]].concat(),
    ]);
    seeds
}
