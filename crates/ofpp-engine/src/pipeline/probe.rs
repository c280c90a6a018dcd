//! Probes a table for a whole list of ops, before anything in the chunk changes it.
//!
//! On a sound network most events do nothing to a step: they find no row, or one that fails their
//! residual. Only a new row could change that, so an event whose key gets none is dropped here, in
//! a tight loop, and never reaches the step's ordered one. Most incoming runs only refresh a row,
//! and learn here which.

use super::ops::{Keys, Op, by_width};
use crate::cell::pick;
use crate::chunk::columns::TIME;
use crate::criteria::Scope;
use crate::memory::{Hash, NONE};
use crate::plan::{RowSearch, Rule};
use crate::state::{Heads, KeyId, PRIMARY, Table, Windows};

/// A set of hashes, with false positives.
#[derive(Default)]
pub(super) struct Hashes([u64; 32]);

impl Hashes {
    pub const ALL: Hashes = Hashes([u64::MAX; 32]);

    #[inline(always)]
    pub fn add(&mut self, hash: Hash) {
        self.0[hash.spare_bits() / 64 % 32] |= 1 << (hash.spare_bits() % 64);
    }

    #[inline(always)]
    pub fn has(&self, hash: Hash) -> bool {
        self.0[hash.spare_bits() / 64 % 32] >> (hash.spare_bits() % 64) & 1 == 1
    }
}

/// Gives each run the row that it will refresh, if that heads its group, and lists the hashes of
/// the other runs.
#[inline(never)]
pub(super) fn find_rows(
    runs: &mut [Op],
    (cells, identity): (&[u64], &[usize]),
    table: &Table,
    others: &mut Hashes,
) {
    let heads = table.heads(PRIMARY);
    by_width!(identity.len(), W => {
        let keys = Keys::<W>::new(cells, identity);
        for op in runs {
            op.row = heads.find(op.hash, |row| keys.begin(row, op.at)).unwrap_or(NONE);
            if op.row == NONE {
                others.add(op.hash);
            }
        }
    });
}

/// Whether an event may do something to the rows that are there now.
///
/// It need not compare keys: a row that only shares the hash either fails too, or costs a search.
#[inline(always)]
pub(super) fn may_act(rule: &Rule, heads: &Heads<'_>, hash: Hash, event: &[u64]) -> bool {
    let may_satisfy = |row: &[u64]| {
        heads.has_company(row)
            || (!rule.inequalities.rule_out(event, row) && rule.residual.holds_apart(event, row))
    };
    heads.find(hash, may_satisfy).is_some()
}

/// Appends the events that may do something, now or to a new row with one of some hashes.
#[inline(never)]
pub(super) fn keep_useful(
    (events, kept): (&[Op], &mut Vec<Op>),
    (rule, cells): (&Rule, &[u64]),
    table: &Table,
    new: &Hashes,
) {
    let heads = table.heads(rule.key);
    for op in events {
        if new.has(op.hash) {
            kept.push(*op);
        } else if may_act(rule, &heads, op.hash, &cells[op.at as usize..]) {
            kept.push(Op { is_probed: true, ..*op });
        }
    }
}

/// Appends the first step's triggers that no blocker from before this chunk is sure to shadow.
#[inline(never)]
pub(super) fn keep_unshadowed(
    (events, kept): (&[Op], &mut Vec<Op>),
    (search, cells): (&RowSearch, &[u64]),
    shadows: &Windows,
) {
    for op in events {
        let event = &cells[op.at as usize..];
        let is_shadow = |row| {
            !shadows.is_over(row, event[TIME])
                && search.residual.holds(&Scope::new(event, &[], &[]).with_other(row))
        };
        let head = shadows.table.head(op.hash, pick(event, &search.offsets));
        if !head.is_some_and(|(_, row)| is_shadow(row)) {
            kept.push(*op);
        }
    }
}

/// Starts loading what searches by a key will read: first all the buckets, then all the rows.
#[inline(never)]
pub(super) fn prefetch<'a>(table: &Table, lists: impl Iterator<Item = (KeyId, &'a [Op])> + Clone) {
    for (key, ops) in lists.clone() {
        let heads = table.heads(key);
        ops.iter().for_each(|op| heads.prefetch_bucket(op.hash));
    }
    for (key, ops) in lists {
        let heads = table.heads(key);
        ops.iter().for_each(|op| heads.prefetch_row(op.hash));
    }
}
