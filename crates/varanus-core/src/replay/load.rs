//! The reading half of a replay: from records to batches. It may run on a thread of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use ofpp_engine::{Arrival, Egress, Frame};
use ofpp_wire::{Field, FromValue, Passage, Port, SwitchName, Time};
use varanus_input::{Reader, Record};

use super::captures::Captures;
use super::chunk::{Chunk, Event};
use super::inputs::{Content, Demands};
use super::numbers::Jump;
use super::{Account, Inputs};
use crate::capture::Place;

/// The most switches in a replay. Each has an engine.
const MAX_SWITCHES: usize = 1024;

/// The clock and the numbers, which run on from one input to the next.
#[derive(Clone)]
pub(super) struct Progress {
    now: Option<Time>,
    /// Passages so far, and where the next would be if it were the next frame.
    passages: u64,
    expected: Place,
    port: Port,
    /// The numbers that earlier inputs have taken.
    numbered: u64,
    /// Whether other switches have files too, so that even a lone one needs its name.
    is_one_of_several: bool,
    pub account: Account,
}

impl Progress {
    /// Moves the clock, unless that would be backwards.
    #[inline(always)]
    fn advance(&mut self, time: Time, chunk: &mut Chunk) -> Time {
        let now = self.now.map_or(time, |now| now.max(time));
        self.now = Some(now);
        chunk.span = Some((chunk.span.map_or(now, |(first, _)| first), now));
        now
    }

    /// A time that is missing or goes backwards counts as the one before it.
    #[inline(always)]
    pub fn stamp(&mut self, time: Option<Time>, chunk: &mut Chunk) -> Time {
        let now = self.advance(time.unwrap_or(Time::ZERO), chunk);
        self.account.backwards += u64::from(time != Some(now));
        now
    }

    /// Moves the clock, if it has started.
    pub fn catch_up(&mut self, time: Time, chunk: &mut Chunk) {
        if self.now.is_some() {
            self.advance(time, chunk);
        }
    }

    /// Says where the next passage is found, and where it arrives.
    #[inline(always)]
    pub fn number(&mut self, place: Place, port: Port, chunk: &mut Chunk) {
        if (place, port) != (self.expected, self.port) {
            chunk.jumps.push(Jump { passage: self.passages + 1, place, port });
            (self.expected, self.port) = (place, port);
        }
        self.number_following();
    }

    /// Says that it is the next frame, at the same port.
    #[inline(always)]
    pub fn number_following(&mut self) {
        self.passages += 1;
        self.expected.frame += 1;
    }

    /// What to add to the places in these files. A lone one is numbered on from earlier inputs.
    pub fn begin_captures(&mut self, names: &[Arc<str>]) -> Place {
        let Account { inputs, has_several_inputs, .. } = &mut self.account;
        *has_several_inputs = names.len() > 1;
        if !*has_several_inputs && !self.is_one_of_several {
            return Place { input: 0, frame: self.numbered };
        }
        let first = Place { input: inputs.len() as u32, frame: 0 };
        *inputs = inputs.iter().cloned().chain(names.iter().cloned().map(Some)).collect();
        first
    }

    pub fn end_captures(&mut self, frames: u64) {
        self.numbered += frames;
    }
}

/// Fills chunks, keeping the input's clock.
pub struct Loader {
    /// Each query's, with its name.
    demands: Vec<(String, Demands)>,
    wants_drop_reasons: bool,
    has_port_names: bool,
    progress: Progress,
    /// That of each switch that has a name, and what each begins as.
    switches: BTreeMap<SwitchName, Progress>,
    fresh: Progress,
}

impl Loader {
    pub(super) fn new(demands: Vec<(String, Demands)>) -> Loader {
        let progress = Progress {
            now: None,
            passages: 0,
            expected: Jump::FIRST.place,
            port: Jump::FIRST.port,
            numbered: 0,
            is_one_of_several: false,
            account: Account {
                inputs: [None].into(),
                has_query_of_arrivals: demands.iter().any(|(_, demands)| !demands.egress),
                ..Account::default()
            },
        };
        let wants_drop_reasons = demands.iter().any(|(_, demands)| demands.drop_reasons);
        let (switches, fresh) =
            (BTreeMap::new(), Progress { is_one_of_several: true, ..progress.clone() });
        Loader { demands, wants_drop_reasons, has_port_names: false, progress, switches, fresh }
    }

    /// Refuses captures if a query needs more than they record, even if they have no packets.
    pub fn admit(&self, inputs: &Inputs<'_>) -> Result<(), String> {
        for (query, demands) in &self.demands {
            let port_names = demands.port_names && !self.has_port_names;
            if let Some(objection) = inputs.objection_to(Demands { port_names, ..*demands }) {
                return Err(format!("{}: query `{query}` {objection}", inputs.name()));
            }
        }
        Ok(())
    }

    /// Adds what has come, and says whether more may. On an error, the chunk has what came before.
    pub fn load(&mut self, inputs: &mut Inputs<'_>, chunk: &mut Chunk) -> Result<bool, String> {
        let more = match &mut inputs.content {
            Content::Trace(reader) => self.load_trace(reader, chunk),
            Content::Captures(captures) => captures.load(&mut self.progress, chunk),
            Content::Switches(all) => self.load_switches(all, chunk),
        };
        chunk.account = Some(self.progress.account.clone());
        more
    }

