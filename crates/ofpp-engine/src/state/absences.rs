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

    /// Adds a run, and gives its row. It is some cells at some offsets, and the hash is of its primary
    /// key. A run that repeats the last of its group, as the copies of a flood do, is left out.
    #[inline(always)]
    pub fn admit(
        &mut self,
        hash: Hash,
        (cells, offsets): (&[u64], &[usize]),
        room: &mut Room,
    ) -> Result<Option<(Id, &mut [u64])>, Cap> {
        let AbsenceLayout { time, headers, .. } = self.layout;
        let cell = |number: usize| cells[offsets[number]];
        let head = self.table.head(hash, pick(cells, offsets));
        if let Some(last) = head.map(|head| &self.table.rows[self.table.tail(head)])
            && (0..=time)
                .rev()
                .all(|number| last[number] == cell(number) || Some(number) == headers)
        {
            return Ok(None);
        }
        let id = self.table.insert((hash, head.map(|(id, _)| id)), room, (cells, offsets))?;
        self.oldest = chain::append(&mut self.table.rows, self.layout.queue(), self.oldest, id);
        self.deadline = self.deadline.min(cell(time).saturating_add(self.layout.delay));
        Ok(Some((id, &mut self.table.rows[id])))
    }

    /// Removes a run, and gives its reference to its headers.
    pub fn remove(&mut self, id: Id, room: &mut Room) -> Option<u64> {
        let headers = self.layout.headers.map(|cell| self.table.rows[id][cell]);
        let was_oldest = id == self.oldest;
        self.oldest = chain::unlink(&mut self.table.rows, self.layout.queue(), self.oldest, id);
        if was_oldest {
            self.deadline = match self.oldest {
                NONE => u64::MAX,
                oldest => self.deadline_of(&self.table.rows[oldest]),
            };
        }
        self.table.remove(id, room);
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
