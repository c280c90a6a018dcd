//! Packets that go to ovs-vswitchd and come back, as new buffers and perhaps on another CPU.
//!
//! Such a packet keeps its place in line, as it would in the userspace datapath. One that
//! ovs-vswitchd drops never comes back, so that is concluded only once it is known to have been read.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use ofpp_engine::{Arrival, Frame};
use ofpp_wire::{Link, Port, Time};
use varanus_assembler::Id;

use super::trail::Path;
use super::{Tracker, gap};
use crate::outline::Outline;
use crate::record::{Record, flag};

/// How long ovs-vswitchd is given even when it seems to be done, since it may sleep on a lock.
const HANDLING: Duration = Duration::from_millis(500);
/// When it applies actions itself, it sends a packet back once for each port, within this time.
const BETWEEN_COPIES: Duration = Duration::from_millis(20);
/// Longer than this, the passages behind an unread upcall do not wait.
const STALLED: Duration = Duration::from_secs(2);
/// Nor do more than this many.
const LONGEST_LINE: usize = 1 << 18;
/// How many upcalls are compared with a packet that came back changed.
const COMPARED: usize = 256;

struct Upcall {
    id: Id,
    /// The device that it came in by, and its flow.
    key: (u32, u64),
    socket: u32,
    time: Time,
    /// The first tick after it. Until the reader got that far, it could not ask after the packet.
    noticed: Option<Time>,
    link: Link,
    bytes: Vec<u8>,
    length: u32,
    /// How much of its payload has yet to come back, if it does so in segments.
    outstanding: u32,
    returned: Option<Time>,
}

impl Upcall {
    fn outline(&self) -> Outline<'_> {
        Outline::of(Frame { link: self.link, bytes: &self.bytes, length: self.length })
    }
}

/// Upcalls are read from each socket in order.
#[derive(Default)]
struct Socket {
    pending: usize,
    /// The last upcall that came back.
    answered: u64,
    /// When it was found empty.
    empty: VecDeque<Time>,
}

#[derive(Default)]
pub struct Upcalls {
    /// By serial number.
    pending: BTreeMap<u64, Upcall>,
    by_key: HashMap<(u32, u64), Vec<u64>>,
    sockets: HashMap<u32, Socket>,
    serials: u64,
}

impl Upcalls {
    pub fn note_read(&mut self, socket: u32, now: Time) {
        if let Some(socket) = self.sockets.get_mut(&socket) {
            socket.empty.push_back(now);
        }
    }

    /// The upcall that a packet is, or is a segment of; and whether another socket has one like it.
    fn find(&self, key: (u32, u64), returned: &Outline<'_>) -> Option<(u64, bool)> {
        let alike =
            || self.by_key.get(&key).into_iter().flatten().map(|it| (*it, &self.pending[it]));
        let is_whole = |upcall: &Upcall| {
            let outline = upcall.outline();
            returned.span() == outline.span() && returned.could_come_from(&outline)
        };
        // A segment that has gone up again by itself is that upcall, not the long packet's next piece.
        let preferences: [&dyn Fn(&Upcall) -> bool; 3] = [
            &|upcall| upcall.returned.is_none() && is_whole(upcall),
            &|upcall| {
                upcall.outstanding >= returned.payload_length()
                    && returned.is_segment_of(&upcall.outline())
            },
            &is_whole,
        ];
        preferences.iter().find_map(|fits| {
            let mut fitting = alike().filter(|(_, upcall)| fits(upcall));
            let (serial, first) = fitting.next()?;
            Some((serial, fitting.any(|(_, other)| other.socket != first.socket)))
        })
    }

    /// The upcalls that a packet could be, if ovs-vswitchd has rewritten it, as it does ARP.
    fn find_rewritten(&self, device: u32, returned: &Outline<'_>) -> Vec<u64> {
        let is_passed =
            |serial: u64, upcall: &Upcall| self.sockets[&upcall.socket].answered > serial;
        let recent = self.pending.iter().rev().take(COMPARED);
        let mut candidates: Vec<_> =
            recent.filter(|&(&serial, it)| it.key.0 == device && !is_passed(serial, it)).collect();
        let narrowings: [&dyn Fn(&Upcall) -> bool; 4] = [
            &|upcall| upcall.outline().ether_type == returned.ether_type,
            &|upcall| upcall.outline().span() == returned.span(),
            &|upcall| {
                returned.could_come_from(&upcall.outline()) || returned.answers(&upcall.outline())
            },
            &|upcall| upcall.returned.is_none(),
        ];
        for narrowing in narrowings {
            if candidates.iter().any(|(_, upcall)| narrowing(upcall)) {
                candidates.retain(|(_, upcall)| narrowing(upcall));
            }
        }
        candidates.into_iter().map(|(&serial, _)| serial).collect()
    }

    /// Whether nothing more will come of an upcall.
    fn is_over(&mut self, serial: u64, now: Time) -> bool {
        let upcall = &self.pending[&serial];
        let Some(socket) = self.sockets.get_mut(&upcall.socket) else { return true };
        while socket.empty.front().is_some_and(|&empty| empty < upcall.time) {
            socket.empty.pop_front();
        }
        let is_passed = socket.answered > serial;
        let was_read = socket.empty.front().is_some_and(|&empty| now.since(empty) > HANDLING);
        match upcall.returned {
            Some(returned) if upcall.outstanding == 0 => {
                is_passed || now.since(returned) > BETWEEN_COPIES
            }
            // Where threads share a socket, a later upcall can come back first.
            _ => was_read || (is_passed && now.since(upcall.time) > HANDLING),
        }
    }

