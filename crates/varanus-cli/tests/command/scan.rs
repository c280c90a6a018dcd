//! `varanus scan`: what it finds, how it sums that up, and what it keeps quiet about.

use rustix::process::Signal;
use serde_json::json;
use varanus_oracle::notation::trace_line;
use varanus_sandbox::tcp_flags::{ACK, SYN};
use varanus_sandbox::{Options, Packet};

use crate::desk::{Desk, Ran};
use crate::live::Lab;
use crate::page::{blocks, page};
use crate::pcapng::{Pcapng, desk_with_captures};

/// Each finding of `--json` as `QUERY HOST COUNT`.
fn findings(ran: &Ran) -> Vec<String> {
    let finding =
        |it: &serde_json::Value| format!("{} {} {}", it["query"], it["host"], it["count"]);
    ran.json().iter().map(|it| finding(it).replace('"', "")).collect()
}

fn segment(port: u16, server: u8, flags: u8) -> Packet {
    Packet::tcp(([10, 0, 0, 1], port), ([192, 0, 2, server], 443), flags)
}

fn dns_query(id: u8) -> Packet {
    let header = [0, id, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    Packet::udp(([10, 0, 0, 1], 5000), ([10, 0, 0, 53], 53)).payload(header)
}

/// A capture of one interface, with a sound connection before these packets and one after.
fn among_sound_traffic(packets: impl IntoIterator<Item = (u64, Packet)>) -> Vec<u8> {
    let handshake = |port: u16, at: u64| {
        let syn = segment(port, 1, SYN);
        [(at, syn.clone()), (at + 20, syn.reply()), (at + 40, segment(port, 1, ACK))]
    };
    let mut file = Pcapng::new(&["eth0"]);
    for (time, packet) in handshake(1, 0).into_iter().chain(packets).chain(handshake(2, 60_000)) {
        file.add(1, time, &packet.bytes());
    }
    file.take()
}

/// The capture of the manual's example.
fn slow_network() -> Desk {
    let desk = Desk::new();
    let syns = [(1001, 8), (1002, 9), (1003, 9)].map(|(port, server)| segment(port, server, SYN));
    let packets = [dns_query(1)].into_iter().chain(syns);
    desk.write("slow.pcapng", among_sound_traffic((1..).map(|second| second * 1000).zip(packets)));
    desk
}

#[test]
fn findings_are_grouped_by_cause_and_by_host_with_the_worst_first() {
    let ran = slow_network().run("scan --json slow.pcapng").exits(1).says("skipped");
    assert_eq!(
        findings(&ran),
        ["syn_unanswered 192.0.2.9 2", "syn_unanswered 192.0.2.8 1", "dns_unanswered 10.0.0.53 1"]
    );
    let worst = &ran.json()[0];
    assert_eq!((&worst["severity"], &worst["first"]["packet"]), (&json!("high"), &json!(6)));
}

#[test]
fn each_filter_selects_its_findings_packets_in_tshark() {
    let desk = slow_network();
    let selected = |finding: &serde_json::Value| {
        let filter = finding["filter"].as_str().unwrap().replace(' ', "");
        desk.tshark("slow.pcapng", &format!("-Y {filter}"), &["frame.number"]).join(" ")
    };
    let findings = desk.run("scan --json slow.pcapng").json();
    assert_eq!(findings.iter().map(selected).collect::<Vec<_>>(), ["6 7", "5", "4"]);
}

#[test]
fn the_manual_shows_what_it_prints_and_every_option() {
    let (desk, page) = (slow_network(), page("scan.md"));
    let (command, shown) = blocks(&page, "console").next().unwrap().split_once('\n').unwrap();
    let printed = desk.run(command.strip_prefix("$ varanus ").unwrap()).out;
    assert_eq!(printed.lines().count(), shown.lines().count(), "{printed}");
    for (line, shown) in printed.lines().zip(shown.lines()) {
        // The manual leaves out the numbers of properties, which grow with the catalogue.
        let (start, end) = shown.split_once("...").unwrap_or((shown, shown));
        assert!(line.starts_with(start) && line.ends_with(end), "{line}");
    }
    let help = desk.run("scan --help").exits(0).out;
    for option in help.split_whitespace().filter(|word| word.starts_with("--")) {
        assert!(option == "--help" || page.contains(option), "{option}");
    }
}

#[test]
fn a_healthy_capture_gets_a_few_lines() {
    let desk = desk_with_captures();
    desk.write("host.pcapng", among_sound_traffic([]));
    for inputs in [
        "host.pcapng",
        "nat-healthy.any.pcap",
        "nat-healthy.in0.pcap",
        "nat-healthy.in0.pcap nat-healthy.out0.pcap",
        "nat-icmpreject.any.pcap",
        "bridge-healthy.any.pcap",
        "bridge-healthy.both.pcapng",
    ] {
        let ran = desk.run(&format!("scan {inputs}")).exits(0).prints("nothing found");
        assert!(ran.out.lines().count() <= 4 && ran.err.is_empty(), "{ran:?}");
    }
}

#[test]
fn with_no_ids_data_that_is_sent_again_is_not_taken_for_reordering() {
    let scan = |segments: [(u64, u32); 3], size: u32| {
        let mut file = Pcapng::new(&["eth0"]);
        for (time, number) in segments {
            let mut frame = Vec::new();
            let headers = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6])
                .ipv4([10, 0, 0, 1], [192, 0, 2, 1], 64)
                .tcp(5000, 443, number * size, 1000);
            headers.ack(1).write(&mut frame, &vec![0; size as usize]).unwrap();
            file.add(1, time, &frame);
        }
        findings(&Desk::new().write("in.pcapng", file.take()).run("scan --json in.pcapng"))
    };
    for size in [1, 500, 1440] {
        assert_eq!(scan([(0, 1), (900, 2), (901, 1)], size), [""; 0]);
        assert_eq!(scan([(0, 1), (900, 3), (901, 2)], size), ["segments_reordered 10.0.0.1 1"]);
    }
}

