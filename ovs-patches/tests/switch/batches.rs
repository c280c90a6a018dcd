//! Real batches, the flow cache, and forwarding threads.

use varanus_sandbox::{MAX_BURST, Packet, write_capture};

use crate::rig::{Rig, packet};

/// Five fates by the packet's number, two of them by way of recirculation.
const MIXED_FLOWS: &str = "\
    udp,tp_src=0/7,actions=2
    udp,tp_src=1/7,actions=3,dec_ttl,2
    udp,tp_src=2/7,actions=ct(table=1)
    udp,tp_src=3/7,actions=ct(table=2)
    udp,tp_src=4/7,actions=controller
    table=1,actions=3";

fn mixed_fate(port: u16, number: u16) -> String {
    let fates = ["2", "2{nwTtl=63} 3", "3", "drop", "controller", "drop", "drop", "drop"];
    format!("#{number} {port} -> {}", fates[usize::from(number % 8)])
}

#[test]
fn a_batch_of_mixed_flows_first_packets_and_cached_ones_keeps_its_order() {
    let (on_main_thread, polled) = (1, 4);
    let rig = Rig::new(3, MIXED_FLOWS);
    rig.polled_port(polled, &[]);
    let mut recorder = rig.record("br0");
    for port in [on_main_thread, polled] {
        // Only some flows are cached when the first full batch comes; all are by the last.
        let numbers = || [8, 10, 13].into_iter().chain(1..=4 * MAX_BURST as u16);
        rig.send(port, numbers().take(3));
        rig.send(port, numbers().skip(3));
        let expected: Vec<_> = numbers().map(|number| mixed_fate(port, number)).collect();
        assert_eq!(recorder.passages(), expected);
    }
}

#[test]
fn a_reply_in_the_same_batch_follows_its_request_though_it_is_forwarded_first() {
    // A first packet is sent at once, while cached ones wait for the end of the batch.
    let rig = Rig::new(3, "udp,tp_dst=9,actions=2\nudp,tp_src=9,actions=3");
    rig.send(1, [100]);
    let mut monitor = rig.monitor("br0");
    monitor.install(
        "see request: egress | request.outPt = 2;
         see reply: arrival | reply.tpDst = request.tpSrc",
    );
    rig.send_frames(1, [packet(1), packet(1).reply(), packet(2).reply()].map(|p| p.bytes()));
    assert_eq!(monitor.packets_matched(), [2]);
}

#[test]
fn installing_a_query_leaves_cached_flows_as_they_are() {
    let rig = Rig::new(3, "actions=flood");
    rig.send(1, [1]);
    let before = (rig.upcalls(), rig.cached_actions());
    assert_eq!((before.0, before.1.len()), (1, 1));

    let mut recorder = rig.record("br0");
    rig.send(1, 1..=100);
    let fate = |number| format!("#{number} 1 -> 2{{flooded}} 3{{flooded}} local{{flooded}}");
    assert_eq!(recorder.passages(), (1..=100).map(fate).collect::<Vec<_>>());
    assert_eq!((rig.upcalls(), rig.cached_actions()), before);
}

#[test]
fn a_bridge_sees_only_its_own_packets() {
    let rig = Rig::new(2, "actions=2");
    rig.bridge("br1", 3..=4, "actions=4");
    rig.bridge("unmonitored", 5..=6, "actions=6");
    let (mut first, mut second) = (rig.record("br0"), rig.record("br1"));
    [1, 3, 5].into_iter().for_each(|port| rig.send(port, [port]));
    assert_eq!(first.passages(), ["#1 1 -> 2"]);
    assert_eq!(second.passages(), ["#3 3 -> 4"]);
}

#[test]
fn two_forwarding_threads_lose_no_packet_and_mix_up_none() {
    const ROUNDS: u32 = 200;
    const PACKETS: u16 = 1000;
    let rig = Rig::new(0, "");
    rig.ovs("vsctl set open_vswitch . other_config:pmd-cpu-mask=3");
    for (port, core) in [(1, 0), (2, 1)] {
        rig.polled_port(port, &[&format!("other_config:pmd-rxq-affinity=0:{core}")]);
    }
    rig.flows("br0", "in_port=1,actions=2\nin_port=2,actions=1");
    let threads = rig.ovs("appctl dpif-netdev/pmd-rxq-show");
    assert_eq!(threads.matches("isolated : true").count(), 2, "{threads}");

    let mut monitor = rig.monitor("br0");
    monitor.install("see a: arrival | a.tpSrc = 1; see e: egress same | e.outPt != drop");
    monitor.install(
        "see a: arrival;
         not see e: egress same | e.outPt in [1, 2], e.outPt != a.inPt, e.tpSrc = a.tpSrc",
    );
    let capture = rig.path("both.pcap");
    write_capture(&capture, (1..=PACKETS).map(|number| packet(number).bytes())).unwrap();
    for port in ["p1", "p2"] {
        rig.start_replay(port, &capture, ROUNDS).unwrap();
    }
    let sent: u64 = ["p1", "p2"].map(|port| rig.finish_replay(port).unwrap().packets).iter().sum();

    assert_eq!(sent, 2 * u64::from(ROUNDS) * u64::from(PACKETS));
    assert_eq!(monitor.packets_seen(), [sent, sent]);
    assert_eq!(monitor.packets_matched().len(), 2 * ROUNDS as usize);
}

#[test]
fn real_hosts_are_seen_answering_each_other() {
    let rig = Rig::running(Default::default(), 0, "actions=normal");
    let asker = rig.add_host("br0", "h1", 1, "10.0.0.1/24").unwrap();
    let answerer = rig.add_host("br0", "h2", 2, "10.0.0.2/24").unwrap();
    let mut monitor = rig.monitor("br0");
    monitor.install(
        "see request: egress icmp | request.outPt = 2, request.icmpType = 8;
         see reply: arrival icmp | reply.inPt = 2, reply.icmpSeq = request.icmpSeq;
         see delivered: egress same | delivered.outPt = 1",
    );
    let sender = asker.frame_sender().unwrap();
    for sequence in 1..=3 {
        let request = Packet::ping(asker.address(), answerer.address(), 1, sequence);
        sender.send(&request.bytes()).unwrap();
        let found = monitor.next_match();
        assert_eq!(found.get("reply", ofpp_wire::Field::IcmpSeq), Some(sequence.into()));
    }
}
