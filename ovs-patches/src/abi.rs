//! `struct ofpp_class`, as `lib/ofpp-provider.h` declares and documents it.
//!
//! C promises that each pointer is valid for the length of the call, and that nothing else touches
//! the packets meanwhile.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_longlong, c_uint, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;
use std::sync::atomic::Ordering;

use ofpp_agent::{Agent, ConnectionId};
use ofpp_engine::Frame;
use ofpp_wire::{Link, Port, Ports, Time};

use crate::BridgeId;
use crate::bridge::describe;
use crate::clock::UNIX_OFFSET;
use crate::journal::{Journal, Site, Tag};
use crate::reason::{Cause, Reason};
use crate::switch::{Forwarder, Switch};

/// Microseconds on the switch's monotonic clock.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Clock(c_longlong);

impl Clock {
    fn time(self) -> Time {
        let micros = self.0.saturating_add(UNIX_OFFSET.load(Ordering::Relaxed));
        Time::from_nanos(u64::try_from(micros).unwrap_or(0).saturating_mul(1000))
    }

    fn not_before(time: Time) -> Clock {
        if time == Time::MAX {
            return Clock(c_longlong::MAX);
        }
        let micros = time.as_nanos().div_ceil(1000).cast_signed();
        Clock(micros.saturating_sub(UNIX_OFFSET.load(Ordering::Relaxed)).max(0))
    }
}

/// `struct ofpp_packet`.
#[repr(C)]
struct Packet {
    data: *const u8,
    tag: *mut Tag,
    size: u32,
    packet_type: u32,
}

/// `struct ofpp_name`.
#[repr(C)]
struct Name {
    name: *const c_char,
    port: u16,
}

/// OpenFlow packet types: a namespace in the high half, and a type within it.
const ETHERNET: u32 = 0;
const IPV4: u32 = 0x1_0800;
const IPV6: u32 = 0x1_86dd;

type Output = unsafe extern "C" fn(aux: *mut c_void, data: *const u8, size: usize);

#[repr(C)]
struct Class {
    init: extern "C" fn(c_longlong, extern "C" fn()),
    configure: extern "C" fn(u64, c_uint),
    open: extern "C" fn(Clock),
    commit: extern "C" fn() -> bool,
    arrive: unsafe extern "C" fn(&Site, *const Packet, usize),
    depart: unsafe extern "C" fn(&Site, *const Packet, usize),
    enter: unsafe extern "C" fn(&Site, *const Packet, usize),
    leave: unsafe extern "C" fn(Option<&Site>, *const Packet, usize),
    abandon: unsafe extern "C" fn(Option<&Site>, *const Packet, usize),
    explain: unsafe extern "C" fn(&Reason, *const Packet, usize),
    unsent: unsafe extern "C" fn(&Site, Cause, *const Packet),
    hold: extern "C" fn(&mut Tag),
    release: extern "C" fn(&mut Tag),
    bridge_create: extern "C" fn(BridgeId),
    bridge_destroy: extern "C" fn(BridgeId),
    set_obstacle: unsafe extern "C" fn(BridgeId, *const c_char, Clock),
    set_names: unsafe extern "C" fn(BridgeId, *const Name, usize, Clock),
    gap: unsafe extern "C" fn(BridgeId, *const c_char, Clock),
    is_monitoring: extern "C" fn(BridgeId) -> bool,
    watch: extern "C" fn(BridgeId, bool),
    receive: unsafe extern "C" fn(BridgeId, u64, *const u8, usize, Clock) -> bool,
    transmit: unsafe extern "C" fn(BridgeId, u64, Output, *mut c_void) -> bool,
    disconnect: extern "C" fn(BridgeId, u64, Clock),
    run: extern "C" fn(BridgeId, Clock),
    wait: extern "C" fn(BridgeId, bool, Clock) -> Clock,
    show: unsafe extern "C" fn(BridgeId, Output, *mut c_void),
}

// SAFETY: nothing else in `ovs-vswitchd` has this name.
#[unsafe(export_name = "ofpp_engine_class")]
static CLASS: Class = Class {
    init,
    configure,
    open,
    commit,
    arrive,
    depart,
    enter,
    leave,
    abandon,
    explain,
    unsent,
    hold,
    release,
    bridge_create,
    bridge_destroy,
    set_obstacle,
    set_names,
    gap,
    is_monitoring,
    watch,
    receive,
    transmit,
    disconnect,
    run,
    wait,
    show,
};

static SWITCH: LazyLock<Switch> = LazyLock::new(Switch::default);

thread_local! {
    static FORWARDER: RefCell<Forwarder> = RefCell::default();
}

