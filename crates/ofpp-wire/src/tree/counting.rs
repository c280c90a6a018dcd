//! The clauses that decide which of a query's candidates become matches.
//!
//! They name fields by their places in the witness. An undefined field is a value like any other.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The highest threshold of a `count`.
pub const MAX_COUNT: u32 = 1_000_000;

/// `count N distinct V per K over D`: lets a candidate through once its group has enough.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Count {
    /// How many the window must hold, the candidate itself included.
    pub at_least: u32,
    /// The fields whose different values are counted. With none, candidates are.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub distinct: Vec<usize>,
    /// The fields that a group agrees on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub per: Vec<usize>,
    /// How far the window reaches back, inclusive.
    pub over: Duration,
}

/// `report once per K for D`: suppresses a candidate whose group was reported lately.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Once {
    /// The fields that a group agrees on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub per: Vec<usize>,
    /// How long a report silences its group, inclusive; for good, if `None`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quiet: Option<Duration>,
}
