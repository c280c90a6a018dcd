//! The offline run, as a controller author's tests use it.

use std::net::IpAddr;
use std::time::Duration;

use varanus::offline::{Captures, Packet, Replay};
use varanus::{Field, Match, Query, Value, varanus};

fn at(seconds: u64, port: u32) -> Packet {
    Packet::new(Duration::from_secs(seconds), port)
}

fn packets_and_times(matches: &[Match]) -> Vec<String> {
    matches.iter().map(|found| format!("{}@{}", found.packet().unwrap(), found.time())).collect()
}

fn untranslated() -> Query {
    varanus! { see a: arrival ipv4; see b: egress same | b.outPt = 2, b.nwSrc in 10.0.0.0/8 }
        .named("q")
}

#[test]
fn each_copy_has_the_fields_set_after_it() {
    let mut replay = Replay::new(&untranslated()).unwrap();
    let inside = |seconds| at(seconds, 1).with(Field::NwSrc, "10.0.0.1");
    replay.packet(inside(1).leaves(2).with(Field::NwSrc, "192.0.2.1")).unwrap();
    replay.packet(inside(2).leaves(3).with(Field::NwSrc, "192.0.2.1").leaves(2)).unwrap();
    replay.packet(inside(3).dropped()).unwrap();
    let (matches, summary) = replay.finish();
    assert_eq!(packets_and_times(&matches), ["2@2"]);
    assert_eq!((summary.packets(), summary.events("a"), summary.events("c")), (3, Some(3), None));
}

#[test]
fn a_frame_is_parsed_and_can_be_rewritten_on_leaving() {
    let bytes = varanus_sandbox::Packet::udp(([10, 0, 0, 1], 1), ([8, 8, 8, 8], 2)).bytes();
    let frame = || Packet::frame(Duration::ZERO, 1, &bytes[..]).leaves(2);
    let mut replay = Replay::new(&untranslated()).unwrap();
    replay.packet(frame()).unwrap();
    replay.packet(frame().with(Field::NwSrc, "192.0.2.1")).unwrap();
    replay.packet(frame().with(Field::NwSrc, IpAddr::from([10, 9, 9, 9]))).unwrap();
    let (matches, _) = replay.finish();
    assert_eq!(packets_and_times(&matches), ["1@0", "3@0"]);
    assert_eq!(matches[0].headers(), bytes);
    assert_eq!(matches[1].get("b", Field::NwSrc), Some(Value::Ip([10, 9, 9, 9].into())));
}

#[test]
fn a_deadline_passes_when_the_clock_moves_beyond_it_or_the_input_ends_on_it() {
    let unanswered = varanus! { see a: arrival; not see b: arrival within 5 | b.inPt = 2 };
    let mut replay = Replay::new(&unanswered).unwrap();
    for seconds in [1, 2, 3] {
        replay.packet(at(seconds, 1)).unwrap();
    }
    replay.advance_to(Duration::from_secs(7));
    assert_eq!(packets_and_times(&replay.take_matches()), ["1@6"]);
    let (rest, summary) = replay.finish();
    assert_eq!(packets_and_times(&rest), ["2@7"]);
    assert_eq!((summary.matches(), summary.undecided()), (2, 1));
}

