//! The reading half of a replay: from records to batches. It may run on a thread of its own.

use ofpp_engine::{Arrival, Batch, Egress, Frame};
use ofpp_wire::{Field, Passage, Port, Ports, Time};
use varanus_input::{Reader, Record};

/// A stretch of input, ready for the engine.
#[derive(Default)]
pub struct Chunk {
    /// The passages before each `ports` line, with that line.
    pub(super) renamings: Vec<(Batch, Time, Ports)>,
    /// The passages after the last of those.
    pub(super) batch: Batch,
    /// The first and the last timestamp, those of clock moves included.
    pub(super) span: Option<(Time, Time)>,
    /// For each frame number that went to something else, how many packets came before it.
    pub(super) gaps: Vec<u64>,
    /// Drops that gave no reason, if a query asks for it.
    pub(super) unexplained_drops: u64,
}

/// What the queries ask of the input. Each name is that of the first query to ask.
#[derive(Clone, Default)]
pub(super) struct Demands {
    pub egress: Option<String>,
    pub port_names: Option<String>,
    pub drop_reasons: bool,
}

/// Fills chunks, keeping the input's clock.
pub struct Loader {
    demands: Demands,
    has_port_names: bool,
    now: Time,
    packets: u64,
}

impl Loader {
    pub(super) fn new(demands: Demands) -> Loader {
        Loader { demands, has_port_names: false, now: Time::ZERO, packets: 0 }
    }

    /// Refuses a capture if a query needs more than it records, even one that has no packets.
    pub fn admit(&self, name: &str, reader: &Reader<'_>) -> Result<(), String> {
        if !reader.is_capture() {
            return Ok(());
        }
        self.without_egress("a capture records arrivals only; use a trace file or a live switch")
            .map_err(|cause| format!("{name}: {cause}"))?;
        match self.demands.port_names.as_ref().filter(|_| !self.has_port_names) {
            Some(query) => Err(format!(
                "{name}: query `{query}` uses port names, but a capture's ports have only numbers; use those"
            )),
            None => Ok(()),
        }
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
                Record::Ports(time, ports) => {
                    let time = self.advance(Some(time), chunk);
                    chunk.renamings.push((std::mem::take(&mut chunk.batch), time, ports.clone()));
                    self.has_port_names = true;
                }
            }
            Ok(())
        });
        more.map_err(|error| error.to_string())
    }

    /// The number that the next packet will have.
    pub fn next_number(&self) -> u64 {
        self.packets + 1
    }

    /// Whether a query reads `dropReason`.
    pub fn wants_drop_reasons(&self) -> bool {
        self.demands.drop_reasons
    }

    /// Fails, ending with `but`, if a query observes egress.
    pub fn without_egress(&self, but: &str) -> Result<(), String> {
        match &self.demands.egress {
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
        if self.demands.drop_reasons {
            let drops =
                passage.egress.iter().filter(|it| it.get(Field::OutPt) == Some(Port::DROP.into()));
            chunk.unexplained_drops +=
                drops.filter(|it| it.get(Field::DropReason).is_none()).count() as u64;
        }
        match self.advance(Some(passage.time), chunk) {
            time if time == passage.time => chunk.batch.passage(passage),
            time => chunk.batch.passage(&Passage { time, ..passage.clone() }),
        };
        self.packets += 1;
    }
}
