//! A bridge or a router, with a host on each port.

use std::io::Write;

use varanus_sandbox::{Packet, wait_until};

use crate::{Net, Wire};

/// Whether this process is root. If not, it says on the terminal that a test is skipped.
pub fn may_watch() -> bool {
    // Root of a user namespace, which maps only some ids, may not load programs.
    let ids = std::fs::read_to_string("/proc/self/uid_map").unwrap_or_default();
    let is_root = rustix::process::geteuid().is_root() && ids.contains(&u32::MAX.to_string());
    if !is_root {
        let thread = std::thread::current();
        // The test harness would swallow `eprintln!`.
        let _ = writeln!(
            std::io::stderr(),
            "SKIPPED {}: it needs root",
            thread.name().unwrap_or("a test")
        );
    }
    is_root
}

/// A machine with one device, `eth0`, which has no address until it is given one.
pub struct Host {
    /// Its namespace.
    pub net: Net,
    /// Sends by `eth0`.
    pub wire: Wire,
}

/// The namespace to watch. Its port `pN` has the index 10 + N, and leads to host N.
pub struct Site {
    /// The namespace.
    pub net: Net,
    hosts: Vec<Host>,
}

fn text(mac: [u8; 6]) -> String {
    mac.map(|byte| format!("{byte:02x}")).join(":")
}

impl Site {
    /// The MAC address of a port.
    pub fn port_mac(number: u8) -> [u8; 6] {
        Packet::mac_of([10, 0, number, 1])
    }

    /// The MAC address of a host: that which [`Packet`] gives to 10.0.N.2.
    pub fn host_mac(number: u8) -> [u8; 6] {
        Packet::mac_of([10, 0, number, 2])
    }

    /// Ports that nothing joins yet.
    pub fn new(ports: u8) -> Site {
        let net = Net::default();
        let add = |number| {
            let host = Net::default();
            Site::plug(&net, number, 10 + u32::from(number), &host);
            Host { wire: host.wire("eth0", false), net: host }
        };
        Site { hosts: (1..=ports).map(add).collect(), net }
    }

    /// Joins a host to a namespace, by a port with this index.
    pub fn plug(net: &Net, number: u8, index: u32, host: &Net) {
        let (near, far) = (text(Site::port_mac(number)), text(Site::host_mac(number)));
        let peer = format!("peer name eth0 address {far} netns {}", host.id());
        net.sh(&format!("ip link add p{number} index {index} address {near} up type veth {peer}"));
        host.sh("ip link set eth0 up");
        // Until the kernel has noticed the carrier, the port has no queue.
        let is_up =
            || Ok(net.sh(&format!("ip link show p{number}")).contains("state UP").then_some(()));
        wait_until("the port is up", is_up).unwrap();
    }

    /// A Linux bridge, `br0`, with the index 10 and the MAC address of a port 0.
    pub fn bridge(ports: u8) -> Site {
        let site = Site::new(ports);
        site.net.sh(&format!(
            "ip link add br0 index 10 address {} up type bridge mcast_snooping 0
             for n in $(seq {ports}); do ip link set p$n master br0; done",
            text(Site::port_mac(0))
        ));
        site
    }

    /// A router that is 10.0.N.1 and fd00:N::1 on port N, and knows host N as 10.0.N.2 and fd00:N::2.
    pub fn router(ports: u8) -> Site {
        let site = Site::new(ports);
        site.net.sh("sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1");
        for n in 1..=ports {
            let mac = text(Site::host_mac(n));
            site.net.sh(&format!(
                "ip address add 10.0.{n}.1/24 dev p{n}; ip neighbour add 10.0.{n}.2 lladdr {mac} dev p{n}
                 ip address add fd00:{n}::1/64 dev p{n}; ip neighbour add fd00:{n}::2 lladdr {mac} dev p{n}"
            ));
        }
        site
    }

    /// Host N.
    pub fn host(&self, number: u8) -> &Host {
        &self.hosts[usize::from(number) - 1]
    }

    /// Gives host N the addresses that a router knows it by, and routes through that router.
    pub fn configure(&self, n: u8) {
        let mac = text(Site::port_mac(n));
        self.host(n).net.sh(&format!(
            "ip address add 10.0.{n}.2/24 dev eth0; ip neighbour add 10.0.{n}.1 lladdr {mac} dev eth0
             ip address add fd00:{n}::2/64 dev eth0; ip neighbour add fd00:{n}::1 lladdr {mac} dev eth0
             ip route add default via 10.0.{n}.1; ip route add default via fd00:{n}::1"
        ));
    }

    /// Sends a frame from a host.
    #[track_caller]
    pub fn send(&self, host: u8, packet: &Packet) {
        self.host(host).wire.send(&packet.bytes());
    }

    /// Sends a packet from a host to its port's MAC address.
    #[track_caller]
    pub fn route(&self, host: u8, packet: &Packet) {
        self.send(host, &packet.clone().macs(Site::host_mac(host), Site::port_mac(host)));
    }

    /// Holds back what a host sends during `work`, then lets it go at once. With GRO on at its port,
    /// the kernel receives it in batches, as from a busy card.
    pub fn in_a_burst(&self, host: u8, work: impl FnOnce()) {
        /// Belongs to no protocol, and is for a neighbour that a bridge never forwards to.
        const FILLER: [u8; 14] = [1, 0x80, 0xc2, 0, 0, 1, 2, 0, 0, 0, 0, 0, 0x88, 0xb5];
        let Host { net, wire } = self.host(host);
        self.net.sh(&format!("ethtool -K p{host} gro on"));
        net.sh("ethtool -K eth0 tso off; tc qdisc replace dev eth0 root tbf rate 8bit burst 1514 limit 50m");
        wire.send(&[&FILLER[..], &[0; 1500]].concat());
        work();
        net.sh("tc qdisc change dev eth0 root tbf rate 10gbit burst 50m limit 50m");
        wire.send(&FILLER);
    }
}
