//! Loads the programs in `bpf/`, and reads their ring.
//!
//! Nothing is pinned: the programs are held only by descriptors, so they go when the process does.

use std::fmt::Write;
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;
use std::{fs, io};

use aya::maps::{MapData, RingBuf};
use aya::programs::{BtfTracePoint, RawTracePoint, RawTracePointRunOptions, TestRun};
use aya::{Btf, Ebpf, EbpfLoader, Endianness};
use rustix::thread::CapabilitySet;

use crate::btf::Types;
use crate::error::{Doing, Error};
use crate::reasons::Reasons;

const KERNEL_TYPES: &str = "/sys/kernel/btf/vmlinux";
const OVS_TYPES: &str = "/sys/kernel/btf/openvswitch";

/// Each program with its tracepoint. Those that end a packet come first, so none is left open.
const PROGRAMS: [(&str, &str); 6] = [
    ("poll_end", "napi_poll"),
    ("receive_end", "netif_receive_skb_exit"),
    ("drop", "kfree_skb"),
    ("neighbour_wait", "neigh_event_send_done"),
    ("egress", "net_dev_queue"),
    ("arrival", "netif_receive_skb"),
];
const FOR_OVS: [(&str, &str); 2] = [("task_end", "sched_switch"), ("to_internal", "netif_rx")];
/// A module's tracepoints are attached as raw ones, which aya can do without the module's types.
const IN_OVS: [(&str, &str); 2] =
    [("upcall", "ovs_dp_upcall"), ("action", "ovs_do_execute_action")];

const PRIVILEGES: &str = "watching the kernel needs CAP_BPF and CAP_PERFMON, outside any user \
                          namespace: use sudo, or connect to a `varanus agent` that has them";

/// Whether Open vSwitch's datapath is in the kernel. Asking it anything would load it.
pub fn has_open_vswitch() -> bool {
    Path::new("/sys/module/openvswitch").exists()
}

/// Fails unless this thread has the capabilities that loading takes.
pub fn check_privileges() -> Result<(), Error> {
    let held = rustix::thread::capabilities(None).doing("cannot read capabilities")?.effective;
    let has = |capability| held.intersects(capability | CapabilitySet::SYS_ADMIN);
    match has(CapabilitySet::BPF) && has(CapabilitySet::PERFMON) {
        true => Ok(()),
        false => Err(Error::new(PRIVILEGES)),
    }
}

/// An error of aya's with its causes, or the likely one in our own words.
fn explain(what: &str, error: &dyn std::error::Error) -> Error {
    let mut text = format!("{what}: {error}");
    let mut source = error.source();
    while let Some(cause) = source {
        let code = cause.downcast_ref::<io::Error>().and_then(io::Error::raw_os_error);
        if code == Some(rustix::io::Errno::PERM.raw_os_error()) {
            return Error::new(format!("{what}: the kernel refused; {PRIVILEGES}"));
        }
        let _ = write!(text, ": {cause}");
        source = cause.source();
    }
    Error::new(text)
}

fn missing_tracepoint(name: &str) -> Error {
    Error::new(format!(
        "this kernel has no tracepoint `{name}`; use one from 5.17 on, built with CONFIG_BPF_EVENTS"
    ))
}

fn read_types(path: &str, option: &str) -> Result<Vec<u8>, Error> {
    fs::read(path).map_err(|error| {
        Error::new(format!(
            "cannot read the kernel's types from {path}: {error}; mount /sys, or use a kernel built \
             with {option}, as the large distributions' are"
        ))
    })
}

/// The C file's `settings`.
fn settings(namespace: u32, types: &Types<'_>, with_ovs: bool) -> Result<[u32; 11], Error> {
    let unknown = |what: &str| Error::new(format!("this kernel's types have no `{what}`"));
    let offset = |structure, member| match with_ovs {
        true => {
            types.offset(structure, member).ok_or_else(|| unknown(&format!("{structure}.{member}")))
        }
        false => Ok(0),
    };
    /// A driver's own data follows its device, aligned to this.
    const NETDEV_ALIGN: u32 = 32;
    let device_size = types.size("net_device").ok_or_else(|| unknown("net_device"))?;
    Ok([
        namespace,
        types.offset("net_device", "priv").unwrap_or(device_size.next_multiple_of(NETDEV_ALIGN)),
        offset("vport", "dp")?,
        offset("vport", "port_no")?,
        offset("datapath", "net")?,
        offset("dp_upcall_info", "cmd")?,
        offset("dp_upcall_info", "portid")?,
        offset("dp_upcall_info", "userdata")?,
        offset("sw_flow_key", "phy.in_port")?,
        offset("sw_flow", "sf_acts")?.wrapping_sub(offset("sw_flow", "key")?),
        offset("sw_flow_actions", "actions")?,
    ])
}

pub struct Probes {
    pub ring: RingBuf<MapData>,
    pub reasons: Reasons,
    pub with_ovs: bool,
    programs: Ebpf,
}

