//! A query's place in time, its caps, and its reports.

use ofpp_wire::{Cap, Limits, Overflow, RawMatch, Remarks, Sighting, Time};

use super::State;
use super::remarks::Drops;
use super::suspects::Suspects;
use crate::Report;
use crate::cell::Addresses;
use crate::chunk::{Event, HEADER_CELLS, headers_from_cells};
use crate::plan::{self, Scope};
use crate::store::{Position, Table};

/// A lasting overflow is reported this often, in nanoseconds.
const OVERFLOW_INTERVAL: u64 = 1_000_000_000;

/// A report, with its place among those of all queries: by time, then deadlines after packets,
/// then by packet.
pub(crate) struct Made {
    pub order: (u64, bool, u64),
    pub report: Report,
}

pub(super) struct Tally {
    limits: Limits,
    /// The event at hand, or the deadline that is passing.
    pub position: Position,
    pub on_deadline: bool,
    /// No timer comes due before this.
    pub deadline: u64,
    /// Whether a run is waiting on this passage's copies.
    pub in_passage: bool,
    /// The values of the run being made, and of the one whose timer is ending.
    pub values: Vec<u64>,
    pub leaving: Vec<u64>,
    /// How many more runs and blockers may be held.
    pub room: usize,
    work_left: u32,
    last_reported: u64,
    uncertain_until: Option<u64>,
    pub suspects: Suspects,
    pub drops: Drops,
    next_overflow_report: u64,
    pub matches: u64,
    pub overflows: u64,
    pub made: Vec<Made>,
}

impl Tally {
    pub fn new(limits: Limits, suspects: Suspects) -> Tally {
        Tally {
            limits,
            position: Position::default(),
            on_deadline: false,
            deadline: u64::MAX,
            in_passage: false,
            values: Vec::new(),
            leaving: Vec::new(),
            room: 0,
            work_left: 0,
            last_reported: 0,
            uncertain_until: None,
            suspects,
            drops: Drops::default(),
            next_overflow_report: 0,
            matches: 0,
            overflows: 0,
            made: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn begin_event(&mut self, now: u64) {
        self.position = Position { time: now, sequence: self.position.sequence + 1 };
        self.work_left = self.limits.work;
    }

    /// Counts one run examined, unless the event has had its share.
    #[inline(always)]
    pub fn spend_work(&mut self) -> bool {
        if self.work_left == 0 {
            self.overflow(Cap::Work);
            return false;
        }
        self.work_left -= 1;
        true
    }

    pub fn count_room(&mut self, states: &[State]) {
        let held: usize = states.iter().flat_map(State::tables).map(Table::held).sum();
        // Row ids are 32 bits, with one kept for "none".
        self.room = (self.limits.runs.min(u32::MAX - 2) as usize).saturating_sub(held);
    }

    /// Notes that runs have ended.
    #[inline(always)]
    pub fn give_room(&mut self, runs: usize) {
        self.room += runs;
    }

    /// Stores [`Tally::values`] in a table, or reports that there is no room.
    #[inline(always)]
    #[must_use]
    pub fn admit(&mut self, table: &mut Table, addresses: &mut Addresses) -> bool {
        let admitted = table.admit(&self.values, self.position, &mut self.room, addresses)
            || self.admit_after_sweep(table, addresses);
        self.watch_deadline(table);
        admitted
    }

    #[cold]
    fn admit_after_sweep(&mut self, table: &mut Table, addresses: &mut Addresses) -> bool {
        let held = table.held();
        table.sweep_stride(self.position.time, addresses);
        self.give_room(held - table.held());
        let admitted = table.admit(&self.values, self.position, &mut self.room, addresses);
        if !admitted {
            self.overflow(Cap::Runs);
        }
        admitted
    }

    #[inline(always)]
    pub fn watch_deadline(&mut self, table: &Table) {
        if let Some(deadline) = table.deadline() {
            self.deadline = self.deadline.min(deadline);
        }
    }

    #[cold]
    fn overflow(&mut self, cap: Cap) {
        self.overflows += 1;
        let now = self.position.time;
        if now >= self.next_overflow_report {
            self.next_overflow_report = now + OVERFLOW_INTERVAL;
            let overflow = Overflow::new(Time::from_nanos(now), cap, self.overflows);
            self.made.push(Made {
                order: (now, self.on_deadline, 0),
                report: Report::Overflow(overflow),
            });
        }
    }

    /// Something that could rule out a match was lost, and might matter for this long.
    #[cold]
    pub fn doubt(&mut self, horizon: u64) {
        let until = self.position.time.saturating_add(horizon);
        self.uncertain_until = self.uncertain_until.max(Some(until));
    }

    /// Makes a match of [`Tally::values`], unless its packet has had one.
    #[inline(never)]
    pub fn report(&mut self, plan: &plan::Report, unread: Event<'_>, addresses: &Addresses) {
        let (values, time) = (&self.values[..], self.position.time);
        let is_suspect = std::mem::take(&mut self.suspects.at_end);
        let packet = plan.packet.map(|cell| values[cell]);
        if let Some(packet) = packet {
            // Runs reach the end in the order of their last packets.
            if packet <= self.last_reported {
                return;
            }
            self.last_reported = packet;
        }
        let scope = Scope { run: values, ..Scope::of(unread) };
        let sighting = |&(observation, packet, time): &(u8, usize, usize)| Sighting {
            observation,
            packet: values[packet],
            time: Time::from_nanos(values[time]),
        };
        let found = RawMatch {
            time: Time::from_nanos(time),
            packet,
            counted: None,
            witness: (plan.witness.iter())
                .map(|&(operand, value_type)| addresses.value(operand.read(&scope), value_type))
                .collect(),
            headers: packet
                .and_then(|_| headers_from_cells(&values[values.len() - HEADER_CELLS..])),
            uncertain: is_suspect || self.uncertain_until.is_some_and(|until| time <= until),
            sightings: plan.sightings.iter().map(sighting).collect(),
            remarks: packet.and_then(|packet| self.drops.take(packet)).map(|cause| {
                Box::new(Remarks {
                    drop: Some((cause.reason(), cause.words())),
                    ..Remarks::default()
                })
            }),
        };
        self.matches += 1;
        let order = (time, self.on_deadline, packet.unwrap_or(0));
        self.made.push(Made { order, report: Report::Match(found) });
    }
}
