//! Queries and their matches in words, for people.
//!
//! `words` has a stage and `clauses` a clause. `telling` has a match, and `headers` one packet in it.

mod clauses;
mod headers;
mod telling;
mod words;

pub use clauses::Clause;
use ofpp_wire::Match;
use ofpp_wire::tree::{Names, Stages};
pub use telling::Story;
pub use words::Words;

/// A valid query to speak of.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    /// Those of its tree.
    pub names: &'a Names,
    /// Its tree, read as stages.
    pub stages: &'a Stages,
    /// One for each observation; none if its text is not known.
    pub written: &'a [Written],
}

/// An observation as its file has it.
pub struct Written {
    /// Where it begins, from 1.
    pub line: usize,
    /// On one line, and without comments.
    pub text: String,
    /// The blocker's identifier.
    pub blocker: Option<String>,
}

/// Where a match comes from.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    /// A trace.
    Trace,
    /// A capture.
    Capture,
    /// The switch with this name.
    Switch(&'a str),
}

impl<'a> Origin<'a> {
    /// The name of the live switch, if it is one.
    pub fn switch(self) -> Option<&'a str> {
        if let Origin::Switch(name) = self { Some(name) } else { None }
    }
}

/// The display filter that selects a match's packets, if they were kept and are in a capture.
/// With several files, it is for that of the last packet.
/// It does not use `in`, whose separator changed between Wireshark's versions.
pub fn wireshark_filter(found: &Match, origin: Origin<'_>) -> Option<String> {
    let sightings = found.raw().sightings.iter().enumerate();
    let sightings = sightings.filter(|(place, _)| found.input_of(*place) == found.input());
    let mut tests: Vec<_> =
        sightings.map(|(_, seen)| format!("frame.number == {}", seen.packet)).collect();
    tests.dedup();
    (matches!(origin, Origin::Capture) && !tests.is_empty()).then(|| tests.join(" || "))
}
