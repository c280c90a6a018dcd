//! What a plan does, for `varanus explain`.

use ofpp_wire::RuleTree;
use ofpp_wire::tree::{FieldRef, TreeError};

use super::condition::{Condition, Operand, of_run};
use super::draft::Draft;
use super::row::Row;
use super::search::Search;
use super::shape::Shape;
use super::{Follower, Plan, Step, Wait};
use crate::Options;
use crate::state::WindowLayout;

/// How the engine keeps one observation's runs. A reference's deferral is an observation's index.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StageOutline {
    /// The values that runs are looked up by.
    pub key: Vec<FieldRef>,
    /// All the values that a run holds. No run waits at an `egress same`.
    pub remembered: Vec<FieldRef>,
    /// Whether the work for one packet may grow with the number of live runs.
    pub scans: bool,
}

/// An outline for each of a tree's observations.
pub fn outline(tree: &RuleTree) -> Result<Vec<StageOutline>, TreeError> {
    Ok(Plan::new(&tree.stages()?, Options::default(), None).outlines)
}

/// The rows of a step's shadows, and the searches of them.
pub(super) struct Searched {
    pub row: Row,
    pub searches: Vec<Search>,
}

/// Those of a step's one or two observations.
pub(super) fn outlines(
    draft: &Draft<'_>,
    shape: &Shape,
    step: &Step,
    shadows: Option<Searched>,
) -> impl Iterator<Item = StageOutline> + use<> {
    let fields = |is_listed: &dyn Fn(Operand) -> bool| {
        let values = shape.row.values.iter().copied().filter(|&value| is_listed(value));
        values.filter_map(|value| draft.variable(value)?.reference()).collect()
    };
    let own = StageOutline {
        key: fields(&|value| shape.triggers.iter().any(|search| search.wanted(value).is_some())),
        remembered: fields(&|_| true),
        scans: scans(shape, step, shadows),
    };
    std::iter::once(own).chain((step.follower != Follower::None).then(StageOutline::default))
}

fn scans(shape: &Shape, step: &Step, shadows: Option<Searched>) -> bool {
    let layout = if let Wait::Window(layout) = &step.wait { Some(layout) } else { None };
    let ending_scans = |search: &Search| ending_scans(search, &shape.row, layout);
    let trigger_scans = |search: &Search| {
        if matches!(step.wait, Wait::Absence(_)) {
            return ending_scans(search);
        }
        let stops_at_once = step.first_suffices
            && residual(search).is_empty()
            && step.shadows.is_none()
            && step.veto.is_none();
        !stops_at_once && step.join.is_none() && is_unbounded(search, &shape.row, layout)
    };
    shape.triggers.iter().any(trigger_scans)
        || match shadows.zip(step.shadows.as_ref()) {
            Some((Searched { row, searches }, shadows)) => {
                searches.iter().any(|search| is_unbounded(search, &row, Some(&shadows.layout)))
            }
            None => shape.blockers.iter().any(ending_scans),
        }
}

fn residual(search: &Search) -> Vec<&Condition> {
    search.rest.iter().filter(|condition| condition.reads(of_run)).collect()
}

/// Ending a run is paid for by making it, so only those that are passed over count.
fn ending_scans(search: &Search, row: &Row, layout: Option<&WindowLayout>) -> bool {
    let spares_one_value = search.key.len() + 1 == row.identity().len();
    match residual(search)[..] {
        [] => false,
        [Condition::Not(inner)] if spares_one_value && matches!(**inner, Condition::Eq(..)) => {
            false
        }
        _ => is_unbounded(search, row, layout),
    }
}

/// Whether a group can hold any number of rows.
fn is_unbounded(search: &Search, row: &Row, layout: Option<&WindowLayout>) -> bool {
    let dominance = layout.and_then(|layout| layout.dominance.as_ref());
    let is_bounded = |value| {
        dominance
            .is_some_and(|(it, _)| it.unequal.iter().flatten().any(|&it| it == row.value(value)))
    };
    row.identity().iter().any(|&value| search.wanted(value).is_none() && !is_bounded(value))
}
