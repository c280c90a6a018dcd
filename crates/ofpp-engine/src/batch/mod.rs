//! Passages waiting for the engine. In the switch, this is the journal.
//!
//! `stored` is one packet's bytes, `causes` says why some were dropped, and `exported` takes the
//! events of other switches.

mod causes;
mod exported;
mod stored;
#[cfg(test)]
mod tests;

use causes::Causes;
pub use causes::DropCause;
use ofpp_wire::{DropReason, Field, Passage, Port, Time, Value};
use stored::Spill;
pub(crate) use stored::{Content, Stored, plain};

use crate::packet::{FieldSet, hides};
use crate::{Frame, decode};

/// What is known of an arrival beside its bytes.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// The time of the whole passage.
    pub time: Time,
    /// Where the packet came in.
    pub port: Port,
    /// Whether a packet-out sent it.
    pub injected: bool,
    /// The tunnel id, 0 if there is none.
    pub tunnel_id: u32,
}

impl Arrival {
    /// An ordinary arrival.
    pub fn new(time: Time, port: Port) -> Arrival {
        Arrival { time, port, injected: false, tunnel_id: 0 }
    }
}

/// What is known of a leaving copy beside its bytes.
#[derive(Clone, Copy, Debug)]
pub struct Egress {
    /// Where it leaves.
    pub port: Port,
    /// Whether a flood made it.
    pub flooded: bool,
    /// The tunnel id, 0 if there is none.
    pub tunnel_id: u32,
}

impl Egress {
    /// An ordinary egress.
    pub fn new(port: Port) -> Egress {
        Egress { port, flooded: false, tunnel_id: 0 }
    }
}

/// A passage's place in its batch, counted from 0. It means nothing once the batch is cleared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PassageId(pub u32);

const NONE: u32 = u32::MAX;

/// A passage. Most have one egress, which is kept here too.
#[derive(Clone)]
pub(crate) struct Record {
    pub packet: Stored,
    pub arrival: Arrival,
    /// A drop, until the passage is given an egress.
    pub first: Copy,
    /// The last of the batch's further copies that belongs here.
    last: u32,
    has_egress: bool,
    withdrawn: bool,
}