    fn remove(&mut self, serial: u64) -> Option<Upcall> {
        let upcall = self.pending.remove(&serial)?;
        let alike = self.by_key.get_mut(&upcall.key)?;
        alike.retain(|&other| other != serial);
        if alike.is_empty() {
            self.by_key.remove(&upcall.key);
        }
        let socket = self.sockets.get_mut(&upcall.socket)?;
        socket.pending -= 1;
        if socket.pending == 0 {
            self.sockets.remove(&upcall.socket);
        }
        Some(upcall)
    }
}

impl Tracker {
    /// The sockets on which upcalls are outstanding.
    pub(crate) fn upcall_sockets(&self) -> impl Iterator<Item = u32> {
        self.upcalls.sockets.keys().copied()
    }

    pub(super) fn handle_upcall(&mut self, cpu: usize, record: &Record<'_>) {
        let Some(id) = self.identify(cpu, record) else { return self.handle_stranger(cpu, record) };
        self.activate(id);
        let (Frame { link, bytes, length }, outline) = (record.frame, Outline::of(record.frame));
        let upcall = Upcall {
            id,
            key: (record.device, outline.flow()),
            socket: record.detail,
            time: self.assembler.now(),
            noticed: None,
            link,
            bytes: bytes.into(),
            length,
            outstanding: outline.payload_length(),
            returned: None,
        };
        let upcalls = &mut self.upcalls;
        upcalls.serials += 1;
        upcalls.by_key.entry(upcall.key).or_default().push(upcalls.serials);
        upcalls.sockets.entry(upcall.socket).or_default().pending += 1;
        upcalls.pending.insert(upcalls.serials, upcall);
    }

    pub(super) fn handle_execute(&mut self, cpu: usize, record: &Record<'_>) {
        // An execution is never within anything else.
        self.close(cpu, |_| true);
        self.cpus[cpu].has_strangers = false;
        if !record.is(flag::BY_HANDLER) {
            return self.handle_packet_out(cpu, record);
        }
        let outline = Outline::of(record.frame);
        let (serial, is_ambiguous) =
            match self.upcalls.find((record.device, outline.flow()), &outline) {
                Some(found) => found,
                None => match self.upcalls.find_rewritten(record.device, &outline)[..] {
                    [only] => (only, false),
                    ref several => {
                        for serial in several {
                            let root = self.root(self.upcalls.pending[serial].id);
                            self.trail(root).doubt = Some(gap::IDENTITY);
                        }
                        if self.is_watched(record) {
                            self.assembler.gap(gap::RETURNED, record.time);
                        }
                        self.begin(cpu, record, record.frame, None, Path::Datapath);
                        return;
                    }
                },
            };
        let now = self.assembler.now();
        let Some(upcall) = self.upcalls.pending.get_mut(&serial) else { return };
        let (id, is_first) = (upcall.id, upcall.returned.replace(now).is_none());
        let is_segment = outline.is_segment_of(&upcall.outline());
        let shortfall = upcall.length.saturating_sub(record.frame.length);
        upcall.outstanding = if is_segment {
            upcall.outstanding.saturating_sub(outline.payload_length())
        } else {
            0
        };
        if let Some(socket) = self.upcalls.sockets.get_mut(&upcall.socket).filter(|_| !is_ambiguous)
        {
            socket.answered = socket.answered.max(serial);
        }
        if is_segment && !is_first {
            self.begin(cpu, record, record.frame, None, Path::Datapath);
            return;
        } else if is_segment {
            let root = self.root(id);
            self.trail(root).further_segments = shortfall;
        }
        self.hold_on(cpu, id, record.buffer, false, false);
    }

    fn handle_packet_out(&mut self, cpu: usize, record: &Record<'_>) {
        let arrival = match record.is(flag::NO_PORT) {
            true => Some(Arrival::new(record.time, Port::CONTROLLER)),
            false => self.arrival_at(record.device, record, Path::Datapath),
        };
        // ovs-vswitchd puts the bridge's own port in place of none.
        let port = |stated| if stated == Port::LOCAL { Port::CONTROLLER } else { stated };
        let arrival = arrival.map(|it| Arrival { injected: true, port: port(it.port), ..it });
        let id = self.begin(cpu, record, record.frame, arrival, Path::Datapath);
        self.trail(id).needs_copy = record.is(flag::NO_PORT);
    }

    pub(super) fn expire_upcalls(&mut self, all: bool) {
        let now = self.assembler.now();
        let newest_first = self.upcalls.pending.values_mut().rev();
        for upcall in newest_first.take_while(|upcall| upcall.noticed.is_none()) {
            upcall.noticed = Some(now);
        }
        while let Some((&serial, oldest)) = self.upcalls.pending.first_key_value() {
            let (id, waited) = (oldest.id, now.since(oldest.noticed.unwrap_or(now)));
            if !self.upcalls.is_over(serial, now) && !all {
                if waited < STALLED && self.assembler.backlog() < LONGEST_LINE {
                    return;
                }
                let root = self.root(id);
                self.trail(root).doubt = Some(gap::STALLED);
            }
            self.upcalls.remove(serial);
            self.deactivate(id);
        }
    }
}
