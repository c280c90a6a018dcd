//! The passages of Open vSwitch's kernel datapath.

use varanus_lab::{Net, Site, Tap};
use varanus_sandbox::Packet;

use crate::ovs::Ovs;
use crate::router::check_a_stream;
use crate::udp;

fn to_port(port: u16) -> Packet {
    Packet::udp(([10, 0, 1, 2], 4000), ([10, 0, 2, 2], port))
}

fn hex(packet: &Packet) -> String {
    packet.bytes().iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
#[ignore = "runs in the guest"]
fn a_flows_first_packet_has_the_same_passage_as_its_next() {
    let site = Site::new(3);
    let ovs = Ovs::with_bridge(&site, 3, 0);
    ovs.sh("ip link set br0 up; ovs-ofctl -OOpenFlow13 add-meter br0 meter=1,pktps,burst,band=type=drop,rate=1,burst_size=1");
    ovs.flows(
        "udp,tp_dst=1 actions=2,mod_vlan_vid:5,mod_nw_src:10.9.9.9,3
         udp,tp_dst=2 actions=drop
         udp,tp_dst=3 actions=controller,local
         udp,tp_dst=4 actions=ct(commit,nat(src=10.0.0.9),table=1)
         udp,tp_dst=5 actions=meter:1,2
         table=1,udp,ct_state=+trk actions=2
         arp,arp_op=1 actions=set_field:2->arp_op,move:arp_spa->arp_tpa,set_field:10.0.2.2->arp_spa,in_port",
    );
    let (mut tap, mut whole) = (Tap::of(&ovs.target("br0")), Tap::on(&site.net));
    let broadcast =
        Packet::udp(([10, 0, 1, 2], 4000), ([255; 4], 3)).macs(Site::host_mac(1), [0xff; 6]);
    let cases = [
        (to_port(1), "udp 1>2,3.5'", "udp 11>12,13.5'"),
        (to_port(2), "udp 1>drop:rule", "udp 11>drop:rule"),
        (broadcast, "udp 1>controller,local", "udp 11>controller,local"),
        (to_port(4), "udp 1>2'", "udp 11>12'"),
        (Packet::arp([10, 0, 1, 2], [10, 0, 2, 2]), "arp/1 1>1", "arp/1 11>11"),
    ];
    for (packet, in_bridge, in_namespace) in cases.iter().flat_map(|case| [case; 2]) {
        site.send(1, packet);
        tap.expect(&[in_bridge]);
        whole.expect(&[in_namespace]);
    }
    ovs.sh(&format!(
        "ovs-ofctl packet-out br0 1 3 {0}; ovs-ofctl packet-out br0 controller 2,3 {0}",
        hex(&udp(1, 2))
    ));
    tap.expect(&["udp !1>3", "udp !controller>2,3"]);
    whole.expect(&["udp !11>13", "udp !controller>12,13"]);
    whole.save("datapath");
    ovs.sh(&format!("ovs-ofctl packet-out br0 none 3 {}", hex(&udp(1, 2))));
    tap.expect(&["udp !controller>3"]);

    site.net.wire("br0", false).send(&to_port(1).bytes());
    tap.expect(&["udp local>2,3.5'"]);
    (0..20).for_each(|_| site.send(1, &to_port(5)));
    let stories = tap.until(|seen| seen.stories.len() >= 20).stories;
    assert!(
        stories.iter().all(|story| ["udp 1>2", "udp 1>drop:meter"].contains(&&**story)),
        "{stories:?}"
    );
    assert!(stories.iter().any(|story| story.contains("meter")), "{stories:?}");

    ovs.sh("ip link set p2 mtu 576");
    site.send(1, &to_port(4).payload([0; 1000]));
    tap.expect(&["udp 1>2:too_big'"]);
}

#[test]
#[ignore = "runs in the guest"]
fn a_stopped_switch_makes_a_gap_and_no_drop() {
    let site = Site::new(2);
    let ovs = Ovs::with_bridge(&site, 2, 0);
    ovs.flows("udp,tp_dst=1 actions=2");
    let mut tap = Tap::of(&ovs.target("br0"));
    ovs.sh("kill -STOP $(cat ovs-vswitchd.pid)");
    site.send(1, &to_port(1));
    assert!(tap.expect(&["gap"]).gaps[0].contains("not answering"));
    ovs.sh("kill -CONT $(cat ovs-vswitchd.pid)");
    tap.expect(&["gap"]);
    site.send(1, &to_port(1));
    tap.expect(&["udp 1>2"]);
}

#[test]
#[ignore = "runs in the guest"]
fn long_segments_and_fragments_come_back_from_upcalls() {
    let site = Site::new(2);
    let ovs = Ovs::with_bridge(&site, 2, 0);
    for (host, other) in [(1, 2), (2, 1)] {
        site.host(host).net.sh(&format!(
            "ip address add 10.0.{host}.2/16 dev eth0; ip neighbour add 10.0.{other}.2 lladdr 02:00:0a:00:0{other}:02 dev eth0"
        ));
    }
    ovs.flows(
        "ip actions=ct(commit,table=1)\ntable=1,in_port=1 actions=2\ntable=1,in_port=2 actions=1",
    );
    // With no cached flows, every packet goes up twice.
    ovs.sh("ovs-vsctl set open . other_config:flow-limit=0; ovs-appctl upcall/set-flow-limit 0");
    let mut tap = Tap::of(&ovs.target("br0"));
    let _listener = site.host(2).net.enter(|| std::net::UdpSocket::bind("10.0.2.2:7")).unwrap();
    let socket = site.host(1).net.enter(|| std::net::UdpSocket::bind("0.0.0.0:0")).unwrap();
    socket.send_to(&[0; 4000], "10.0.2.2:7").unwrap();
    tap.expect(&["udp 1>2"; 3]);
    check_a_stream(&site, &mut tap);
    assert!(!ovs.sh("ovs-dpctl dump-flows").contains("actions"));
}

#[test]
#[ignore = "runs in the guest"]
fn tunnels_patches_stacked_and_moved_ports_have_their_numbers() {
    let (site, away) = (Site::router(3), Net::default());
    site.configure(2);
    let ovs = Ovs::with_bridge(&site, 1, 0);
    ovs.sh(&format!(
        "ip link add v5 link p3 up type vlan id 5
         ovs-vsctl add-port br0 t7 -- set interface t7 type=vxlan ofport_request=7 options:{{key=70,remote_ip=10.0.2.2}} \\
             -- add-port br0 t8 -- set interface t8 type=vxlan ofport_request=8 options:{{key=80,remote_ip=10.0.2.2}} \\
             -- add-port br0 moved -- set interface moved type=internal ofport_request=9 \\
             -- add-port br0 to1 -- set interface to1 type=patch ofport_request=5 options:peer=to0 -- add-br br1 \\
             -- add-port br1 to0 -- set interface to0 type=patch options:peer=to1 -- add-port br1 v5
         ovs-ofctl mod-port br1 br1 no-flood; ip link set moved netns {}",
        away.id()
    ));
    away.sh("ip link set moved up");
    let far = &site.host(2).net;
    far.sh("ip link add vx up type vxlan id 80 remote 10.0.2.1 dstport 4789");
    ovs.flows("udp,tp_dst=1 actions=8,9\nudp,tp_dst=2 actions=1\nudp,tp_dst=3 actions=5");
    let mut tap = Tap::of(&ovs.target("br0"));
    let patched = 1_000_000_000
        + site.net.sh("ip link show v5").split(':').next().unwrap().parse::<u32>().unwrap();
    for _ in 0..2 {
        site.send(1, &to_port(1));
        tap.expect(&["udp 1>8#80,9"]);
        far.wire("vx", false).send(&to_port(2).bytes());
        tap.expect(&["udp 8#80>1"]);
        away.wire("moved", false).send(&to_port(2).bytes());
        tap.expect(&["udp 9>1"]);
        site.send(1, &to_port(3));
        tap.expect(&[&format!("udp 1>{patched}")]);
        site.send(3, &Packet::udp(([10, 0, 3, 2], 4000), ([10, 0, 9, 2], 2)).vlan(5));
        tap.expect(&[&format!("udp {patched}>1")]);
    }
}
