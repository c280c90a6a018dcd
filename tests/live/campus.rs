//! One subnet on two learning bridges, with a bond between them and a mirror on the near one.

use std::io::{Read, Write};
use std::net::IpAddr;
use std::time::Duration;

use etherparse::{PacketBuilder, TcpHeader};
use varanus::MacAddr;
use varanus_sandbox::Host;

use crate::network::Network;
use crate::programs::{
    ASK_FOR_A_LEASE, ASK_ONCE_FOR_A_LEASE, LOOK_UP, Server, fails, sh, visit, wait_for_ping,
};
use crate::watch::{Watch, assert_quiet};

const SITE: &str = "mirrors=9 bonds=[7,8] vlan_tag_changed.trunks=[] vlan_too_many_tags.trunks=[] lacp_went_quiet.patience=10s";
const SECOND: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(30);

/// The client and its neighbour are on the near bridge, and the server on the far one.
struct Campus {
    client: Host,
    server: Host,
    neighbour: Host,
    network: Network,
}

impl Campus {
    fn new() -> Option<Campus> {
        let network = Network::new()?;
        ["near", "far"].iter().for_each(|bridge| network.switch(bridge));
        network.bond("near", "far");
        let [client, server, neighbour] =
            [("near", 1), ("far", 2), ("near", 3)].map(|(bridge, n)| network.host(bridge, 0, n));
        network.mirror("near");
        Some(Campus { client, server, neighbour, network })
    }

    fn watch(&self, settings: &str) -> Watch {
        Watch::start(&self.network, "near", &format!("{SITE} {settings}"))
    }

    fn with_fault<T>(&self, flow: &str, traffic: impl FnOnce() -> T) -> T {
        self.network.with_fault("near", &[flow], traffic)
    }
}

#[test]
fn a_healthy_campus_raises_no_alarm() {
    let Some(campus) = Campus::new() else { return };
    let Campus { client, server, neighbour, .. } = &campus;
    let _servers = [Server::dnsmasq(server, "10.0.0.100,10.0.0.199"), Server::iperf(server)];
    // Started together, both routers could be master for a moment.
    let _master = Server::keepalived(server, 200);
    wait_for_ping(client, "10.0.0.254");
    let _backup = Server::keepalived(neighbour, 100);
    assert_quiet(|| {
        let watch = campus.watch("");
        for host in [client, neighbour] {
            sh(host, ASK_FOR_A_LEASE);
            let own = host.address();
            sh(host, &format!("arping -c 1 -U -I eth0 {own}; arping -c 3 -w 20 -I eth0 10.0.0.2"));
            ["10.0.0.2", "fd00::2"].iter().for_each(|address| visit(host, address));
            wait_for_ping(host, "10.0.0.254");
        }
        [(watch, "")]
    });
}

#[test]
fn requests_that_go_unanswered_are_reported() {
    let Some(campus) = Campus::new() else { return };
    let Campus { client, server, .. } = &campus;
    let _server = Server::dnsmasq(server, "10.0.0.100,10.0.0.199");
    let watch = campus.watch("");
    let clients = [
        "busybox nc -w 3 10.0.0.2 53",
        &format!("{LOOK_UP} 10.0.0.2"),
        ASK_ONCE_FOR_A_LEASE,
        "ping -c 1 -W 1 fd00::2",
    ];
    let faults = ["ip,in_port=1,actions=drop", "ipv6,in_port=1,actions=drop"];
    let unanswered = "syn_unanswered syn_answer_not_delivered syn_repeated \
        dns_unanswered dns_answer_not_delivered dns_answer_late dns_query_repeated \
        dhcp_discover_unanswered neighbour_solicitation_unanswered";
    campus.network.with_fault("near", &faults, || {
        watch.provoke(unanswered, || {
            std::thread::scope(|all| {
                clients.iter().for_each(|it| drop(all.spawn(|| fails(client, it))))
            })
        })
    });

    let other_source = "udp,tp_src=53,actions=mod_nw_src:10.0.0.66,normal";
    campus.network.with_fault("far", &[other_source], || {
        let look_up = || client.run(clients[1]);
        watch.provoke("dns_answer_unsolicited dns_answer_delivered_unasked", look_up)
    });
}

