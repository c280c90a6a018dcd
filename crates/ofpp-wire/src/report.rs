//! What a running query reports: matches, overflows, gaps and counters.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::tree::Names;
use crate::{DropReason, DurationText, Field, Link, Port, SwitchName, Time, Value};

/// The first bytes of a packet in a match.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Headers {
    /// What the bytes begin with.
    pub link: Link,
    /// The packet's whole length on the wire.
    pub length: u32,
    /// At most [`Headers::MAX`] bytes.
    pub bytes: Vec<u8>,
}

impl Headers {
    /// Room for two VLAN tags, IPv6, and TCP with all its options.
    pub const MAX: usize = 128;

    /// Two hexadecimal digits for each byte.
    pub fn hex(&self) -> String {
        self.bytes.iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

/// The packet that satisfied one observation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sighting {
    /// The observation's index.
    pub observation: u8,
    /// The packet's number.
    pub packet: u64,
    /// The packet's time.
    pub time: Time,
    /// If the engine was asked to keep them. The last sighting has none: its are the match's own.
    pub headers: Option<Headers>,
    /// Where it happened, if the query is network-wide. The packet's number counts there.
    pub switch: Option<SwitchName>,
}

/// A match as an executor makes it and the wire carries it: values, but no names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RawMatch {
    /// See [`Match::time`].
    pub time: Time,
    /// See [`Match::packet`].
    pub packet: Option<u64>,
    /// A value for each of the tree's labels.
    pub witness: Vec<Option<Value>>,
    /// Absent if there is no packet, or it came from a trace.
    pub headers: Option<Headers>,
    /// See [`Match::is_uncertain`].
    pub uncertain: bool,
    /// The packet behind each positive observation, if the engine was asked to keep them.
    pub sightings: Vec<Sighting>,
    /// Absent if the source had nothing to add.
    pub remarks: Option<Box<Remarks>>,
    /// Absent unless the query has a `count`.
    pub counted: Option<Counted>,
}

/// What let a match through its query's `count`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counted {
    /// See [`Match::count`].
    pub count: u32,
    /// See [`Match::span`].
    pub span: Duration,
}

impl fmt::Display for Counted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "counted {} in {}", self.count, DurationText(self.span))
    }
}

/// What a source adds to a match, for people to read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Remarks {
    /// The names of some ports, each after the port's place in the witness.
    pub port_names: Vec<(usize, Arc<[String]>)>,
    /// Why the last packet was dropped, and the source's own words for that, which may be empty.
    pub drop: Option<(DropReason, String)>,
}

/// A violation: the network did what the query describes.
///
/// It serialises with the keys that `varanus replay --json` prints. Serde has no decimals, so there
/// a time is the nearest `f64` of seconds, which for a Unix time is good to a microsecond.
#[derive(Clone, PartialEq, Eq)]
pub struct Match {
    names: Arc<Names>,
    raw: RawMatch,
    /// If there are several: the file of its packet, and then that of each sighting.
    inputs: Box<[Arc<str>]>,
    /// In a replay: the switch whose run of the query made it.
    switch: Option<SwitchName>,
    /// In a capture: where its packet arrived, and that port's name.
    arrived: Option<(Port, Option<Box<str>>)>,
}

impl Match {
    /// The query's name.
    pub fn query(&self) -> &str {
        &self.names.query
    }

    /// The last packet's time, plus the durations of the negative observations after it.
    pub fn time(&self) -> Time {
        self.raw.time
    }

    /// The number of the last positive observation's packet, from 1; `None` if there is none.
    pub fn packet(&self) -> Option<u64> {
        self.raw.packet
    }

    /// The file in which that number counts, if several captures were replayed together.
    pub fn input(&self) -> Option<&str> {
        self.inputs.first().map(|input| &**input)
    }

    /// The switch where that packet was seen, for a network-wide query or a replay that names
    /// switches. For other live queries, the notice says which switch it is.
    pub fn switch(&self) -> Option<SwitchName> {
        self.switch.or_else(|| self.raw.sightings.last()?.switch)
    }

    /// That packet's first bytes, up to 128. Empty if it was given as fields, as in a trace.
    pub fn headers(&self) -> &[u8] {
        self.raw.headers.as_ref().map_or(&[], |headers| &headers.bytes)
    }

    /// Whether an overflow or a gap lost something that might have ruled this match out, or it
    /// depends on how the clocks of several switches lie within their skew.
    pub fn is_uncertain(&self) -> bool {
        self.raw.uncertain
    }

