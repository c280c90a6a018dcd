//! A switch with dummy ports and a stopped clock. Whatever goes wrong here fails the test.

use std::ops::Deref;
use std::time::Duration;

use varanus_sandbox::{Build, Options, Packet, Sandbox};

use crate::recorder::{Monitor, Recorder};

pub struct Rig(Sandbox);

/// A datagram that the recorder calls by this number, which is its source port.
pub fn packet(number: u16) -> Packet {
    Packet::udp(([10, 0, 0, 1], number), ([10, 0, 0, 2], 9))
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Rig {
    /// Bridge `br0`, with ports `p1`, `p2` and so on, and these flows.
    pub fn new(ports: u16, flows: &str) -> Rig {
        let rig = Rig::running(Build::Patched, ports, flows);
        rig.stop_clock().unwrap();
        rig
    }

    /// The same with the clock left running.
    pub fn running(build: Build, ports: u16, flows: &str) -> Rig {
        let rig = Rig::start(Options::default().build(build));
        rig.bridge("br0", 1..=ports, flows);
        rig
    }

    /// A switch with no bridge.
    pub fn start(options: Options) -> Rig {
        Rig(options.start().unwrap())
    }

    /// Port numbers differ between bridges, so that `p7` is always port 7 of its bridge.
    pub fn bridge(&self, bridge: &str, ports: impl IntoIterator<Item = u16>, flows: &str) {
        self.add_bridge(bridge).unwrap();
        // Backwards, so that the datapath's own numbers for the ports differ from OpenFlow's.
        for port in ports.into_iter().collect::<Vec<_>>().into_iter().rev() {
            self.add_dummy_port(bridge, &format!("p{port}"), port).unwrap();
        }
        self.flows(bridge, flows);
    }

    /// A port of `br0` that a forwarding thread polls.
    pub fn polled_port(&self, port: u16, settings: &[&str]) {
        let settings = [&["type=dummy-pmd"], settings].concat();
        self.add_port("br0", &format!("p{port}"), port, &settings).unwrap();
    }

    /// Joins two bridges, or a bridge to itself, by a pair of patch ports.
    pub fn patch(&self, one: (&str, u16), other: (&str, u16)) {
        for ((bridge, port), (_, peer)) in [(one, other), (other, one)] {
            let settings = ["type=patch", &format!("options:peer=p{peer}")];
            self.add_port(bridge, &format!("p{port}"), port, &settings).unwrap();
        }
    }

    pub fn flows(&self, bridge: &str, flows: &str) {
        self.set_flows(bridge, flows).unwrap();
    }

    /// Runs an `ovs-vsctl`, `ovs-ofctl` or `ovs-appctl` command line that needs no quotes.
    pub fn ovs(&self, line: &str) -> String {
        match line.split_whitespace().collect::<Vec<_>>().split_first() {
            Some((&"vsctl", words)) => self.vsctl(words),
            Some((&"ofctl", words)) => self.ofctl(words),
            Some((&"appctl", words)) => self.appctl(words),
            _ => panic!("no such tool: {line}"),
        }
        .unwrap()
    }

    /// Sends [`packet`]s with these numbers, together.
    pub fn send(&self, port: u16, numbers: impl IntoIterator<Item = u16>) {
        self.send_frames(port, numbers.into_iter().map(|number| packet(number).bytes()));
    }

    pub fn send_frames(&self, port: u16, frames: impl IntoIterator<Item = Vec<u8>>) {
        self.inject(&format!("p{port}"), frames).unwrap();
    }

    /// Starts sending a batch of packets over and over, for far longer than any test lasts.
    pub fn keep_sending(&self, port: u16) {
        let capture = self.path(&format!("endless{port}.pcap"));
        let frames = (1..=32).map(|number| packet(number).bytes());
        varanus_sandbox::write_capture(&capture, frames).unwrap();
        self.start_replay(&format!("p{port}"), &capture, 100_000_000).unwrap();
    }

    pub fn left_by(&self, port: u16) -> Vec<Vec<u8>> {
        self.sent(&format!("p{port}")).unwrap()
    }

    pub fn pass(&self, milliseconds: u64) {
        self.warp(Duration::from_millis(milliseconds)).unwrap();
    }

    pub fn monitor(&self, bridge: &str) -> Monitor {
        Monitor::connect(&self.management_socket(bridge))
    }

    pub fn record(&self, bridge: &str) -> Recorder {
        Recorder::new(self.monitor(bridge))
    }

    /// How many packets have missed the flow cache.
    pub fn upcalls(&self) -> u64 {
        let statistics = self.ovs("appctl dpctl/show");
        let count = statistics.split_whitespace().find_map(|word| word.strip_prefix("missed:"));
        count.unwrap().parse().unwrap()
    }

    /// The actions of the cached flows.
    pub fn cached_actions(&self) -> Vec<String> {
        let flows = self.ovs("appctl dpctl/dump-flows --names");
        let actions = flows.lines().filter_map(|flow| Some(flow.split_once("actions:")?.1.into()));
        let mut actions: Vec<String> = actions.collect();
        actions.sort();
        actions
    }
}

impl Deref for Rig {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.0
    }
}

/// Checks what the bridge does with a packet from port 1: first by an upcall, then from the cache.
#[track_caller]
pub fn assert_fate(rig: &Rig, fate: &str) {
    let mut recorder = rig.record("br0");
    rig.send(1, [1]);
    let upcalls = rig.upcalls();
    rig.send(1, [1]);
    assert_eq!(rig.upcalls(), upcalls, "the second packet is served from the cache");
    assert_eq!(recorder.passages(), [(); 2].map(|()| format!("#1 1 -> {fate}")));
}
