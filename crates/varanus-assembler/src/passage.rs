//! One passage, while it is being made.

use std::ops::Range;

use ofpp_engine::{Arrival, Batch, DropCause, Egress, Frame};
use ofpp_wire::{Link, Port, Time};

/// A frame whose bytes are among its passage's.
#[derive(Clone)]
struct Kept {
    link: Link,
    bytes: Range<usize>,
    length: u32,
}

struct Copy {
    egress: Egress,
    frame: Kept,
    /// Why its port could not send it.
    unsent: Option<DropCause>,
}

/// An arrival, and what has become of it so far.
pub struct Passage {
    pub(crate) arrival: Arrival,
    frame: Kept,
    copies: Vec<Copy>,
    cause: Option<DropCause>,
    bytes: Vec<u8>,
}

impl Passage {
    pub(crate) fn empty() -> Passage {
        Passage {
            arrival: Arrival::new(Time::ZERO, Port::DROP),
            frame: Kept { link: Link::Ethernet, bytes: 0..0, length: 0 },
            copies: Vec::new(),
            cause: None,
            bytes: Vec::new(),
        }
    }

    /// Starts again, with the memory of whatever it was before.
    #[inline]
    pub(crate) fn begin(&mut self, arrival: Arrival, frame: Frame<'_>) {
        self.bytes.clear();
        self.copies.clear();
        (self.arrival, self.cause) = (arrival, None);
        self.frame = self.keep(frame);
    }

    /// The packet as it arrived.
    #[inline]
    pub fn frame(&self) -> Frame<'_> {
        self.show(&self.frame)
    }

    /// The port where it arrived.
    #[inline]
    pub fn arrived_at(&self) -> Port {
        self.arrival.port
    }

    /// Adds a copy that leaves.
    #[inline]
    pub fn egress(&mut self, egress: Egress, frame: Frame<'_>) {
        let frame = self.keep(frame);
        self.copies.push(Copy { egress, frame, unsent: None });
    }

    /// Adds a copy that leaves just as the packet arrived.
    pub fn egress_unchanged(&mut self, port: Port) {
        let egress = Egress { tunnel_id: self.arrival.tunnel_id, ..Egress::new(port) };
        self.copies.push(Copy { egress, frame: self.frame.clone(), unsent: None });
    }

    /// Says that what was taken for an arrival was the host's own packet, leaving by that port.
    pub fn sent_by_host(&mut self) {
        let port = std::mem::replace(&mut self.arrival.port, Port::LOCAL);
        self.egress_unchanged(port);
        self.arrival.tunnel_id = 0;
    }

    /// The ports of its copies, in order.
    #[inline]
    pub fn ports(&self) -> impl DoubleEndedIterator<Item = Port> + ExactSizeIterator + use<'_> {
        self.copies.iter().map(|copy| copy.egress.port)
    }

    /// Says that the port of the latest copy could not send it.
    pub fn unsent(&mut self, cause: DropCause) {
        if let Some(copy) = self.copies.last_mut() {
            copy.unsent.get_or_insert(cause);
        }
    }

    /// Takes back the latest copy, which has turned out to be on its way to another port.
    pub fn retract(&mut self) {
        self.copies.pop();
    }

    /// Says why the packet leaves nowhere, in case it gets no copy. The first cause stays.
    pub fn dropped(&mut self, cause: DropCause) {
        self.cause.get_or_insert(cause);
    }

    /// Whether some copy has left, or tried to.
    pub fn has_copies(&self) -> bool {
        !self.copies.is_empty()
    }

    /// What [`Passage::dropped`] was told.
    pub fn cause(&self) -> Option<DropCause> {
        self.cause
    }

    #[inline]
    pub(crate) fn write(&self, batch: &mut Batch) {
        let id = batch.arrival(self.arrival, self.frame());
        for Copy { egress, frame, unsent } in &self.copies {
            match *unsent {
                None => batch.egress(id, *egress, self.show(frame)),
                Some(cause) => batch.unsent(id, *egress, self.show(frame), cause),
            }
        }
        if let Some(cause) = self.cause {
            batch.dropped(id, cause);
        }
    }

    #[inline]
    fn keep(&mut self, Frame { link, bytes, length }: Frame<'_>) -> Kept {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        Kept { link, bytes: start..self.bytes.len(), length }
    }

    #[inline]
    fn show(&self, kept: &Kept) -> Frame<'_> {
        Frame { link: kept.link, bytes: &self.bytes[kept.bytes.clone()], length: kept.length }
    }
}
