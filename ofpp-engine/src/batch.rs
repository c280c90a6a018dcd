//! Passages waiting for the engine. In the switch, this is the journal.

use ofpp_wire::{Field, Fields, Link, Passage, Port, Time};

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

/// Where an event's headers are.
#[derive(Clone, Copy)]
pub(crate) enum Content {
    Bytes {
        link: Link,
        start: usize,
        kept: u32,
        length: u32,
    },
    Fields(u32),
    /// An egress whose headers are its arrival's.
    Unchanged,
}

const NONE: u32 = u32::MAX;

pub(crate) struct Record {
    pub arrival: Arrival,
    pub content: Content,
    pub withdrawn: bool,
    first_copy: u32,
    last_copy: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Copy {
    pub egress: Egress,
    pub content: Content,
    next: u32,
}

/// Passages in the order of their arrivals. It copies the header bytes that it needs, takes the
/// egresses of different passages in any order, and keeps its memory when cleared.
#[derive(Default)]
pub struct Batch {
    records: Vec<Record>,
    copies: Vec<Copy>,
    bytes: Vec<u8>,
    fields: Vec<Fields>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Batch {
        Batch::default()
    }

    /// Begins a passage. Unless it is given an egress, it ends in a drop.
    #[inline]
    pub fn arrival(&mut self, arrival: Arrival, frame: Frame<'_>) -> PassageId {
        let content = self.keep(frame);
        self.begin(arrival, content)
    }

    /// Adds a leaving copy to a passage. An id that this batch did not give is ignored.
    #[inline]
    pub fn egress(&mut self, passage: PassageId, egress: Egress, frame: Frame<'_>) {
        let Some(record) = self.records.get(passage.0 as usize) else { return };
        let unchanged = self.frame(record.content).is_some_and(|arrived| {
            (arrived.link, arrived.length) == (frame.link, frame.length)
                && frame.bytes.starts_with(arrived.bytes)
        });
        let content = if unchanged { Content::Unchanged } else { self.keep(frame) };
        self.append(passage, egress, content);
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
        let arrived = from.frame(record.content)?;
        let moved = self.arrival(Arrival { time, ..record.arrival }, arrived);
        let mut next = record.first_copy;
        while let Some(copy) = from.copies.get(next as usize) {
            self.egress(moved, copy.egress, from.frame(copy.content).unwrap_or(arrived));
            next = copy.next;
        }
        from.withdraw(id);
        Some(moved)
    }

    /// Adds a whole passage that is given as fields.
    pub fn passage(&mut self, passage: &Passage) {
        // The fields say what the ports are; these are never read.
        let content = self.keep_fields(&passage.arrival);
        let id = self.begin(Arrival::new(passage.time, Port::DROP), content);
        for copy in &passage.egress {
            let content = self.keep_fields(copy);
            self.append(id, Egress::new(Port::DROP), content);
        }
    }

    /// The passages as fields, for an executor that does not read bytes.
    pub fn passages(&self) -> impl Iterator<Item = Passage> {
        self.records.iter().filter(|record| !record.withdrawn).map(|record| {
            let Arrival { time, port, injected, tunnel_id } = record.arrival;
            let decoded = |content| {
                let fields = decode(self.frame(content)?, port);
                Some(fields.with(Field::Injected, injected).with(Field::TunId, tunnel_id))
            };
            let arrival = self.fields(record.content).cloned().or_else(|| decoded(record.content));
            let arrival = arrival.unwrap_or_else(|| Fields::arrival(port));
            let mut egress = Vec::new();
            self.for_each_copy(record, |copy| {
                let Egress { port, flooded, tunnel_id } = copy.egress;
                egress.push(match self.fields(copy.content) {
                    Some(fields) => fields.clone(),
                    None if self.fields(record.content).is_some() => arrival.egress(port),
                    None => (decoded(copy.content).as_ref().unwrap_or(&arrival).egress(port))
                        .with(Field::Flooded, flooded)
                        .with(Field::TunId, tunnel_id),
                });
            });
            Passage { time, arrival, egress }
        })
    }

    /// How many passages were begun.
    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// Whether no passage was begun.
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Forgets every passage.
    pub fn clear(&mut self) {
        self.records.clear();
        self.copies.clear();
        self.bytes.clear();
        self.fields.clear();
    }

    #[inline]
    fn begin(&mut self, arrival: Arrival, content: Content) -> PassageId {
        let id = PassageId(self.records.len() as u32);
        let record =
            Record { arrival, content, withdrawn: false, first_copy: NONE, last_copy: NONE };
        self.records.push(record);
        id
    }

    #[inline]
    fn append(&mut self, passage: PassageId, egress: Egress, content: Content) {
        let (record, index) = (&mut self.records[passage.0 as usize], self.copies.len() as u32);
        match self.copies.get_mut(record.last_copy as usize) {
            Some(last) => last.next = index,
            None => record.first_copy = index,
        }
        record.last_copy = index;
        self.copies.push(Copy { egress, content, next: NONE });
    }

    #[inline]
    fn keep(&mut self, frame: Frame<'_>) -> Content {
        let (start, headers) = (self.bytes.len(), frame.headers());
        self.bytes.extend_from_slice(headers);
        Content::Bytes { link: frame.link, start, kept: headers.len() as u32, length: frame.length }
    }

    fn keep_fields(&mut self, fields: &Fields) -> Content {
        self.fields.push(fields.clone());
        Content::Fields(self.fields.len() as u32 - 1)
    }

    pub(crate) fn records(&self) -> &[Record] {
        &self.records
    }

    /// Calls back for each egress of a passage in order, or for its drop.
    #[inline(always)]
    pub(crate) fn for_each_copy(&self, record: &Record, mut visit: impl FnMut(&Copy)) {
        let egress = Egress { tunnel_id: record.arrival.tunnel_id, ..Egress::new(Port::DROP) };
        let drop = Copy { egress, content: Content::Unchanged, next: NONE };
        let mut copy = self.copies.get(record.first_copy as usize).unwrap_or(&drop);
        loop {
            visit(copy);
            let Some(next) = self.copies.get(copy.next as usize) else { return };
            copy = next;
        }
    }

    #[inline(always)]
    pub(crate) fn frame(&self, content: Content) -> Option<Frame<'_>> {
        let Content::Bytes { link, start, kept, length } = content else { return None };
        Some(Frame { link, bytes: &self.bytes[start..start + kept as usize], length })
    }

    pub(crate) fn fields(&self, content: Content) -> Option<&Fields> {
        let Content::Fields(index) = content else { return None };
        Some(&self.fields[index as usize])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moved_passage_keeps_its_egresses_and_takes_the_new_time() {
        let (mut from, mut to, later) = (Batch::new(), Batch::new(), Time::from_nanos(5));
        let id = from.arrival(Arrival::new(Time::ZERO, Port::new(1)), Frame::ethernet(&[1; 14]));
        from.egress(id, Egress::new(Port::new(2)), Frame::ethernet(&[1; 14]));
        from.egress(id, Egress::new(Port::new(3)), Frame::ethernet(&[2; 14]));
        let expected: Vec<_> = from.passages().map(|old| Passage { time: later, ..old }).collect();

        assert!(to.take_passage(&mut from, id, later).is_some());
        assert_eq!(to.passages().collect::<Vec<_>>(), expected);
        assert_eq!(from.passages().count(), 0);
        assert_eq!(to.take_passage(&mut from, id, later), None);
    }
}
