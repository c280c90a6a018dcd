//! From devices and bridges to ports' numbers and names.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use ofpp_wire::{Port, Ports};

use crate::netlink::{DatapathPort, Device};
use crate::ovsdb::{Interface, patched_together};
use crate::record::{MOVED_PORT, Tunnel};

/// Added to the index of a device whose own number would mean something else: one that OpenFlow
/// reserves, or a port of the watched bridge.
const APART: u32 = 1_000_000_000;
/// Kinds of device that send through another, and so are not ports.
const STACKED: [&str; 6] = ["bridge", "bond", "team", "vlan", "vrf", "macvlan"];

/// One of the ports that share a device. Only tunnels are several.
#[derive(Clone, Debug)]
struct Claim {
    remote: Option<[u8; 4]>,
    /// The tunnel ids that it takes in and sends out, if it has one.
    keys: [Option<u32>; 2],
    /// `None` on a bridge that is not watched.
    port: Option<Port>,
}

/// Which way a packet crosses a port.
#[derive(Clone, Copy)]
pub(crate) enum Way {
    In,
    Out,
}

/// A device that the datapath can send to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Output {
    pub device: u32,
    pub mtu: u32,
    pub is_up: bool,
}

/// What the tracker needs to know of ports. By default they are the devices, by index.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    /// For a bridge of Open vSwitch, the ports on each device.
    claims: Option<HashMap<u32, Vec<Claim>>>,
    /// Of tunnel devices that have just one, which packets do not carry.
    tunnel_ids: BTreeMap<u32, u32>,
    /// The datapath's port that takes what a device receives with a tag, or (`None`) with any.
    above: BTreeMap<(u32, Option<u16>), u32>,
    outputs: HashMap<u16, Output>,
    pub(crate) names: BTreeMap<Port, Vec<String>>,
}

#[inline]
fn by_index(device: u32) -> Port {
    let port = Port::new(device);
    if port.number() == device { port } else { Port::new(APART + device) }
}

fn device_of(port: &DatapathPort) -> u32 {
    port.index.unwrap_or(MOVED_PORT | u32::from(port.number))
}

fn claim(interface: &Interface, port: Option<Port>) -> Claim {
    let option = |name: &str| interface.options.get(name);
    let remote = option("remote_ip").and_then(|text| match text.parse().ok()? {
        IpAddr::V4(address) => Some(address.octets()),
        IpAddr::V6(address) => address.octets().last_chunk().copied(),
    });
    let key = |name| match option(name).or(option("key")) {
        None => remote.map(|_| 0),
        Some(text) => match text.strip_prefix("0x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok(),
            None => text.parse().ok(),
        },
    };
    Claim { remote, keys: [key("in_key"), key("out_key")], port }
}

impl Topology {
    /// A whole namespace. A port also bears the names of the bond and bridge that it belongs to.
    pub(crate) fn of_namespace(devices: &[Device], datapath: &[DatapathPort]) -> Topology {
        let mut topology = Topology::of_devices(devices, datapath);
        let known: HashMap<u32, &Device> = devices.iter().map(|it| (it.index, it)).collect();
        let in_datapath =
            |device: &Device| datapath.iter().any(|port| port.index == Some(device.index));
        for device in devices.iter().filter(|device| !device.is_loopback) {
            let is_end = ["vlan", "macvlan"].contains(&&*device.kind) && device.lower.is_none();
            if !STACKED.contains(&&*device.kind) || is_end || in_datapath(device) {
                let upwards = |device: &&Device| {
                    known.get(&device.master?).copied().filter(|it| STACKED.contains(&&*it.kind))
                };
                let names = std::iter::successors(Some(device), upwards).take(STACKED.len());
                topology
                    .names
                    .insert(by_index(device.index), names.map(|it| it.name.clone()).collect());
            }
        }
        for port in datapath.iter().filter(|port| port.index.is_none()) {
            topology.names.insert(by_index(device_of(port)), vec![port.name.clone()]);
        }
        topology.names.insert(Port::LOCAL, Vec::new());
        topology
    }

