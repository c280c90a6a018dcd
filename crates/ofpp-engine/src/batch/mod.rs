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
use ofpp_wire::{DropReason, Field, FromValue, Passage, Port, Time, Value};
use stored::Spill;
pub(crate) use stored::{Content, Stored};

use crate::column::vectorised;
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

/// A packet's place among those of its batch.
pub(crate) type PacketId = u32;

/// Batches whose passages follow one another.
pub(crate) type Batches<'a> = &'a [&'a Batch];

/// A passage.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    pub time: Time,
    pub port: Port,
    pub packet: PacketId,
    /// The ends of its list of copies. A packet that was dropped is its own copy.
    pub first: PacketId,
    pub last: PacketId,
    pub injected: bool,
    pub withdrawn: bool,
}

/// Passages in the order of their arrivals. It copies the header bytes that it needs, takes the
/// egresses of different passages in any order, and keeps its memory when cleared.
#[derive(Default)]
pub struct Batch {
    records: Vec<Record>,
    /// Only the first `stored` count. The rest are kept, so that their bytes need not be zeroed.
    packets: Vec<Stored>,
    stored: usize,
    spill: Spill,
    /// By passage, and by packet.
    dropped: Causes,
    unsent: Causes,
    /// Room for the values of the exported event at hand.
    values: Vec<(Field, crate::cell::Cells)>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Batch {
        Batch::default()
    }

    /// Runs a loop that adds many packets, which then copies them with the processor's widest
    /// instructions. The closure must be marked `#[inline(always)]` for that.
    #[inline(always)]
    pub fn fill(&mut self, add: impl FnOnce(&mut Batch)) {
        vectorised!(_ => add(self));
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
        if let Some((packet, spill)) = self.append(passage, egress) {
            packet.set_frame(frame, spill);
        }
    }

