//! A router in flows, with connection tracking and NAT, between a client and the world.

use std::io::Write;
use std::time::Duration;

use varanus::MacAddr;
use varanus_sandbox::Host;

use crate::network::Network;
use crate::programs::{Server, fails, sh, use_services};
use crate::watch::{Watch, assert_quiet};

const SITE: &str = "inside=1 outside=2 blocked=10.0.1.66 private=10.0.1.0/24 warm_up=1ms";
const ROUTER: &str = "02:00:00:00:00:fe";

struct Gateway {
    client: Host,
    server: Host,
    network: Network,
}

/// The actions that route a packet to a host, which is on the port of its address's last byte.
fn route_to(host: &Host) -> String {
    let (mac, port) = (MacAddr::new(host.mac()), host.mac()[5]);
    format!("mod_dl_src:{ROUTER},mod_dl_dst:{mac},dec_ttl,output:{port}")
}

impl Gateway {
    fn new() -> Option<Gateway> {
        let network = Network::new()?;
        network.add_bridge("br0").unwrap();
        let [client, server] = [1, 2].map(|n| {
            let host = network.host("br0", n, n.into());
            sh(&host, &format!("ip neighbour add 10.0.{n}.254 lladdr {ROUTER} dev eth0"));
            host
        });
        let flows = format!(
            "table=0,ip,in_port=1,actions=ct(commit,table=1,nat(src=10.0.2.254))
             table=0,ip,in_port=2,actions=ct(table=1,nat)
             table=1,ip,in_port=1,actions={}
             table=1,ip,in_port=2,ct_state=+trk+rpl-inv,actions={}",
            route_to(&server),
            route_to(&client)
        );
        network.set_flows("br0", &flows).unwrap();
        Some(Gateway { client, server, network })
    }
}

#[test]
fn a_healthy_gateway_alarms_only_the_properties_that_assume_no_translation() {
    let Some(Gateway { client, server, network }) = &Gateway::new() else { return };
    let _servers = [Server::dnsmasq(server, "10.0.2.100,10.0.2.199"), Server::iperf(server)];
    assert_quiet(|| {
        let watch = Watch::start(network, "br0", SITE);
        sh(client, "ping -c 2 -i 0.2 -W 20 10.0.2.2");
        use_services(client, "10.0.2.2");
        [(watch, "dns_answer_late dns_answer_unsolicited dns_unanswered syn_unanswered")]
    });
}

#[test]
fn a_gateway_that_does_not_follow_an_address_is_reported() {
    let Some(Gateway { client, server, network }) = &Gateway::new() else { return };
    let watch = Watch::start(network, "br0", SITE);
    let move_to = |mac: &str| {
        let announce = format!(
            "sysctl net.ipv6.conf.eth0.ndisc_notify=1; ip link set eth0 address {mac}
             ip neighbour replace 10.0.2.254 lladdr {ROUTER} dev eth0
             arping -c 1 -U -I eth0 10.0.2.2; ping -c 1 -W 1 10.0.1.1 || true"
        );
        sh(server, &announce);
        watch.let_pass(Duration::from_secs(2));
    };
    sh(client, &format!("ip neighbour add fd00:1::254 lladdr {ROUTER} dev eth0"));
    let stale = "old_mac_after_address_moved old_mac_after_address_reused routed_to_stale_mac \
        old_mac_after_ipv6_address_moved routed_to_stale_ipv6_neighbour";
    network.with_fault("br0", &[&format!("ipv6,in_port=1,actions={}", route_to(server))], || {
        watch.provoke(stale, || {
            ["02:00:00:00:00:77", &MacAddr::new(server.mac()).to_string(), "02:00:00:00:00:88"]
                .into_iter()
                .for_each(move_to);
            fails(client, "ping -c 1 -W 1 10.0.2.2");
            fails(client, "ping -c 1 -W 1 fd00:2::2");
        })
    });
}

#[test]
fn a_broken_gateway_is_reported() {
    let Some(Gateway { client, server, network }) = &Gateway::new() else { return };
    let watch = Watch::start(network, "br0", &format!("{SITE} next_hop_changed.idle=1h"));
    let (out, back) = (route_to(server), route_to(client));
    let connect = "busybox nc -w 1 10.0.2.2 81";
    let plant = |flow: &str, host: &Host, line: &str, properties: &str| {
        network.with_fault("br0", &[flow], || watch.provoke(properties, || host.run(line)));
    };

    sh(server, "ip address add 10.0.2.3/24 dev eth0");
    let stranger = "busybox traceroute -n -s 10.0.2.3 -f 9 -m 9 -q 1 -w 2 10.0.1.1";
    let unsolicited = "firewall_unsolicited_forwarded firewall_connection_unsolicited";
    plant(&format!("udp,in_port=2,actions={back}"), server, stranger, unsolicited);
    plant("ip,in_port=1,actions=drop", client, connect, "firewall_outgoing_lost");
    plant("ip,in_port=2,actions=drop", client, connect, "firewall_reply_lost");
    plant(&format!("ip,in_port=1,actions={out}"), client, connect, "private_source_leaked");
    let same_ttl = format!("table=1,ip,in_port=1,actions={}", out.replace("dec_ttl,", ""));
    plant(&same_ttl, client, connect, "ttl_not_decremented");
    let other_source = format!("table=1,ip,in_port=2,actions=mod_nw_src:10.0.2.9,{back}");
    plant(&other_source, client, "ping -c 1 -W 1 -t 1 10.0.2.2", "time_exceeded_missing");
    plant(&other_source, client, connect, "reply_from_other_address");
    sh(client, "ip address add 10.0.1.66/24 dev eth0; ping -c 1 -W 20 -I 10.0.1.66 10.0.2.2");
    watch.expect("firewall_blocked_host_forwarded");
    watch.assert_silent("nat_port_shared");
    network.with_fault(
        "br0",
        &[&format!("table=1,tcp,in_port=1,actions=mod_tp_src:7,{out}")],
        || watch.provoke("nat_port_shared", || (0..2).for_each(|_| fails(client, connect))),
    );

    let listener = server.listen(80).unwrap();
    let mut stream = client.connect((server.address(), 80), Duration::from_secs(30)).unwrap();
    let _served = listener.accept().unwrap();
    stream.set_nodelay(true).unwrap();
    let elsewhere =
        "table=1,tcp,in_port=1,actions=mod_dl_dst:02:00:00:00:00:99,mod_tp_src:7,output:2";
    network.with_fault("br0", &[elsewhere], || {
        (0..5).for_each(|_| stream.write_all(b"?").unwrap());
        watch.expect("next_hop_changed nat_mapping_changed");
    });
    network.with_fault("br0", &["tcp,in_port=2,actions=drop"], || {
        stream.write_all(b"?").unwrap();
        watch.expect("firewall_connection_reply_lost");
    });
    assert!(!watch.finish().contains_key("next_hop_changed"), "one change is one alarm");
}
