//! The passages of a router.

use std::io::{Read, Write};
use std::net::{Ipv6Addr, TcpListener, TcpStream, UdpSocket};

use ofpp_wire::{Field, FromValue, Passage};
use varanus_lab::{Site, Tap};
use varanus_sandbox::{Packet, tcp_flags};

use crate::{needs_root, udp};

pub const MASQUERADE: &str = "nft 'add table inet nat
    add chain inet nat out { type nat hook postrouting priority 100; }
    add rule inet nat out oif p2 masquerade'";
const FILTER: &str =
    "nft 'add table inet t; add chain inet t through { type filter hook forward priority 0; }
    add chain inet t in { type filter hook input priority 0; }
    add rule inet t through udp dport 9 drop; add rule inet t in udp dport 9 drop'";

pub fn six(network: u16, host: u16) -> Ipv6Addr {
    Ipv6Addr::new(0xfd00, network, 0, 0, 0, 0, 0, host)
}

#[test]
fn a_router_translates_and_says_why_it_drops() {
    needs_root!();
    let site = Site::router(3);
    site.net.sh(&format!(
        "{MASQUERADE}; {FILTER}; ip link set p3 mtu 1280; sysctl -qw net.ipv4.icmp_ratelimit=0"
    ));
    let mut tap = Tap::on(&site.net);
    let from_one = |address: [u8; 4], port| Packet::udp(([10, 0, 1, 2], 4000), (address, port));
    let mut check = |packet: Packet, stories: &[&str]| {
        site.route(1, &packet);
        tap.expect(stories);
    };
    check(udp(1, 2), &["udp 11>12'"]);
    check(Packet::udp((six(1, 2), 4000), (six(2, 2), 5000)), &["udp 11>12'"]);
    check(from_one([10, 0, 2, 2], 9), &["udp 11>drop:rule"]);
    check(from_one([10, 0, 1, 1], 9), &["udp 11>drop:rule"]);
    check(
        Packet::ping([10, 0, 1, 2], [10, 0, 1, 1], 1, 1),
        &["icmp/8 11>local", "icmp/0 local>11"],
    );
    check(Packet::ping(six(1, 2), six(1, 1), 1, 1), &["icmp/128 11>local", "icmp/129 local>11"]);
    check(
        Packet::tcp(([10, 0, 1, 2], 4000), ([10, 0, 1, 1], 80), tcp_flags::SYN),
        &["tcp 11>local", "tcp local>11"],
    );
    check(from_one([192, 0, 2, 1], 5000), &["udp 11>drop:no_route", "icmp/3 local>11"]);
    check(udp(1, 2).ttl(1), &["udp 11>drop:ttl", "icmp/11 local>11"]);
    check(
        Packet::udp((six(1, 2), 4000), (six(3, 2), 5000)).ttl(1),
        &["udp 11>drop:ttl", "icmp/3 local>11"],
    );
    check(udp(1, 3).payload([0; 1400]), &["udp 11>drop:too_big", "icmp/3 local>11"]);

    site.host(3).net.sh("ip link set eth0 down");
    check(udp(1, 3), &["udp 11>13:link_down"]);
    tap.save("router");
}

#[test]
fn a_packet_that_waits_for_a_neighbour_passes_when_it_leaves_or_is_given_up() {
    needs_root!();
    let site = Site::router(2);
    site.net
        .sh("sysctl -qw net.ipv4.neigh.p2.mcast_solicit=1 net.ipv4.neigh.p2.retrans_time_ms=60000");
    let mut tap = Tap::on(&site.net);
    let to = |host| Packet::udp(([10, 0, 1, 2], 4000), ([10, 0, 2, host], 5000));
    [to(7), to(7), udp(1, 2)].iter().for_each(|packet| site.route(1, packet));
    tap.expect(&["arp/1 local>12", "udp 11>12"]);
    site.send(2, &Packet::arp([10, 0, 2, 1], [10, 0, 2, 7]).reply());
    tap.expect(&["arp/2 12>local", "udp 11>12", "udp 11>12"]);

    site.net.sh("sysctl -qw net.ipv4.neigh.p2.retrans_time_ms=100");
    site.route(1, &to(8));
    tap.expect(&["arp/1 local>12", "icmp/3 local>11", "udp 11>drop:neighbour"]);
    tap.save("neighbours");
}

