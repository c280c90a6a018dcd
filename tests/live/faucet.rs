//! Faucet, switching and routing two VLANs.

use std::time::Duration;

use varanus_sandbox::wait_until;

use crate::network::{Network, fetched};
use crate::programs::{ASK_FOR_A_LEASE, Server, sh, visit, wait_for_ping};
use crate::watch::{Watch, assert_quiet};

const CONFIGURATION: &str = "
vlans:
  office:
    vid: 10
    faucet_mac: '0e:00:00:00:00:01'
    faucet_vips: [10.0.1.254/24, 'fd00:1::254/64', 'fe80::1:254/64']
  servers:
    vid: 20
    faucet_mac: '0e:00:00:00:00:02'
    faucet_vips: [10.0.2.254/24, 'fd00:2::254/64', 'fe80::2:254/64']
routers:
  both: {vlans: [office, servers]}
dps:
  br0:
    dp_id: 1
    hardware: Open vSwitch
    interfaces:
      1: {native_vlan: office}
      2: {native_vlan: servers}
      3: {native_vlan: servers}
      5: {tagged_vlans: [office, servers]}
      9: {output_only: true, mirror: [1, 2]}
";

/// A controller in Python may be slow to learn on a crowded machine.
const SITE: &str = "mirrors=9 trunks=5 guests=[1,2,3] tag=20 members=[2,3] grace=4s";

#[test]
fn faucet_is_quiet_until_its_vlans_leak() {
    let Some(network) = Network::new() else { return };
    network.add_bridge("br0").unwrap();
    network.sh("ovs-vsctl set bridge br0 other_config:datapath-id=0000000000000001");
    let [client, server, neighbour] =
        [(1, 1), (2, 2), (2, 3)].map(|(subnet, n)| network.host("br0", subnet, n));
    network.add_port("br0", "trunk", 5, &["type=dummy"]).unwrap();
    network.add_port("br0", "tap", 9, &["type=dummy"]).unwrap();
    let mut shell = network.command("sh");
    shell.envs([("CONFIGURATION", CONFIGURATION), ("CONTROLLERS", &fetched("controllers"))]);
    let _faucet = Server::start(
        shell,
        r#"echo "$CONFIGURATION" > faucet.yaml
           export FAUCET_CONFIG=$PWD/faucet.yaml FAUCET_PROMETHEUS_ADDR=127.0.0.1
           export FAUCET_LOG=STDOUT FAUCET_EXCEPTION_LOG=STDERR
           exec "$CONTROLLERS/faucet/bin/osken-manager" --ofp-listen-host=127.0.0.1 \
               --ofp-tcp-listen-port=6653 faucet.faucet"#,
    );
    network.set_controller("br0", "tcp:127.0.0.1:6653").unwrap();
    let flows = || Ok(network.ofctl(&["dump-flows", "br0"])?.find("10.0.2.254"));
    wait_until("Faucet sets up the bridge", flows).unwrap();
    let _servers = [Server::dnsmasq(&server, "10.0.2.100,10.0.2.199"), Server::iperf(&server)];
    // Faucet drops the first packets for a host that it has yet to resolve.
    let addresses = ["10.0.2.2", "fd00:2::2"];
    addresses.iter().for_each(|address| wait_for_ping(&client, address));

    assert_quiet(|| {
        let watch = Watch::start(&network, "br0", SITE);
        for host in [&neighbour, &client] {
            sh(host, "ip neighbour flush all");
            addresses.iter().for_each(|address| visit(host, address));
            sh(&neighbour, ASK_FOR_A_LEASE);
            watch.let_pass(Duration::from_secs(4));
        }
        [(watch, "")]
    });

    let watch = Watch::start(&network, "br0", SITE);
    let tagged = "push_vlan:0x8100,set_field:4116->vlan_vid,output:1";
    for (actions, properties) in [
        ("output:5", "vlan_untagged_on_trunk vlan_leak"),
        (tagged, "vlan_tagged_on_access tagged_frame_to_guest"),
    ] {
        let announce = || sh(&neighbour, "arping -c 1 -U -I eth0 10.0.2.3");
        let flow = format!("arp,in_port=3,actions={actions}");
        network.with_fault("br0", &[&flow], || watch.provoke(properties, announce));
    }
}
