//! Decides which of the kernel's events are one packet, and tells the assembler. It does no I/O.
//!
//! A CPU works on a few packets at a time, and then says that it has ended. Until then each of them
//! is `Held` there by its buffer, and anything that the CPU sends or frees is matched against them.
//!
//! | Module | Job |
//! |---|---|
//! | `trail` | what is known of a packet, and what is concluded when nothing holds it any more |
//! | `identify` | which packet an event is about |
//! | `events` | arrivals, egresses and drops |
//! | `waiting` | packets that wait for a neighbour's address, or for other fragments |
//! | `upcalls` | packets that go to ovs-vswitchd and come back |

mod events;
mod identify;
mod trail;
mod upcalls;
mod waiting;

use std::time::Duration;

use ofpp_engine::DropCause;
use ofpp_wire::{DropReason, Time};
use varanus_assembler::{Assembler, Id};

use crate::record::{Buffer, Kind, Record, action, flag};
use crate::{Reasons, Topology};
use trail::Trail;
use upcalls::Upcalls;
use waiting::Waiting;

/// The causes of gaps.
mod gap {
    pub const RING: &str = "packets came faster than they could be checked, and the ring filled";
    pub const SKIPPED: &str = "the kernel skipped a probe that it had interrupted";
    pub const IDENTITY: &str = "a packet could not be told from others";
    pub const HEADERS: &str = "a packet's headers could not be read";
    pub const FATE: &str = "it is not known what became of a packet";
    pub const PORT: &str = "a packet used a port that Open vSwitch's database does not list";
    pub const STALLED: &str = "ovs-vswitchd is not answering its datapath";
    pub const RETURNED: &str =
        "a packet came back from ovs-vswitchd too late or too changed to be known";
    pub const PROBES: &str = "the probes were attached again, for Open vSwitch";
}

/// Nothing marks the end of sending. It cannot be interrupted by other packets, and is far quicker.
const SENDING: Duration = Duration::from_millis(2);
/// A CPU that has not ended for this long never will.
const UNENDING: Duration = Duration::from_secs(1);

/// A packet that a CPU is working on.
#[derive(Clone, Copy)]
struct Held {
    id: Id,
    buffer: Buffer,
    /// This buffer has been sent, queued or freed, so its addresses may now be another's.
    spent: bool,
    /// No end will be recorded for it.
    endless: bool,
}

/// The last egress on a CPU, if nothing has happened there since.
#[derive(Clone, Copy)]
struct Sending {
    id: Id,
    skb: u64,
    device: u32,
    flags: u16,
}

#[derive(Default)]
struct Cpu {
    /// Packets from devices, oldest first.
    received: Vec<Held>,
    /// Packets from the host or from ovs-vswitchd.
    own: Vec<Held>,
    sending: Option<Sending>,
    /// The packet of the last event.
    current: Option<Id>,
    since: Time,
    /// Records were lost since its last end, so a packet may be here that never arrived.
    has_strangers: bool,
}

/// Makes passages from the records of the probes.
#[derive(Default)]
pub struct Tracker {
    /// Where the passages go.
    pub assembler: Assembler,
    topology: Topology,
    reasons: Reasons,
    /// By the index of a passage's id.
    trails: Vec<Trail>,
    cpus: Vec<Cpu>,
    waiting: Waiting,
    upcalls: Upcalls,
    lost: u32,
    /// When records were last missing, as all are from before the first tick.
    last_loss: Time,
    /// The record that told of the last loss has no time, so the gap lasts until the next.
    is_loss_undated: bool,
    last_tick: u32,
    scratch: Vec<u8>,
    /// Whether the datapath's own events are missing from the records.
    pub(crate) is_blind_to_ovs: bool,
    /// Added to the records' times, which count from boot.
    pub(crate) boot: std::time::Duration,
}

impl Tracker {
    /// A tracker for a kernel with these reasons.
    pub fn new(reasons: Reasons) -> Tracker {
        Tracker { reasons, ..Tracker::default() }
    }