    /// How many candidates or distinct values were counted, if the query has a `count`. This is
    /// the query's own number: no more are remembered, though the window may have held more.
    pub fn count(&self) -> Option<u32> {
        Some(self.raw.counted?.count)
    }

    /// The time from the oldest of those counted to this match, if the query has a `count`. They
    /// are the most recent ones, and a distinct value counts from when it was last seen.
    pub fn span(&self) -> Option<Duration> {
        Some(self.raw.counted?.span)
    }

    /// The witness: each `observation.field` that the query names, with `None` for undefined.
    pub fn bindings(&self) -> impl Iterator<Item = (&str, Field, Option<Value>)> {
        self.names.witness.iter().zip(&self.raw.witness).filter_map(|(label, value)| {
            let observation = self.names.observations.get(usize::from(label.observation))?;
            Some((observation.as_str(), label.field, *value))
        })
    }

    /// One value of the witness; `None` if it is undefined, or the query does not name it.
    pub fn get(&self, observation: &str, field: Field) -> Option<Value> {
        self.bindings().find(|binding| (binding.0, binding.1) == (observation, field))?.2
    }

    /// The names that a port in the witness bore at its event, with the interface's first.
    ///
    /// In a query that uses no names itself, there are none for an observation before the last
    /// if that port's names changed while the run may have been waiting.
    pub fn port_names(
        &self,
        observation: &str,
        field: Field,
    ) -> impl Iterator<Item = &str> + use<'_> {
        let place = self.bindings().position(|it| (it.0, it.1) == (observation, field));
        place.map_or(&[][..], |place| self.names_at(place)).iter().map(String::as_str)
    }

    /// Why the last positive observation's packet was dropped, or a port could not send a copy of
    /// it, if that happened and the source said why. The query need not name `dropReason`.
    pub fn drop_reason(&self) -> Option<DropReason> {
        Some(self.raw.remarks.as_ref()?.drop.as_ref()?.0)
    }

    /// The source's own words for that drop, such as a flow's table and cookie.
    pub fn drop_words(&self) -> Option<&str> {
        Some(self.raw.remarks.as_ref()?.drop.as_ref()?.1.as_str()).filter(|words| !words.is_empty())
    }
}

/// For the other Varanus crates; not promised to programs.
#[doc(hidden)]
impl Match {
    pub fn new(names: Arc<Names>, raw: RawMatch) -> Match {
        Match { names, raw, inputs: Box::default(), arrived: None, switch: None }
    }

    pub fn on(self, switch: Option<SwitchName>) -> Match {
        Match { switch, ..self }
    }

    /// Takes the file of its packet and then that of each sighting, and where the packet arrived.
    pub fn located(
        self,
        inputs: Box<[Arc<str>]>,
        arrived: Option<(Port, Option<Box<str>>)>,
    ) -> Match {
        Match { inputs, arrived, ..self }
    }

    pub fn arrived(&self) -> Option<(Port, Option<&str>)> {
        self.arrived.as_ref().map(|(port, name)| (*port, name.as_deref()))
    }

    /// The file of the sighting at this place.
    pub fn input_of(&self, sighting: usize) -> Option<&str> {
        self.inputs.get(sighting + 1).map(|input| &**input)
    }

    /// Each sighting, with the first bytes of its packet if those were kept.
    pub fn sightings(&self) -> impl Iterator<Item = (&Sighting, Option<&Headers>)> {
        let last = self.raw.sightings.len().checked_sub(1);
        self.raw.sightings.iter().enumerate().map(move |(place, seen)| {
            (seen, if Some(place) == last { &self.raw.headers } else { &seen.headers }.as_ref())
        })
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    pub fn raw(&self) -> &RawMatch {
        &self.raw
    }

    /// The names of the port at this place in the witness.
    pub fn names_at(&self, place: usize) -> &[String] {
        let mut named = self.raw.remarks.iter().flat_map(|remarks| &remarks.port_names);
        named.find(|(at, _)| *at == place).map_or(&[], |(_, names)| names)
    }
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.query().escape_debug(), self.time())?;
        if let Some(packet) = self.packet() {
            write!(f, ", packet {packet}")?;
        }
        if let Some(input) = self.input() {
            write!(f, " of {}", printable(input))?;
        }
        if let Some(switch) = self.switch() {
            write!(f, " on {switch}")?;
        }
        if self.is_uncertain() {
            write!(f, " (uncertain)")?;
        }
        for (index, (observation, field, value)) in self.bindings().enumerate() {
            let separator = if index == 0 { ":" } else { "," };
            let observation = printable(observation);
            match value {
                Some(value) => write!(f, "{separator} {observation}.{field} = {value}")?,
                None => write!(f, "{separator} {observation}.{field} undefined")?,
            }
            if let names @ [_, ..] = self.names_at(index) {
                write!(f, " ({})", printable(&names.join(", ")))?;
            }
        }
        if let Some(counted) = self.raw.counted {
            write!(f, "; {counted}")?;
        }
        if let Some(reason) = self.drop_reason() {
            write!(f, "; dropped: {reason}")?;
        }
        self.drop_words().map_or(Ok(()), |words| write!(f, " ({})", printable(words)))
    }
}

fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

impl fmt::Debug for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Match({self})")
    }
}

/// A query's caps. Past one, the query reports an [`Overflow`] and forwarding goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The most live runs and remembered blockers. The default is 16 million.
    pub runs: u32,
    /// The most runs that one event may examine. The default is 100,000.
    pub work: u32,
    /// The most bytes of memory that its state may take. The default is 2 GiB.
    pub bytes: u64,
}

impl Limits {
    /// These limits with another cap on live runs.
    pub fn with_runs(self, runs: u32) -> Limits {
        Limits { runs, ..self }
    }

    /// These limits with another cap on work.
    pub fn with_work(self, work: u32) -> Limits {
        Limits { work, ..self }
    }

    /// These limits with another cap on memory.
    pub fn with_bytes(self, bytes: u64) -> Limits {
        Limits { bytes, ..self }
    }
}

impl Default for Limits {
    fn default() -> Limits {
        Limits { runs: 16_000_000, work: 100_000, bytes: 2 << 30 }
    }
}

/// One of the [`Limits`], or of the budgets that a switch keeps to protect its forwarding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cap {
    /// A new run or blocker was not stored.
    Runs,
    /// An event was not shown to every run that it might have affected.
    Work,
    /// A new run or blocker was not stored for lack of memory: the query's, the whole switch's, or
    /// the system's.
    Bytes,
    /// The query kept overspending its share of the switch's time, so for a while it sees no events.
    Time,
}

/// A query reached a cap, so it may miss matches. Those that may be false are marked uncertain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Overflow {
    /// When. While an overflow lasts it is reported once a second.
    pub time: Time,
    /// Which cap.
    pub cap: Cap,
    /// How often the query has hit a cap since it was installed.
    pub total: u64,
}

impl Overflow {
    #[doc(hidden)]
    pub fn new(time: Time, cap: Cap, total: u64) -> Overflow {
        Overflow { time, cap, total }
    }
}

impl fmt::Display for Overflow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cap = match self.cap {
            Cap::Runs => "live runs",
            Cap::Work => "work per packet",
            Cap::Bytes => "memory",
            Cap::Time => "its share of the switch's time",
        };
        write!(f, "reached the cap on {cap} at {}, so matches may be missed", self.time)
    }
}

/// Some events never reached a query, so it may miss matches. Those that may be false are marked
/// uncertain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gap {
    pub(crate) until: Time,
    pub(crate) total: u64,
    pub(crate) cause: String,
}

impl Gap {
    #[doc(hidden)]
    pub fn new(cause: String, until: Time, total: u64) -> Gap {
        Gap { until, total, cause }
    }

    /// Why the events were lost, in the switch's words.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// No event after this time was lost in it.
    pub fn until(&self) -> Time {
        self.until
    }

    /// How many gaps the query has had since it was installed, this one included. Of those that
    /// have one cause and come within a second, only the first and the last are reported.
    pub fn total(&self) -> u64 {
        self.total
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = printable(&self.cause);
        write!(f, "events up to {} were lost, so matches may be missed: {cause}", self.until)
    }
}

/// A query's counters, since it was installed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// Packets seen.
    pub packets: u64,
    /// Matches made.
    pub matches: u64,
    /// Runs and blockers held now. One that has timed out may count for a sixth of its timeout more.
    pub live_runs: u64,
    /// Bytes that hold them.
    pub memory: u64,
    /// How often a cap was hit.
    pub overflows: u64,
    /// How often events were lost before they reached it.
    pub gaps: u64,
    /// Matches that `report once` held back.
    pub suppressed: u64,
    /// Counted steps of work spent, by which one query's share can be compared with another's.
    pub work: u64,
    /// Runs that wait now for a deadline, and will match or go on if nothing comes before it.
    pub undecided: u64,
    /// For each observation, the events that reached it. Empty if the switch does not say.
    pub reached: Vec<u64>,
    /// For a switch's part of a network-wide query, the events that it has exported.
    pub exported: u64,
    /// The bytes that those took.
    pub exported_bytes: u64,
}
