//! What `watch` has seen outlasts restarts, readers that leave and full disks, or is accounted for.

use std::fs::{self, File};
use std::time::Duration;

use pcap_file::pcapng::{Block, PcapNgReader};
use varanus_sandbox::{Options, wait_until};

use crate::desk::{Ran, Running, syn};
use crate::live::{Lab, stop};
use crate::page::{page, span};

fn send(lab: &Lab, ports: impl IntoIterator<Item = u16>) {
    lab.sandbox.inject("br0-1", ports.into_iter().map(|port| syn(port).bytes())).unwrap();
}

/// The TCP source port of each packet, as they come.
fn ports(capture: File) -> impl Iterator<Item = u16> {
    let mut reader = PcapNgReader::new(capture).unwrap();
    std::iter::from_fn(move || {
        loop {
            if let Block::EnhancedPacket(packet) = reader.next_block()?.unwrap() {
                let headers = etherparse::PacketHeaders::from_ethernet_slice(&packet.data).unwrap();
                return Some(headers.transport.unwrap().tcp().unwrap().source_port);
            }
        }
    })
}

fn saved(lab: &Lab, name: &str) -> Vec<u16> {
    ports(File::open(lab.desk.path(name)).unwrap()).collect()
}

#[test]
fn a_restart_sets_the_earlier_capture_aside_unless_it_has_no_packets() {
    let lab = Lab::new(Options::default());
    lab.desk.write("out.pcapng", "cut short by a crash").write("out.7.pcapng", "older");
    for ports in [&[1, 2][..], &[], &[3]] {
        let watch = lab.start("watch any.sq br0 --owner me --keep --write out.pcapng");
        watch.err.wait_for(r#"query="any""#);
        for &port in ports {
            send(&lab, [port]);
            watch.out.wait_for("br0: any");
        }
        stop(watch);
    }
    let text = |name| fs::read_to_string(lab.desk.path(name)).unwrap();
    assert_eq!(["out.7.pcapng", "out.8.pcapng"].map(text), ["older", "cut short by a crash"]);
    assert_eq!(["out.9.pcapng", "out.pcapng"].map(|name| saved(&lab, name)), [vec![1, 2], vec![3]]);
    assert!(!lab.desk.path("out.10.pcapng").exists());
}

#[test]
fn rotation_divides_every_packet_among_whole_files_of_about_the_size() {
    let lab = Lab::new(Options::default());
    std::os::unix::fs::symlink("out", lab.desk.path("link")).unwrap();
    let watch = lab.watch("any.sq br0 --write link --rotate 2kB");
    send(&lab, 1..=100);
    stop(watch).exits(1).says("100 matches\n");
    let full = (1..).map(|n| format!("out.{n}")).take_while(|name| lab.desk.path(name).exists());
    let full: Vec<_> = full.collect();
    assert!(full.len() > 5, "{full:?}");
    for name in &full {
        assert!((2000..2300).contains(&lab.desk.path(name).metadata().unwrap().len()), "{name}");
    }
    let all = full.iter().map(String::as_str).chain(["link"]).flat_map(|name| saved(&lab, name));
    assert_eq!(all.collect::<Vec<_>>(), Vec::from_iter(1..=100));
    lab.start("watch any.sq br0 --write /dev/null --rotate 1MB").end().exits(2).says("for a file");
}

#[test]
fn a_live_capture_keeps_the_port_and_its_name() {
    let lab = Lab::new(Options::default());
    lab.desk.write(
        "q.sq",
        "query came { see p: arrival | has p.inPt } query left { see p: egress | p.outPt = 2 }",
    );
    let watch = lab.watch("q.sq br0 --write out.pcapng");
    watch.err.wait_for("installed");
    send(&lab, [1]);
    stop(watch).exits(1);
    let mut seen = lab.desk.tshark(
        "out.pcapng",
        "",
        &["frame.interface_name", "frame.packet_flags_direction"],
    );
    seen.sort();
    assert_eq!(seen, ["br0-1\t", "br0-2\t0x00000002"]);
    let replayed =
        lab.desk.run("replay --json --no-pair q.sq --query came out.pcapng").exits(1).json();
    assert!(replayed.iter().any(|found| found["bindings"]["p"]["inPt"] == 1), "{replayed:?}");
}

#[test]
fn the_readers_of_a_fifo_come_and_go_and_each_gets_a_whole_capture() {
    let lab = Lab::new(Options::default());
    Ran::of(&mut lab.desk.program("mkfifo", "live")).exits(0);
    let watch = lab.watch("any.sq br0 --write live");
    for port in [10, 20] {
        send(&lab, [port]);
        watch.out.wait_for("br0: any");
        let mut reader = ports(File::open(lab.desk.path("live")).unwrap());
        send(&lab, [port + 1]);
        assert_eq!(reader.next(), Some(port + 1));
        watch.out.wait_for("br0: any");
        drop(reader);
        watch.err.wait_for("the reader of live has left");
        assert!(lab.has_query("any"));
    }
    stop(watch).exits(1).says("4 matches, 2 not saved");
}

#[test]
fn wireshark_reads_the_fifo_as_the_manual_says() {
    let (lab, page) = (Lab::new(Options::default()), page("service.md"));
    Ran::of(lab.desk.program("sh", "-c").arg(span(&page, "mkfifo"))).exits(0);
    let watch = lab.watch("any.sq br0 --write live.pcapng");
    // tshark captures as Wireshark does, through dumpcap.
    let options =
        span(&page, "wireshark -k").replace("wireshark -k", "-n -c 1 -T fields -e tcp.srcport");
    let tshark = Running::start(&mut lab.desk.program("tshark", &options));
    watch.err.wait_for("has a reader");
    send(&lab, [77]);
    assert_eq!(tshark.end().exits(0).out, "77\n");
    watch.err.wait_for("has left");
}

#[test]
fn a_replay_goes_on_printing_when_the_reader_of_its_capture_leaves() {
    let desk = crate::desk::Desk::new();
    desk.write("in.pcap", crate::desk::pcap(&vec![(1, syn(1).bytes()); 3000]));
    Ran::of(&mut desk.program("mkfifo", "live")).exits(0);
    let replay = Running::start(&mut desk.command("replay any.sq in.pcap --write live"));
    assert_eq!(ports(File::open(desk.path("live")).unwrap()).next(), Some(1));
    assert_eq!(replay.end().exits(1).says("reader has left").out.lines().count(), 3000);
}

#[test]
fn deadlines_that_are_pending_at_the_stop_are_reported() {
    let lab = Lab::new(Options::default());
    lab.sandbox.stop_clock().unwrap();
    let watch = lab.watch("unanswered.sq br0");
    send(&lab, [1, 2, 3]);
    lab.sandbox.inject("br0-2", [syn(2).reply().bytes()]).unwrap();
    stop(watch).exits(0).says("0 matches, 2 undecided deadlines\n").says("before every deadline");

    let watch = lab.watch("unanswered.sq br0 --owner me --keep");
    send(&lab, [1]);
    let kept = stop(watch).exits(0).says("0 matches, 1 undecided deadline\n");
    assert!(!kept.err.contains("before every deadline"), "the switch will decide it");
    lab.sandbox.warp(Duration::from_secs(3)).unwrap();
    let watch = lab.start("watch unanswered.sq br0 --owner me");
    watch.out.wait_for("br0: unanswered");
    assert!(!stop(watch).exits(1).err.contains("deadline"));
}

#[test]
fn on_a_full_disk_every_match_is_still_counted_and_saved() {
    let lab = Lab::new(Options::default());
    let run = |options: &str| {
        let line = format!(r#"exec "$0" watch any.sq br0 {options} >/dev/full"#);
        let mut command = lab.desk.program("sh", "-c");
        let watch = Running::start(
            command.args([&line, crate::desk::VARANUS]).envs(lab.sandbox.environment()),
        );
        watch.err.wait_for("installed");
        // Otherwise it would stop at the first match, before the switch had made the rest.
        watch.signal(rustix::process::Signal::STOP);
        send(&lab, 1..=1000);
        watch.signal(rustix::process::Signal::CONT);
        watch.end().exits(2).says("No space left")
    };
    run("--write out.pcapng").says("1000 packets, 1000 matches, 1000 not printed\n");
    assert_eq!(saved(&lab, "out.pcapng"), Vec::from_iter(1..=1000));
    wait_until("the query has gone", || Ok((!lab.has_query("any")).then_some(()))).unwrap();
    run("--owner me --keep").says("1 not printed, 1000 made since it was installed");
}