/// Keeps a panic from reaching C. Calls to an agent have a guard of their own, in `Bridge::call`.
#[inline]
fn guard<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| SWITCH.disable(&describe(&*panic))).ok()
}

#[inline]
fn with_journal<T>(work: impl FnOnce(&mut Journal) -> T) -> Option<T> {
    guard(|| FORWARDER.with_borrow_mut(|forwarder| work(&mut forwarder.journal)))
}

/// # Safety
/// `packets` points to `count` distinct packets, which are the caller's alone throughout `'a`.
#[inline]
unsafe fn borrow<'a>(
    packets: *const Packet,
    count: usize,
) -> impl Iterator<Item = (&'a mut Tag, Frame<'a>)> {
    // SAFETY: the caller's promise.
    unsafe { std::slice::from_raw_parts(packets, count) }.iter().map(|packet| {
        let (link, readable) = match packet.packet_type {
            ETHERNET => (Link::Ethernet, packet.size),
            IPV4 | IPV6 => (Link::RawIp, packet.size),
            // Bare MPLS or NSH has no field that we know, and must not be read as IP.
            _ => (Link::RawIp, 0),
        };
        let bytes = match readable {
            0 => &[][..],
            // SAFETY: `data` is not null if `size` is not 0, and has that many bytes.
            _ => unsafe { std::slice::from_raw_parts(packet.data, readable as usize) },
        };
        // SAFETY: each packet has a tag of its own, apart from its data.
        (unsafe { &mut *packet.tag }, Frame { link, bytes, length: packet.size })
    })
}

extern "C" fn init(unix_offset: c_longlong, wake: extern "C" fn()) {
    UNIX_OFFSET.store(unix_offset, Ordering::Relaxed);
    SWITCH.wake.get_or_init(|| wake);
}

extern "C" fn configure(max_bytes: u64, threads: c_uint) {
    guard(|| SWITCH.configure((max_bytes > 0).then_some(max_bytes), threads as usize));
}

extern "C" fn open(now: Clock) {
    guard(|| FORWARDER.with_borrow_mut(|forwarder| SWITCH.open(forwarder, now.time())));
}

extern "C" fn commit() -> bool {
    guard(|| FORWARDER.with_borrow_mut(|forwarder| SWITCH.commit(forwarder))).unwrap_or(true)
}

unsafe extern "C" fn arrive(site: &Site, packets: *const Packet, count: usize) {
    // SAFETY: C lends the packets for this call.
    let packets = unsafe { borrow(packets, count) };
    // A reused buffer may still have the tag of its last packet.
    let fresh = packets.map(|(tag, frame)| {
        *tag = Tag::default();
        (tag, frame)
    });
    with_journal(|journal| journal.arrive(site, fresh));
}

unsafe extern "C" fn depart(site: &Site, packets: *const Packet, count: usize) {
    // SAFETY: C lends the packets for this call.
    let packets = unsafe { borrow(packets, count) };
    let held = &SWITCH.held;
    with_journal(|journal| journal.depart(site, packets.map(|(tag, frame)| (*tag, frame)), held));
}

unsafe extern "C" fn enter(site: &Site, packets: *const Packet, count: usize) {
    // SAFETY: C lends the packets for this call.
    let packets = unsafe { borrow(packets, count) };
    with_journal(|journal| journal.arrive(site, packets));
}

unsafe extern "C" fn leave(_: Option<&Site>, packets: *const Packet, count: usize) {
    // SAFETY: C lends the packets for this call.
    let packets = unsafe { borrow(packets, count) };
    with_journal(|journal| packets.for_each(|(tag, _)| *tag = journal.leave(*tag)));
}

unsafe extern "C" fn abandon(_: Option<&Site>, packets: *const Packet, count: usize) {
    // SAFETY: C lends the packets for this call.
    let packets = unsafe { borrow(packets, count) };
    with_journal(|journal| packets.for_each(|(tag, _)| journal.abandon(*tag)));
}

unsafe extern "C" fn explain(reason: &Reason, packets: *const Packet, count: usize) {
    // SAFETY: C lends the packets for this call.
    let packets = unsafe { borrow(packets, count) };
    with_journal(|journal| packets.for_each(|(tag, _)| journal.explain(*tag, *reason)));
}

unsafe extern "C" fn unsent(site: &Site, cause: Cause, packet: *const Packet) {
    // SAFETY: C lends the packet for this call.
    let packet = unsafe { borrow(packet, 1) };
    with_journal(|journal| {
        packet.for_each(|(tag, frame)| journal.unsent(site, *tag, frame.length, cause));
    });
}

