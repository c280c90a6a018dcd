//! A switch, and the parts that the networks are made of.

use std::io::Write;
use std::ops::Deref;
use std::process::Command;

use varanus_sandbox::{Host, Sandbox, run, wait_until};

/// The port that gets a mirror's copies.
pub const MIRROR: u16 = 9;
/// The ports of a bond, on both of its bridges.
pub const BOND: [u16; 2] = [7, 8];

pub struct Network(Sandbox);

/// Runs a shell script, which stops at its first failure.
#[track_caller]
pub fn script(mut shell: Command, text: &str) -> String {
    run(shell.args(["-ec", text])).unwrap()
}

/// Runs one of the scripts that fetch programs, and gives the folder that it prints.
pub fn fetched(name: &str) -> String {
    let path = format!("{}/scripts/{name}", env!("CARGO_MANIFEST_DIR"));
    run(&mut Command::new(path)).unwrap().trim_end().into()
}

impl Network {
    /// `None`, with a word that the harness does not hide, if there can be no hosts.
    pub fn new() -> Option<Network> {
        let network = Network(Sandbox::start().unwrap());
        if !network.can_add_hosts() {
            std::io::stderr().write_all(b"SKIPPED: network namespaces are not allowed\n").unwrap();
            return None;
        }
        network.sh("ip link set lo up");
        Some(network)
    }

    #[track_caller]
    pub fn sh(&self, text: &str) -> String {
        script(self.command("sh"), text)
    }

    /// A bridge that learns by itself.
    pub fn switch(&self, bridge: &str) {
        self.add_bridge(bridge).unwrap();
        self.set_flows(bridge, "priority=0,actions=normal").unwrap();
    }

    /// The host `10.0.SUBNET.N` and `fd00:SUBNET::N` on port N, whose router is 254.
    pub fn host(&self, bridge: &str, subnet: u8, n: u16) -> Host {
        let (name, address) = (format!("h{subnet}_{n}"), format!("10.0.{subnet}.{n}/24"));
        let host = self.add_host(bridge, &name, n, &address).unwrap();
        let setup = format!(
            "sysctl net.ipv6.conf.eth0.autoconf=0
             ip address add fd00:{subnet}::{n}/64 dev eth0 nodad
             ip address add fe80::{subnet}:{n}/64 dev eth0 nodad
             ip route add default via 10.0.{subnet}.254; ip route add default via fd00:{subnet}::254"
        );
        script(host.command("sh"), &setup);
        host
    }

    /// A veth pair whose ends are called `NAME_a` and `NAME_b`.
    pub fn cable(&self, name: &str) {
        self.sh(&format!(
            "ip link add {name}_a type veth peer name {name}_b
             for end in {name}_a {name}_b; do ip link set $end addrgenmode none; ip link set $end up; done"
        ));
    }

    /// Joins two bridges by a bond with LACP and BFD, and waits until it works.
    pub fn bond(&self, near: &str, far: &str) {
        let [one, other] = BOND;
        BOND.iter().for_each(|port| self.cable(&format!("m{port}")));
        for (bridge, end) in [(near, "a"), (far, "b")] {
            let member = |port| {
                format!(
                    "-- set interface m{port}_{end} ofport_request={port} bfd:enable=true bfd:mult=20"
                )
            };
            self.sh(&format!(
                "ovs-vsctl add-bond {bridge} bond_{end} m{one}_{end} m{other}_{end} lacp=active \
                    bond_mode=balance-tcp other_config:lacp-time=fast {} {}",
                member(one),
                member(other)
            ));
        }
        let works = || {
            let (bonds, sessions) = (self.appctl(&["bond/show"])?, self.appctl(&["bfd/show"])?);
            let up = sessions.matches("Local Session State: up").count();
            Ok((bonds.matches("may_enable: true").count() == 4 && up == 4).then_some(()))
        };
        wait_until("the bond works", works).unwrap();
    }

    /// Copies all that arrives at the bridge to [`MIRROR`].
    pub fn mirror(&self, bridge: &str) {
        self.add_port(bridge, "tap", MIRROR, &["type=dummy"]).unwrap();
        self.sh(&format!(
            "ovs-vsctl -- --id=@tap get port tap -- --id=@m create mirror name=all select_all=true \
                output_port=@tap -- set bridge {bridge} mirrors=@m"
        ));
    }

    /// Puts these flows before all others while `traffic` runs.
    pub fn with_fault<T>(&self, bridge: &str, flows: &[&str], traffic: impl FnOnce() -> T) -> T {
        for flow in flows {
            self.ofctl(&["add-flow", bridge, &format!("priority=65535,{flow}")]).unwrap();
        }
        self.appctl(&["revalidator/purge"]).unwrap();
        let outcome = traffic();
        for flow in flows {
            let (packets, _) = flow.split_once(",actions=").unwrap();
            self.ofctl(&["--strict", "del-flows", bridge, &format!("priority=65535,{packets}")])
                .unwrap();
        }
        self.appctl(&["revalidator/purge"]).unwrap();
        outcome
    }
}

impl Deref for Network {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.0
    }
}
