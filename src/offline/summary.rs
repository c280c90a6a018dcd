//! What a replay saw.

use std::fmt;

use varanus_core::replay;

/// What a replay saw. It tells "all is well" from "the query never got past its first line".
///
/// It prints the query's part of the summary of `varanus replay`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary(pub(super) replay::Summary, pub(super) replay::Account);

impl Summary {
    /// Packets played.
    pub fn packets(&self) -> u64 {
        self.0.packets
    }

    /// Packets with a damaged header, whose fields from there on were undefined.
    pub fn malformed(&self) -> u64 {
        self.0.malformed
    }

    /// Captured packets that were skipped, because their interface or its link type is unknown.
    pub fn skipped(&self) -> u64 {
        self.1.total(|it| it.skipped)
    }

    /// Timestamps that went backwards or were missing, and so counted as the one before.
    pub fn backwards(&self) -> u64 {
        self.1.total(|it| it.backwards)
    }

    /// Drops in the latest captures that were too near an end to tell, or ambiguous.
    pub fn uncertain_drops(&self) -> u64 {
        self.1.uncertain_drops()
    }

    /// Whatever about the latest captures could explain false matches, in words for people: that
    /// they hold one direction only, or start in mid-conversation.
    pub fn hints(&self) -> impl Iterator<Item = String> + use<> {
        self.1.hints().into_iter()
    }

    /// Matches made.
    pub fn matches(&self) -> u64 {
        self.0.matches
    }

    /// Matches that `report once` held back.
    pub fn suppressed(&self) -> u64 {
        self.0.suppressed.unwrap_or(0)
    }

    /// Deadlines after the last timestamp, which more input might have turned into matches.
    pub fn undecided(&self) -> u64 {
        self.0.undecided
    }

    /// How often the query reached a cap. Unless this is zero, matches may have been missed.
    pub fn overflows(&self) -> u64 {
        self.0.overflows
    }

    /// The port names in the query that no port of the input bore, so that they equalled nothing.
    pub fn unknown_ports(&self) -> impl Iterator<Item = &str> {
        self.0.unknown_ports.iter().map(String::as_str)
    }

    /// How many events matched the observation with this identifier (for `until`, the trigger's),
    /// or `None` if there is no such observation.
    pub fn events(&self, observation: &str) -> Option<u64> {
        self.0.events(observation)
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