    /// Says why a packet leaves nowhere. The first cause stays, and counts only if the passage gets
    /// no egress. A drop that is given none has the reason `other`.
    pub fn dropped(&mut self, passage: PassageId, cause: DropCause) {
        if (passage.0 as usize) < self.len() {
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
        if (passage.0 as usize) < self.len() {
            self.unsent.add(self.stored as PacketId, cause);
            self.egress(passage, egress, frame);
        }
    }

    /// Says that a port could not send a copy of this length after all. Of several such copies it
    /// is the last, since a port gives up part of the way through its queue.
    pub fn was_unsent(&mut self, passage: PassageId, port: Port, length: u32, cause: DropCause) {
        let Some(record) = self.records.get(passage.0 as usize) else { return };
        let sent = self.copies(record).filter(|&id| {
            let copy = self.packet(id);
            (copy.port, copy.length) == (port, length) && self.unsent.get(id).is_none()
        });
        if let Some(id) = sent.last() {
            self.unsent.add(id, cause);
        }
    }

    /// Takes a passage back, so that the engine sees none of it and gives it no number.
    pub fn withdraw(&mut self, passage: PassageId) {
        if let Some(record) = self.records.get_mut(passage.0 as usize) {
            record.withdrawn = true;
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
        let record = from.records.get(id.0 as usize).filter(|record| !record.withdrawn)?;
        let Content::Frame(arrived) = from.content(record.packet) else { return None };
        let (Record { port, injected, .. }, tunnel_id) =
            (*record, from.packet(record.packet).tunnel_id);
        let moved = self.arrival(Arrival { time, port, injected, tunnel_id }, arrived);
        for copy in from.copies(record).filter(|&copy| copy != record.packet) {
            if let Content::Frame(frame) = from.content(copy) {
                let egress = from.packet(copy).egress();
                match from.unsent.get(copy) {
                    Some(cause) => self.unsent(moved, egress, frame, cause),
                    None => self.egress(moved, egress, frame),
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
            let reason = copy.get(Field::DropReason).and_then(DropReason::from_value);
            self.append_given(id, Port::DROP, Content::Fields(copy), reason);
        }
    }

    /// The passages as fields, for an executor that does not read bytes.
    pub fn passages(&self) -> impl Iterator<Item = Passage> {
        let records = self.records.iter().enumerate();
        records.filter(|(_, record)| !record.withdrawn).map(|(place, record)| {
            let Record { time, port, injected, .. } = *record;
            let fields = |id, is_copy: bool| match self.content(id) {
                Content::Fields(fields) => fields.clone(),
                Content::Exported(..) => unreachable!("only an engine is a checker"),
                Content::Frame(frame) => {
                    let mut fields = decode(frame, port).with(Field::Injected, injected);
                    let Egress { port, flooded, tunnel_id } = self.packet(id).egress();
                    if is_copy {
                        fields = fields.egress(port).with(Field::Flooded, flooded);
                        fields.set(Field::DropReason, self.reason(place, id).map(Value::from));
                    }
                    fields.with(Field::TunId, tunnel_id)
                }
            };
            let egress = self.copies(record).map(|copy| fields(copy, true)).collect();
            Passage { time, arrival: fields(record.packet, false), egress }
        })
    }

    /// The time of the last passage in which one of these fields may lie past the bytes that the
    /// source gave.
    pub fn last_hiding(&self, fields: &[Field]) -> Option<Time> {
        let fields = fields.iter().copied().map(FieldSet::only).reduce(FieldSet::union)?;
        let is_hiding = |id| match self.content(id) {
            Content::Frame(frame) => self.packet(id).is_partial && hides(frame, fields),
            Content::Fields(_) | Content::Exported(..) => false,
        };
        let last = self.records.iter().rfind(|record| {
            !record.withdrawn && (is_hiding(record.packet) || self.copies(record).any(is_hiding))
        });
        last.map(|record| record.time)
    }

    /// How many passages were begun.
    #[inline]
    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// Whether no passage was begun.
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Forgets every passage.
    pub fn clear(&mut self) {
        self.stored = 0;
        self.records.clear();
        self.spill.clear();
        self.dropped.clear();
        self.unsent.clear();
    }

    /// Adds a passage, and gives its packet, which has yet to be set.
    #[inline(always)]
    fn begin(
        &mut self,
        Arrival { time, port, injected, tunnel_id }: Arrival,
    ) -> (PassageId, &mut Stored, &mut Spill) {
        let (id, packet) = (PassageId(self.len() as u32), self.stored as PacketId);
        let (first, last, withdrawn) = (packet, packet, false);
        self.records.push(Record { time, port, packet, first, last, injected, withdrawn });
        let (packet, spill) = self.add_packet(Egress { tunnel_id, ..Egress::new(Port::DROP) });
        (id, packet, spill)
    }

    /// The same for a copy.
    #[inline(always)]
    fn append(&mut self, passage: PassageId, egress: Egress) -> Option<(&mut Stored, &mut Spill)> {
        let (record, id) = (self.records.get_mut(passage.0 as usize)?, self.stored as PacketId);
        match std::mem::replace(&mut record.last, id) {
            last if last == record.packet => record.first = id,
            last => self.packets[last as usize].next = id,
        }
        Some(self.add_packet(egress))
    }

    /// Adds a copy that is not given as bytes.
    fn append_given(
        &mut self,
        passage: PassageId,
        port: Port,
        content: Content<'_>,
        reason: Option<DropReason>,
    ) {
        let id = self.stored as PacketId;
        if let Some((packet, spill)) = self.append(passage, Egress::new(port)) {
            packet.set(content, spill);
            reason.into_iter().for_each(|reason| self.unsent.add(id, DropCause::new(reason, "")));
        }
    }

    #[inline(always)]
    fn add_packet(&mut self, egress: Egress) -> (&mut Stored, &mut Spill) {
        if self.stored == self.packets.len() {
            self.grow();
        }
        let packet = &mut self.packets[self.stored];
        self.stored += 1;
        (packet.port, packet.flooded) = (egress.port, egress.flooded);
        (packet.tunnel_id, packet.next) = (egress.tunnel_id, NONE);
        (packet, &mut self.spill)
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self) {
        self.packets.push(Stored::EMPTY);
    }

    #[inline(always)]
    pub(crate) fn records(&self) -> &[Record] {
        &self.records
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
    pub(crate) fn cause(&self, passage: usize, copy: PacketId) -> Option<DropCause> {
        let of_passage = || self.dropped.get(passage as u32).filter(|_| self.is_dropped(passage));
        self.unsent.get(copy).or_else(of_passage)
    }

    /// The `dropReason` of a copy that was given as bytes.
    pub(crate) fn reason(&self, passage: usize, copy: PacketId) -> Option<DropReason> {
        let unexplained = self.is_dropped(passage).then_some(DropReason::Other);
        self.cause(passage, copy).map(DropCause::reason).or(unexplained)
    }

    pub(crate) fn is_dropped(&self, passage: usize) -> bool {
        self.packet(self.records[passage].first).port == Port::DROP
    }

    /// A passage's egresses in order, or its drop.
    #[inline(always)]
    pub(crate) fn copies(&self, record: &Record) -> impl Iterator<Item = PacketId> + Clone {
        let next = |&id: &PacketId| Some(self.packet(id).next).filter(|&next| next != NONE);
        std::iter::successors(Some(record.first), next)
    }

    #[inline(always)]
    pub(crate) fn packet(&self, id: PacketId) -> &Stored {
        &self.packets[id as usize]
    }

    #[inline(always)]
    pub(crate) fn content(&self, id: PacketId) -> Content<'_> {
        self.packet(id).content(&self.spill)
    }
}
