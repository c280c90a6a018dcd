//! Passages from captures: files made on Linux, files made to order, and pipes.

use std::io::Write;

use ofpp_wire::Link;
use serde_json::{Value, json};
use varanus_oracle::random::links::{INTERFACE, framings};
use varanus_sandbox::Packet;

use crate::desk::{Desk, Ran, Running, pcap, syn};
use crate::pcapng::{INBOUND, OUTBOUND, Pcapng, desk_with_captures};

/// Each match's frame, with `?` if it is uncertain.
fn frames(ran: &Ran) -> Vec<String> {
    let frame =
        |it: &Value| format!("{}{}", it["packet"], if it["uncertain"] == true { "?" } else { "" });
    ran.json().iter().map(frame).collect()
}

/// Each passage as `FRAME:IN>OUT`, by its first copy.
fn passages(desk: &Desk, arguments: &str) -> Vec<String> {
    desk.write("ways.sq", "see p: arrival | has p.inPt; see e: egress same | has e.outPt");
    let ran = desk.run(&format!("replay --json ways.sq {arguments}")).exits(1);
    let way = |(it, frame): (&Value, String)| {
        format!("{frame}:{}>{}", it["bindings"]["p"]["inPt"], it["bindings"]["e"]["outPt"])
    };
    ran.json().iter().zip(frames(&ran)).map(|it| way(it).replace('"', "")).collect()
}

#[test]
fn a_leak_through_nat_is_found_in_every_form_of_capture() {
    let desk = desk_with_captures();
    let leaks =
        |inputs: &str| desk.run(&format!("replay --json catalogue:private_source_leaked {inputs}"));
    let files =
        |name| format!("lan=nat-{name}.in0.pcap wan=nat-{name}.out0.pcap --set outside=wan");
    let ran = leaks(&files("leak")).exits(1);
    assert_eq!(
        (frames(&ran), &ran.json()[0]["input"]),
        (vec!["3".into()], &json!("nat-leak.in0.pcap"))
    );
    assert_eq!(frames(&leaks("nat-leak.any.pcap --set outside=3")), ["3"]);
    assert_eq!(frames(&leaks("nat-leak.both.pcapng --pair --set outside=out0")).len(), 1);
    leaks("nat-leak.both.pcapng --set outside=out0").exits(2).says("--pair");
    leaks("nat-leak.any.pcap --no-pair").exits(2).says("observes egress");
    leaks(&files("healthy")).exits(0);
    leaks("nat-healthy.any.pcap --set outside=3").exits(0);
}

#[test]
fn only_the_packets_that_were_dropped_are_drops() {
    let desk = desk_with_captures();
    let drops = |inputs: &str| frames(&desk.run(&format!("replay --json drops.sq {inputs}")));
    assert_eq!(drops("nat-synlost.any.pcap"), ["1", "5"]);
    // Nothing shows that the other capture had begun by the first.
    assert_eq!(drops("nat-synlost.in0.pcap nat-synlost.out0.pcap"), ["1?", "3"]);
    assert_eq!(drops("nat-synlost.both.pcapng --pair"), ["1?", "5"]);
    // tcpdump missed this one's copy, and the file has no sign of that.
    assert_eq!(drops("bridge-healthy.any.pcap"), ["11"]);
    for healthy in [
        "nat-healthy.any.pcap",
        "nat-healthy.in0.pcap nat-healthy.out0.pcap",
        "bridge-healthy.both.pcapng --pair",
    ] {
        desk.run(&format!("replay drops.sq {healthy}")).exits(0).says("forwarded");
    }
}

#[test]
fn a_query_of_arrivals_is_told_when_the_other_reading_would_suit_it() {
    let desk = desk_with_captures();
    desk.run("replay unanswered.sq nat-healthy.any.pcap").exits(1).says("with --no-pair");
    desk.run("replay unanswered.sq nat-healthy.any.pcap --no-pair").exits(0);
    desk.run("replay any.sq bridge-healthy.both.pcapng").says("with --pair");
    for arguments in ["any.sq bridge-healthy.both.pcapng --pair", "drops.sq nat-synlost.any.pcap"] {
        assert!(!desk.run(&format!("replay {arguments}")).exits(1).err.contains("-pair"));
    }
}

