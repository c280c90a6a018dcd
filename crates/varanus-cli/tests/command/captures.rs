//! Captures that the tests make: other forms, damage, and `--write`.

use pcap_file::DataLink;
use varanus_sandbox::Packet;

use crate::desk::{Desk, Ran, VARANUS, handshakes, pcap, syn};
use crate::pcapng::{Pcapng, desk_with_captures};
use crate::tshark::agrees_with_tshark;

fn mixed() -> Vec<u8> {
    let six = |last| std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, last);
    let packets = [
        syn(1000).vlan(7),
        Packet::arp([10, 0, 0, 1], [10, 0, 0, 2]),
        Packet::ping(six(1), six(2), 3, 4),
        Packet::udp((six(1), 5000), (six(2), 6000)).payload([0; 300]),
    ];
    pcap(&packets.map(|packet| (1_700_000_000, packet.bytes())))
}

#[test]
fn what_editcap_and_gzip_make_of_a_capture_agrees_with_tshark() {
    let desk = Desk::new();
    desk.write("mixed.pcap", mixed());
    for options in ["-F pcapng -t 0.25", "-F nsecpcap -t 0.000000007", "-F modpcap", "-s 62"] {
        Ran::of(&mut desk.program("editcap", &format!("{options} mixed.pcap edited"))).exits(0);
        agrees_with_tshark(&desk, "edited");
    }
    Ran::of(&mut desk.program("mergecap", "-I none -w merged mixed.pcap edited")).exits(0);
    Ran::of(&mut desk.program("gzip", "merged")).exits(0);
    agrees_with_tshark(&desk, "merged.gz");
}

#[test]
fn blocks_that_wireshark_numbers_count_in_frame_numbers() {
    let desk = Desk::new();
    desk.write("in.pcap", handshakes());
    Ran::of(&mut desk.program("editcap", "-F pcapng in.pcap in.pcapng")).exits(0);
    let section = std::fs::read(desk.path("in.pcapng")).unwrap();
    let custom = [0xbad, 20, 32473, 0, 20].map(u32::to_ne_bytes).concat();
    desk.write(
        "custom.pcapng",
        [&section[..], &custom, &custom, &section, &custom, &section].concat(),
    );

    let ran = desk.run("replay --json any.sq custom.pcapng").exits(1).says("12 packets");
    let ours: Vec<_> = ran.json().iter().map(|found| found["packet"].to_string()).collect();
    assert_eq!(ours, desk.tshark("custom.pcapng", "-Y tcp", &["frame.number"]));
    assert_eq!(ours[4], "7");
}

#[test]
fn a_file_cut_off_gives_the_matches_so_far_and_then_the_offset() {
    let (desk, whole) = (Desk::new(), handshakes());
    desk.write("cut.pcap", &whole[..whole.len() - 5]);
    let offset = whole.len() - syn(0).bytes().len() - 16;
    let ran = desk.run("replay --json any.sq cut.pcap").exits(2).says("3 packets");
    let ran = ran.says(&format!("error: cut.pcap: at offset {offset}: the file is cut off"));
    assert_eq!(ran.matches(), ["1@10", "2@11", "3@12"]);
}

#[test]
fn an_unsupported_link_type_is_named() {
    let desk = Desk::new();
    desk.write("in.pcap", handshakes());
    Ran::of(&mut desk.program("editcap", "-T fddi in.pcap ring")).exits(0);
    desk.run("replay any.sq ring").exits(2).says("link type 10 (FDDI)");
}

#[test]
fn a_malformed_packet_is_counted_and_its_later_fields_are_undefined() {
    let mut short_header = syn(1).bytes();
    short_header[14] = 0x41;
    let desk = Desk::new();
    desk.write("in.pcap", pcap(&[(1, syn(1).bytes()), (2, short_header), (3, vec![])]));
    desk.write("odd.sq", "see p: arrival | has p.dlSrc, not has p.nwSrc");
    let ran = desk.run("replay --json odd.sq in.pcap").exits(1).says("3 packets, 2 malformed");
    assert_eq!(ran.matches(), ["2@2"]);
}

#[test]
fn a_query_that_observes_egress_refuses_a_capture_even_if_it_is_empty() {
    let desk = Desk::new();
    desk.write("in.pcap", pcap(&[]));
    let reason = "in.pcap: query `reply_lost` observes egress, but a capture records arrivals only";
    desk.run("replay reply_lost.sq in.pcap").exits(2).says(reason);
}