extern "C" fn hold(tag: &mut Tag) {
    *tag = with_journal(|journal| journal.hold(*tag, &SWITCH.held)).unwrap_or_default();
}

extern "C" fn release(tag: &mut Tag) {
    *tag = with_journal(|journal| journal.release(*tag, &SWITCH.held)).unwrap_or_default();
}

extern "C" fn bridge_create(bridge: BridgeId) {
    guard(|| SWITCH.add_bridge(bridge));
}

extern "C" fn bridge_destroy(bridge: BridgeId) {
    guard(|| SWITCH.remove_bridge(bridge));
}

extern "C" fn watch(bridge: BridgeId, watch: bool) {
    guard(|| SWITCH.watch(bridge, watch));
}

unsafe extern "C" fn set_obstacle(bridge: BridgeId, why: *const c_char, now: Clock) {
    // SAFETY: unless it is null, C passes a string.
    let why = (!why.is_null()).then(|| unsafe { CStr::from_ptr(why) }.to_string_lossy().into());
    guard(|| SWITCH.call_at(bridge, now.time(), |agent, now| agent.set_obstacle(why, now)));
}

unsafe extern "C" fn set_names(bridge: BridgeId, names: *const Name, count: usize, now: Clock) {
    let mut by_port = BTreeMap::<_, Vec<_>>::new();
    // SAFETY: C passes an array of that many, even if that is none.
    for Name { name, port } in unsafe { std::slice::from_raw_parts(names, count) } {
        // SAFETY: each has a string.
        by_port.entry(*port).or_default().push(unsafe { CStr::from_ptr(*name) }.to_string_lossy());
    }
    guard(|| {
        let mut ports = Ports::default();
        by_port.into_iter().for_each(|(port, names)| ports.add(Port::new(port.into()), names));
        SWITCH.set_ports(bridge, ports, now.time());
    });
}

unsafe extern "C" fn gap(bridge: BridgeId, why: *const c_char, now: Clock) {
    // SAFETY: C passes a string.
    let why = unsafe { CStr::from_ptr(why) }.to_string_lossy();
    SWITCH.call(bridge, |agent| agent.handle_gap(&why, now.time()));
}

extern "C" fn is_monitoring(bridge: BridgeId) -> bool {
    SWITCH.call(bridge, |agent| agent.is_monitoring()).unwrap_or(false)
}

unsafe extern "C" fn receive(
    bridge: BridgeId,
    connection: u64,
    message: *const u8,
    size: usize,
    now: Clock,
) -> bool {
    // SAFETY: C passes a whole message, which is at least a header.
    let message = unsafe { std::slice::from_raw_parts(message, size) };
    let handle =
        |agent: &mut Agent, now| agent.handle_message(ConnectionId(connection), message, now);
    // After a panic the switch answers with an error of its own, so the sender is not left waiting.
    guard(|| SWITCH.call_within_budget(bridge, now.time(), handle)).flatten().unwrap_or(false)
}

unsafe extern "C" fn transmit(
    bridge: BridgeId,
    connection: u64,
    output: Output,
    aux: *mut c_void,
) -> bool {
    let poll = |agent: &mut Agent| agent.poll_transmit(ConnectionId(connection));
    let Some(message) = SWITCH.call(bridge, poll).flatten() else { return false };
    // SAFETY: `output` takes `aux`, and copies the bytes before it returns.
    unsafe { output(aux, message.as_ptr(), message.len()) };
    true
}

extern "C" fn disconnect(bridge: BridgeId, connection: u64, now: Clock) {
    let handle = |agent: &mut Agent, now| agent.handle_disconnect(ConnectionId(connection), now);
    guard(|| SWITCH.call_at(bridge, now.time(), handle));
}

extern "C" fn run(bridge: BridgeId, now: Clock) {
    guard(|| SWITCH.run(bridge, now.time()));
}

extern "C" fn wait(bridge: BridgeId, congested: bool, now: Clock) -> Clock {
    let when = guard(|| SWITCH.wait(bridge, congested, now.time()));
    Clock::not_before(when.unwrap_or(Time::MAX))
}

unsafe extern "C" fn show(bridge: BridgeId, output: Output, aux: *mut c_void) {
    let text = if bridge == BridgeId(0) {
        SWITCH.memory.lock().show()
    } else {
        SWITCH.catch_up(bridge);
        let text = SWITCH.call(bridge, |agent| agent.show()).unwrap_or_default();
        text.lines().flat_map(|line| ["  ", line, "\n"]).collect()
    };
    // SAFETY: `output` takes `aux`, and copies the bytes before it returns.
    unsafe { output(aux, text.as_ptr(), text.len()) };
}
