//! What a plan does, for `varanus explain`.

use ofpp_wire::RuleTree;
use ofpp_wire::tree::{FieldRef, TreeError};

use super::{Condition, Plan, Search, Stage};
use crate::Options;
use crate::cell::Addresses;
use crate::memory::Hasher;
use crate::names::NameSets;
use crate::store::Layout;

/// How the engine keeps one observation's runs. A reference's deferral is an observation's index.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StageOutline {
    /// The values that runs are looked up by.
    pub key: Vec<FieldRef>,
    /// All the values that a run holds.
    pub remembered: Vec<FieldRef>,
    /// Whether the work for one packet may grow with the number of live runs.
    pub scans: bool,
}

/// An outline for each of a tree's observations.
pub fn outline(tree: &RuleTree) -> Result<Vec<StageOutline>, TreeError> {
    let (mut addresses, mut names) = (Addresses::new(Hasher::new(0)), NameSets::default());
    let plan = Plan::new(&tree.stages()?, Options::default(), &mut addresses, &mut names);
    let outline = |stage: &Stage| {
        let mut key: Vec<usize> =
            stage.trigger.runs.probes.iter().flat_map(|probe| &probe.cells).copied().collect();
        key.sort_unstable();
        key.dedup();
        StageOutline {
            key: key.into_iter().filter_map(|cell| stage.fields[cell]).collect(),
            remembered: stage.fields.iter().copied().flatten().collect(),
            scans: scans(stage),
        }
    };
    Ok(plan.stages.iter().map(outline).collect())
}

fn scans(stage: &Stage) -> bool {
    let (runs, layout) = (&stage.trigger.runs, &stage.layout);
    let shadows = stage.blocker.as_ref().and_then(|blocker| blocker.shadows.as_ref());
    let trigger = if layout.negative {
        ending_scans(runs, layout)
    } else {
        let stops_at_once = stage.first_suffices
            && runs.residual.is_empty()
            && stage.foresight.residual.is_empty()
            && shadows.is_none();
        !stops_at_once && is_unbounded(runs, layout)
    };
    trigger
        || match shadows {
            Some(shadows) => is_unbounded(&shadows.search, &shadows.layout),
            None => stage.blocker.iter().any(|blocker| ending_scans(&blocker.watch.runs, layout)),
        }
}

/// Ending a run is paid for by making it, so only those that are passed over count.
fn ending_scans(search: &Search, layout: &Layout) -> bool {
    let one_free_cell = search.probes.iter().all(|probe| probe.cells.len() + 1 == layout.identity);
    match &search.residual[..] {
        [] => false,
        [Condition::Not(inner)] if one_free_cell && matches!(**inner, Condition::Eq(..)) => false,
        _ => is_unbounded(search, layout),
    }
}

/// Whether a bucket can hold any number of rows.
fn is_unbounded(search: &Search, layout: &Layout) -> bool {
    let bounded = |cell: &usize| {
        layout
            .rivalry
            .iter()
            .flat_map(|(rivalry, _)| rivalry.unequal.iter().flatten())
            .any(|c| c == cell)
    };
    search.probes.iter().any(|probe| {
        (0..layout.identity).any(|cell| !probe.cells.contains(&cell) && !bounded(&cell))
    })
}