    /// A bridge of Open vSwitch, with those patched to it.
    pub(crate) fn of_bridge(
        bridge: &str,
        devices: &[Device],
        datapath: &[DatapathPort],
        interfaces: &[Interface],
    ) -> Topology {
        let mut topology = Topology::of_devices(devices, datapath);
        let (watched, mut claims) =
            (patched_together(bridge, interfaces), HashMap::<_, Vec<_>>::new());
        let by_name: HashMap<&str, u32> =
            datapath.iter().map(|it| (&*it.name, device_of(it))).collect();
        // The datapath crosses a patch port without a trace, so no packet has one.
        for interface in interfaces.iter().filter(|interface| interface.kind != "patch") {
            let Some(device) = by_name.get(&*interface.name).copied().or(interface.index) else {
                continue;
            };
            let port = match &*interface.bridge {
                name if name == bridge => Some(Port::new(interface.number.into())),
                name if watched.contains(name) => Some(Port::new(APART + device % APART)),
                _ => None,
            };
            claims.entry(device).or_default().push(claim(interface, port));
            if let Some(port) = port {
                let names = topology.names.entry(port).or_default();
                names
                    .extend([interface.name.clone()].into_iter().chain(interface.iface_id.clone()));
            }
        }
        // The datapath's own port stands in for none, and belongs to no bridge.
        for port in datapath.iter().filter(|port| port.number == 0) {
            claims.entry(device_of(port)).or_default();
        }
        topology.claims = Some(claims);
        topology
    }

    fn of_devices(devices: &[Device], datapath: &[DatapathPort]) -> Topology {
        let mut topology = Topology::default();
        for device in devices.iter().filter(|device| device.kind != "vlan") {
            topology.tunnel_ids.extend(device.id.filter(|&id| id > 0).map(|id| (device.index, id)));
        }
        for port in datapath {
            let found = devices.iter().find(|device| Some(device.index) == port.index);
            let (mtu, is_up) = found.map_or((u32::MAX, true), |device| (device.mtu, device.is_up));
            topology.outputs.insert(port.number, Output { device: device_of(port), mtu, is_up });
            let Some(upper) = found else { continue };
            let (lower, tag) = match &*upper.kind {
                "vlan" => (upper.lower, upper.id.map(|id| id as u16)),
                "bond" | "team" => (Some(upper.index), None),
                _ => continue,
            };
            let members = devices.iter().filter(|device| lower.is_some() && device.master == lower);
            let receivers =
                members.map(|device| device.index).chain(lower.filter(|_| tag.is_some()));
            topology.above.extend(receivers.map(|device| ((device, tag), upper.index)));
        }
        topology
    }

    /// Keeps the ports that have gone since `earlier`, whose last packets may be yet to come.
    pub(crate) fn remembering(mut self, earlier: &Topology) -> Topology {
        if let (Some(claims), Some(earlier)) = (&mut self.claims, &earlier.claims) {
            for (device, gone) in earlier {
                claims.entry(*device).or_insert_with(|| gone.clone());
            }
        }
        for (port, names) in &earlier.names {
            self.names.entry(*port).or_insert_with(|| names.clone());
        }
        self
    }

    pub(crate) fn ports(&self) -> Ports {
        let mut ports = Ports::default();
        for (port, names) in &self.names {
            ports.add(*port, names.iter().cloned());
        }
        ports
    }

    /// Whether only Open vSwitch's packets are wanted.
    #[inline]
    pub(crate) fn is_bridge(&self) -> bool {
        self.claims.is_some()
    }

    /// Whether it is known which bridge has a device of the datapath.
    pub(crate) fn knows(&self, device: u32) -> bool {
        self.claims.as_ref().is_none_or(|claims| claims.contains_key(&device))
    }

    /// `None` if the port is not watched.
    #[inline]
    pub(crate) fn port(&self, device: u32, tunnel: Tunnel, way: Way) -> Option<Port> {
        let Some(claims) = &self.claims else { return Some(by_index(device)) };
        let claims = claims.get(&device)?;
        if let [only] = &claims[..] {
            return only.port;
        }
        let fits = |claim: &&Claim| {
            claim.remote.is_none_or(|remote| remote == tunnel.remote)
                && claim.keys[way as usize].is_none_or(|key| key == tunnel.id)
        };
        // As in Open vSwitch, a fixed key counts for more than a fixed address.
        let exactness =
            |claim: &&Claim| (claim.keys[way as usize].is_some(), claim.remote.is_some());
        claims.iter().filter(fits).max_by_key(exactness)?.port
    }

    #[inline]
    pub(crate) fn tunnel_id(&self, device: u32, tunnel: Tunnel) -> u32 {
        self.tunnel_ids.get(&device).copied().unwrap_or(tunnel.id)
    }

    #[inline]
    pub(crate) fn has_stacked_ports(&self) -> bool {
        !self.above.is_empty()
    }

    pub(crate) fn above(&self, device: u32, tag: Option<u16>) -> Option<u32> {
        self.above.get(&(device, tag)).copied()
    }

    pub(crate) fn output(&self, number: u16) -> Option<Output> {
        self.outputs.get(&number).copied()
    }
}