impl Probes {
    /// Starts recording the namespace with this inode.
    pub fn attach(namespace: u32) -> Result<Probes, Error> {
        if cfg!(target_endian = "big") || cfg!(not(target_pointer_width = "64")) {
            return Err(Error::new("only 64-bit little-endian kernels can be watched"));
        }
        let with_ovs = has_open_vswitch();
        let kernel = read_types(KERNEL_TYPES, "CONFIG_DEBUG_INFO_BTF")?;
        let mut types = Types::default();
        let unreadable = |path| Error::new(format!("{path} is in a form that cannot be read"));
        types.add(&kernel).ok_or_else(|| unreadable(KERNEL_TYPES))?;
        let is_module = with_ovs && types.size("sw_flow").is_none();
        let module = is_module
            .then(|| read_types(OVS_TYPES, "CONFIG_DEBUG_INFO_BTF_MODULES"))
            .transpose()?;
        if let Some(module) = &module {
            types.add(module).ok_or_else(|| unreadable(OVS_TYPES))?;
        }
        let reasons = types.enumeration("skb_drop_reason").ok_or_else(|| {
            Error::new("this kernel does not say why it drops packets; use one from 5.17 on")
        })?;
        let subsystems = types.enumeration("ovs_drop_reason").unwrap_or_default();
        let reasons = reasons.into_iter().chain(subsystems).collect();

        let btf = Btf::parse(&kernel, Endianness::Little).doing(KERNEL_TYPES)?;
        let mut programs = EbpfLoader::new()
            .btf(Some(&btf))
            .override_global("settings", &settings(namespace, &types, with_ovs)?, true)
            .load(aya::include_bytes_aligned!("../bpf/probes.o"))
            .map_err(|error| explain("cannot load the probes", &error))?;
        let ring =
            programs.take_map("ring").ok_or_else(|| Error::new("the probes have no ring"))?;
        let ring =
            RingBuf::try_from(ring).map_err(|error| explain("cannot map the ring", &error))?;
        let mut probes = Probes { ring, reasons, with_ovs, programs };

        probes.raw("tick")?.load().map_err(|error| explain("cannot load `tick`", &error))?;
        for (name, tracepoint) in IN_OVS.into_iter().filter(|_| with_ovs) {
            let program = probes.raw(name)?;
            program.load().map_err(|error| explain(&format!("cannot load `{name}`"), &error))?;
            program.attach(tracepoint).map_err(|error| {
                explain(
                    &format!("cannot attach to Open vSwitch's tracepoint `{tracepoint}`"),
                    &error,
                )
            })?;
        }
        // A real-time kernel may switch tasks in the middle of a packet.
        let is_real_time = Path::new("/sys/kernel/realtime").exists();
        let for_ovs = FOR_OVS
            .into_iter()
            .filter(|&(name, _)| with_ovs && !(is_real_time && name == "task_end"));
        for (name, tracepoint) in for_ovs.chain(PROGRAMS) {
            probes.attach_typed(name, tracepoint, &btf)?;
        }
        Ok(probes)
    }

    fn program(&mut self, name: &str) -> Result<&mut aya::programs::Program, Error> {
        self.programs
            .program_mut(name)
            .ok_or_else(|| Error::new(format!("the probes have no `{name}`")))
    }

    fn raw(&mut self, name: &str) -> Result<&mut RawTracePoint, Error> {
        self.program(name)?.try_into().doing(name)
    }

    fn attach_typed(&mut self, name: &str, tracepoint: &str, btf: &Btf) -> Result<(), Error> {
        let program: &mut BtfTracePoint = self.program(name)?.try_into().doing(name)?;
        program.load(tracepoint, btf).map_err(|error| match error {
            aya::programs::ProgramError::Btf(_) => missing_tracepoint(tracepoint),
            error => explain(&format!("cannot load `{name}`"), &error),
        })?;
        let attached = program.attach().map(drop);
        attached.map_err(|error| explain(&format!("cannot attach to `{tracepoint}`"), &error))
    }

    /// Puts a tick into the ring, unless that is full.
    pub fn tick(&mut self, number: u32) -> Result<(), Error> {
        let mut options = RawTracePointRunOptions::new();
        options.args[0] = number.into();
        let ran = self.raw("tick")?.test_run(options).map(drop);
        ran.map_err(|error| explain("cannot read the kernel's clock", &error))
    }

    /// How often the kernel skipped a program that an interrupt had stopped halfway.
    pub fn skipped(&self) -> u64 {
        let of = |name| {
            let descriptor = self.programs.program(name)?.fd().ok()?.as_fd().as_raw_fd();
            let info = fs::read_to_string(format!("/proc/thread-self/fdinfo/{descriptor}")).ok()?;
            let count = info.lines().find_map(|line| line.strip_prefix("recursion_misses:"))?;
            count.trim().parse::<u64>().ok()
        };
        // The others run only where packets cannot interrupt them.
        ["drop", "neighbour_wait"].into_iter().filter_map(of).sum()
    }
}