#[test]
fn addresses_with_two_owners_are_reported() {
    let Some(campus) = Campus::new() else { return };
    let Campus { client, server, neighbour, .. } = &campus;
    let watch = campus.watch("");
    for host in [client, neighbour] {
        // Each time it has forgotten its leases.
        let _server = Server::dnsmasq(server, "10.0.0.100,10.0.0.100");
        sh(host, ASK_FOR_A_LEASE);
    }
    watch.expect("dhcp_address_given_twice");
    watch.expect("dhcp_leased_address_offered");

    sh(neighbour, "ip address add 10.0.0.2/24 dev eth0; ip address add fd00::2/64 dev eth0 nodad");
    let ask = || client.run("arping -b -c 3 -I eth0 10.0.0.2");
    watch.provoke("ip_claimed_twice arp_answered_twice", ask);
    let solicit = "for _ in 1 2 3; do ip neighbour flush all; ping -c 1 -W 2 fd00::2 || true; done";
    watch.provoke("ipv6_claimed_twice", || sh(client, solicit));

    let _routers = [Server::keepalived(server, 200), Server::keepalived(neighbour, 100)];
    campus.with_fault("ip,nw_proto=112,actions=drop", || watch.expect("vrrp_two_masters"));
}

#[test]
fn a_bridge_that_misdelivers_is_reported() {
    let Some(campus) = Campus::new() else { return };
    let Campus { client, server, neighbour, network } = &campus;
    let watch = campus.watch("uplinks=[7,8]");
    wait_for_ping(client, "10.0.0.2");
    watch.let_pass(SECOND);
    let to_server = format!("icmp,dl_dst={}", MacAddr::new(server.mac()));
    for (actions, properties) in [
        ("flood", "learning_flood_after_learned learned_frame_leaked"),
        ("output:3", "learning_wrong_port learned_host_missed"),
        ("in_port", "sent_back_out_of_own_port"),
        ("output:7,output:7", "packet_sent_twice"),
    ] {
        let ping = || client.run("ping -c 1 -W 1 10.0.0.2");
        campus.with_fault(&format!("{to_server},actions={actions}"), || {
            watch.provoke(properties, ping)
        });
    }

    network.with_fault("far", &["tcp,in_port=2,actions=output:8"], || {
        campus.with_fault("tcp,in_port=1,actions=output:7", || {
            watch.provoke("asymmetric_reply", || fails(client, "busybox nc -w 2 10.0.0.2 81"))
        });
    });

    // The client's MAC address moves to the neighbour, and the bridge does not follow. The client
    // gives it up, since its next router solicitation or ARP reply would move it back.
    sh(client, "ip link set eth0 address 02:00:00:00:00:77");
    sh(neighbour, &format!("ip link set eth0 address {}", MacAddr::new(client.mac())));
    server.learn(client).unwrap();
    campus.with_fault("udp,actions=output:1", || {
        watch.provoke("moved_host_sent_to_old_port", || {
            sh(neighbour, "arping -c 1 -U -I eth0 10.0.0.3");
            watch.let_pass(SECOND);
            server.run("busybox traceroute -n -m 1 -q 1 -w 2 10.0.0.1")
        })
    });

    network.sh("ip link set m8_b down");
    watch.expect("bfd_went_quiet lacp_went_quiet");
}

