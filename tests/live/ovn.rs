//! OVN, with a router, an ACL, its own DHCP, a load balancer, a mirror, and a bond to a provider.

use std::process::Command;

use varanus::MacAddr;
use varanus_sandbox::{Host, wait_until};

use crate::network::{Network, fetched, script};
use crate::programs::{
    ASK_FOR_A_LEASE, ASK_ONCE_FOR_A_LEASE, Server, fails, sh, use_services, visit, wait_for_ping,
};
use crate::watch::{Watch, assert_quiet};

const SERVICE: &str = "10.0.9.9";

struct Ovn<'a> {
    daemons: Vec<Server>,
    programs: String,
    network: &'a Network,
}

impl<'a> Ovn<'a> {
    fn start(network: &'a Network) -> Ovn<'a> {
        let mut ovn = Ovn { daemons: Vec::new(), programs: fetched("ovn"), network };
        for name in ["nb", "sb"] {
            ovn.spawn(&format!(
                "ovsdb-tool create $PWD/db $OVN/usr/share/ovn/ovn-{name}.ovsschema
                 exec ovsdb-server $PWD/db --unixctl=none --remote=punix:$OVN_RUNDIR/{name}.sock"
            ));
            let socket = network.path(&format!("{name}.sock"));
            wait_until("a database starts", || Ok(socket.exists().then_some(()))).unwrap();
        }
        ovn.sh(
            "ovs-vsctl set open . external_ids:system-id=hv external_ids:ovn-remote=$OVN_SB_DB \
                    external_ids:ovn-encap-type=geneve external_ids:ovn-encap-ip=127.0.0.1 \
                    external_ids:ovn-bridge-datapath-type=dummy \
                    external_ids:ovn-bridge-mappings=provider:br-ex
                ovn-nbctl init; ovn-sbctl init",
        );
        ovn.spawn("exec ovn-northd --ovnnb-db=$OVN_NB_DB --ovnsb-db=$OVN_SB_DB -vsyslog:off");
        ovn.spawn("exec ovn-controller unix:$OVS_RUNDIR/db.sock -vsyslog:off");
        ovn
    }

    /// Its script is to follow `PATH=$PATH:$OVN/usr/bin`.
    fn shell(&self) -> Command {
        let mut shell = self.network.command("sh");
        let database = |name| format!("unix:{}", self.network.path(name).display());
        shell.envs([("OVN_NB_DB", database("nb.sock")), ("OVN_SB_DB", database("sb.sock"))]);
        shell.env("OVN", &self.programs).env("OVN_RUNDIR", self.network.folder());
        shell.env("OVN_SYSCONFDIR", self.network.folder());
        shell
    }

    fn spawn(&mut self, line: &str) {
        self.daemons.push(Server::start(self.shell(), &format!("PATH=$PATH:$OVN/usr/bin; {line}")));
    }

    #[track_caller]
    fn sh(&self, text: &str) {
        script(self.shell(), &format!("PATH=$PATH:$OVN/usr/bin; {text}"));
    }

    /// Changes the logical network, and waits until the switch has the change.
    #[track_caller]
    fn change(&self, commands: &str) {
        self.sh(&format!(
            "ovn-nbctl --wait=hv --timeout=120 {commands}; ovs-appctl revalidator/purge"
        ));
    }

    /// The logical switch `sN`, on the router.
    fn subnet(&self, n: u8) {
        self.sh(&format!(
            "ovn-nbctl ls-add s{n} -- lrp-add r r{n} 02:00:00:00:0{n}:fe 10.0.{n}.254/24 fd00:{n}::254/64 \
                -- lsp-add s{n} up{n} -- lsp-set-type up{n} router -- lsp-set-addresses up{n} router \
                -- lsp-set-options up{n} router-port=r{n}"
        ));
    }

    fn guest(&self, subnet: u8, n: u16) -> Host {
        let host = self.network.host("br-int", subnet, n);
        let (port, mac) = (format!("h{subnet}_{n}"), MacAddr::new(host.mac()));
        self.sh(&format!(
            "ovs-vsctl set interface {port} external_ids:iface-id={port}
             ovn-nbctl lsp-add s{subnet} {port} \
                -- lsp-set-addresses {port} '{mac} 10.0.{subnet}.{n} fd00:{subnet}::{n}'"
        ));
        host
    }
}

#[test]
fn ovn_is_quiet_until_its_load_balancer_and_its_dhcp_break() {
    let Some(network) = Network::new() else { return };
    network.add_bridge("br-int").unwrap();
    ["br-ex", "provider"].iter().for_each(|bridge| network.switch(bridge));
    network.bond("br-ex", "provider");
    let outsider = network.host("provider", 3, 4);
    let ovn = Ovn::start(&network);
    network.mirror("br-int");
    ovn.sh("ovn-nbctl lr-add r");
    (1..=3).for_each(|n| ovn.subnet(n));
    let client = ovn.guest(1, 11);
    let backends = [12, 13].map(|n| ovn.guest(2, n));
    let _servers = [&backends[0], &outsider].map(Server::iperf);
    let _resolvers = [(&backends[0], 2), (&backends[1], 2), (&outsider, 3)]
        .map(|(host, n)| Server::dnsmasq(host, &format!("10.0.{n}.100,10.0.{n}.199")));
    let balancer = |name: &str, port: u16, backends: &str, protocol: &str| {
        format!("-- lb-add {name} {SERVICE}:{port} {backends} {protocol} -- ls-lb-add s1 {name}")
    };
    ovn.change(&format!(
        "lsp-add s3 uplink -- lsp-set-type uplink localnet -- lsp-set-addresses uplink unknown \
         -- lsp-set-options uplink network_name=provider -- acl-add s2 to-lport 1 ip allow-related \
         -- --id=@pool create dhcp_options cidr=10.0.1.0/24 options:server_id=10.0.1.254 \
            options:lease_time=3600 options:server_mac='\"02:00:00:00:01:fe\"' \
         -- set logical_switch_port h1_11 dhcpv4_options=@pool {} {} {}",
        balancer("stream", 5201, "10.0.2.12:5201", "tcp"),
        balancer("datagrams", 5201, "10.0.2.12:5201", "udp"),
        balancer("names", 53, "10.0.2.12:53,10.0.2.13:53", "udp"),
    ));
    let addresses = ["10.0.2.12", "fd00:2::12", "10.0.3.4", "fd00:3::4"];
    addresses.iter().for_each(|address| wait_for_ping(&client, address));

    assert_quiet(|| {
        let logical = Watch::start(&network, "br-int", "mirrors=9");
        let physical = Watch::start(&network, "br-ex", "bonds=[7,8]");
        sh(&client, &format!("ip neighbour flush all; {ASK_FOR_A_LEASE}"));
        addresses.iter().for_each(|address| visit(&client, address));
        sh(&client, "busybox traceroute -n -q 1 10.0.2.12; busybox traceroute6 -n -q 1 fd00:3::4");
        use_services(&client, SERVICE);
        // That property assumes that no DNS server's address is translated.
        [(physical, ""), (logical, "dns_answer_unsolicited")]
    });

    let watch = Watch::start(&network, "br-int", "mirrors=9");
    ovn.change(&format!(
        "set load_balancer stream 'vips={{\"{SERVICE}:5201\"=\"10.0.2.99:5201\"}}' \
         -- clear logical_switch_port h1_11 dhcpv4_options"
    ));
    watch.provoke("syn_unanswered syn_answer_not_delivered dhcp_discover_unanswered", || {
        fails(&client, &format!("busybox nc -w 2 {SERVICE} 5201"));
        fails(&client, ASK_ONCE_FOR_A_LEASE);
    });
}
