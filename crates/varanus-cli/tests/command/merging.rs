//! Several interfaces and files in order of time, and what the summary says of a capture.

use fastrand::Rng;
use pcap_file::DataLink;
use varanus_sandbox::{Packet, tcp_flags};

use crate::desk::{Desk, Ran, handshakes, pcap, syn};
use crate::pcapng::{Pcapng, desk_with_captures};

#[test]
fn interfaces_that_are_written_in_turns_are_merged_and_keep_their_frame_numbers() {
    let (desk, mut rng) = (Desk::new(), Rng::with_seed(1));
    let (mut file, mut times) = (Pcapng::new(&["a", "b", "c", "idle"]), [0; 3]);
    let mut expected = Vec::new();
    while expected.len() < 30_000 {
        let port = rng.u32(1..=3);
        for _ in 0..rng.usize(1..500) {
            let time = &mut times[port as usize - 1];
            *time += rng.u64(..9);
            file.add(port, *time, &syn(1).bytes());
            expected.push((*time, expected.len() as u64 + 1, u64::from(port)));
        }
    }
    expected.sort();
    desk.write("in.pcapng", file.take());
    // The match comes long after its packet, whose number must be remembered until then.
    desk.write("late.sq", "see p: arrival | has p.inPt; not see q: arrival arp within 5");
    for query in ["late.sq", "late.sq --why"] {
        let ran = desk.run(&format!("replay --json {query} in.pcapng")).exits(1);
        let number = |value: &serde_json::Value| value.as_u64().unwrap();
        let found = ran
            .json()
            .into_iter()
            .map(|it| (number(&it["packet"]), number(&it["bindings"]["p"]["inPt"])));
        let due = expected.iter().filter(|it| it.0 + 5000 <= expected.last().unwrap().0);
        assert!(found.eq(due.map(|it| (it.1, it.2))));
        assert!(!ran.err.contains("backwards"), "{}", ran.err);
    }
}

#[test]
fn an_answer_that_dumpcap_wrote_before_its_question_is_an_answer() {
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["lan", "wan"]));
    file.add(2, 1500, &syn(1).reply().bytes()).add(2, 9000, &syn(3).bytes());
    file.add(1, 1000, &syn(1).bytes()).add(1, 2000, &syn(2).bytes());
    desk.write("in.pcapng", file.take());
    assert_eq!(desk.run("replay --json unanswered.sq in.pcapng").exits(1).matches(), ["4@4"]);
}

#[test]
fn what_goes_backwards_within_an_interface_is_counted() {
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["a", "b"]));
    for (port, time) in [(1, 3000), (1, 2999), (2, 1000), (1, 4000)] {
        file.add(port, time, &syn(1).bytes());
    }
    desk.write("two.pcapng", file.take());
    desk.write("one.pcap", pcap(&[3, 1, 2, 4].map(|second| (second, syn(1).bytes()))));
    let ran = desk.run("replay --json any.sq two.pcapng").says("1 timestamp went backwards");
    assert_eq!(ran.matches(), ["3@1", "1@3", "2@3", "4@4"]);
    let ran = desk.run("replay --json any.sq one.pcap").says("2 timestamps went backwards");
    assert_eq!(ran.matches(), ["1@3", "2@3", "3@3", "4@4"]);
}

#[test]
fn a_long_capture_keeps_its_numbers_and_ports_past_other_blocks() {
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["a"]));
    let filler = Packet::udp(([10, 0, 0, 1], 1), ([10, 0, 0, 2], 2)).bytes();
    (0..30_000).for_each(|_| _ = file.add(1, 1000, &filler));
    file.add(1, 500, &syn(1).bytes()).interface("b", DataLink::ETHERNET);
    file.interface("usb", DataLink::USB_LINUX).add(3, 1500, &filler);
    file.add(2, 3000, &syn(2).bytes()).add(1, 2000, &syn(3).bytes());
    desk.write("in.pcapng", file.take()).write("tcp.sq", "see p: arrival tcp | has p.inPt");
    let ran = desk.run("replay --json tcp.sq in.pcapng").says("1 packet skipped: link type 189");
    assert_eq!(ran.matches(), ["30001@1", "30004@2", "30003@3"]);
    assert_eq!(ran.says("1 timestamp went").json()[2]["portNames"]["p"]["inPt"][0], "b");
}

#[test]
fn a_packet_on_an_interface_that_is_not_described_is_skipped() {
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["a"]));
    let start = file.add(1, 1000, &syn(1).bytes()).take();
    let mut stray = file.add(1, 2000, &syn(2).bytes()).take();
    stray[8..12].copy_from_slice(&7u32.to_ne_bytes());
    desk.write("in.pcapng", [start, stray, file.add(1, 3000, &syn(3).bytes()).take()].concat());
    let ran = desk.run("replay --json any.sq in.pcapng").exits(1).says("1 packet skipped");
    assert_eq!(ran.matches(), ["1@1", "3@3"]);
}

#[test]
fn packets_that_the_capture_missed_are_told() {
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["a"]));
    let option = [5u16.to_ne_bytes(), 8u16.to_ne_bytes()].concat();
    let statistics = |lost: u64| {
        let words = |words: &[u32]| words.iter().flat_map(|word| word.to_ne_bytes()).collect();
        [words(&[5, 36, 0, 0, 0]), option.clone(), lost.to_ne_bytes().into(), words(&[36])].concat()
    };
    desk.write(
        "in.pcapng",
        [file.add(1, 1, &syn(1).bytes()).take(), statistics(3), statistics(7)].concat(),
    );
    desk.run("replay any.sq in.pcapng").says("missed 7 packets");
}