#[test]
fn the_hosts_own_packets_come_from_local_and_go_there() {
    let desk = desk_with_captures();
    let ways = ["1:2>local", "2:local>2", "3:2>3", "5:2>local", "6:local>2"];
    assert_eq!(passages(&desk, "nat-leak.any.pcap"), ways);
}

#[test]
fn identical_frames_by_alternate_ports_are_each_a_passage() {
    let desk = desk_with_captures();
    let ways = |inputs| {
        let all = passages(&desk, inputs).into_iter();
        all.map(|it| it.split_once(':').unwrap().1.to_owned()).take(4).collect::<Vec<_>>()
    };
    assert_eq!(ways("bridge-macflap.any.pcap"), ["2>3", "3>2", "2>3", "3>2"]);
    assert_eq!(ways("bridge-macflap.both.pcapng --pair"), ["1>2", "2>1", "1>2", "2>1"]);
}

fn datagram(serial: u8) -> Vec<u8> {
    Packet::udp(([10, 0, 0, 1], 1), ([10, 0, 1, 1], 2)).payload([serial]).bytes()
}

/// Each packet's serial number, when it comes in, and when it leaves.
fn bridged(packets: &[(u8, u64, Option<u64>)]) -> Vec<u8> {
    let mut file = Pcapng::new(&["a", "b"]);
    for &(serial, arrives, leaves) in packets {
        file.flagged(1, arrives, &datagram(serial), INBOUND);
        leaves.into_iter().for_each(|time| _ = file.flagged(2, time, &datagram(serial), OUTBOUND));
    }
    file.take()
}

#[test]
fn a_copy_may_take_the_transit_time_and_no_more() {
    let desk = Desk::new();
    desk.write(
        "in.pcapng",
        bridged(&[(1, 1000, Some(1100)), (2, 2000, Some(2101)), (3, 9000, Some(9000))]),
    );
    assert_eq!(passages(&desk, "in.pcapng"), ["1:1>2", "3?:1>drop", "4:local>2", "5:1>2"]);
    desk.run("replay any.sq in.pcapng").says("1 packet left with no arrival");
    assert_eq!(passages(&desk, "in.pcapng --transit 101ms"), ["1:1>2", "3:1>2", "5:1>2"]);
}

#[test]
fn a_drop_near_an_end_or_among_twins_is_uncertain() {
    let desk = Desk::new();
    let packets = [
        (1, 1000, None),
        (2, 2000, Some(2001)),
        (3, 3000, None),
        (4, 4000, None),
        (4, 4001, Some(4002)),
        (5, 5000, None),
        (6, 8950, None),
        (7, 9000, Some(9000)),
    ];
    desk.write("in.pcapng", bridged(&packets)).write("drops.sq", "see p: egress | p.outPt = drop");
    let ran = desk.run("replay --json drops.sq in.pcapng").says("5 dropped (3 uncertain)");
    assert_eq!(frames(&ran), ["1?", "4", "5?", "8", "9?"]);
    // Arrivals are never in doubt.
    desk.write("quiet.sq", "see p: arrival; not see q: arrival arp within 1");
    assert!(!desk.run("replay --json quiet.sq in.pcapng").exits(1).out.contains("uncertain"));
}

#[test]
fn with_no_direction_a_strangers_frame_is_a_drop_unless_it_may_be_the_bridges_own() {
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["a", "b"]));
    let frame = |from, to, serial| {
        Packet::udp(([10, 0, 0, from], 1), ([10, 0, 0, to], 2)).payload([serial]).bytes()
    };
    for (serial, time) in [(1, 1000), (2, 9000)] {
        file.add(2, time, &frame(2, 1, serial)).add(1, time + 1, &frame(2, 1, serial));
        if serial == 1 {
            file.add(1, 3000, &frame(7, 2, 3)).add(2, 4000, &frame(8, 2, 4));
        }
    }
    desk.write("in.pcapng", file.take());
    assert_eq!(passages(&desk, "in.pcapng --pair"), ["1:2>1", "3:1>drop", "4?:2>drop", "5:2>1"]);
}

#[test]
fn a_packet_that_comes_back_by_another_port_arrives_anew() {
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["a", "b", "c", "d"]));
    for (port, flags) in [(1, INBOUND), (2, OUTBOUND), (3, INBOUND), (4, OUTBOUND)] {
        file.flagged(port, u64::from(port), &datagram(1), flags);
    }
    desk.write("in.pcapng", file.take());
    assert_eq!(passages(&desk, "in.pcapng"), ["1:1>2", "3:3>4"]);
}