#[test]
fn faults_planted_on_linux_are_found_in_every_form_of_capture() {
    let desk = desk_with_captures();
    let found = |inputs: &str| findings(&desk.run(&format!("scan --json {inputs}")));
    for form in ["any.pcap", "both.pcapng", "in0.pcap", "out0.pcap"] {
        assert_eq!(
            found(&format!("nat-synlost.{form}")),
            ["syn_repeated 198.51.100.2 1"],
            "{form}"
        );
    }
    for form in ["any.pcap", "both.pcapng"] {
        let found = found(&format!("bridge-macflap.{form}"));
        assert!(matches!(&found[..], [only] if only.starts_with("mac_flapping")), "{found:?}");
    }
    desk.run("scan vxlan-underlay.pcap").exits(0).prints("18 packets in tunnels; --decap");
    assert_eq!(found("--decap vxlan-underlay.pcap"), ["syn_unanswered 10.1.0.2 2"]);
}

/// The table in `checks.rs` names properties, observations and Wireshark's fields in strings.
#[test]
fn each_property_that_runs_is_heard_of_on_its_fault_with_a_host_and_a_valid_filter() {
    let traces: toml::Table =
        include_str!("../../../../tests/catalogue/traces.toml").parse().unwrap();
    let (desk, mut filters, mut unheard) = (slow_network(), Vec::new(), Vec::new());
    for entry in varanus::catalogue::entries().filter(|it| it.site_parameters().is_empty()) {
        let mut cases = traces[entry.name()].as_table().unwrap().values();
        let Some(case) = cases.find(|it| it.get("fires").is_some() && it.get("set").is_none())
        else {
            continue;
        };
        let lines = case["trace"].as_array().unwrap().iter();
        let lines = lines.map(|line| trace_line(line.as_str().unwrap(), &traces["words"]) + "\n");
        desk.write("fault.jsonl", lines.collect::<String>() + r#"{"time": 3600}"#);
        let ran = desk.run("scan --json --verbose fault.jsonl");
        for finding in ran.json().iter().filter(|it| it["query"] == entry.name()) {
            assert!(!finding["host"].is_null(), "{finding}");
            filters.push(format!("({})", finding["filter"].as_str().unwrap().replace(' ', "")));
        }
        if ran.status != Some(1) && !ran.err.contains(entry.name()) {
            unheard.push(entry.name());
        }
    }
    assert_eq!(unheard, [""; 0]);
    assert!(filters.len() > 20, "{filters:?}");
    desk.tshark("slow.pcapng", &format!("-Y {}", filters.join("||")), &["frame.number"]);
}

#[test]
fn a_capture_that_shows_packets_twice_gets_a_note() {
    let (desk, ping) = (Desk::new(), Packet::ping([10, 0, 0, 1], [10, 0, 0, 2], 1, 1));
    desk.write("in.pcapng", among_sound_traffic([(1000, ping.clone()), (1000, ping)]));
    desk.run("scan in.pcapng").exits(0).prints("1 match of packet_duplicated left out");
}

#[test]
fn a_repeated_syn_is_no_second_finding_about_a_silent_server() {
    let desk = Desk::new();
    desk.write(
        "in.pcapng",
        among_sound_traffic([1000, 2000].map(|at| (at, segment(1001, 9, SYN)))),
    );
    assert_eq!(findings(&desk.run("scan --json in.pcapng")), ["syn_unanswered 192.0.2.9 2"]);
}

#[test]
fn every_property_is_checked_or_skipped_with_a_reason() {
    let desk = desk_with_captures();
    for input in ["nat-healthy.in0.pcap", "nat-healthy.any.pcap"] {
        let out = desk.run(&format!("scan --verbose {input}")).out;
        let checked: usize =
            out.split_once("; ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
        let reasons = out.lines().filter(|line| line.starts_with("skipped"));
        let skipped = reasons.flat_map(|line| line.rsplit(": ").next().unwrap().split(", "));
        assert_eq!(checked + skipped.count(), varanus::catalogue::entries().count());
        let for_the_site = out.lines().find(|line| line.contains("parameters to set")).unwrap();
        assert!(for_the_site.contains("vlan_tag_changed"));
    }
}

#[test]
fn a_capture_of_one_direction_has_no_missing_answers() {
    let (desk, mut file) = (Desk::new(), Pcapng::new(&["eth0"]));
    for id in 0..4 {
        file.add(1, u64::from(id) * 4000, &dns_query(id).bytes());
    }
    desk.write("out.pcapng", file.take());
    desk.run("scan out.pcapng")
        .exits(0)
        .prints("2 matches of dns_unanswered left out")
        .prints("one direction");
}

#[test]
fn a_client_that_goes_on_was_answered_by_another_path() {
    let desk = Desk::new();
    let packets = [(1000, 1001, 8, SYN), (1020, 1001, 8, ACK), (2000, 1002, 9, SYN)];
    let packets = packets.map(|(at, port, server, flags)| (at, segment(port, server, flags)));
    desk.write("in.pcapng", among_sound_traffic(packets));
    let ran = desk.run("scan --json in.pcapng").says("1 match of syn_unanswered left out");
    assert_eq!(findings(&ran), ["syn_unanswered 192.0.2.9 1"]);
}

#[test]
fn a_multicast_question_counts_only_if_its_host_is_left_waiting() {
    let solicit = |time, target| json!({"time": time, "nwSrc": "fd00::1", "nwProto": 58, "icmpType": 135, "ndTarget": target});
    let dhcp = |time, kind, client| json!({"time": time, "dhcpType": kind, "dhcpXid": 7, "dhcpChaddr": client});
    let lines = [
        solicit(0, "fd00::8"),
        solicit(1, "fd00::9"),
        solicit(2, "fd00::9"),
        dhcp(3, 1, "02:00:00:00:00:08"),
        dhcp(4, 3, "02:00:00:00:00:08"),
        dhcp(5, 1, "02:00:00:00:00:09"),
        json!({"time": 30}),
    ];
    let desk = Desk::new();
    desk.write("in.jsonl", lines.map(|line| line.to_string()).join("\n"));
    assert_eq!(
        findings(&desk.run("scan --json in.jsonl")),
        [
            "dhcp_discover_unanswered 02:00:00:00:00:09 1",
            "neighbour_solicitation_unanswered fd00::9 2"
        ]
    );
}

#[test]
fn a_cause_shows_five_hosts_unless_all_are_asked_for() {
    let desk = Desk::new();
    let syns = (10..17).map(|server| (u64::from(server) * 100, segment(1000, server, SYN)));
    desk.write("in.pcapng", among_sound_traffic(syns));
    let filters = |ran: Ran| ran.out.matches("filter:").count();
    assert_eq!(filters(desk.run("scan in.pcapng").prints("and 2 more hosts")), 5);
    assert_eq!(filters(desk.run("scan --verbose in.pcapng")), 7);
}

#[test]
fn a_file_cut_off_gets_its_report_and_then_the_error() {
    let desk = slow_network();
    let whole = std::fs::read(desk.path("slow.pcapng")).unwrap();
    desk.write("cut.pcapng", &whole[..whole.len() - 9]);
    desk.run("scan cut.pcapng").exits(2).prints("192.0.2.9: 2 times").says("cut off");
}

#[test]
fn inputs_that_cannot_be_scanned_are_refused_with_the_cause() {
    let desk = slow_network();
    desk.run("scan absent").exits(2).says("cannot read absent");
    desk.run("scan slow.pcapng unix:absent").exits(2).says("scan them apart");
    desk.run("scan slow.pcapng --for 1s").exits(2).says("--for is for live targets");
    desk.run("scan unix:absent --decap").exits(2).says("are for captures");
    desk.write("empty", "").run("scan empty").exits(0).prints("0 packets");
}

#[test]
fn a_live_switch_is_scanned_until_a_signal_or_for_a_time() {
    let lab = Lab::new(Options::default());
    let scan = lab.start("scan --json br0");
    scan.err.wait_for("scanning");
    let claim = |host: u8| {
        let mut frame = Packet::arp([10, 0, 0, 7], [10, 0, 0, 1])
            .macs([2, 0, 0, 0, 0, host], [0xff; 6])
            .bytes();
        frame.copy_within(6..12, 22);
        frame
    };
    lab.sandbox.inject("br0-1", [claim(1), claim(2), claim(1)]).unwrap();
    scan.signal(Signal::INT);
    let ran = scan.end().exits(1).says("br0: 3 packets");
    assert_eq!(findings(&ran), ["ip_claimed_twice 10.0.0.7 1"]);
    assert_eq!(ran.json()[0]["first"]["switch"], "br0");

    lab.start("scan br0 --for 2s").end().exits(0).prints("nothing found");
}