impl Record {
    /// Whether it has more than one copy.
    #[inline(always)]
    pub fn has_further(&self) -> bool {
        self.first.next != NONE
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Copy {
    pub egress: Egress,
    /// Which of the batch's changed packets this is, if it is not the one that arrived.
    pub changed: Changed,
    next: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Changed(u32);

impl Changed {
    const NO: Changed = Changed(NONE);

    #[inline(always)]
    pub fn is_some(self) -> bool {
        self.0 != NONE
    }
}

/// Passages in the order of their arrivals. It copies the header bytes that it needs, takes the
/// egresses of different passages in any order, and keeps its memory when cleared.
#[derive(Default)]
pub struct Batch {
    /// Only the first `len` count. The rest are kept, so that their bytes need not be zeroed.
    records: Vec<Record>,
    len: usize,
    further: Vec<Copy>,
    /// The copies that differ from their arrivals, kept in the same way.
    changed: Vec<Stored>,
    changed_len: usize,
    spill: Spill,
    /// By passage, and by changed packet.
    dropped: Causes,
    unsent: Causes,
    has_withdrawn: bool,
    /// Room for the values of the exported event at hand.
    values: Vec<(Field, crate::cell::Cells)>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Batch {
        Batch::default()
    }

    /// Begins a passage. Unless it is given an egress, it ends in a drop.
    #[inline(always)]
    pub fn arrival(&mut self, arrival: Arrival, frame: Frame<'_>) -> PassageId {
        let (id, packet, spill) = self.begin(arrival);
        packet.set_frame(frame, spill);
        id
    }

    /// Adds a leaving copy to a passage. An id that this batch did not give is ignored.
    #[inline(always)]
    pub fn egress(&mut self, passage: PassageId, egress: Egress, frame: Frame<'_>) {
        let Some(record) = self.records[..self.len].get_mut(passage.0 as usize) else { return };
        let unchanged = record.packet.is_frame(frame, &self.spill);
        if record.has_egress {
            return self.append(passage, egress, (!unchanged).then_some(Content::Frame(frame)));
        }
        let Egress { port, flooded, tunnel_id } = egress;
        (record.first.egress, record.has_egress) = (Egress { port, flooded, tunnel_id }, true);
        if !unchanged {
            record.first.changed = Changed(self.changed_len as u32);
            let place = self.add_changed();
            self.changed[place].set_frame(frame, &mut self.spill);
        }
    }

    /// Says why a packet leaves nowhere. The first cause stays, and counts only if the passage gets
    /// no egress. A drop that is given none has the reason `other`.
    pub fn dropped(&mut self, passage: PassageId, cause: DropCause) {
        if (passage.0 as usize) < self.len {
            self.dropped.add(passage.0, cause);
        }
    }

    /// Adds a copy that its port could not send.
    pub fn unsent(
        &mut self,
        passage: PassageId,
        egress: Egress,
        frame: Frame<'_>,
        cause: DropCause,
    ) {
        if (passage.0 as usize) < self.len {
            self.unsent.add(self.changed_len as u32, cause);
            self.append(passage, egress, Some(Content::Frame(frame)));
        }
    }

    /// Says that a port could not send a copy of this length after all. Of several such copies it
    /// is the last, since a port gives up part of the way through its queue.
    pub fn was_unsent(&mut self, passage: PassageId, port: Port, length: u32, cause: DropCause) {
        let Some(record) = self.records().get(passage.0 as usize) else { return };
        // Each copy with its place among the further ones, which the first is not.
        let places = std::iter::once(NONE).chain(self.copies(record).map(|copy| copy.next));
        let sent = self.copies(record).zip(places).filter(|(copy, _)| {
            copy.egress.port == port
                && self.packet(record, copy.changed).length == length
                && self.unsent.get(copy.changed.0).is_none()
        });
        let Some((copy, place)) = sent.last() else { return };
        let packet = self.packet(record, copy.changed).clone();
        let changed = self.add_changed();
        self.changed[changed] = packet;
        self.unsent.add(changed as u32, cause);
        let record = &mut self.records[passage.0 as usize];
        let copy = self.further.get_mut(place as usize).unwrap_or(&mut record.first);
        copy.changed = Changed(changed as u32);
    }

    /// Takes a passage back, so that the engine sees none of it and gives it no number.
    pub fn withdraw(&mut self, passage: PassageId) {
        if let Some(record) = self.records.get_mut(passage.0 as usize) {
            (record.withdrawn, self.has_withdrawn) = (true, true);
        }
    }

    /// Moves a passage here from another batch, with its egresses so far and a new time.
    /// `None` if `from` has no such passage, or has it as fields.
    pub fn take_passage(
        &mut self,
        from: &mut Batch,
        id: PassageId,
        time: Time,
    ) -> Option<PassageId> {
        let record = from.records().get(id.0 as usize).filter(|record| !record.withdrawn)?;
        let Content::Frame(arrived) = from.content(&record.packet) else { return None };
        let moved = self.arrival(Arrival { time, ..record.arrival }, arrived);
        for copy in from.copies(record).filter(|_| record.has_egress) {
            if let Content::Frame(frame) = from.content(from.packet(record, copy.changed)) {
                match from.unsent.get(copy.changed.0) {
                    Some(cause) => self.unsent(moved, copy.egress, frame, cause),
                    None => self.egress(moved, copy.egress, frame),
                }
            }
        }
        if let Some(cause) = from.dropped.get(id.0) {
            self.dropped(moved, cause);
        }
        from.withdraw(id);
        Some(moved)
    }

    /// Adds a whole passage that is given as fields.
    pub fn passage(&mut self, passage: &Passage) {
        // The fields say what the ports are; these are never read.
        let (id, packet, spill) = self.begin(Arrival::new(passage.time, Port::DROP));
        packet.set(Content::Fields(&passage.arrival), spill);
        let drop = passage.egress.is_empty().then(|| passage.arrival.egress(Port::DROP));
        for copy in passage.egress.iter().chain(&drop) {
            if let Some(Value::DropReason(reason)) = copy.get(Field::DropReason) {
                self.unsent.add(self.changed_len as u32, DropCause::new(reason, ""));
            }
            self.append(id, Egress::new(Port::DROP), Some(Content::Fields(copy)));
        }
    }

    /// The passages as fields, for an executor that does not read bytes.
    pub fn passages(&self) -> impl Iterator<Item = Passage> {
        let records = self.records().iter().enumerate();
        records.filter(|(_, record)| !record.withdrawn).map(|(place, record)| {
            let Arrival { time, port, injected, tunnel_id } = record.arrival;
            let fields = |packet, copy: Option<&Copy>| match self.content(packet) {
                Content::Fields(fields) => fields.clone(),
                Content::Exported(..) => unreachable!("only an engine is a checker"),
                Content::Frame(frame) => {
                    let fields = decode(frame, port).with(Field::Injected, injected);
                    let Some(&Copy { egress, changed, .. }) = copy else {
                        return fields.with(Field::TunId, tunnel_id);
                    };
                    let mut fields =
                        fields.egress(egress.port).with(Field::Flooded, egress.flooded);
                    fields.set(Field::DropReason, self.reason(place, changed).map(Value::from));
                    fields.with(Field::TunId, egress.tunnel_id)
                }
            };
            let copy = |copy: &Copy| fields(self.packet(record, copy.changed), Some(copy));
            let egress = self.copies(record).map(copy).collect();
            Passage { time, arrival: fields(&record.packet, None), egress }
        })
    }

    /// The time of the last passage in which one of these fields may lie past the bytes that the
    /// source gave.
    pub fn last_hiding(&self, fields: &[Field]) -> Option<Time> {
        let fields = fields.iter().copied().map(FieldSet::only).reduce(FieldSet::union)?;
        let is_hiding = |packet: &Stored| match self.content(packet) {
            Content::Frame(frame) => packet.is_partial() && hides(frame, fields),
            Content::Fields(_) | Content::Exported(..) => false,
        };
        let last = self.records().iter().rfind(|record| {
            let mut changed =
                self.copies(record).flat_map(|it| self.changed.get(it.changed.0 as usize));
            !record.withdrawn && (is_hiding(&record.packet) || changed.any(is_hiding))
        });
        last.map(|record| record.arrival.time)
    }

    /// How many passages were begun.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether no passage was begun.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Forgets every passage.
    pub fn clear(&mut self) {
        (self.len, self.changed_len, self.has_withdrawn) = (0, 0, false);
        self.further.clear();
        self.spill.clear();
        self.dropped.clear();
        self.unsent.clear();
    }

    #[inline(always)]
    fn begin(
        &mut self,
        Arrival { time, port, injected, tunnel_id }: Arrival,
    ) -> (PassageId, &mut Stored, &mut Spill) {
        if self.len == self.records.len() {
            self.grow();
        }
        let (id, record) = (PassageId(self.len as u32), &mut self.records[self.len]);
        self.len += 1;
        // Field by field, here and for egresses: copying the struct would load, in one piece, what
        // the caller has just stored in several, and that stalls for a dozen cycles.
        record.arrival = Arrival { time, port, injected, tunnel_id };
        let egress = Egress { tunnel_id, ..Egress::new(Port::DROP) };
        record.first = Copy { egress, changed: Changed::NO, next: NONE };
        record.last = NONE;
        (record.has_egress, record.withdrawn) = (false, false);
        (id, &mut record.packet, &mut self.spill)
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self) {
        self.records.push(Record {
            packet: Stored::EMPTY,
            arrival: Arrival::new(Time::ZERO, Port::DROP),
            first: Copy { egress: Egress::new(Port::DROP), changed: Changed::NO, next: NONE },
            last: NONE,
            has_egress: false,
            withdrawn: false,
        });
    }

    /// The place of another changed packet, which has yet to be set.
    #[inline(always)]
    fn add_changed(&mut self) -> usize {
        if self.changed_len == self.changed.len() {
            self.changed.push(Stored::EMPTY);
        }
        self.changed_len += 1;
        self.changed_len - 1
    }

    #[inline(never)]
    fn append(&mut self, passage: PassageId, egress: Egress, changed: Option<Content<'_>>) {
        let changed = changed.map_or(Changed::NO, |content| {
            let place = self.add_changed();
            self.changed[place].set(content, &mut self.spill);
            Changed(place as u32)
        });
        let (record, copy) =
            (&mut self.records[passage.0 as usize], Copy { egress, changed, next: NONE });
        if !std::mem::replace(&mut record.has_egress, true) {
            record.first = copy;
            return;
        }
        let index = self.further.len() as u32;
        self.further.get_mut(record.last as usize).unwrap_or(&mut record.first).next = index;
        record.last = index;
        self.further.push(copy);
    }

    #[inline(always)]
    pub(crate) fn records(&self) -> &[Record] {
        &self.records[..self.len]
    }

    /// The first stretch of up to `most` passages, from a record on, of which none is withdrawn.
    /// It gives their place too.
    #[inline(always)]
    pub(crate) fn stretch(&self, from: usize, most: usize) -> (usize, &[Record]) {
        let rest = &self.records()[from..];
        if !self.has_withdrawn {
            return (from, &rest[..most.min(rest.len())]);
        }
        let skipped = rest.iter().take_while(|record| record.withdrawn).count();
        let len = rest[skipped..].iter().take(most).take_while(|record| !record.withdrawn).count();
        (from + skipped, &rest[skipped..skipped + len])
    }

    #[inline(always)]
    pub(crate) fn has_further_copies(&self) -> bool {
        !self.further.is_empty()
    }

    /// Whether some passage was given as fields.
    #[inline(always)]
    pub(crate) fn has_fields(&self) -> bool {
        self.spill.has_fields()
    }

    #[inline(always)]
    pub(crate) fn has_causes(&self) -> bool {
        !(self.dropped.is_empty() && self.unsent.is_empty())
    }

    /// What the source said of a copy of the passage at this place.
    pub(crate) fn cause(&self, passage: usize, copy: Changed) -> Option<DropCause> {
        let of_passage = || self.dropped.get(passage as u32).filter(|_| self.is_dropped(passage));
        self.unsent.get(copy.0).or_else(of_passage)
    }

    /// The `dropReason` of a copy that was given as bytes.
    pub(crate) fn reason(&self, passage: usize, copy: Changed) -> Option<DropReason> {
        let unexplained = self.is_dropped(passage).then_some(DropReason::Other);
        self.cause(passage, copy).map(DropCause::reason).or(unexplained)
    }

    fn is_dropped(&self, passage: usize) -> bool {
        self.records[passage].first.egress.port == Port::DROP
    }

    /// A passage's egresses in order, or its drop.
    #[inline(always)]
    pub(crate) fn copies<'a>(&'a self, record: &'a Record) -> impl Iterator<Item = &'a Copy> {
        std::iter::successors(Some(&record.first), |copy| self.further.get(copy.next as usize))
    }

    #[inline(always)]
    pub(crate) fn packet<'a>(&'a self, record: &'a Record, changed: Changed) -> &'a Stored {
        self.changed.get(changed.0 as usize).unwrap_or(&record.packet)
    }

    #[inline(always)]
    pub(crate) fn content<'a>(&'a self, packet: &'a Stored) -> Content<'a> {
        packet.content(&self.spill)
    }
}
