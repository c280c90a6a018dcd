//! One bridge and two hosts, with an ARP cache, a lock that opens to knocks, or VLAN tags.

use std::net::Ipv4Addr;
use std::time::Duration;

use varanus::MacAddr;
use varanus_sandbox::{Host, Packet};

use crate::network::Network;
use crate::programs::sh;
use crate::watch::Watch;

const GRACE: Duration = Duration::from_secs(1);

struct Office {
    client: Host,
    server: Host,
    network: Network,
}

impl Office {
    fn new() -> Option<Office> {
        let network = Network::new()?;
        network.switch("br0");
        let [client, server] = [1, 2].map(|n| network.host("br0", 0, n));
        Some(Office { client, server, network })
    }

    fn add_flow(&self, flow: &str) {
        self.network.ofctl(&["add-flow", "br0", flow]).unwrap();
        self.network.appctl(&["revalidator/purge"]).unwrap();
    }

    fn send_from_client(&self, packet: &Packet) {
        self.client.frame_sender().unwrap().send(&packet.bytes()).unwrap();
    }

    fn datagram_to(&self, port: u16) -> Packet {
        Packet::udp((self.client.address(), 4000), (self.server.address(), port))
    }
}

#[test]
fn an_arp_cache_is_quiet_until_it_breaks() {
    let Some(office) = Office::new() else { return };
    let Office { client, server, network } = &office;
    let site = "core=2 arp_request_for_cached.lifetime=1h arp_cached_unanswered.lifetime=1h";
    let watch = Watch::start(network, "br0", site);
    let ask = "arping -b -c 1 -w 20 -I eth0 10.0.0.2";
    sh(client, ask);
    let (mac, asker) = (MacAddr::new(server.mac()), MacAddr::new(client.mac()));
    office.add_flow(&format!(
        "arp,arp_op=1,arp_tpa=10.0.0.2,actions=mod_dl_src:{mac},mod_dl_dst:{asker},\
         set_field:2->arp_op,set_field:{mac}->arp_sha,set_field:10.0.0.2->arp_spa,\
         set_field:{asker}->arp_tha,set_field:10.0.0.1->arp_tpa,in_port"
    ));
    watch.let_pass(GRACE);
    sh(client, ask);
    watch.assert_silent("arp_request_for_cached arp_cached_unanswered arp_request_not_propagated");

    let ask_for =
        |n| office.send_from_client(&Packet::arp([10, 0, 0, 1], Ipv4Addr::new(10, 0, 0, n)));
    network.with_fault("br0", &["arp,actions=flood"], || {
        watch.provoke("arp_request_for_cached", || ask_for(2))
    });
    network.with_fault("br0", &["arp,actions=drop"], || {
        watch.provoke("arp_cached_unanswered", || ask_for(2));
        // Only the first request for an address must pass.
        let mut unknown = 100..;
        watch.provoke("arp_request_not_propagated", || unknown.next().map(ask_for));
    });
}

#[test]
fn a_lock_is_quiet_until_it_stays_shut_or_passes_knocks_on() {
    let Some(office) = Office::new() else { return };
    let Office { client, server, network } = &office;
    let site = "knock_forwarded.outside=1 knocks=[1000,2000,3000] knock_sequence_ignored.outside=1 \
        knock1=1000 knock2=2000 knock3=3000 service=22 open=1min";
    let watch = Watch::start(network, "br0", site);
    let _service = server.listen(22).unwrap();
    office.add_flow("udp,in_port=1,actions=drop");
    let knock =
        || [1000, 2000, 3000].map(|port| office.send_from_client(&office.datagram_to(port)));
    let enter = |patience| {
        knock();
        watch.let_pass(GRACE);
        client.connect((server.address(), 22), Duration::from_secs(patience))
    };
    let _inside = enter(30).unwrap();
    watch.assert_silent("knock_sequence_ignored knock_forwarded");

    network.with_fault("br0", &["tcp,tp_dst=22,actions=drop"], || {
        watch.provoke("knock_sequence_ignored", || enter(1).unwrap_err())
    });
    network.with_fault("br0", &["udp,actions=normal"], || watch.provoke("knock_forwarded", knock));
}

#[test]
fn a_host_that_hops_between_vlans_is_reported() {
    let Some(office) = Office::new() else { return };
    let site = "vlan_tag_changed.trunks=2 vlan_too_many_tags.trunks=2";
    let watch = Watch::start(&office.network, "br0", site);
    let send = |tags: &[u16]| {
        tags.iter().for_each(|&tag| office.send_from_client(&office.datagram_to(9).vlan(tag)))
    };
    send(&[10, 10]);
    watch.assert_silent("vlan_tag_changed");
    watch.provoke("vlan_tag_changed", || send(&[10, 20]));
    watch.assert_silent("vlan_too_many_tags");
    watch.provoke("vlan_too_many_tags", || send(&[10, 20, 30]));
}
