//! Orders of events that Open vSwitch gives only now and then, written out as records.

use varanus_lab::Recording;
use varanus_sandbox::Packet;

const END: [u8; 8] = [0; 8];
const TICK: u8 = 1;
const ARRIVAL: u8 = 2;
const EGRESS: u8 = 3;
const UPCALL: u8 = 6;
const EXECUTE: u8 = 8;
const UPCALLS_READ: u8 = 10;
const OUTPUT_ACTION: u8 = 1;
const OVS_PORT: u16 = 1 << 3;
const RECEIVED: u16 = 1 << 5;
const BY_HANDLER: u16 = 1 << 10;

/// As `struct event` in probes.c. Every packet has the same buffer, and every upcall socket 0.
fn record(kind: u8, millis: u64, device: u32, flags: u16, frame: &[u8]) -> Vec<u8> {
    let mut record = vec![0; 64];
    let length = (frame.len() as u32).to_le_bytes();
    let mut put = |at: usize, bytes: &[u8]| record[at..at + bytes.len()].copy_from_slice(bytes);
    put(0, &[kind, if kind == EGRESS { OUTPUT_ACTION } else { 0 }]);
    put(8, &(millis * 1_000_000).to_le_bytes());
    put(32, &device.to_le_bytes());
    put(36, &length);
    put(44, &(flags | OVS_PORT).to_le_bytes());
    put(60, &length);
    [&record, frame].concat()
}

fn tick(millis: u64) -> Vec<u8> {
    record(TICK, millis, 0, 0, &[])
}

fn frame(payload: &[u8]) -> Vec<u8> {
    Packet::udp(([10, 0, 1, 2], 4000), ([10, 0, 2, 2], 5000)).payload(payload).bytes()
}

fn missed(frame: &[u8]) -> Vec<Vec<u8>> {
    vec![record(ARRIVAL, 1, 11, 0, frame), record(UPCALL, 1, 11, RECEIVED, frame), END.into()]
}

fn stories(records: Vec<Vec<u8>>) -> Vec<String> {
    Recording { records, ..Recording::default() }.replay().1.stories
}

#[test]
fn a_segment_that_goes_up_again_is_not_taken_for_the_next_segment() {
    let mut records = missed(&frame(&[[1; 50], [2; 50]].concat()));
    for segment in [frame(&[1; 50]), frame(&[2; 50])] {
        for (kind, device) in [(UPCALL, 11), (EGRESS, 12)] {
            let returned = record(EXECUTE, 2, 11, BY_HANDLER, &segment);
            records.extend([returned, record(kind, 2, device, 0, &segment), END.into()]);
        }
    }
    records.push(tick(100));
    assert_eq!(stories(records), ["udp 11>12"]);
}

#[test]
fn a_reader_that_was_late_does_not_blame_the_switch() {
    let unanswered = [missed(&frame(&[])), vec![tick(5000)]].concat();
    let read = vec![record(UPCALLS_READ, 0, 0, 0, &[]), tick(5600)];
    assert_eq!(stories([unanswered.clone(), read].concat()), ["udp 11>drop:rule"]);
    assert_eq!(stories([unanswered, vec![tick(7100)]].concat()), ["gap"]);
}
