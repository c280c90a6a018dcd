//! The reading half of a replay: from records to batches. It may run on a thread of its own.

use ofpp_engine::{Arrival, Batch, Egress, Frame};
use ofpp_wire::{Passage, Port, Time};
use varanus_input::{Reader, Record};

/// A stretch of input, ready for the engine.
#[derive(Default)]
pub struct Chunk {
    pub(super) batch: Batch,
    /// The first and the last timestamp, those of clock moves included.
    pub(super) span: Option<(Time, Time)>,
    /// For each frame number that went to something else, how many packets came before it.
    pub(super) gaps: Vec<u64>,
}

/// Fills chunks, keeping the input's clock.
pub struct Loader {
    /// The name of a query that observes egress, if any does.
    egress_observer: Option<String>,
    now: Time,
    packets: u64,
}

impl Loader {
    pub(super) fn new(egress_observer: Option<&str>) -> Loader {
        let egress_observer = egress_observer.map(|name| name.escape_debug().to_string());
        Loader { egress_observer, now: Time::ZERO, packets: 0 }
    }

    /// Refuses a capture if a query observes egress, even one that has no packets.
    pub fn admit(&self, name: &str, reader: &Reader<'_>) -> Result<(), String> {
        if !reader.is_capture() {
            return Ok(());
        }
        self.without_egress("a capture records arrivals only; use a trace file or a live switch")
            .map_err(|cause| format!("{name}: {cause}"))
    }

    /// Adds what has come, and says whether more may. On an error, the chunk has what came before.
    pub fn load(&mut self, reader: &mut Reader<'_>, chunk: &mut Chunk) -> Result<bool, String> {
        let more = reader.read_some(|record| {
            match record {
                Record::Packet(packet) => {
                    let varanus_input::Packet { time, port, link, bytes, length } = packet;
                    self.frame(time, port, Frame { link, bytes, length }, &[], chunk);
                }
                Record::Numbered => chunk.gaps.push(self.packets),
                Record::Passage(passage) => {
                    if passage.egress.is_empty() {
                        self.without_egress(
                            r#"this line records none; add "egress": [{"outPt": 2}], or [] for a drop"#,
                        )?;
                    }
                    self.passage(passage, chunk);
                }
                Record::Clock(time) => drop(self.advance(Some(time), chunk)),
            }
            Ok(())
        });
        more.map_err(|error| error.to_string())
    }

    /// The number that the next packet will have.
    pub fn next_number(&self) -> u64 {
        self.packets + 1
    }

    /// Fails, ending with `but`, if a query observes egress.
    pub fn without_egress(&self, but: &str) -> Result<(), String> {
        match &self.egress_observer {
            Some(query) => Err(format!("query `{query}` observes egress, but {but}")),
            None => Ok(()),
        }
    }

    /// A time that is missing or goes backwards counts as the one before it.
    #[inline]
    pub fn advance(&mut self, time: Option<Time>, chunk: &mut Chunk) -> Time {
        self.now = self.now.max(time.unwrap_or(self.now));
        chunk.span = Some((chunk.span.map_or(self.now, |(first, _)| first), self.now));
        self.now
    }

    /// Adds a packet that is given as bytes, and leaves unchanged by these ports.
    #[inline]
    pub fn frame(
        &mut self,
        time: Option<Time>,
        port: Port,
        frame: Frame<'_>,
        leaves_by: &[Port],
        chunk: &mut Chunk,
    ) {
        let time = self.advance(time, chunk);
        let passage = chunk.batch.arrival(Arrival::new(time, port), frame);
        for &port in leaves_by {
            chunk.batch.egress(passage, Egress::new(port), frame);
        }
        self.packets += 1;
    }

    /// Adds a packet that is given as fields.
    pub fn passage(&mut self, passage: &Passage, chunk: &mut Chunk) {
        match self.advance(Some(passage.time), chunk) {
            time if time == passage.time => chunk.batch.passage(passage),
            time => chunk.batch.passage(&Passage { time, ..passage.clone() }),
        };
        self.packets += 1;
    }
}