#[test]
fn write_saves_each_offending_packet_at_its_own_time_with_the_match_as_comment() {
    let desk = Desk::new();
    desk.write("in.pcap", handshakes());
    let ran = desk.run("replay unanswered.sq in.pcap --write out.pcapng").exits(1);
    let fields = ["frame.time_epoch", "tcp.srcport", "frame.comment"];
    let comment = ran.prints("request.tpSrc = 1002").out;
    assert_eq!(
        desk.tshark("out.pcapng", "", &fields),
        [format!("11.000000000\t1002\t{}", comment.trim())]
    );
}

#[test]
fn write_keeps_a_match_that_has_no_packet() {
    let desk = Desk::new();
    desk.write("in.pcap", handshakes()).write("quiet.sq", "not see p: arrival arp within 5");
    desk.run("replay quiet.sq in.pcap --write out.pcapng").exits(1);
    assert_eq!(desk.tshark("out.pcapng", "", &["frame.len", "frame.comment"]), ["0\tquiet at 15"]);
}

#[test]
fn write_refuses_a_trace_and_never_overwrites_the_input() {
    let desk = Desk::new();
    desk.write("in.pcap", handshakes());
    desk.run("replay any.sq loss.jsonl --write out.pcapng").exits(2).says("has none");
    desk.run("replay any.sq in.pcap --write ./in.pcap").exits(2).says("would overwrite");
    assert_eq!(std::fs::read(desk.path("in.pcap")).unwrap(), handshakes());
}

#[test]
fn tcpdump_reads_what_write_saves_from_any_link() {
    let desk = desk_with_captures();
    let mut mixed = Pcapng::new(&["eth0"]);
    mixed.interface("tun0", DataLink::RAW).add(2, 1, &syn(1).bytes()[14..]).add(
        1,
        2,
        &syn(2).bytes(),
    );
    desk.write("mixed.pcapng", mixed.take()).write("tcp.sq", "see p: arrival tcp");
    for (input, count) in [("nat-leak.any.pcap", 1), ("mixed.pcapng", 2)] {
        desk.run(&format!("replay tcp.sq {input} --write out.pcapng")).exits(1);
        let read = Ran::of(&mut desk.program("tcpdump", "-nr out.pcapng tcp port 80")).exits(0);
        assert_eq!(read.out.lines().count(), count, "{input}");
    }
    desk.run("replay unanswered.sq nat-leak.any.pcap --write none.pcapng").exits(0);
    Ran::of(&mut desk.program("tcpdump", "-nr none.pcapng")).exits(0);
}

#[test]
fn write_keeps_each_packets_port_and_its_name() {
    let desk = desk_with_captures();
    desk.write("syns.sq", "see p: arrival tcp | p.syn")
        .write("ports.sq", "see p: arrival tcp | p.syn, has p.inPt");
    let ports = |inputs: &str| {
        let found = desk.run(&format!("replay --json ports.sq {inputs}")).exits(1).json();
        found
            .iter()
            .map(|it| format!("{} {} {}", it["time"], it["bindings"], it["portNames"]))
            .collect::<Vec<_>>()
    };
    for inputs in [
        "nat-synlost.both.pcapng",
        "nat-synlost.any.pcap",
        "lan=nat-synlost.in0.pcap wan=nat-synlost.out0.pcap",
    ] {
        desk.run(&format!("replay syns.sq {inputs} --write out.pcapng")).exits(1);
        assert_eq!(ports("out.pcapng"), ports(inputs));
    }
    let leak = "catalogue:private_source_leaked lan=nat-leak.in0.pcap wan=nat-leak.out0.pcap";
    desk.run(&format!("replay {leak} --write out.pcapng")).exits(1);
    let fields = ["frame.interface_name", "frame.packet_flags_direction", "ip.ttl"];
    assert_eq!(desk.tshark("out.pcapng", "", &fields), ["wan\t0x00000002\t63"]);
}

#[test]
fn write_to_a_dash_is_standard_output() {
    let desk = Desk::new();
    desk.write("in.pcap", handshakes());
    desk.run("replay unanswered.sq in.pcap --write out.pcapng").exits(1);
    let piped = desk.command("replay unanswered.sq in.pcap --write -").output().unwrap();
    assert_eq!(piped.stdout, std::fs::read(desk.path("out.pcapng")).unwrap());
    assert!(!desk.path("-").exists());
    desk.run("replay unanswered.sq in.pcap --write - --json").exits(2).says("not both");
    Ran::of(&mut desk.on_terminal("$V replay any.sq in.pcap --write -"))
        .exits(2)
        .prints("terminal");

    desk.write("long.pcap", pcap(&vec![(1, syn(1).bytes()); 5000]));
    let mut shell = desk.program("sh", "-c");
    let ran = Ran::of(shell.arg(format!("{VARANUS} replay any.sq long.pcap --write - | head -c0")));
    assert!(!ran.err.contains("error"), "{}", ran.err);
}