#[test]
fn a_copy_that_another_clock_stamped_first_is_still_the_egress() {
    let (desk, packet) = (Desk::new(), syn(1));
    desk.write("lan", Pcapng::new(&["a"]).add(1, 1005, &packet.bytes()).take());
    desk.write("wan", Pcapng::new(&["b"]).add(1, 1000, &packet.ttl(63).bytes()).take());
    assert_eq!(passages(&desk, "lan wan"), ["1:1>2"]);
}

#[test]
fn other_links_give_their_interfaces_and_directions() {
    let desk = Desk::new();
    // Each link, with what makes its header that of a copy leaving by another interface.
    let links: [(Link, &[_], &str); 4] = [
        (Link::Pktap, &[(36, 2), (14, b'7')], "1:1>2"),
        (Link::PppWithDirection, &[(0, 1)], "1:1>1"),
        (Link::MarvellDsa, &[(12, 0x40), (13, 0)], &format!("1:{INTERFACE}>1")),
        (Link::Nflog, &[(26, 5), (31, 99)], &format!("1:{INTERFACE}>99")),
    ];
    for (link, changes, way) in links {
        let arrival = framings(&datagram(1)).into_iter().find(|it| it.link == link).unwrap().bytes;
        let mut copy = arrival.clone();
        changes.iter().for_each(|&(at, byte)| copy[at] = byte);
        let mut file = Pcapng::new(&[]);
        file.interface("any", u32::from(link.link_type()).into());
        desk.write("in.pcapng", file.add(1, 1, &arrival).add(1, 2, &copy).take());
        if link == Link::Nflog {
            desk.run("replay reply_lost.sq in.pcapng").exits(2).says("--pair");
        }
        assert_eq!(
            passages(&desk, if link == Link::Nflog { "in.pcapng --pair" } else { "in.pcapng" }),
            [way]
        );
        if link == Link::Pktap {
            desk.write("named.sq", r#"see e: egress | e.inPt = "en0", e.outPt = "en7""#);
            desk.run("replay named.sq in.pcapng").exits(1);
        }
    }
}

#[test]
fn what_a_capture_cannot_know_is_refused() {
    let desk = desk_with_captures();
    for (test, field) in [("e.flooded", "`flooded`"), (r#"e.dropReason = "ttl""#, "`dropReason`")] {
        desk.write("q.sq", format!("see e: egress | {test}"));
        desk.run("replay q.sq nat-leak.any.pcap").exits(2).says(field);
    }
}

#[test]
fn a_pipe_gives_what_the_file_gives() {
    let desk = desk_with_captures();
    for file in ["nat-synlost.any.pcap", "nat-synlost.both.pcapng"] {
        let mut replay = Running::start(&mut desk.command("replay --json drops.sq - --pair"));
        std::fs::read(desk.path(file)).unwrap().chunks(61).for_each(|piece| replay.send(piece));
        replay.child.stdin.take();
        assert_eq!(
            replay.end().out,
            desk.run(&format!("replay --json drops.sq {file} --pair")).exits(1).out
        );
    }
}

#[test]
fn the_last_packet_before_a_pipe_falls_silent_is_reported() {
    let desk = desk_with_captures();
    let mut replay =
        Running::start(&mut desk.command("replay --json catalogue:private_source_leaked -"));
    replay.send(&bridged(&[(1, 1000, Some(1001))]));
    assert!(!replay.out.wait_for(r#""packet": 1"#).contains("uncertain"));
}

#[test]
fn a_silent_pipe_does_not_hold_up_another() {
    let desk = desk_with_captures();
    Ran::of(&mut desk.program("mkfifo", "wan")).exits(0);
    let mut replay = Running::start(&mut desk.command("replay --json drops.sq lan=- wan=wan"));
    let mut wan = std::fs::File::create(desk.path("wan")).unwrap();
    wan.write_all(&pcap(&[])).unwrap();
    replay.send(&pcap(&[(100, datagram(1))]));
    replay.out.wait_for(r#""input": "standard input""#);
}

#[test]
fn decap_finds_the_lost_syns_inside_vxlan() {
    let desk = desk_with_captures();
    desk.write(
        "lost.sq",
        "see s: arrival tcp | s.syn, not s.ack, s.tunId != 0
        not see a: arrival tcp within 500ms | a.tpDst = s.tpSrc",
    );
    desk.run("replay lost.sq vxlan-underlay.pcap").exits(0);
    let ran = desk.run("replay --json lost.sq vxlan-underlay.pcap --decap").exits(1);
    let syns =
        desk.tshark("vxlan-underlay.pcap", "-Y tcp.flags==2", &["frame.number", "vxlan.vni"]);
    let ours = ran
        .json()
        .into_iter()
        .map(|it| format!("{}\t{}", it["packet"], it["bindings"]["s"]["tunId"]));
    let ours: Vec<_> = ours.collect();
    assert_eq!((ours.len(), ours), (4, syns));
}

#[test]
fn decap_reads_each_kind_of_tunnel_as_tshark_does() {
    let inner = syn(7).bytes();
    let over_udp = |port, header: &[u8]| {
        Packet::udp(([192, 0, 2, 1], 9), ([192, 0, 2, 2], port))
            .payload([header, &inner].concat())
            .bytes()
    };
    let over_ip = |protocol, payload: &[&[u8]]| {
        let payload = payload.concat();
        let mut frame = over_udp(9, &[])[..34].to_vec();
        frame[16..18].copy_from_slice(&(20 + payload.len() as u16).to_be_bytes());
        frame[23] = protocol;
        [frame, payload].concat()
    };
    let six =
        Packet::tcp((std::net::Ipv6Addr::LOCALHOST, 7), (std::net::Ipv6Addr::LOCALHOST, 80), 2);
    let tunnels = [
        (over_udp(4789, &[8, 0, 0, 0, 0, 1, 1, 0]), 257),
        (over_udp(6081, &[1, 0, 0x65, 0x58, 0, 0, 5, 0, 1, 2, 3, 0]), 5),
        (over_ip(47, &[&[0, 0, 8, 0], &inner[14..]]), 0),
        (over_ip(47, &[&[0xb0, 0, 0x65, 0x58, 0, 0, 0, 0, 0, 0, 0, 6, 0, 0, 0, 1], &inner]), 6),
        (over_ip(4, &[&inner[14..]]), 0),
        (over_ip(41, &[&six.bytes()[14..]]), 0),
        (inner.clone(), 0),
    ];
    let desk = Desk::new();
    desk.write("in.pcap", pcap(&tunnels.clone().map(|(frame, _)| (1, frame))));
    assert_eq!(desk.tshark("in.pcap", "", &["tcp.srcport"]), ["7"; 7]);
    desk.write("inner.sq", "see p: arrival tcp | p.tpSrc = 7, has p.tunId");
    let ran = desk.run("replay --json inner.sq in.pcap --decap").says("6 packets taken out");
    let ids: Vec<_> = ran.json().iter().map(|it| it["bindings"]["p"]["tunId"].clone()).collect();
    assert_eq!(ids, tunnels.map(|(_, id)| id));

    desk.run("replay inner.sq in.pcap --decap --write out.pcapng").exits(1);
    let read = Ran::of(&mut desk.program("tcpdump", "-nr out.pcapng tcp src port 7")).exits(0);
    assert_eq!(read.out.lines().count(), 7);
}

#[test]
fn a_routers_own_multicast_on_two_ports_does_not_make_it_a_neighbour() {
    use varanus_sandbox::Packet;
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["lan", "wan"]));
    let [host, inner, outer, next] = [2, 4, 6, 8].map(|it| [it; 6]);
    let query = |sender| {
        Packet::udp(([0, 0, 0, 0], 520), ([224, 0, 0, 9], 520)).macs(sender, [1, 0, 0x5e, 0, 0, 9])
    };
    file.add(2, 1000, &query(outer).bytes()).add(1, 1001, &query(inner).bytes());
    let routed = Packet::udp(([10, 0, 0, 2], 7), ([192, 0, 2, 1], 7));
    file.add(1, 2000, &routed.clone().macs(host, inner).ttl(64).bytes());
    file.add(2, 2001, &routed.macs(outer, next).ttl(63).bytes());
    desk.write("both", file.add(1, 9000, &query(inner).bytes()).take());
    assert_eq!(passages(&desk, "both --pair")[1], "3:1>2");
}
