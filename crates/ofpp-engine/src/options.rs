//! The extra work that a replay asks of the engine, and what it gets for it.

/// Extra work that a replay wants and a switch does not.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Takes no shortcut that would make [`Coverage`] or [`Engine::malformed`](crate::Engine::malformed) fall short.
    pub counting: bool,
    /// Keeps the number and time of every packet in a witness.
    pub sightings: bool,
}

/// How far runs got. Each list has an entry for each observation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coverage {
    /// Events that advanced a run, or for a negative observation ended one.
    pub triggers: Vec<u64>,
    /// Events that served as blockers.
    pub blockers: Vec<u64>,
    /// Deadlines of negative observations that have not passed.
    pub undecided: u64,
}
