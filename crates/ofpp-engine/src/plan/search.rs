//! Splits a rule's conditions into a filter on the packet, hash keys, and what is left.

use super::condition::{Condition, Operand};
use crate::store::{Layout, Lookup};

/// The most cells in a key. Further equalities are checked within the bucket.
pub(crate) const MAX_KEY: usize = 8;
/// The most alternatives of an `or` that each get an index.
const MAX_PROBES: usize = 8;

/// One hash lookup.
#[derive(Clone, Debug)]
pub(crate) struct Probe {
    pub lookup: Lookup,
    /// The cells that it is keyed by, and the value wanted of each.
    pub cells: Vec<usize>,
    pub key: Vec<Operand>,
}

/// How to find the rows that satisfy some conditions.
#[derive(Clone, Debug, Default)]
pub(crate) struct Search {
    /// Together they reach every such row, and some perhaps twice.
    pub probes: Vec<Probe>,
    /// Checked for each row reached.
    pub residual: Vec<Condition>,
    /// The equalities that all the probes share.
    pub shared: Vec<(usize, Operand)>,
}

/// Picks out the operands that are cells of the rows being searched.
pub(super) type CellOf = fn(Operand) -> Option<usize>;

pub(super) fn run_cell(operand: Operand) -> Option<usize> {
    if let Operand::Run(cell) = operand { Some(cell) } else { None }
}

pub(super) fn blocker_cell(operand: Operand) -> Option<usize> {
    if let Operand::Blocker(cell) = operand { Some(cell) } else { None }
}

/// The cell and the value wanted of it, if this is an equality that a hash can serve.
pub(super) fn equality(condition: &Condition, cell_of: CellOf) -> Option<(usize, Operand)> {
    let &Condition::Eq(a, b) = condition else { return None };
    match (cell_of(a), cell_of(b)) {
        (Some(cell), None) => Some((cell, b)),
        (None, Some(cell)) => Some((cell, a)),
        _ => None,
    }
}

impl Search {
    /// For rows too few to index.
    pub(super) fn unindexed(conditions: Vec<Condition>) -> Search {
        Search { residual: conditions, ..Search::default() }
    }

    /// Adds the indexes that it needs to the layout.
    pub(super) fn new(conditions: Vec<Condition>, cell_of: CellOf, layout: &mut Layout) -> Search {
        let mut search = Search::default();
        for condition in conditions {
            if !extend(&mut search.shared, equality(&condition, cell_of)) {
                search.residual.push(condition);
            }
        }
        let keys = search
            .residual
            .iter()
            .find_map(|condition| alternatives(condition, &search.shared, cell_of))
            .unwrap_or_else(|| vec![search.shared.clone()]);
        search.probes = keys.into_iter().map(|key| Probe::new(key, layout)).collect();
        search
    }
}

impl Probe {
    pub(super) fn new(mut key: Vec<(usize, Operand)>, layout: &mut Layout) -> Probe {
        key.sort_by_key(|&(cell, _)| cell);
        let (cells, key): (Vec<usize>, _) = key.into_iter().unzip();
        let lookup = if cells.len() == layout.identity {
            Lookup::Identity
        } else {
            Lookup::Key(add_key(layout, &cells))
        };
        Probe { lookup, cells, key }
    }
}

pub(super) fn add_key(layout: &mut Layout, cells: &[usize]) -> usize {
    layout.keys.iter().position(|key| key == cells).unwrap_or_else(|| {
        layout.keys.push(cells.to_vec());
        layout.keys.len() - 1
    })
}

pub(super) fn extend(key: &mut Vec<(usize, Operand)>, part: Option<(usize, Operand)>) -> bool {
    let fresh = part.filter(|part| key.len() < MAX_KEY && key.iter().all(|old| old.0 != part.0));
    key.extend(fresh);
    fresh.is_some()
}

/// A key for each alternative of an `or`, if every one of them narrows the search.
fn alternatives(
    condition: &Condition,
    shared: &[(usize, Operand)],
    cell_of: CellOf,
) -> Option<Vec<Vec<(usize, Operand)>>> {
    let Condition::Any(branches) = condition else { return None };
    let narrow = |branch: &Condition| {
        let parts = match branch {
            Condition::All(parts) => &parts[..],
            _ => std::slice::from_ref(branch),
        };
        let mut key = shared.to_vec();
        for part in parts {
            extend(&mut key, equality(part, cell_of));
        }
        (key.len() > shared.len()).then_some(key)
    };
    (1..=MAX_PROBES).contains(&branches.len()).then(|| branches.iter().map(narrow).collect())?
}