    /// The ports, from the next record on.
    pub fn set_topology(&mut self, topology: Topology) {
        if topology.names != self.topology.names {
            self.assembler.ports(topology.ports());
        }
        self.topology = topology;
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The number of the last tick.
    pub(crate) fn last_tick(&self) -> u32 {
        self.last_tick
    }

    /// Takes the next record.
    #[inline]
    pub fn handle_record(&mut self, bytes: &[u8]) {
        let mut scratch = std::mem::take(&mut self.scratch);
        match Record::read(bytes, &mut scratch) {
            // Some kinds of record have no time.
            Some(record) if record.time == Time::ZERO => self.handle(&record),
            Some(record) => self.handle(&Record { time: record.time + self.boot, ..record }),
            None => self.lose_all(gap::HEADERS, Time::ZERO),
        }
        self.scratch = scratch;
    }

    /// The device of a record, if that is in the datapath and its port is not known yet.
    pub(crate) fn unknown_port(&self, bytes: &[u8]) -> Option<u32> {
        let mut scratch = Vec::new();
        let record = Record::read(bytes, &mut scratch)?;
        let needs_port =
            record.is(flag::OVS_PORT | flag::OVS_INTERNAL) && !record.is(flag::NO_PORT);
        (needs_port && !self.topology.knows(record.device)).then_some(record.device)
    }

    /// Some record is missing, at a place that is not known.
    pub(crate) fn handle_skipped(&mut self) {
        self.lose_all(gap::SKIPPED, Time::ZERO);
    }

    /// The records from now on come from other probes.
    pub(crate) fn handle_new_probes(&mut self, reasons: Reasons) {
        self.lose_all(gap::PROBES, Time::ZERO);
        (self.reasons, self.lost) = (reasons, 0);
    }

    #[inline(always)]
    fn handle(&mut self, record: &Record<'_>) {
        if record.kind == Kind::UpcallsRead {
            return self.upcalls.note_read(record.detail, self.assembler.now());
        }
        // Two CPUs may write their records in one order, having read the count in the other.
        if record.lost.wrapping_sub(self.lost).cast_signed() > 0 {
            self.lost = record.lost;
            self.lose_all(gap::RING, record.time);
            self.is_loss_undated = record.kind == Kind::End;
        } else if self.is_loss_undated && record.kind != Kind::End {
            self.assembler.gap(gap::RING, record.time);
            self.is_loss_undated = false;
        }
        self.assembler.watermark(record.time);
        let cpu = usize::from(record.cpu);
        if cpu >= self.cpus.len() {
            self.cpus.resize_with(cpu + 1, Cpu::default);
        }
        if record.kind == Kind::Tick {
            if self.last_loss == Time::ZERO {
                self.last_loss = record.time;
            }
            self.last_tick = record.detail;
            return self.expire();
        }
        let state = &mut self.cpus[cpu];
        let (sending, previous) = (state.sending.take(), state.current.take());
        state.since = self.assembler.now();
        // Before Linux 6.6 a meter drops without a word, as the last thing that the datapath does.
        if let (action::METER, Some(id), false) =
            (record.ovs_action, previous, record.kind == Kind::Drop)
        {
            let root = self.root(id);
            self.assembler[root].dropped(DropCause::new(DropReason::Meter, ""));
        }
        match record.kind {
            Kind::End => {
                self.close(cpu, |_| true);
                self.cpus[cpu].has_strangers = false;
            }
            Kind::Arrival => self.handle_arrival(cpu, record),
            Kind::Egress => self.handle_egress(cpu, record, sending),
            Kind::Drop => self.handle_drop(cpu, record, sending),
            Kind::NeighbourWait => self.handle_neighbour_wait(cpu, record),
            Kind::Upcall => self.handle_upcall(cpu, record),
            Kind::Execute => self.handle_execute(cpu, record),
            Kind::PacketIn | Kind::ToInternal => self.handle_delivery(cpu, record),
            Kind::Tick | Kind::UpcallsRead => {}
        }
    }

    /// Lets go of some of a CPU's packets.
    #[inline]
    fn close(&mut self, cpu: usize, is_over: impl Fn(&Held) -> bool) {
        let mut state = std::mem::take(&mut self.cpus[cpu]);
        for list in [&mut state.received, &mut state.own] {
            list.retain(|held| {
                let is_over = is_over(held);
                if is_over {
                    self.deactivate(held.id);
                }
                !is_over
            });
        }
        self.cpus[cpu] = Cpu { sending: None, current: None, ..state };
    }

    fn expire(&mut self) {
        let now = self.assembler.now();
        for cpu in 0..self.cpus.len() {
            self.cpus[cpu].has_strangers &= now.since(self.last_loss) < UNENDING;
            let quiet = now.since(self.cpus[cpu].since);
            if quiet > UNENDING {
                self.doubt_the_silent(cpu, gap::FATE);
                self.close(cpu, |_| true);
            } else if quiet > SENDING {
                self.close(cpu, |held| held.endless);
            }
        }
        self.expire_waiting(false);
        self.expire_upcalls(false);
    }

    /// Records are missing, and any unfinished packet may have been in them.
    #[cold]
    fn lose_all(&mut self, cause: &'static str, until: Time) {
        self.assembler.gap(cause, until);
        self.last_loss = until.max(self.assembler.now());
        for trail in &mut self.trails {
            trail.doubt = Some(cause);
        }
        for cpu in 0..self.cpus.len() {
            self.close(cpu, |_| true);
            self.cpus[cpu].has_strangers = true;
        }
        self.expire_waiting(true);
        self.expire_upcalls(true);
    }
}
