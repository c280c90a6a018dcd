//! A switch's part of a network-wide query. It holds no runs: it gives events their marks, by
//! `marking`, and packs those that have any into parcels.

mod marking;

use std::collections::VecDeque;

use marking::{Marked, Marking};
use ofpp_wire::network::{Parcel, Record, RecordWriter};
use ofpp_wire::tree::Side;
use ofpp_wire::{Ports, Statistics, Time};

use crate::batch::Batches;
use crate::cell;
use crate::chunk::columns::PACKET;
use crate::chunk::{Chunk, Event, Progress};
use crate::names::Bearers;
use crate::plan::Export;
use crate::state::headers_of;

/// A live switch ends a parcel this often, in nanoseconds, even with nothing in it. The checker can
/// be no further on than the last watermark.
const PERIOD: u64 = 10_000_000;
/// A parcel ends when it has this many bytes. With one more record and the ports, it fits a message.
const FULL: usize = 16 << 10;
const MAX_RECORD: usize = 24 << 10;
const PORT_BYTES: usize = 16 << 10;
/// The ports are sent again after so many parcels, in case the one that had them was lost.
const PORTS_EVERY: u64 = 256;

pub(crate) struct Exporter {
    pub plan: Export,
    pub parcels: VecDeque<Parcel>,
    is_live: bool,
    bearers: Bearers,
    ports: Ports,
    marking: Marking,
    /// The parcel that is being filled.
    open: Parcel,
    records: RecordWriter,
    events: Vec<u8>,
    /// When it was installed, and after how many packets.
    installed: (u64, u64),
    statistics: Statistics,
}

impl Exporter {
    pub fn new(plan: Export, is_live: bool, ports: &Ports, progress: &Progress) -> Exporter {
        let (since, mut statistics) = (Time::from_nanos(progress.now), Statistics::default());
        statistics.reached = vec![0; plan.split.rest.stages.len()];
        let mut exporter = Exporter {
            parcels: VecDeque::new(),
            is_live,
            bearers: Bearers::new(&[], ports),
            ports: Ports::default(),
            marking: Marking::default(),
            open: Parcel { since, ..Parcel::default() },
            records: RecordWriter::new(since),
            events: Vec::new(),
            installed: (progress.now, progress.packets),
            statistics,
            plan,
        };
        exporter.handle_ports(ports, progress.now);
        exporter
    }

    /// Exports from a chunk, which may be empty, after which the clock shows `now`.
    pub fn run(&mut self, chunk: &mut Chunk, batches: Batches<'_>, now: u64) {
        if !chunk.is_empty() {
            chunk.derive(&self.plan.derived, &self.bearers);
            self.marking.select(&self.plan, (chunk, batches), &self.bearers);
            let marked = std::mem::take(&mut self.marking.events);
            for events in marked.chunk_by(|a, b| a.passage == b.passage) {
                self.export(events, chunk, batches);
            }
            self.statistics.work += marked.len() as u64;
            self.marking.events = marked;
        }
        if self.deadline().is_some_and(|due| due <= now) {
            self.end_parcel(now);
        }
    }

    fn export(&mut self, events: &[Marked], chunk: &Chunk, batches: Batches<'_>) {
        let (plan, cells, first) = (&self.plan, chunk.cells(), events[0]);
        self.events.clear();
        if first.side == Side::Egress {
            plan.split.put_event(0, |_| None, None, &mut self.events);
        }
        for &Marked { side, at, marks, .. } in events {
            let value = |place: usize| {
                let value_type = plan.split.fields[place].0.value_type();
                cell::value(plan.cells[side as usize][place].map(|it| cells[at + it]), value_type)
            };
            let (batch, packet) = chunk.packet(Event { at, side }, batches);
            let headers = || headers_of(batch.content(packet));
            let headers = plan.with_headers.then(headers).flatten();
            plan.split.put_event(marks, value, headers.as_ref(), &mut self.events);
        }
        let marks = events.iter().fold(0, |marks, event| marks | event.marks);
        for part in plan.split.parts.iter().filter(|it| !it.is_blocker && it.mark & marks != 0) {
            self.statistics.reached[part.observation] += 1;
        }

        let (time, refutes) = (chunk.time(first.at), marks & plan.split.refuters != 0);
        if self.is_live && self.events.len() > MAX_RECORD {
            // It goes the way of a parcel that is lost, so that the checker tells its program.
            self.handle_gap(time, time);
            self.end_parcel(time);
            return self.open.number += 1;
        }
        let (packet, before) = (cells[first.at + PACKET], self.records.bytes.len());
        self.records.push(Record {
            time: Time::from_nanos(time),
            packet,
            refutes,
            events: &self.events,
        });
        self.statistics.exported += events.len() as u64;
        self.statistics.exported_bytes += (self.records.bytes.len() - before) as u64;
        if self.records.bytes.len() >= FULL {
            self.end_parcel(time);
        }
    }

    /// When the open parcel is to end, if no more comes.
    pub fn deadline(&self) -> Option<u64> {
        self.is_live.then(|| self.open.since.as_nanos().saturating_add(PERIOD))
    }

    pub fn end_parcel(&mut self, now: u64) {
        let (number, watermark) = (self.open.number + 1, Time::from_nanos(now));
        let ports = number.is_multiple_of(PORTS_EVERY).then(|| self.ports.clone());
        let next = Parcel { number, since: watermark, ports, ..Parcel::default() };
        let records = std::mem::replace(&mut self.records, RecordWriter::new(watermark)).bytes;
        self.parcels.push_back(Parcel {
            watermark,
            records,
            ..std::mem::replace(&mut self.open, next)
        });
    }

    /// Makes the open parcel one that begins now, since what it says of gaps and ports holds from then.
    fn begin_parcel(&mut self, now: u64) {
        if !self.records.bytes.is_empty() || self.open.since.as_nanos() < now {
            self.end_parcel(now);
        }
    }

    pub fn handle_gap(&mut self, until: u64, now: u64) {
        if until >= self.installed.0 {
            // A live switch can have very many, and an earlier start does no harm to the checker.
            if !self.is_live || self.open.lost_until.is_none() {
                self.begin_parcel(now);
            }
            self.open.lost_until = self.open.lost_until.max(Some(Time::from_nanos(until)));
            self.statistics.gaps += 1;
        }
    }

    pub fn handle_ports(&mut self, ports: &Ports, now: u64) {
        self.begin_parcel(now);
        self.bearers = Bearers::new(&self.plan.name_sets, ports);
        // The checker only shows these to people, so some can be left out. The query's own go first.
        let is_used =
            |names: &[String]| self.plan.name_sets.iter().flatten().any(|it| names.contains(it));
        let (used, others): (Vec<_>, Vec<_>) = ports.iter().partition(|(_, names)| is_used(names));
        let mut room = if self.is_live { PORT_BYTES } else { usize::MAX };
        self.ports = Ports::default();
        for (port, names) in used.into_iter().chain(others) {
            let size = 8 + names.iter().map(|name| name.len() + 2).sum::<usize>();
            if let Some(left) = room.checked_sub(size) {
                room = left;
                self.ports.add(port, names);
            }
        }
        self.open.ports = Some(self.ports.clone());
    }

    /// The engine has seen so many packets.
    pub fn statistics(&self, packets: u64) -> Statistics {
        let mut statistics = self.statistics.clone();
        statistics.packets = packets - self.installed.1;
        statistics
    }
}
