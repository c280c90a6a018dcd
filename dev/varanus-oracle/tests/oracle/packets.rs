//! The packet parser, on whole, damaged and cut packets.

use fastrand::Rng;
use ofpp_engine::{Arrival, Batch, Egress, Engine, Frame, Options, Report, decode};
use ofpp_wire::{Field, Fields, Limits, Link, Port, RawMatch, Time};
use varanus_input::trace::Line;
use varanus_lang::check_text;
use varanus_oracle::random::{World, frame};

use crate::seeds;

fn arrivals(seed: u64, count: usize) -> Vec<Fields> {
    let mut world = World::new(seed, 3);
    world.metadata = false;
    let arrival = |line| if let Line::Passage(it) = line { Some(it.arrival) } else { None };
    world.trace(count).into_iter().filter_map(arrival).collect()
}

/// Every event's values of some fields, as the engine reads them, and the malformed count.
fn read(kind: &str, fields: &[Field], batch: &Batch, counting: bool) -> (Vec<RawMatch>, u64) {
    let conditions = fields.iter().map(|field| format!("(has p.{field} or not has p.{field})"));
    let source = format!("see p: {kind} | {}", conditions.collect::<Vec<_>>().join(", "));
    let tree = check_text(&source, "all", &[]).unwrap().queries[0].compile();
    let mut engine = Engine::with_options(0, Options { counting, ..Options::default() });
    engine.install(&tree, Limits::default(), Time::ZERO).unwrap();
    engine.handle_batch(batch);
    let matches = std::iter::from_fn(|| match engine.poll_report()?.1 {
        Report::Match(found) => Some(found),
        Report::Overflow(overflow) => panic!("{overflow}"),
    });
    (matches.collect(), engine.malformed())
}

/// Protocols, ports, types and lengths that change how the rest is read.
const TELLING_BYTES: [u8; 14] = [0, 1, 6, 8, 17, 20, 44, 53, 58, 67, 0x45, 0x50, 0x81, 135];

/// The bytes and wire length of a packet that is perhaps padded, damaged or cut.
fn mangle(rng: &mut Rng, mut bytes: Vec<u8>) -> (Vec<u8>, u32) {
    if rng.bool() {
        bytes.resize(bytes.len() + rng.usize(..200), 0);
    }
    for _ in 0..rng.usize(..3) {
        let at = rng.usize(12..bytes.len().min(72));
        bytes[at] =
            *rng.choice(&TELLING_BYTES).unwrap_or(&0) ^ (rng.u8(..) * u8::from(rng.u8(..8) == 0));
    }
    let length = bytes.len();
    if rng.u8(..4) == 0 {
        bytes.truncate(rng.usize(..=length));
    }
    let length = if rng.bool() { length } else { bytes.len() };
    (bytes, length as u32)
}

#[test]
fn a_whole_packet_has_the_fields_that_it_was_built_from() {
    for fields in seeds(200).flat_map(|seed| arrivals(seed, 10)) {
        let port = fields.get(Field::InPt).unwrap().to_string().parse().unwrap();
        assert_eq!(decode(Frame::ethernet(&frame(&fields)), port), fields);
    }
}

#[test]
fn no_shortcut_changes_a_field_of_a_damaged_packet() {
    for seed in seeds(400) {
        let mut rng = Rng::with_seed(seed);
        let packets: Vec<_> =
            arrivals(seed, 100).iter().map(|it| mangle(&mut rng, frame(it))).collect();
        let frames: Vec<Frame<'_>> = (packets.iter())
            .map(|(bytes, length)| Frame { link: Link::Ethernet, bytes, length: *length })
            .collect();
        let share = rng.u8(2..20);
        let mut fields = vec![Field::Length];
        fields.extend(
            Field::ALL[6..]
                .iter()
                .filter(|field| !field.is_of_egress())
                // More packets take the shortcut if their payloads are not wanted.
                .filter(|field| field.payload_bytes().is_none() || seed % 3 == 0)
                .filter(|_| rng.u8(..share) == 0),
        );

        // Each packet leaves as itself, or as the one after it.
        let leaving = |index: usize| frames[(index + usize::from(seed % 2 == 1)) % frames.len()];
        let mut batch = Batch::new();
        for (index, &frame) in frames.iter().enumerate() {
            let id = batch.arrival(Arrival::new(Time::ZERO, Port::new(1)), frame);
            batch.egress(id, Egress::new(Port::new(2)), leaving(index));
        }
        // Behind another link's header, no packet takes the shortcut.
        let mut behind = Batch::new();
        for (bytes, length) in &packets {
            let (link, bytes) = (Link::BroadcomPrepended, &[&[0; 4], &bytes[..]].concat());
            let frame = Frame { link, bytes, length: length + 4 };
            behind.arrival(Arrival::new(Time::ZERO, Port::new(1)), frame);
        }
        let malformed = |batch| read("arrival", &fields, batch, true).1;
        assert_eq!(malformed(&batch), malformed(&behind), "seed {seed}");
        for kind in ["arrival", "egress"] {
            let (matches, _) = read(kind, &fields, &batch, rng.bool());
            assert_eq!(matches.len(), frames.len());
            for (index, found) in matches.iter().enumerate() {
                let frame = if kind == "egress" { leaving(index) } else { frames[index] };
                let decoded = decode(frame, Port::new(1));
                let expected: Vec<_> = fields.iter().map(|&field| decoded.get(field)).collect();
                assert_eq!(found.witness, expected, "seed {seed}: {fields:?} of {frame:02x?}");
            }
        }
    }
}

#[test]
fn a_packet_cut_by_the_capture_keeps_whole_fields_and_is_not_malformed() {
    for fields in seeds(40).flat_map(|seed| arrivals(seed, 2)) {
        let bytes = frame(&fields);
        let whole = decode(Frame::ethernet(&bytes), Port::new(1));
        let (mut cut, mut short) = (Batch::new(), Batch::new());
        for kept in 0..bytes.len() {
            let frame = Frame { bytes: &bytes[..kept], ..Frame::ethernet(&bytes) };
            for (field, value) in decode(frame, Port::new(1)).iter() {
                // Until its tag is seen, a packet counts as untagged.
                let is_excused = match field {
                    Field::VlanId => kept < 18,
                    Field::Fingerprint => kept < 128,
                    _ => false,
                };
                assert!(whole.get(field) == Some(value) || is_excused, "{field} at {kept} bytes");
            }
            cut.arrival(Arrival::new(Time::ZERO, Port::new(1)), frame);
            short.arrival(Arrival::new(Time::ZERO, Port::new(1)), Frame::ethernet(&bytes[..kept]));
        }
        assert_eq!(read("arrival", &[Field::Length], &cut, true).1, 0);
        if whole.get(Field::NwSrc).or(whole.get(Field::ArpOp)).is_some() {
            assert_eq!(read("arrival", &[Field::Length], &short, true).1, bytes.len() as u64);
        }
    }
}
