//! Devices on devices: a routed bridge, tunnels, VLANs and bonds.

use varanus_lab::{Site, Tap};
use varanus_sandbox::Packet;

use crate::router::MASQUERADE;
use crate::{needs_root, udp};

#[test]
fn a_packet_that_is_bridged_and_routed_has_one_passage() {
    needs_root!();
    let site = Site::router(3);
    site.net.sh(&format!(
        "{MASQUERADE}; ip address flush p1; ip address flush p3
         ip link add br0 address 02:00:0a:00:01:01 up type bridge mcast_snooping 0
         ip link set p1 master br0; ip link set p3 master br0; ip address add 10.0.1.1/24 dev br0
         ip neighbour add 10.0.1.2 lladdr 02:00:0a:00:01:02 dev br0"
    ));
    let mut tap = Tap::on(&site.net);
    site.route(2, &udp(2, 1));
    site.route(1, &Packet::ping([10, 0, 1, 2], [10, 0, 2, 2], 1, 1));
    site.route(2, &Packet::ping([10, 0, 2, 1], [10, 0, 2, 2], 1, 1).reply());
    tap.expect(&["udp 12>11,13", "icmp/8 11>12'", "icmp/0 12>11"]);
    tap.save("routed-bridge");
}

#[test]
fn a_tunnel_is_a_port_and_its_outer_packets_are_the_hosts() {
    needs_root!();
    let site = Site::router(2);
    site.configure(2);
    site.net.sh(
        "ip address flush p1; ip link add vx index 20 up type vxlan id 42 remote 10.0.2.2 dstport 4789
         ip link add br0 up type bridge mcast_snooping 0; ip link set p1 master br0; ip link set vx master br0",
    );
    let far = &site.host(2).net;
    far.sh("ip link add vx up type vxlan id 42 remote 10.0.2.1 dstport 4789");
    let mut tap = Tap::on(&site.net);
    site.send(1, &udp(1, 5));
    tap.expect(&["udp 11>20#42", "udp local>12"]);
    far.wire("vx", false).send(&udp(5, 1).bytes());
    tap.expect(&["udp 12>local", "udp 20#42>11"]);
}

#[test]
fn a_packet_from_a_tap_ends_though_no_poll_does() {
    const WRITE_TO_A_TAP: &str = "import fcntl, os, struct, sys
tap = os.open('/dev/net/tun', os.O_RDWR)
fcntl.ioctl(tap, 0x400454ca, struct.pack('16sH22x', b'tap0', 0x1002))
os.system('until ip link show tap0 | grep -q \"state UP\"; do sleep 0.1; done')
os.write(tap, bytes.fromhex(sys.argv[1]))";
    needs_root!();
    let site = Site::new(0);
    site.net.sh("ip tuntap add tap0 mode tap; ip link set tap0 address 02:00:0a:00:01:01 up; ip address add 10.0.1.1/24 dev tap0");
    let _listener = site.net.enter(|| std::net::UdpSocket::bind("10.0.1.1:7")).unwrap();
    let index = site.net.sh("ip link show tap0").split(':').next().unwrap().to_owned();
    let mut tap = Tap::on(&site.net);
    let frame = Packet::udp(([10, 0, 1, 2], 4000), ([10, 0, 1, 1], 7)).bytes();
    let hex: String = frame.iter().map(|byte| format!("{byte:02x}")).collect();
    varanus_sandbox::run(site.net.command("python3").args(["-c", WRITE_TO_A_TAP, &hex])).unwrap();
    tap.expect(&[&format!("udp {index}>local")]);
}

#[test]
#[ignore = "runs in the guest"]
fn vlan_devices_and_bonds_are_within_the_machine() {
    let site = Site::router(3);
    site.net.sh("ip link add v5 link p1 up type vlan id 5; ip address add 10.0.5.1/24 dev v5
         ip neighbour add 10.0.5.2 lladdr 02:00:0a:00:05:02 dev v5
         ip link add bond0 address 02:00:0a:00:02:01 type bond mode active-backup
         ip address flush p2; ip link set p2 down; ip link set p2 master bond0; ip link set bond0 up
         ip link add v6 link bond0 up type vlan id 6; ip address add 10.0.6.1/24 dev v6
         ip neighbour add 10.0.6.2 lladdr 02:00:0a:00:06:02 dev v6
         until ip link show v6 | grep -q 'state UP'; do sleep 0.1; done");
    let mut tap = Tap::on(&site.net);
    site.route(1, &udp(5, 6).vlan(5));
    site.route(2, &udp(6, 3).vlan(6));
    site.route(3, &udp(3, 5));
    site.route(2, &Packet::ping([10, 0, 6, 2], [10, 0, 6, 1], 1, 1).vlan(6));
    tap.expect(&[
        "udp 11.5>12.6",
        "udp 12.6>13",
        "udp 13>11.5",
        "icmp/8 12.6>local.6",
        "icmp/0 local>12.6",
    ]);
    tap.save("vlans");
}

#[test]
#[ignore = "runs in the guest"]
fn a_bridge_that_filters_vlans_tags_each_copy_for_its_port() {
    let site = Site::bridge(3);
    site.net.sh(
        "ip link set br0 type bridge vlan_filtering 1; bridge vlan add dev p1 vid 5 pvid untagged
         bridge vlan add dev p2 vid 5 pvid untagged; bridge vlan add dev p3 vid 5",
    );
    let mut tap = Tap::on(&site.net);
    site.send(1, &udp(1, 9));
    site.send(3, &udp(3, 1).vlan(5));
    site.send(3, &udp(3, 1).vlan(6));
    tap.expect(&["udp 11>12,13.5", "udp 13.5>11", "udp 13.6>drop.6:other"]);
}
