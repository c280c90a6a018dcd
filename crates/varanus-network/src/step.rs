//! What a checker is told, and what it answers.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use ofpp_engine::Report;
use ofpp_wire::{Ports, Query, Statistics, SwitchName, Time};

/// Something for a checker. Only in a trace can a switch have no name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// The query starts at this time. Other steps may come first.
    Start(Time),
    /// The next records of a switch, with the time that they count from.
    Records(Option<SwitchName>, Time, Vec<u8>),
    /// A switch has these ports from this time on.
    Ports(Option<SwitchName>, Time, Ports),
    /// Events between these times may be missing.
    Gap(Time, Time),
    /// No switch has an earlier event to come.
    Watermark(Time),
    /// The query ends at this time.
    End(Time),
}

/// What comes of those.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// All the processes of a cluster are connected. Steps are thrown away until then.
    Joined,
    /// It has started, for the first time or afresh.
    Started,
    /// A match or an overflow.
    Report(Report),
    /// It is not checking now, for this reason.
    Interrupted(String),
    /// It has said all that it found. Nothing follows.
    Ended,
}

/// A query's checker, in this thread or elsewhere.
pub trait Check: Send {
    /// Takes the next step.
    fn handle(&mut self, step: Step);
    /// The next thing that it has to say.
    fn poll(&mut self) -> Option<Output>;
    /// Its counters.
    fn statistics(&self) -> Statistics;
}

/// Where checkers run, if each process has only some of the switches.
pub trait Venue: Debug + RefUnwindSafe + Send + Sync {
    /// This process's end of a query's checker, if the processes agreed on that query.
    fn open(&self, query: &Query) -> Option<Box<dyn Check>>;
    /// Whether another process answers for the switch of this name.
    fn is_elsewhere(&self, switch: SwitchName) -> bool;
}
