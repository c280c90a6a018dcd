//! What a program is told about a query.

use std::fmt;

use ofpp_wire::{Gap, Match, Observation, Overflow, PortRef, Statistics};

use crate::Error;

/// Something that happened to a query on one switch.
///
/// Every match that the switch makes is either an [`Event::Match`] or counted in an
/// [`Event::Lost`], unless an [`Event::StateLost`] says that the switch can no longer tell.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<M = Match> {
    /// A violation.
    Match(M),
    /// The switch made this many more matches, which were not read in time.
    Lost(u64),
    /// The query reached a cap.
    Overflow(Overflow),
    /// The switch watches from now on, with no memory of earlier packets.
    Installed,
    /// The switch is out of reach. It goes on watching, and keeps the matches.
    Disconnected(Error),
    /// The switch still had the query and its state, from this process or an earlier one.
    Resumed,
    /// The switch no longer had the query, so it was installed afresh. Runs under way, matches not
    /// yet delivered, and the packets in between are gone, uncounted.
    StateLost(StateLoss),
    /// The query was stopped as asked, and these are its last counters. No event follows.
    Stopped(Statistics),
    /// The switch refused the query, or had to end it.
    Failed(Error),
    /// Some events never reached the query.
    Gap(Gap),
    /// The query refers to a port that the switch does not have, or no longer has. No packet
    /// passes that port meanwhile, so the query may be blind.
    PortMissing(PortRef),
    /// A port that was missing is there now.
    PortPresent(PortRef),
}

impl<M> Event<M> {
    /// The same event with its match, if it is one, turned into something else.
    pub fn map<N>(self, convert: impl FnOnce(M) -> N) -> Event<N> {
        self.and_then(|found| Event::Match(convert(found)))
    }

    pub(crate) fn and_then<N>(self, convert: impl FnOnce(M) -> Event<N>) -> Event<N> {
        match self {
            Event::Match(found) => convert(found),
            Event::Lost(count) => Event::Lost(count),
            Event::Overflow(overflow) => Event::Overflow(overflow),
            Event::Gap(gap) => Event::Gap(gap),
            Event::PortMissing(port) => Event::PortMissing(port),
            Event::PortPresent(port) => Event::PortPresent(port),
            Event::Installed => Event::Installed,
            Event::Disconnected(error) => Event::Disconnected(error),
            Event::Resumed => Event::Resumed,
            Event::StateLost(cause) => Event::StateLost(cause),
            Event::Stopped(statistics) => Event::Stopped(statistics),
            Event::Failed(error) => Event::Failed(error),
        }
    }
}

impl<M: fmt::Display> fmt::Display for Event<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Event::Match(found) => found.fmt(f),
            Event::Lost(1) => write!(f, "1 match lost"),
            Event::Lost(count) => write!(f, "{count} matches lost"),
            Event::Overflow(overflow) => write!(f, "overflow: {overflow}"),
            Event::Gap(gap) => write!(f, "gap: {gap}"),
            Event::PortMissing(port) => write!(f, "there is no port {port}"),
            Event::PortPresent(port) => write!(f, "there is now a port {port}"),
            Event::Installed => write!(f, "installed"),
            Event::Disconnected(error) => write!(f, "disconnected: {error}"),
            Event::Resumed => write!(f, "resumed with its state"),
            Event::StateLost(cause) => write!(f, "state lost, and installed afresh: {cause}"),
            Event::Stopped(statistics) => {
                write!(f, "stopped; matches made: {}", statistics.matches)
            }
            Event::Failed(error) => write!(f, "failed: {error}"),
        }
    }
}

/// Why a switch no longer had a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StateLoss {
    /// The switch restarted, or the bridge was made again.
    Restarted,
    /// The query's lease ran out, another process of its owner adopted it, or it had failed.
    Removed,
    /// The processes that share a network-wide query had to begin again.
    ClusterRestarted,
}

impl fmt::Display for StateLoss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            StateLoss::Restarted => "the switch restarted",
            StateLoss::Removed => "the switch had removed the query",
            StateLoss::ClusterRestarted => "the cluster restarted",
        })
    }
}

/// The account of one query on one switch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueryStatus {
    /// The query's name.
    pub name: String,
    /// Whether the switch is connected and running it.
    pub running: bool,
    /// The switch's counters when it last gave them. They start again when state is lost.
    pub statistics: Statistics,
    /// Matches that the program has taken.
    pub delivered: u64,
    /// Matches that it has been told were lost.
    pub lost: u64,
    /// How often state was lost.
    pub state_losses: u64,
    /// The query's observations.
    pub observations: Vec<Observation>,
}
