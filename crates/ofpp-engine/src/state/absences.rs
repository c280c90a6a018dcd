//! Runs that wait for a deadline. All wait equally long, so one queue has them in order.
//!
//! ```text
//! | keys and other values, time | queue | chains |
//! ```
//!
//! Each stands for its own packet and deadline, so none replaces another.

use ofpp_wire::Cap;

use super::sweeper::{Expiring, Sweeper};
use super::{Room, Table, TableLayout, chain};
use crate::cell::pick;
use crate::memory::{Account, Hash, Hasher, Id, NONE};

#[derive(Clone, Debug)]
pub(crate) struct AbsenceLayout {
    pub table: TableLayout,
    /// The cell with the run's time. A run is given as the cells up to this one.
    pub time: usize,
    /// The cell that refers to the last packet's headers, if the run is past that packet.
    pub headers: Option<usize>,
    pub delay: u64,
}

impl AbsenceLayout {
    /// For runs of `cells` cells, whose first are the primary key.
    pub fn new(primary: usize, cells: usize, headers: Option<usize>, delay: u64) -> AbsenceLayout {
        AbsenceLayout {
            table: TableLayout::new(cells + 2, primary, None),
            time: cells,
            headers,
            delay,
        }
    }

    #[inline(always)]
    fn queue(&self) -> usize {
        self.time + 1
    }
}

pub(crate) struct Absences {
    pub table: Table,
    layout: AbsenceLayout,
    /// The head of the queue, and its deadline or `u64::MAX`.
    oldest: Id,
    deadline: u64,
    /// Only gives the memory back once the table is empty.
    sweeper: Sweeper,
}

impl Absences {
    pub fn new(layout: &AbsenceLayout, hasher: Hasher, account: &Account) -> Absences {
        Absences {
            table: Table::new(&layout.table, hasher, account),
            layout: layout.clone(),
            oldest: NONE,
            deadline: u64::MAX,
            sweeper: Sweeper::new(layout.time, u64::MAX),
        }
    }

    #[inline(always)]
    pub fn layout(&self) -> &AbsenceLayout {
        &self.layout
    }

    /// The first deadline, or `u64::MAX`.
    #[inline(always)]
    pub fn deadline(&self) -> u64 {
        self.deadline
    }

    #[inline(always)]
    pub fn deadline_of(&self, row: &[u64]) -> u64 {
        row[self.layout.time].saturating_add(self.layout.delay)
    }

    /// The run with the first deadline. There must be one.
    #[inline(always)]
    pub fn oldest(&self) -> (Id, &[u64]) {
        let row = &self.table.rows[self.oldest];
        self.table.rows.prefetch(chain::next(row[self.layout.queue()]));
        (self.oldest, row)
    }

    /// The head of the group that a run would join, if there is one. The run is some cells at some
    /// offsets, and the hash is of its primary key. There is no place for one that repeats the last
    /// of its group, as the copies of a flood do.
    #[inline(always)]
    pub fn place_for(
        &self,
        hash: Hash,
        (cells, offsets): (&[u64], &[usize]),
    ) -> Option<Option<Id>> {
        let AbsenceLayout { time, headers, .. } = self.layout;
        let Some(head) = self.table.head(hash, pick(cells, offsets)) else { return Some(None) };
        let last = &self.table.rows[self.table.tail(head)];
        let is_same = |cell: usize| last[cell] == cells[offsets[cell]] || Some(cell) == headers;
        (!(0..=time).rev().all(is_same)).then_some(Some(head.0))
    }

    /// Adds a run to the group with that hash and head. `fill` sets its cells up to its time.
    #[inline(always)]
    pub fn add(
        &mut self,
        group: (Hash, Option<Id>),
        fill: impl FnOnce(&mut [u64]),
        room: &mut Room,
    ) -> Result<Id, Cap> {
        let (time, mut began) = (self.layout.time, 0);
        let id = self.table.insert(group, room, |row| {
            fill(row);
            began = row[time];
        })?;
        self.oldest = chain::append(&mut self.table.rows, self.layout.queue(), self.oldest, id);
        self.deadline = self.deadline.min(began.saturating_add(self.layout.delay));
        Ok(id)
    }

    #[inline(always)]
    pub fn cell_mut(&mut self, id: Id, cell: usize) -> &mut u64 {
        &mut self.table.rows[id][cell]
    }

    /// Removes a run, and gives its reference to its headers. It comes with the hash of its primary
    /// key, if that is known.
    pub fn remove(&mut self, (id, hash): (Id, Option<Hash>), room: &mut Room) -> Option<u64> {
        let headers = self.layout.headers.map(|cell| self.table.rows[id][cell]);
        let was_oldest = id == self.oldest;
        self.oldest = chain::unlink(&mut self.table.rows, self.layout.queue(), self.oldest, id);
        if was_oldest {
            self.deadline = match self.oldest {
                NONE => u64::MAX,
                oldest => self.deadline_of(&self.table.rows[oldest]),
            };
        }
        match hash {
            Some(hash) => self.table.remove_hashed(id, hash, room),
            None => self.table.remove(id, room),
        }
        headers
    }
}

impl Expiring for Absences {
    fn held(&self) -> usize {
        self.table.len()
    }

    #[inline(always)]
    fn sweep_due(&self) -> Option<u64> {
        self.sweeper.due(&self.table)
    }

    fn may_have_expired(&self, _: u64) -> bool {
        false
    }

    fn sweep(&mut self, now: u64, room: &mut Room) -> usize {
        self.sweeper.sweep(&mut self.table, now, room, |_, _| ())
    }
}
