//! What a query remembers: a few plain kinds of state, all over one kind of table.
//!
//! | Module | Holds |
//! |---|---|
//! | `windows` | runs that wait for an event; also shadows, and the groups of `report once` |
//! | `absences` | runs that wait for a deadline |
//! | `counters` | the latest candidates of each group of a `count` |
//! | `headers` | the first bytes of the packets that absences wait after |
//! | `table`, `chain` | rows by key, and lists of rows |
//! | `sweeper` | finds the rows that have timed out |
//! | `versions` | the runs of one row that are in a grace period |
//! | `dominance` | finds the runs that newer ones make needless |

mod absences;
mod chain;
mod counters;
mod dominance;
mod headers;
mod sweeper;
mod table;
mod versions;
mod windows;

pub(crate) use absences::{AbsenceLayout, Absences};
pub(crate) use counters::{CounterLayout, Counters};
pub(crate) use dominance::{Dominance, Value};
pub(crate) use headers::{HeaderStore, headers_of};
pub(crate) use sweeper::Expiring;
pub(crate) use table::{KeyId, PRIMARY, Probe, Rows, Table, TableLayout, fill_from};
pub(crate) use windows::{Standing, WindowLayout, Windows};

/// How many more rows a query may hold, in all its tables.
pub(crate) type Room = usize;
