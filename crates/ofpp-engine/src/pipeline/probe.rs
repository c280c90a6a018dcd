//! Probes a table for a whole list of ops, before anything in the chunk changes it.
//!
//! On a sound network most events do nothing to a step: they find no row, or one that fails their
//! residual. Only a new row could change that, so an event whose key gets none is dropped here, in
//! a tight loop, and never reaches the step's ordered one. Most incoming runs only refresh a row,
//! and learn here which.

use super::ops::Op;
use crate::chunk::columns::TIME;
use crate::criteria::{Program, Scope};
use crate::memory::Hash;
use crate::state::{ANY_WIDTH, KeyId, PRIMARY, Table, Windows, by_width};

/// The hashes of the keys that may get a new row. It has false positives.
#[derive(Default)]
pub(super) struct Touched([u64; 32]);

impl Touched {
    #[inline(always)]
    pub fn add(&mut self, hash: Hash) {
        self.0[hash.spare_bits() / 64 % 32] |= 1 << (hash.spare_bits() % 64);
    }

    #[inline(always)]
    fn has(&self, hash: Hash) -> bool {
        self.0[hash.spare_bits() / 64 % 32] >> (hash.spare_bits() % 64) & 1 == 1
    }
}

/// Where the cells of some ops are, and the offsets of those that a search wants.
#[derive(Clone, Copy)]
pub(super) struct Keys<'a> {
    pub cells: &'a [u64],
    pub offsets: &'a [usize],
}

impl<'a> Keys<'a> {
    /// With its length known to the compiler, if it can be.
    #[inline(always)]
    fn with_width<const W: usize>(self) -> Keys<'a> {
        assert!(W == ANY_WIDTH || self.offsets.len() >= W);
        self
    }

    #[inline(always)]
    fn of(self, op: Op) -> impl Fn(usize) -> u64 + Copy + use<'a> {
        move |number| self.cells[op.at as usize + self.offsets[number]]
    }
}

/// Gives each run the row that it will refresh, if that heads its group.
#[inline(never)]
pub(super) fn find_rows(runs: &mut [Op], keys: Keys<'_>, windows: &Windows) {
    let (table, identity) = (&windows.table, windows.layout().identity());
    let width = table.layout().primary_width();
    by_width!(width, W => {
        let keys = keys.with_width::<W>();
        for op in runs {
            let cell = keys.of(*op);
            if let Some((id, row)) = table.head::<W>(op.hash, cell)
                && (width..identity).all(|number| row[number] == cell(number))
            {
                op.row = Some(id);
            }
        }
    });
}

/// Appends the events that may do something: those that a row satisfies, or that it is unsure of.
#[inline(never)]
pub(super) fn keep_useful(
    (events, kept): (&[Op], &mut Vec<Op>),
    (key, keys, residual): (KeyId, Keys<'_>, &Program),
    table: &Table,
    touched: &Touched,
) {
    let satisfies =
        |op: Op, row| residual.holds(&Scope::new(&keys.cells[op.at as usize..], row, &[]));
    if key != PRIMARY {
        return kept.extend(events.iter().filter(|&&op| {
            let mut group = table.group::<ANY_WIDTH>(key, op.hash, keys.of(op));
            touched.has(op.hash)
                || group.next().is_some_and(|(_, row)| satisfies(op, row) || group.next().is_some())
        }));
    }
    by_width!(table.layout().primary_width(), W => {
        let keys = keys.with_width::<W>();
        for &op in events {
            let head = || table.head::<W>(op.hash, keys.of(op));
            if touched.has(op.hash) || head().is_some_and(|(_, row)| table.has_company(row) || satisfies(op, row)) {
                kept.push(op);
            }
        }
    });
}

/// Appends the first step's triggers that no blocker from before this chunk is sure to shadow.
#[inline(never)]
pub(super) fn keep_unshadowed(
    (events, kept): (&[Op], &mut Vec<Op>),
    (keys, residual): (Keys<'_>, &Program),
    shadows: &Windows,
) {
    by_width!(shadows.table.layout().primary_width(), W => {
        let keys = keys.with_width::<W>();
        for &op in events {
            let event = &keys.cells[op.at as usize..];
            let is_shadow = |row| !shadows.is_over(row, event[TIME]) && residual.holds(&Scope::new(event, &[], &[]).with_other(row));
            if !shadows.table.head::<W>(op.hash, keys.of(op)).is_some_and(|(_, row)| is_shadow(row)) {
                kept.push(op);
            }
        }
    });
}

/// Starts loading what searches by a key will read: first all the buckets, then all the rows.
#[inline(never)]
pub(super) fn prefetch<'a>(table: &Table, lists: impl Iterator<Item = (KeyId, &'a [Op])> + Clone) {
    for (key, ops) in lists.clone() {
        table.prefetch_buckets(key, ops.iter().map(|op| op.hash));
    }
    for (key, ops) in lists {
        table.prefetch_rows(key, ops.iter().map(|op| op.hash));
    }
}