#[test]
fn each_fragment_has_its_passage_whether_or_not_it_is_reassembled() {
    needs_root!();
    let site = Site::router(3);
    site.configure(1);
    site.net.sh("ip link set p3 mtu 1280");
    site.host(1).net.sh("sysctl -qw net.ipv4.ip_no_pmtu_disc=1");
    let open = |address| site.host(1).net.enter(|| UdpSocket::bind(address)).unwrap();
    let (four, six) = (open("0.0.0.0:0"), open("[::]:0"));
    let _listener = site.net.enter(|| UdpSocket::bind("10.0.1.1:7")).unwrap();
    let mut tap = Tap::on(&site.net);
    let mut check = |socket: &UdpSocket, to: &str, length, stories: &[&str]| {
        socket.send_to(&vec![0; length], to).unwrap();
        for Passage { arrival, egress, .. } in tap.expect(stories).passages {
            assert_eq!(arrival.get(Field::TpDst), egress[0].get(Field::TpDst));
        }
    };
    check(&four, "10.0.2.2:7", 4000, &["udp 11>12"; 3]);
    check(&four, "10.0.1.1:7", 4000, &["udp 11>local"; 3]);
    check(&four, "10.0.3.2:7", 1400, &["udp 11>13,13"]);

    site.net.sh(&format!("{MASQUERADE}; {FILTER}"));
    check(&four, "10.0.2.2:8", 4000, &["udp 11>12'"; 3]);
    check(&six, "[fd00:2::2]:7", 4000, &["udp 11>12'"; 3]);
    check(&four, "10.0.2.2:9", 4000, &["udp 11>drop:rule"; 3]);
    tap.save("fragments");
}

#[test]
fn a_copy_in_a_batch_goes_to_its_own_packet_or_is_a_gap() {
    needs_root!();
    let site = Site::router(3);
    site.net
        .sh("nft 'add table ip t; add chain ip t through { type filter hook forward priority 0; }
              add rule ip t through udp dport 7 dup to 10.0.3.2 device p3'");
    let mut tap = Tap::on(&site.net);
    let packet =
        |port, serial| Packet::udp(([10, 0, 1, 2], 4000), ([10, 0, 2, 2], port)).payload([serial]);
    site.in_a_burst(1, || {
        (0..6).for_each(|serial| site.route(1, &packet(7 + u16::from(serial % 2), serial)))
    });
    tap.expect(&["udp 11>12,13", "udp 11>12"].repeat(3));
    let kinds: Vec<u8> = tap.recording().records.iter().map(|record| record[0]).collect();
    assert!(kinds.windows(6).any(|run| run == [2; 6]), "the arrivals were not a batch: {kinds:?}");

    // Twins, of which the copy could be either's.
    site.in_a_burst(1, || (0..2).for_each(|_| site.route(1, &packet(7, 0))));
    assert!(tap.expect(&["gap", "gap"]).gaps[0].contains("told from others"));
    tap.save("batch");
}

/// Sends a megabyte from host 1 to host 2, and checks that the passages have it all and drop none.
pub fn check_a_stream(site: &Site, tap: &mut Tap) {
    const SENT: usize = 1 << 20;
    let listener = site.host(2).net.enter(|| TcpListener::bind("10.0.2.2:80")).unwrap();
    let mut client = site.host(1).net.enter(|| TcpStream::connect("10.0.2.2:80")).unwrap();
    let mut server = listener.accept().unwrap().0;
    std::thread::scope(|scope| {
        scope.spawn(|| client.write_all(&vec![0; SENT]).unwrap());
        server.read_exact(&mut vec![0; SENT]).unwrap();
    });
    let seen = tap.until(|_| true);
    assert!(seen.gaps.is_empty(), "{:?}", seen.gaps);
    let length = |fields: &ofpp_wire::Fields| {
        fields.get(Field::Length).and_then(u32::from_value).unwrap() as usize
    };
    let mut lengths = Vec::new();
    for passage in seen
        .passages
        .iter()
        .filter(|passage| passage.arrival.get(Field::TpDst) == Some(80u16.into()))
    {
        let [copy] = &passage.egress[..] else { panic!("{passage:?}") };
        assert!(
            copy.get(Field::DropReason).is_none() && length(copy) == length(&passage.arrival),
            "{passage:?}"
        );
        assert_eq!(copy.get(Field::TcpSeq), passage.arrival.get(Field::TcpSeq));
        lengths.push(length(copy));
    }
    assert!(
        lengths.iter().sum::<usize>() > SENT && lengths.iter().any(|&length| length > 2000),
        "{lengths:?}"
    );
}

#[test]
fn offloaded_segments_pass_as_one_long_packet() {
    needs_root!();
    let site = Site::router(2);
    (1..=2).for_each(|host| site.configure(host));
    site.net.sh(&format!("{MASQUERADE}; ethtool -K p2 tso off"));
    check_a_stream(&site, &mut Tap::on(&site.net));
}

#[test]
fn segments_that_gro_has_merged_pass_as_one_long_packet() {
    needs_root!();
    let site = Site::router(2);
    (1..=2).for_each(|host| site.configure(host));
    site.net.sh("ethtool -K p1 gro on");
    site.host(1).net.sh("ethtool -K eth0 tso off");
    check_a_stream(&site, &mut Tap::on(&site.net));
}
