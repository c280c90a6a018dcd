//! What the engine is used for, and what a replay gets for its extra work.

/// How an engine runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Takes no shortcut that would make [`Coverage`] or [`Engine::malformed`](crate::Engine::malformed) fall short.
    pub counting: bool,
    /// Keeps the number and time of every packet in a witness.
    pub sightings: bool,
    /// With `sightings`, keeps their first bytes too.
    pub headers: bool,
    /// Forwarding waits for the engine, so no call takes long. Deadlines pass and memory is freed
    /// in slices, and a query that keeps overspending its share of the time is shed.
    pub live: bool,
}

/// How far runs got. Each list has an entry for each observation.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    /// Events that advanced a run, or for a negative observation ended one.
    pub triggers: Vec<u64>,
    /// Events that served as blockers.
    pub blockers: Vec<u64>,
    /// Deadlines of negative observations that have not passed.
    pub undecided: u64,
}