#[test]
fn loops_are_reported() {
    let Some(campus) = Campus::new() else { return };
    let Campus { client, server, network, .. } = &campus;
    client.learn(server).unwrap();
    // A crowded machine passes packets round slowly.
    let watch = campus.watch(
        "forwarding_loop.window=5s span=30s packet_duplicated.window=5s bridging_loop.window=30s \
         arp_storm.window=60s broadcast_storm.window=60s broadcast_storm.frames=200",
    );
    network.cable("loop");
    let no_floods = "dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,actions=drop";
    let ping = || client.run("ping -c 1 -W 1 10.0.0.2");
    // Until the storm is wanted, since any host's router solicitation would start it.
    campus.with_fault(no_floods, || {
        network.add_port("near", "loop_a", 5, &[]).unwrap();
        network.add_port("near", "loop_b", 6, &[]).unwrap();
        for (flow, property) in [
            ("icmp,actions=dec_ttl,output:5", "forwarding_loop"),
            ("icmp,in_port=1,actions=output:5,output:5", "packet_duplicated"),
        ] {
            campus.with_fault(flow, || watch.provoke(property, ping));
        }
    });

    let storm = "bridging_loop arp_storm broadcast_storm mac_flapping frame_returned_to_sender";
    watch.provoke(storm, || client.run("arping -c 1 -U -I eth0 10.0.0.1"));
}

#[test]
fn connections_in_trouble_are_reported() {
    let Some(campus) = Campus::new() else { return };
    let Campus { client, server, network, .. } = &campus;
    let watch =
        campus.watch("reset_after_idle.idle=2s segments_reordered.window=5s port_scan.window=30s");
    let listener = server.listen(80).unwrap();
    let open = || {
        let near = client.connect((server.address(), 80), PATIENCE).unwrap();
        (near, listener.accept().unwrap().0)
    };

    (1000..1020)
        .for_each(|port| drop(client.connect((server.address(), port), PATIENCE).unwrap_err()));
    watch.expect("port_scan");

    let (mut writer, _never_read) = open();
    writer.set_write_timeout(Some(SECOND)).unwrap();
    watch.provoke("zero_window", || while writer.write_all(&[0; 1 << 20]).is_ok() {});

    // Closing with data unread resets the connection, and the client does not hear of it.
    watch.provoke("reset_after_idle", || {
        let (mut idle, forgotten) = open();
        idle.write_all(b"?").unwrap();
        forgotten.peek(&mut [0]).unwrap();
        network.with_fault("far", &["tcp,tcp_flags=+rst,actions=drop"], || {
            drop(forgotten);
            watch.let_pass(3 * SECOND);
        });
        idle.set_read_timeout(Some(PATIENCE)).unwrap();
        idle.write_all(b"?").and_then(|()| idle.read(&mut [0]))
    });

    let sender = client.frame_sender().unwrap();
    watch.provoke("segments_reordered", || {
        for (id, sequence) in [(1, 0), (3, 200), (2, 100)] {
            sender.send(&segment(client, server, id, sequence)).unwrap();
        }
    });

    let (mut large, _peer) = open();
    network.sh("ip link set m7_a mtu 1000; ip link set m8_a mtu 1000");
    large.write_all(&[0; 10_000]).unwrap();
    watch.expect("mtu_black_hole copy_not_sent");
}

/// A stock kernel may have no way to reorder packets, so these are made by hand.
fn segment(from: &Host, to: &Host, id: u16, sequence: u32) -> Vec<u8> {
    let (IpAddr::V4(source), IpAddr::V4(destination)) = (from.address(), to.address()) else {
        panic!("the hosts' first addresses are IPv4");
    };
    let mut ip = etherparse::Ipv4Header::new(
        0,
        64,
        etherparse::IpNumber::TCP,
        source.octets(),
        destination.octets(),
    )
    .unwrap();
    ip.identification = id;
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(from.mac(), to.mac())
        .ip(etherparse::IpHeaders::Ipv4(ip, Default::default()))
        .tcp_header(TcpHeader::new(4000, 81, sequence, 1000))
        .write(&mut frame, &[0; 100])
        .unwrap();
    frame
}
