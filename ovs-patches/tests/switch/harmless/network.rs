//! Four bridges, joined by patch and tunnel ports.
//!
//! | Bridge | Plain ports | Patch ports | Tunnels |
//! |---|---|---|---|
//! | `br0` | 1, 2, 3 | 10 to 11, 12 to 13 | 20 (VXLAN), 21 (GRE, numbered) |
//! | `br1` | 4, 5 | 11, 13, 14 to 15 | 22 (Geneve) |
//! | `br2` | 6 | 15, 17 | |
//! | `wire` | 7 | 16 to 17 | carries them |

use std::collections::{BTreeMap, BTreeSet};

use varanus_sandbox::{Build, Packet};

use super::pipeline::{CLASSES, Pipeline};
use crate::controller::Controller;
use crate::rig::{Rig, hex};
use crate::tunnels::{add_tunnel, add_wire, reflect};

pub const BRIDGES: [&str; 4] = ["br0", "br1", "br2", "wire"];
const WIRE_PORT: u16 = 7;
const DUMP_FLOWS: &str = "appctl bridge/dump-flows";
const DUMPS: [&str; 4] =
    [DUMP_FLOWS, "ofctl dump-ports", "ofctl dump-group-stats", "ofctl meter-stats"];

/// Every counter of drops, and those that a longer list of actions might raise.
const COUNTERS: [&str; 15] = [
    "drop_action_of_pipeline",
    "drop_action_recursion_too_deep",
    "drop_action_too_many_resubmit",
    "datapath_drop_meter",
    "datapath_drop_invalid_port",
    "datapath_drop_recirc_error",
    "datapath_drop_sample_error",
    "datapath_drop_tunnel_pop_error",
    "datapath_drop_tunnel_push_error",
    "datapath_drop_upcall_error",
    "datapath_drop_userspace_action_error",
    "dpif_execute_with_help",
    "packet_in_overflow",
    "xlate_actions_oversize",
    "xlate_actions_too_many_output",
];

/// What precedes a number that differs between two runs of the stock switch. Its counts of bytes
/// include a tunnel's header or not, depending on when a revalidator came by.
const UNSTEADY: [&str; 5] = ["recirc(", "recirc_id=", "duration", "bytes=", "byte_count="];

/// What a user could look at, by its name.
pub type Observed = BTreeMap<String, Vec<String>>;

pub struct Network {
    pub rig: Rig,
    controllers: [Controller; BRIDGES.len()],
    /// How many frames each port had sent before this pipeline.
    sent: BTreeMap<u16, usize>,
}

impl Network {
    pub fn new(build: Build) -> Network {
        let rig = Rig::running(build, 3, "");
        rig.stop_clock().unwrap();
        rig.bridge("br1", 4..=5, "");
        rig.bridge("br2", [6], "");
        add_wire(&rig, WIRE_PORT);
        rig.patch(("br0", 10), ("br1", 11));
        rig.patch(("br0", 12), ("br1", 13));
        rig.patch(("br1", 14), ("br2", 15));
        rig.patch(("wire", 16), ("br2", 17));
        add_tunnel(&rig, "br0", 20, "type=vxlan");
        add_tunnel(&rig, "br0", 21, "type=gre options:seq=true");
        add_tunnel(&rig, "br1", 22, "type=geneve");
        for bridge in BRIDGES {
            rig.ovs(&format!(
                "ofctl add-meter {bridge} meter=1,pktps,burst,stats,band=type=drop,rate=1,burst_size=5"
            ));
        }
        let mut controllers = BRIDGES.map(|it| Controller::connect(&rig.management_socket(it)));
        controllers[1].ask_for_expired();
        Network { rig, controllers, sent: BTreeMap::new() }
    }

    pub fn run(&mut self, pipeline: &Pipeline) -> Observed {
        self.configure(pipeline);
        let rig = &self.rig;
        let packets = (0..CLASSES).flat_map(|class| {
            let packet = Packet::udp(([10, 0, 0, 1], class), ([10, 0, 0, 2], 9)).payload([7; 80]);
            [packet.clone().bytes(), packet.clone().vlan(5).bytes(), packet.ttl(2).bytes()]
        });
        let packets: Vec<_> = packets.collect();
        for _first_then_cached in 0..2 {
            rig.send_frames(1, packets.clone());
        }
        let tunnelled = rig.left_by(WIRE_PORT).into_iter();
        let tunnelled = tunnelled.skip(self.sent.get(&WIRE_PORT).copied().unwrap_or(0));
        // A flow table does not take a truncated packet for UDP, so it would not count one.
        let whole = tunnelled.filter(|frame| frame.len() > packets[0].len());
        rig.send_frames(WIRE_PORT, whole.take(12).map(reflect));
        for packet in packets.iter().step_by(3) {
            let packet_out = format!("in_port=1,packet={},actions=resubmit(,1)", hex(packet));
            rig.ofctl(&["packet-out", "br0", &packet_out]).unwrap();
        }
        self.observe()
    }

