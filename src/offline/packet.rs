//! Packets built by hand.

use std::fmt::Display;
use std::time::Duration;

use ofpp_engine::Frame;
use ofpp_wire::{Field, Fields, Passage, Port, Time, Value};
use varanus_core::replay::{Chunk, Loader};
use varanus_input::trace::Given;

/// One packet's passage through a switch: its arrival, and where it goes.
///
/// It follows the rules of a trace line: `dlTyp`, `multicast` and the TCP flags are derived if
/// they are not given, and other absent fields are undefined.
///
/// ```
/// use std::time::Duration;
/// use varanus::{Field, offline::Packet};
///
/// let translated = Packet::new(Duration::from_millis(1500), 1)
///     .with(Field::NwSrc, "10.0.0.1")
///     .with(Field::TpDst, 443)
///     .leaves(2)
///     .with(Field::NwSrc, "192.0.2.1");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Packet {
    time: Time,
    port: Port,
    frame: Option<Vec<u8>>,
    arrival: Vec<(Field, String)>,
    copies: Vec<(Port, Vec<(Field, String)>)>,
}

impl Packet {
    /// A packet that arrives at a port, this long after the clock's origin.
    pub fn new(time: Duration, port: impl Into<Port>) -> Packet {
        let (time, port) = (Time::ZERO + time, port.into());
        Packet { time, port, frame: None, arrival: Vec::new(), copies: Vec::new() }
    }

    /// The same, with the fields of an Ethernet frame.
    pub fn frame(time: Duration, port: impl Into<Port>, bytes: impl Into<Vec<u8>>) -> Packet {
        Packet { frame: Some(bytes.into()), ..Packet::new(time, port) }
    }

    /// Sets a field of the arrival or, after [`Packet::leaves`], of that copy.
    ///
    /// The value is anything that prints as a query would write it: `80`, `true`, `"10.0.0.1"`,
    /// an `IpAddr` or a `MacAddr`.
    pub fn with(mut self, field: Field, value: impl Display) -> Packet {
        let event = self.copies.last_mut().map_or(&mut self.arrival, |(_, changes)| changes);
        event.retain(|(earlier, _)| *earlier != field);
        event.push((field, value.to_string()));
        self
    }

    /// Adds a copy that leaves by a port.
    pub fn leaves(mut self, port: impl Into<Port>) -> Packet {
        self.copies.push((port.into(), Vec::new()));
        self
    }

    /// Says that the packet leaves nowhere. `with(Field::DropReason, ..)` then says why.
    pub fn dropped(self) -> Packet {
        self.leaves(Port::DROP)
    }

    pub(super) fn load(&self, loader: &mut Loader, chunk: &mut Chunk) -> Result<(), String> {
        if self.copies.is_empty() {
            loader.without_egress("this packet has none; add `.leaves(port)` or `.dropped()`")?;
        }
        // A frame's passage is built too, for the checks on its ports.
        let passage = self.passage()?;
        let unchanged = self.arrival.is_empty() && self.copies.iter().all(|copy| copy.1.is_empty());
        // As bytes, a drop that gives no reason would have `other`; in a trace it has none.
        let is_unexplained =
            loader.wants_drop_reasons() && self.copies.iter().any(|copy| copy.0 == Port::DROP);
        match &self.frame {
            Some(bytes) if unchanged && !is_unexplained => {
                let ports: Vec<Port> = self.copies.iter().map(|copy| copy.0).collect();
                loader.frame(self.time, self.port, Frame::ethernet(bytes), &ports, chunk)?;
            }
            _ => loader.passage(&passage, chunk)?,
        }
        Ok(())
    }

    fn passage(&self) -> Result<Passage, String> {
        let original = match &self.frame {
            Some(bytes) => ofpp_engine::decode(Frame::ethernet(bytes), self.port),
            None => Fields::arrival(self.port),
        };
        let given = Given::amending(&original, &read(&self.arrival, Field::InPt)?);
        let arrival = given.arrival()?;
        let copy = |(port, changes): &(Port, Vec<_>)| {
            let mut changes = read(changes, Field::OutPt)?;
            changes.add(Field::OutPt, Some(Value::Port(*port)), Field::OutPt).map(|()| changes)
        };
        let copies = self.copies.iter().map(copy).collect::<Result<_, _>>()?;
        let egress = given.leaving(&arrival, copies)?;
        Ok(Passage { time: self.time, arrival, egress })
    }
}

fn read(values: &[(Field, String)], location: Field) -> Result<Given, String> {
    let mut given = Given::default();
    for (field, text) in values {
        given.add(*field, Some(varanus_input::trace::value(*field, text)?), location)?;
    }
    Ok(given)
}
