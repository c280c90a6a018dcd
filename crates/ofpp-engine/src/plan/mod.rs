//! What the engine works out from a tree at installation. A plan never changes afterwards.
//!
//! A plan is a list of *steps*. A step is a stage at which runs wait, together with the
//! `egress same` that follows it, if one does: a passage is known whole, so nothing waits there.
//!
//! | Module | Job |
//! |---|---|
//! | `condition`, `variables` | tests over values, and the values that runs must carry |
//! | `draft` | each step's conditions |
//! | `usage` | how later rules read a value, which decides identity and dominance |
//! | `search` | conditions split into a filter, a key and the rest |
//! | `shape`, `row` | the searches of each step, and its values given their cells |
//! | `join` | the steps that can put off advancing their runs |
//! | `lower` | conditions turned into criteria |
//! | `build`, `report` | the steps, and what becomes of a run after the last |
//! | `skew` | when a match across switches depends on their clocks |
//! | `export` | a switch's part of a network-wide query |
//! | `outline` | a plan, for `varanus explain` |

mod build;
mod condition;
mod draft;
mod export;
mod join;
mod lower;
mod outline;
mod report;
mod row;
mod search;
mod shape;
mod skew;
mod usage;
mod variables;

pub(crate) use export::Export;
pub use outline::{StageOutline, outline};
pub(crate) use report::{Held, Report};
pub(crate) use skew::Skew;

use crate::chunk::{Derived, Needs, Point};
use crate::criteria::{Criterion, Inequalities, Place, Program};
use crate::state::{AbsenceLayout, KeyId, WindowLayout};

pub(crate) struct Plan {
    pub steps: Vec<Step>,
    pub report: Report,
    pub needs: Needs,
    pub derived: Vec<Derived>,
    pub name_sets: Vec<Vec<String>>,
    /// The steps of work that examining one run counts as. It is 1 unless the query is huge.
    pub row_cost: usize,
    /// The same for filtering a block.
    pub block_cost: usize,
    pub outlines: Vec<StageOutline>,
}

/// How a step's runs wait.
pub(crate) enum Wait {
    /// There is one run, the first, and nothing ends it.
    Start {
        grace: Option<u64>,
    },
    Window(WindowLayout),
    Absence(AbsenceLayout),
}

/// The `egress same` in a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Follower {
    None,
    Positive,
    Negative,
}

pub(crate) struct Step {
    pub wait: Wait,
    pub follower: Follower,
    /// The offsets of the cells of a run that comes here. The last is its time.
    pub incoming: Vec<usize>,
    /// How many of a row's first cells are its identity.
    pub identity: usize,
    /// There are several if the alternatives of an `or` have keys of their own.
    pub triggers: Vec<Rule>,
    /// Without `shadows` these end the runs that they find. With them, they only ask whether there
    /// is a run that the blocker might shadow.
    pub blockers: Vec<Rule>,
    pub shadows: Option<Shadows>,
    pub veto: Option<Veto>,
    pub join: Option<Join>,
    /// The cells of the run that a run here becomes, and where in its passage it does.
    pub onward: Vec<Place>,
    pub advances_at: Point,
    /// Whether all the runs that one event advances become the same run.
    pub first_suffices: bool,
    /// How long anything at this step can affect a match.
    pub horizon: u64,
    /// How long a blocker or a negative trigger matters to a run, if the step has one.
    pub refutation: Option<u64>,
    /// How long a match can still come that a lost one of those would have ruled out.
    pub doubt: u64,
}

/// The events that a trigger or a blocker reacts to, and the runs that each concerns.
pub(crate) struct Rule {
    /// Whether it looks at arrivals or at copies, and at which point of the passage.
    pub events: Point,
    pub shown_at: Point,
    pub filter: Criterion,
    /// It passes over an arrival that has such a copy.
    pub unless: Option<Criterion>,
    pub key: KeyId,
    /// The offsets of the event's cells that the key must equal.
    pub wanted: Vec<usize>,
    /// Checked for each run with that key.
    pub residual: Program,
    pub inequalities: Inequalities,
    /// An event that passes this is ruled out by them, for the run that its own lane begins.
    pub repeats_own_run: Option<Criterion>,
    pub role: Role,
}

/// What one of a step's triggers is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Trigger,
    /// It advances nothing. It is the trigger without its follower, and counts the arrivals that
    /// get that far.
    Observer,
    /// For a [`Join`]: the next step's trigger, and its blocker with the number of its search.
    Demand,
    Retraction(usize),
}

/// How a step notes a trigger, so as to advance its runs later. A note is the other packet.
pub(crate) struct Join {
    pub layout: WindowLayout,
    /// The offsets of a note's cells in its trigger, then of its time.
    pub noted: Vec<usize>,
    /// The cells of a run that its notes' primary key equals.
    pub key: Vec<usize>,
    /// As in the trigger and the step, but for a note.
    pub residual: Program,
    pub onward: Vec<Place>,
    /// Whether all the runs that a row's notes lead to have one identity.
    pub newest_suffices: bool,
    pub retractions: Vec<RowSearch>,
}

/// Blockers remembered once for all runs. One shadows the runs that began before it.
pub(crate) struct Shadows {
    pub layout: WindowLayout,
    /// The offsets of a blocker's cells, then of its time.
    pub kept: Vec<usize>,
    /// Together they find every blocker that would shadow a trigger from a run.
    pub searches: Vec<RowSearch>,
}

/// How to find shadows or notes.
pub(crate) struct RowSearch {
    pub key: KeyId,
    /// What the key must equal. If that is all in the event, these are its offsets.
    pub wanted: Vec<Place>,
    pub offsets: Vec<usize>,
    pub residual: Program,
}

/// Keeps a run from going on if another copy of the packet satisfies it: any copy for a negative
/// follower, and for a follower's blocker one that left before the trigger.
pub(crate) struct Veto(pub Program);