    /// Loads from the switch that is furthest behind.
    fn load_switches(
        &mut self,
        unfinished: &mut Vec<(SwitchName, Captures<'_>)>,
        chunk: &mut Chunk,
    ) -> Result<bool, String> {
        for &(switch, _) in unfinished.iter() {
            self.progress_of(Some(switch))?;
            chunk.of(Some(switch)).has_more = Some(true);
        }
        let laggard = (0..unfinished.len()).min_by_key(|&it| self.switches[&unfinished[it].0].now);
        let Some(place) = laggard else { return Ok(false) };
        let (switch, part) = (unfinished[place].0, chunk.of(Some(unfinished[place].0)));
        let progress = self.progress_of(Some(switch))?;
        let more = unfinished[place].1.load(progress, part);
        let account = progress.account.clone();
        (part.has_more, part.account) = (Some(more == Ok(true)), Some(account.clone()));
        let accounts = &mut self.progress.account.switches;
        match accounts.binary_search_by_key(&switch, |it| it.0) {
            Ok(known) => accounts[known].1 = account,
            Err(new) => accounts.insert(new, (switch, account)),
        }
        if !more? {
            unfinished.remove(place);
        }
        Ok(!unfinished.is_empty())
    }

    fn progress_of(&mut self, switch: Option<SwitchName>) -> Result<&mut Progress, String> {
        let Some(name) = switch else { return Ok(&mut self.progress) };
        if self.switches.len() == MAX_SWITCHES && !self.switches.contains_key(&name) {
            return Err(format!("a replay can have at most {MAX_SWITCHES} switches"));
        }
        Ok(self.switches.entry(name).or_insert_with(|| self.fresh.clone()))
    }

    /// Gives the next number to a packet that is not from a capture.
    fn number_next(&mut self, switch: Option<SwitchName>, chunk: &mut Chunk) -> Result<(), String> {
        let place = Place { input: 0, frame: self.next_number() };
        let progress = self.progress_of(switch)?;
        progress.number(place, progress.port, chunk.of(switch));
        self.progress.numbered += 1;
        Ok(())
    }

    fn load_trace(&mut self, reader: &mut Reader<'_>, chunk: &mut Chunk) -> Result<bool, String> {
        let more = reader.read_some(|record| {
            match record {
                Record::Passage(passage) => {
                    if passage.egress.is_empty() {
                        self.without_egress(
                            r#"this line records none; add "egress": [{"outPt": 2}], or [] for a drop"#,
                        )?;
                    }
                    self.progress.account.has_traced_egress |= !passage.egress.is_empty();
                    self.passage(passage, chunk)?;
                }
                Record::Clock(time) => drop(self.progress.stamp(Some(time), chunk)),
                Record::Ports(time, switch, ports) => {
                    self.progress_of(switch)?;
                    let time = self.progress.stamp(Some(time), chunk);
                    chunk.of(switch).add(time, Event::Ports(ports.clone()));
                    self.has_port_names = true;
                }
                _ => {}
            }
            Ok(())
        });
        more.map_err(|error| error.to_string())
    }

    /// What the input has been like so far.
    pub fn account(&self) -> &Account {
        &self.progress.account
    }

    /// The number that the next packet will have.
    pub fn next_number(&self) -> u64 {
        self.progress.numbered + 1
    }

    /// Whether a query reads `dropReason`.
    pub fn wants_drop_reasons(&self) -> bool {
        self.wants_drop_reasons
    }

    /// Fails, ending with `but`, if a query observes egress.
    pub fn without_egress(&self, but: &str) -> Result<(), String> {
        match self.demands.iter().find(|(_, demands)| demands.egress) {
            Some((query, _)) => Err(format!("query `{query}` observes egress, but {but}")),
            None => Ok(()),
        }
    }

    /// Moves the clock, unless that would be backwards.
    pub fn advance(&mut self, time: Time, chunk: &mut Chunk) {
        self.progress.advance(time, chunk);
    }

    /// Adds a packet that is given as bytes, and leaves unchanged by these ports.
    pub fn frame(
        &mut self,
        time: Time,
        port: Port,
        frame: Frame<'_>,
        leaves_by: &[Port],
        chunk: &mut Chunk,
    ) -> Result<(), String> {
        let time = self.progress.stamp(Some(time), chunk);
        let passage = chunk.batch.arrival(Arrival::new(time, port), frame);
        for &port in leaves_by {
            chunk.batch.egress(passage, Egress::new(port), frame);
        }
        self.number_next(None, chunk)
    }

    /// Adds a packet that is given as fields.
    pub fn passage(&mut self, passage: &Passage, chunk: &mut Chunk) -> Result<(), String> {
        let switch = passage.arrival.get(Field::Switch).and_then(SwitchName::from_value);
        self.number_next(switch, chunk)?;
        if self.wants_drop_reasons {
            let drops =
                passage.egress.iter().filter(|it| it.get(Field::OutPt) == Some(Port::DROP.into()));
            chunk.unexplained_drops +=
                drops.filter(|it| it.get(Field::DropReason).is_none()).count() as u64;
        }
        match self.progress.stamp(Some(passage.time), chunk) {
            time if time == passage.time => chunk.of(switch).batch.passage(passage),
            time => chunk.of(switch).batch.passage(&Passage { time, ..passage.clone() }),
        };
        Ok(())
    }
}
