//! What the engine works out from a tree at installation. A plan never changes afterwards.
//!
//! `variables` finds what runs must carry, `usage` how later rules read it, `watch` the events
//! that matter and `search` the hash keys; `build` puts them together. `condition`, `lanes` and
//! `set` are the tests as they run.

mod build;
mod condition;
mod lanes;
mod outline;
mod search;
mod set;
mod usage;
mod variables;
mod watch;

use ofpp_wire::Type;
use ofpp_wire::tree::Side;

pub(crate) use condition::{Condition, Operand, Scope, all_hold};
pub(crate) use lanes::Lanes;
pub use outline::{StageOutline, outline};
pub(crate) use search::{MAX_KEY, Probe, Search};

use crate::chunk::Needs;
use crate::names::SetId;
use crate::store::Layout;

pub(crate) struct Plan {
    pub stages: Vec<Stage>,
    pub report: Report,
    pub needs: Needs,
    /// The references to IPv6 addresses that the plan's constants hold.
    pub interned: Vec<u64>,
    /// The sets of port names that it has added.
    pub name_sets: Vec<SetId>,
}

impl Plan {
    /// How long a match can still come that a lost blocker or negative trigger of this stage would
    /// have ruled out.
    pub fn doubt_horizon(&self, index: usize) -> u64 {
        let stage = &self.stages[index];
        let later = self.stages.get(index + 1).map_or(0, |next| next.horizon);
        stage.horizon.min(stage.blocker_lifetime().unwrap_or(u64::MAX).saturating_add(later))
    }
}

/// Where a stage's runs are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keeping {
    /// Nowhere: there is one, the first, and nothing ends it.
    Always,
    /// In a list that lasts for one passage.
    Passage,
    Table,
}

pub(crate) struct Stage {
    pub keeping: Keeping,
    pub layout: Layout,
    pub trigger: Watch,
    pub foresight: Foresight,
    pub blocker: Option<Blocker>,
    /// The values of the run that this stage's runs become, or of their match.
    pub onward: Vec<Operand>,
    /// Whether the event's header bytes follow those values.
    pub takes_headers: bool,
    /// Whether all the runs that one event advances become the same run.
    pub first_suffices: bool,
    /// The cells that a run must have defined to be of any use here.
    pub required: Vec<usize>,
    /// How long anything at this stage can affect a match.
    pub horizon: u64,
    /// What each cell holds, where that is a field.
    pub fields: Vec<Option<ofpp_wire::tree::FieldRef>>,
}

impl Stage {
    /// Whether some event can keep a run from going on.
    pub fn can_be_refuted(&self) -> bool {
        self.layout.negative || self.blocker.is_some()
    }

    /// How long a blocker shadows triggers, if it has one and that is not for good.
    pub fn blocker_lifetime(&self) -> Option<u64> {
        self.blocker.as_ref()?.shadows.as_ref()?.layout.lifetime
    }
}

/// What the `egress same` after an arrival will ask of a run. A passage is known whole, so a run
/// that will fail there need not be found. That stage still tests it, so these may be skipped.
#[derive(Default)]
pub(crate) struct Foresight {
    /// The conditions on the arrival and a copy alone.
    pub filter: Vec<Condition>,
    /// Those on a run too.
    pub residual: Vec<Condition>,
    /// What the trigger's keys read of a copy. The runs are searched for each copy where it differs.
    pub key: Vec<Operand>,
    /// In a replay, finds the runs with none of this, to count an arrival whose copies all fail.
    pub unaided: Option<Search>,
}

/// The events that a rule reacts to, and the runs that each concerns.
pub(crate) struct Watch {
    pub side: Side,
    /// The conditions on the packet alone.
    pub filter: Vec<Condition>,
    pub runs: Search,
}

pub(crate) struct Blocker {
    pub watch: Watch,
    /// `None` if a blocker shadows every later trigger, and so simply ends the run.
    pub shadows: Option<Shadows>,
}

/// Blockers remembered once for all runs. One shadows the runs that began before it.
pub(crate) struct Shadows {
    pub layout: Layout,
    /// The values to remember of a blocker.
    pub values: Vec<Operand>,
    /// The blockers that would shadow a trigger from a run.
    pub search: Search,
}

/// A match's parts, among the values that the last stage passes on.
pub(crate) struct Report {
    pub witness: Vec<(Operand, Type)>,
    /// The cell with the last packet's number. Its header bytes are the last cells.
    pub packet: Option<usize>,
    /// For some positive observations, the cells with the packet's number and time.
    pub sightings: Vec<(u8, usize, usize)>,
    /// The ports in the witness.
    pub ports: Vec<ReportedPort>,
}

pub(crate) struct ReportedPort {
    /// Its place in the witness.
    pub place: usize,
    pub observation: u8,
    /// Whether that observation sees the packet that the match names.
    pub is_of_last_packet: bool,
}
