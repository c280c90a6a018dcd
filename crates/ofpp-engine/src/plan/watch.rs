//! From a rule's conditions to the events that it watches, and the fields that those must have.

use ofpp_wire::tree::Side;

use super::search::{equality, extend, run_cell};
use super::{Blocker, Condition, Foresight, Keeping, Operand, Probe, Search, Stage, Watch};
use crate::chunk::Needs;
use crate::packet::FieldSet;
use crate::store::Layout;

/// Finds every run that satisfies the conditions.
pub(super) fn watch(
    side: Side,
    conditions: Vec<Condition>,
    keeping: Keeping,
    layout: &mut Layout,
) -> Watch {
    let (stored, mut filter): (Vec<_>, Vec<_>) =
        conditions.into_iter().partition(Condition::reads_stored);
    let runs = match keeping {
        Keeping::Table => Search::new(stored, run_cell, layout),
        _ => Search::unindexed(stored),
    };
    require_defined(&mut filter, runs.shared.iter().map(|key| key.1));
    Watch { side, filter, runs }
}

/// The search that leaves out the conditions which look ahead, if there are any.
pub(super) fn unaided(conditions: &[Condition], layout: &mut Layout) -> Option<Search> {
    let own = conditions.iter().filter(|it| it.reads_stored() && !it.looks_ahead());
    let looks_ahead = conditions.iter().any(Condition::looks_ahead);
    looks_ahead.then(|| Search::new(own.cloned().collect(), run_cell, layout))
}

pub(super) fn take_foresight(
    Watch { filter, runs, .. }: &mut Watch,
    unaided: Option<Search>,
) -> Foresight {
    let keys = runs.probes.iter().flat_map(|probe| &probe.key).copied();
    Foresight {
        key: keys.filter(|operand| operand.looks_ahead()).collect(),
        filter: filter.extract_if(.., |condition| condition.looks_ahead()).collect(),
        residual: runs.residual.extract_if(.., |condition| condition.looks_ahead()).collect(),
        unaided,
    }
}

/// Finds whether any run might care about a blocker, so that the others are not remembered.
pub(super) fn guard(
    side: Side,
    conditions: Vec<Condition>,
    keeping: Keeping,
    layout: &mut Layout,
) -> Watch {
    let (stored, filter): (Vec<_>, Vec<_>) =
        conditions.into_iter().partition(Condition::reads_stored);
    let mut key = Vec::new();
    for condition in &stored {
        extend(&mut key, equality(condition, run_cell));
    }
    let mut runs = Search::default();
    if keeping == Keeping::Table && !key.is_empty() {
        runs.probes.push(Probe::new(key, layout));
    }
    Watch { side, filter, runs }
}

/// A hash would find one undefined value equal to another, so such events are filtered out.
pub(super) fn require_defined(
    filter: &mut Vec<Condition>,
    operands: impl Iterator<Item = Operand>,
) {
    let doubtful = operands.filter_map(Operand::field).filter(|field| !field.always_defined());
    filter.extend(doubtful.map(|field| Condition::Has(Operand::Event(field as usize))));
}

pub(super) fn needs(stages: &[Stage]) -> Needs {
    let mut needs = Needs::default();
    let mut add = |watch: &Watch, searches: &[&Search], values: &[Operand]| {
        let residuals = searches.iter().flat_map(|search| &search.residual);
        let keys = searches.iter().flat_map(|search| &search.probes).flat_map(|probe| &probe.key);
        let operands = watch.filter.iter().chain(residuals).flat_map(Condition::operands);
        let fields = operands.chain(keys.chain(values).copied()).filter_map(Operand::field);
        let set = match watch.side {
            Side::Ingress => &mut needs.arrival,
            Side::Egress => needs.egress.get_or_insert_default(),
        };
        *set = fields.map(FieldSet::only).fold(*set, FieldSet::union);
    };
    for stage in stages {
        add(&stage.trigger, &[&stage.trigger.runs], &stage.onward);
        let Some(Blocker { watch, shadows }) = &stage.blocker else { continue };
        add(watch, &[&watch.runs], shadows.as_ref().map_or(&[], |shadows| &shadows.values));
        if let Some(shadows) = shadows {
            add(&stage.trigger, &[&shadows.search], &[]);
        }
    }
    needs
}
