//! The passages of a Linux bridge.

use ofpp_wire::{Field, MacAddr};
use varanus_lab::{Site, Tap};
use varanus_sandbox::{Packet, wait_until};

use crate::{needs_root, udp};

#[test]
fn a_bridge_floods_learns_and_filters() {
    needs_root!();
    let site = Site::bridge(3);
    site.net.sh(
        "nft 'add table bridge t; add chain bridge t forward { type filter hook forward priority 0; }
              add rule bridge t forward udp dport 9 drop
              add rule bridge t forward udp dport 10 oif p2 drop
              add rule bridge t forward udp dport 11 oif p3 ether saddr set 02:00:00:00:00:99'",
    );
    let mut tap = Tap::on(&site.net);
    let to_port = |port| Packet::udp(([10, 0, 1, 2], 4000), ([10, 0, 8, 2], port));
    site.send(1, &udp(1, 2));
    site.send(2, &udp(2, 1).vlan(7));
    site.send(1, &udp(9, 1));
    tap.expect(&["udp 11>12,13", "udp 12.7>11.7", "udp 11>drop:other"]);

    [9, 10, 11].into_iter().for_each(|port| site.send(1, &to_port(port)));
    let seen = tap.expect(&["udp 11>drop:rule", "udp 11>13", "udp 11>12,13"]);
    for copy in &seen.passages[2].egress {
        let is_rewritten =
            copy.get(Field::DlSrc) == Some("02:00:00:00:00:99".parse::<MacAddr>().unwrap().into());
        assert_eq!(is_rewritten, copy.get(Field::OutPt).unwrap().to_string() == "13");
    }
    tap.save("bridge");
}

#[test]
fn the_host_behind_a_bridge_is_local_both_ways() {
    needs_root!();
    let site = Site::bridge(2);
    site.net.sh("ip address add 10.0.0.1/16 dev br0; ip neighbour add 10.0.9.2 lladdr 02:00:00:00:00:09 dev br0");
    let mut tap = Tap::on(&site.net);
    site.send(1, &Packet::arp([10, 0, 1, 2], [10, 0, 0, 1]));
    tap.expect(&["arp/1 11>12,local", "arp/2 local>11"]);
    site.net.sh("ip neighbour replace 10.0.1.2 lladdr 02:00:0a:00:01:02 dev br0");
    site.send(1, &Packet::ping([10, 0, 1, 2], [10, 0, 0, 1], 1, 1));
    tap.expect(&["icmp/8 11>local", "icmp/0 local>11"]);
    // A closed port is the host's business, not a drop on the way.
    site.send(1, &Packet::udp(([10, 0, 1, 2], 4000), ([10, 0, 0, 1], 9)));
    tap.expect(&["udp 11>local", "icmp/3 local>11"]);

    let socket = site.net.enter(|| std::net::UdpSocket::bind("10.0.0.1:0")).unwrap();
    (0..2).for_each(|_| _ = socket.send_to(b"same", "10.0.9.2:9").unwrap());
    tap.expect(&["udp local>11,12", "udp local>11,12"]);
    tap.save("bridge-host");
}

#[test]
fn a_copy_that_its_port_could_not_send_says_why() {
    needs_root!();
    let site = Site::bridge(3);
    site.net.sh("ip link set p2 mtu 576; tc qdisc add dev p3 root pfifo limit 0");
    let mut tap = Tap::on(&site.net);
    site.send(1, &udp(1, 2).payload([0; 1000]));
    tap.expect(&["udp 11>12:too_big,13:queue_full"]);
    tap.save("bridge-unsent");
}

#[test]
fn fields_deep_in_a_packet_are_read_and_unreadable_headers_are_a_gap() {
    needs_root!();
    let site = Site::bridge(2);
    site.net.sh("ip link set p1 mtu 9000; ip link set p2 mtu 9000");
    (1..=2).for_each(|host| drop(site.host(host).net.sh("ip link set eth0 mtu 9000")));
    let mut tap = Tap::on(&site.net);
    let mut discover =
        [&[1, 1, 6, 0][..], &[0; 232], &[99, 130, 83, 99], &[0; 300], &[53, 1, 1, 255]].concat();
    discover[7] = 42;
    site.send(1, &Packet::udp(([0, 0, 0, 0], 68), ([10, 0, 2, 2], 67)).payload(discover).vlan(3));
    let seen = tap.expect(&["udp 11.3>12.3"]);
    assert_eq!(seen.passages[0].egress[0].get(Field::DhcpType).unwrap().to_string(), "1");

    // A raw socket puts all of a long frame but its Ethernet header into pages.
    site.send(1, &udp(1, 2).payload([0; 8000]));
    assert!(tap.expect(&["gap"]).gaps[0].contains("headers"));
    tap.save("bridge-deep");
}

#[test]
fn no_other_namespace_is_seen() {
    needs_root!();
    let (watched, other) = (Site::bridge(2), Site::bridge(2));
    let mut tap = Tap::on(&watched.net);
    other.send(1, &udp(1, 2));
    watched.send(2, &udp(2, 1));
    other.send(1, &udp(1, 2));
    tap.expect(&["udp 12>11"]);
}

#[test]
fn a_full_ring_is_a_gap_and_costs_no_packet() {
    const SENT: usize = 45_000;
    const ROUND: usize = 500;
    needs_root!();
    let site = Site::bridge(2);
    let mut tap = Tap::on(&site.net);
    let frame = udp(1, 2).payload([0; 200]).bytes();
    let listener = site.host(2).net.wire("eth0", true);
    // In rounds that the kernel's own queues can hold. Every packet must get through.
    for _ in 0..SENT / ROUND {
        (0..ROUND).for_each(|_| site.host(1).wire.send(&frame));
        let mut received = 0;
        wait_until("the round has arrived", || {
            received += listener.received().len();
            Ok((received == ROUND).then_some(()))
        })
        .unwrap();
    }
    let seen = tap.until(|seen| !seen.gaps.is_empty());
    assert!(seen.gaps.iter().any(|cause| cause.contains("ring")), "{:?}", seen.gaps);
    assert!(seen.stories.iter().all(|story| story == "udp 11>12" || story == "gap"));
    assert!((1000..SENT).contains(&seen.passages.len()), "{}", seen.passages.len());

    site.send(2, &udp(2, 1));
    tap.expect(&["udp 12>11"]);
}