#[test]
fn inputs_share_one_clock_and_one_numbering_and_survive_a_fault() {
    let mut replay = Replay::new(&varanus! { see p: arrival }).unwrap();
    replay.packet(at(5, 1)).unwrap();
    let fault = replay.trace("{\"time\": 4, \"inPt\": 1}\n{\"tiem\": 6}").unwrap_err();
    assert_eq!(fault.to_string(), "trace:2: unknown key `tiem`; did you mean `time`?");
    assert!(replay.file("absent.pcap").unwrap_err().to_string().starts_with("absent.pcap: "));
    replay.read("bytes", &br#"{"time": 7, "inPt": 1}"#[..]).unwrap();
    assert_eq!(packets_and_times(&replay.finish().0), ["1@5", "2@5", "3@7"]);
}

#[test]
fn a_packet_that_cannot_be_played_is_refused_with_the_cause() {
    for (packet, cause) in [
        (at(0, 1), "packet 1: query `q` observes egress, but this packet has none"),
        (at(0, 1).with(Field::TpDst, 70_000).dropped(), "packet 1: `tpDst`: 70000 is above"),
        (at(0, 1).with(Field::Flooded, true).dropped(), "packet 1: `flooded` belongs in an egress"),
    ] {
        let error = Replay::new(&untranslated()).unwrap().packet(packet).unwrap_err();
        assert!(error.to_string().starts_with(cause), "{error}");
    }
}

varanus! {
    query Telnet { see p: arrival tcp | p.tpDst = 23, has p.nwSrc }
}

#[test]
fn a_named_query_gives_typed_matches_from_a_capture() {
    let to = |port| varanus_sandbox::Packet::tcp(([10, 0, 0, 1], 9), ([10, 0, 0, 2], port), 0);
    let capture = tempfile::NamedTempFile::new().unwrap();
    varanus_sandbox::write_capture(capture.path(), [to(22).bytes(), to(23).bytes()]).unwrap();
    let mut replay = Replay::new(&Telnet::query()).unwrap();
    replay.file(&capture).unwrap();
    let (matches, summary) = replay.finish();
    let seen: Vec<_> = matches.iter().map(|found| (found.packet(), found.p.nw_src)).collect();
    assert_eq!(seen, [(Some(2), IpAddr::from([10, 0, 0, 1]))]);
    assert_eq!((summary.packets(), summary.malformed(), summary.overflows()), (2, 0, 0));
}

fn linux(name: &str) -> String {
    format!("{}/crates/varanus-cli/tests/fixtures/captures/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn captures_of_two_ports_are_paired_and_named() {
    let leak = varanus! { see out: egress | out.outPt = "wan", out.nwSrc in 10.0.0.0/8 };
    let (lan, wan) = (linux("nat-leak.in0.pcap"), linux("nat-leak.out0.pcap"));
    let captures = || Captures::new().file(&lan).port("lan").file(&wan).port("wan");
    let mut replay = Replay::new(&leak).unwrap();
    assert!(replay.captures(captures().pair(false)).unwrap_err().to_string().contains("egress"));
    replay.captures(captures()).unwrap();
    let [found] = &replay.finish().0[..] else { panic!() };
    assert_eq!((found.packet(), found.input()), (Some(3), Some(&*lan)));

    let mut hasty = Replay::new(&varanus! { see e: egress tcp | e.outPt = drop }).unwrap();
    hasty.captures(captures().transit(Duration::from_nanos(1))).unwrap();
    assert_eq!(hasty.finish().0.len(), 2);
}

#[test]
fn a_capture_of_every_interface_has_drops_and_numbers_run_on_after_it() {
    let mut replay = Replay::new(&varanus! { see e: egress tcp | e.outPt = drop }).unwrap();
    replay.file(linux("nat-leak.any.pcap")).unwrap();
    replay.packet(at(u32::MAX.into(), 1).with(Field::NwProto, 6).dropped()).unwrap();
    assert_eq!(replay.take_matches().iter().map(Match::packet).collect::<Vec<_>>(), [Some(7)]);

    let mut replay = Replay::new(&varanus! { see e: egress tcp | e.outPt = drop }).unwrap();
    replay.file(linux("nat-synlost.any.pcap")).unwrap();
    let (matches, summary) = replay.finish();
    assert_eq!(matches.iter().map(Match::packet).collect::<Vec<_>>(), [Some(1), Some(5)]);
    assert_eq!(
        (summary.uncertain_drops(), summary.backwards(), summary.hints().count()),
        (0, 0, 0)
    );
}

#[test]
fn tunnels_are_opened_only_on_request() {
    let segments = |decap| {
        let mut replay = Replay::new(&varanus! { see p: arrival tcp | p.tunId != 0 }).unwrap();
        replay.captures(Captures::new().file(linux("vxlan-underlay.pcap")).decap(decap)).unwrap();
        replay.finish().0.len()
    };
    assert_eq!((segments(false), segments(true)), (0, 4));
}

varanus! {
    query Storm(packets: u32) {
        see p: arrival
        count {packets} per p.inPt over 10s
        report once per p.inPt for 1min
    }
}

#[test]
fn a_storm_is_one_typed_match_and_the_rest_is_suppressed() {
    let mut replay = Replay::new(&Storm::query(3)).unwrap();
    for (seconds, port) in [(1, 1), (2, 2), (3, 1), (5, 1), (6, 1), (7, 1)] {
        replay.packet(at(seconds, port)).unwrap();
    }
    let (storms, summary) = replay.finish();
    let told: Vec<_> = storms.iter().map(|it| (it.packet(), it.count(), it.span())).collect();
    assert_eq!(told, [(Some(4), 3, Duration::from_secs(4))]);
    assert_eq!((summary.matches(), summary.suppressed()), (1, 2));
}

#[test]
fn a_replay_can_be_used_across_a_caught_panic() {
    let query = varanus::varanus! { see p: arrival };
    let replay = varanus::offline::Replay::new(&query).unwrap();
    assert!(std::panic::catch_unwind(|| format!("{:?}", &replay)).is_ok());
    assert_eq!(std::panic::catch_unwind(move || replay.finish().1.packets()).ok(), Some(0));
}