#[test]
fn interfaces_have_their_names_and_files_the_names_given() {
    let desk = desk_with_captures();
    desk.write("side.sq", "let side = 1; see p: arrival tcp | p.inPt = side, p.syn");
    let frames = |arguments: &str| {
        let found = desk.run(&format!("replay --json side.sq {arguments}")).exits(1).json();
        found.iter().map(|it| it["packet"].to_string()).collect::<Vec<_>>()
    };
    let syns = |file: &str, filter: &str| {
        desk.tshark(file, &format!("-Y tcp.flags.syn==1{filter}"), &["frame.number"])
    };
    let both = "nat-synlost.both.pcapng";
    assert_eq!(frames(&format!("{both} --set side=out0")), syns(both, "&&frame.interface_id==1"));
    assert_eq!(
        frames("lan=nat-synlost.in0.pcap wan=nat-synlost.out0.pcap --no-pair --set side=wan"),
        syns("nat-synlost.out0.pcap", "")
    );
    let any = "nat-synlost.any.pcap";
    assert_eq!(frames(&format!("{any} --no-pair --set side=3")), syns(any, "&&sll.ifindex==3"));
    desk.run(&format!("replay side.sq {any} --set side=out0")).exits(2).says("NAME=FILE");
}

#[test]
fn mistakes_in_the_inputs_are_named() {
    let desk = Desk::new();
    desk.write("in.pcap", handshakes()).write("a=b.pcap", handshakes());
    for (arguments, cause) in [
        ("in.pcap loss.jsonl", "loss.jsonl is not a pcap or pcapng file"),
        ("lan=loss.jsonl", "given a port's name"),
        ("loss.jsonl --pair", "be paired"),
        ("loss.jsonl --decap", "out of tunnels"),
        ("in.pcap wan=absent.pcap", "cannot read absent.pcap"),
        ("lan=- wan=-", "only once"),
        ("in.pcap --transit 0", "above zero"),
    ] {
        desk.run(&format!("replay any.sq {arguments}")).exits(2).says(cause);
    }
    desk.run("replay any.sq a=b.pcap").exits(1).says("a=b.pcap: 4 packets");
}

#[test]
fn zstd_and_lz4_read_like_the_plain_file() {
    let desk = desk_with_captures();
    let replay = |file: &str| desk.run(&format!("replay --json any.sq {file}"));
    let plain = replay("nat-healthy.in0.pcap").exits(1).out;
    let whole = std::fs::read(desk.path("nat-healthy.in0.pcap")).unwrap();
    desk.write("head", &whole[..999]).write("tail", &whole[999..]);
    for program in ["zstd", "lz4"] {
        let pack =
            |file: &str| desk.program(program, &format!("-c {file}")).output().unwrap().stdout;
        let packed = pack("nat-healthy.in0.pcap");
        desk.write("one", &packed).write("two", [pack("head"), pack("tail")].concat());
        assert_eq!([replay("one").exits(1).out, replay("two").exits(1).out], [&*plain; 2]);
        desk.write("cut", &packed[..packed.len() / 2]);
        replay("cut").exits(2).says("cut off");
    }
}

/// Wireshark writes no zstd. Its lz4 is one frame with a checksum, of independent blocks that hold
/// 4 MiB, or less where it flushed.
#[test]
fn lz4_reads_as_wireshark_lays_it_out() {
    const HEADER: [u8; 7] = [0x04, 0x22, 0x4d, 0x18, 0x64, 0x70, 0xb9];
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["eth0"]));
    for port in 1..=4000 {
        file.add(1, port.into(), &syn(port).payload([7; 1200]).bytes());
    }
    desk.write("plain", file.take()).write("last.sq", "see p: arrival | p.tpSrc = 4000");
    let pack = |options: &str| desk.program("lz4", options).output().unwrap().stdout;
    let full = pack("-c -1 -BI -B7 plain");
    assert_eq!(full[..HEADER.len()], HEADER);
    let flushed = [&HEADER, &pack("-c -1 -BI -B999 plain")[HEADER.len()..]].concat();
    let replay = |file: &str| desk.run(&format!("replay --json last.sq {file}")).exits(1).out;
    desk.write("full", full).write("flushed", flushed);
    assert_eq!([replay("full"), replay("flushed")], [&*replay("plain"); 2]);
}

#[test]
fn an_alarm_on_half_a_conversation_comes_with_a_hint() {
    let desk = desk_with_captures();
    let hints = |query: &str, filter: &str| {
        let arguments = format!("-r nat-healthy.in0.pcap -w part.pcap -Y {filter}");
        Ran::of(&mut desk.program("tshark", &arguments)).exits(0);
        let ran = desk.run(&format!("replay {query} part.pcap")).exits(1);
        ["one direction", "mid-conversation"].map(|words| ran.err.contains(words))
    };
    assert_eq!(hints("any.sq", "frame"), [false, false]);
    assert_eq!(hints("any.sq", "ip.src==10.0.0.2"), [true, false]);
    assert_eq!(hints("any.sq", "tcp.flags.syn==0"), [false, true]);

    let answer = Packet::udp(([10, 0, 0, 2], 53), ([10, 0, 0, 1], 999));
    let frames = [answer, syn(1), syn(1).reply()].map(|packet| (1, packet.bytes()));
    desk.write("answer.pcap", pcap(&frames));
    desk.run("replay any.sq answer.pcap").says("mid-conversation");
    let late = Packet::tcp(([10, 0, 0, 1], 1), ([10, 0, 0, 2], 80), tcp_flags::ACK);
    desk.write("late.pcap", pcap(&[(1, late.bytes())]));
    assert!(!desk.run("replay unanswered.sq late.pcap").exits(0).err.contains("hint"));
}