    fn configure(&self, pipeline: &Pipeline) {
        let rig = &self.rig;
        rig.ovs(&format!("vsctl clear bridge br0 mirrors {}", pipeline.mirror));
        for (bridge, tables) in BRIDGES.into_iter().zip(&pipeline.bridges) {
            let groups = tables.groups.iter().map(|group| format!("group add {group}\n"));
            let flows = tables.flows.iter().map(|flow| format!("flow add {flow}\n"));
            let commands: String = groups.chain(flows).collect();
            let file = rig.path("bundle");
            std::fs::write(&file, format!("flow delete\ngroup delete\n{commands}")).unwrap();
            rig.ofctl(&["-OOpenFlow15", "bundle", bridge, file.to_str().unwrap()]).unwrap();
        }
        rig.ovs("appctl revalidator/purge");
        rig.ovs("appctl dpctl/flush-conntrack");
        rig.ovs("appctl tnl/neigh/flush");
        crate::tunnels::resolve_far_end(rig);
    }

    fn observe(&mut self) -> Observed {
        let rig = &self.rig;
        let mut observed = Observed::new();
        for port in 1..=WIRE_PORT {
            let frames = rig.left_by(port);
            let before = self.sent.insert(port, frames.len()).unwrap_or(0);
            let frames = frames[before..].iter().map(|frame| hex(frame));
            observed.insert(format!("the frames of port {port}"), frames.collect());
        }
        for (bridge, controller) in BRIDGES.iter().zip(&mut self.controllers) {
            let bodies = controller.packet_ins().iter().map(|body| hex(body)).collect();
            observed.insert(format!("the packet-ins of {bridge}"), bodies);
        }
        let cached = rig.cached_actions().into_iter().map(|actions| without(&actions, &UNSTEADY));
        observed.insert("the cached actions".into(), Vec::from_iter(BTreeSet::from_iter(cached)));

        // These bring the rules' counters, and the datapath's, up to date.
        rig.ovs("appctl revalidator/purge");
        rig.pass(6000);
        for bridge in BRIDGES {
            for dump in DUMPS {
                let text = rig.ovs(&format!("{dump} {bridge}"));
                // Which hidden rule counts a miss depends on whether `ovs-ofctl` is connecting.
                let lines = text.lines().filter(|line| !line.starts_with("table_id=254"));
                let lines = lines.map(|line| without(line, &UNSTEADY));
                let mut lines: Vec<_> = lines.collect();
                lines.sort();
                observed.insert(format!("{dump} of {bridge}"), lines);
            }
        }
        let mirror = rig.ovs("vsctl --columns=statistics list mirror");
        observed.insert("the mirror's counters".into(), vec![without(&mirror, &UNSTEADY)]);
        let read =
            |name| format!("{name} {}", rig.ovs(&format!("appctl coverage/read-counter {name}")));
        observed.insert("the datapath's counters".into(), COUNTERS.map(read).into());
        observed
    }

    /// How many UDP packets the bridge's first table has counted, by input port and destination.
    pub fn arrivals(&self, bridge: &str) -> BTreeMap<String, u64> {
        let flows = self.rig.ovs(&format!("{DUMP_FLOWS} {bridge}"));
        let count = |flow: &str| {
            let value =
                |name| flow.split([',', ' ']).find_map(|word: &str| word.strip_prefix(name));
            let (port, address) = (value("in_port=")?.to_lowercase(), value("nw_dst=")?);
            Some((format!("{port} {address}"), value("n_packets=")?.parse().unwrap()))
        };
        flows.lines().filter_map(count).filter(|(_, packets)| *packets > 0).collect()
    }
}

/// The text without the number that follows each of the labels.
fn without(text: &str, labels: &[&str]) -> String {
    let is_in_number = |it: char| it.is_ascii_hexdigit() || "=:.x".contains(it);
    labels.iter().fold(text.to_owned(), |text, label| {
        let mut parts = text.split(label);
        let first = parts.next().into_iter();
        let rest = parts.map(|part| part.trim_start_matches(is_in_number));
        first.chain(rest).collect::<Vec<_>>().join(label)
    })
}
