//! The latest candidates of each group of a `count`: a row for each, or for each distinct value.
//!
//! ```text
//! | per | distinct | time | chain | size |
//! ```
//!
//! A group keeps at most as many rows as the count asks for. It has enough if it is full and its
//! oldest row is recent, so rows that have timed out can wait for the sweeper. Only then does it
//! matter which is oldest, so a small group is put in order as it fills, and kept so while it is full.

use ofpp_wire::Cap;

use super::sweeper::{Expiring, Sweeper};
use super::table::fill_from;
use super::{KeyId, PRIMARY, Room, Rows, Table, TableLayout};
use crate::cell::pick;
use crate::column::Block;
use crate::memory::{Account, Hash, Hasher, Hashes, Id};

/// A group that can have more rows is always kept in order, since sorting it would take too long.
const MOST_SORTED: u64 = 128;

#[derive(Clone, Debug)]
pub(crate) struct CounterLayout {
    pub table: TableLayout,
    /// The key of a group and a value, if distinct values are counted.
    of_value: Option<KeyId>,
    /// The cell with the candidate's time. A candidate is given as the cells up to this one.
    time: usize,
    size: usize,
    pub at_least: u32,
    pub over: u64,
}

impl CounterLayout {
    /// For candidates that are grouped by `per` cells, and told apart by `distinct` more.
    pub fn new(per: usize, distinct: Option<usize>, at_least: u32, over: u64) -> CounterLayout {
        let time = per + distinct.unwrap_or(0);
        let mut table = TableLayout::new(time + 1, per, distinct.map(|_| time));
        let of_value = distinct.map(|_| table.key((0..time).collect()));
        let size = table.count_groups();
        CounterLayout { table, of_value, time, size, at_least, over }
    }
}

pub(crate) struct Counters {
    pub table: Table,
    layout: CounterLayout,
    sweeper: Sweeper,
}

impl Counters {
    pub fn new(layout: &CounterLayout, hasher: Hasher, account: &Account) -> Counters {
        Counters {
            table: Table::new(&layout.table, hasher, account),
            layout: layout.clone(),
            sweeper: Sweeper::new(layout.time, layout.over),
        }
    }

    /// Starts loading the rows that some candidates repeat the values of, if those are not heads.
    /// `offsets` are of their cells.
    pub fn prefetch_values(
        &self,
        hasher: Hasher,
        (block, lanes): (Block<'_>, u64),
        offsets: &[usize],
    ) {
        if let Some(key) =
            self.layout.of_value.filter(|&key| key != PRIMARY && self.table.is_large())
        {
            let mut hashes = Hashes::default();
            hashes.compute(hasher, block, &offsets[..self.layout.time]);
            self.table.prefetch_buckets(key, &hashes, lanes);
            self.table.prefetch_rows(key, (&hashes, lanes), false, &mut Rows::default());
        }
    }

    /// Counts a candidate. If its group now has enough, it gives the time since the oldest of them.
    /// It is some cells at some offsets, and the hash is of its group's.
    #[inline(always)]
    pub fn count(
        &mut self,
        hash: Hash,
        (cells, offsets): (&[u64], &[usize]),
        room: &mut Room,
    ) -> Result<Option<u64>, Cap> {
        let CounterLayout { of_value, time, size, at_least, over, .. } = self.layout;
        let (now, at_least) = (cells[offsets[time]], u64::from(at_least));
        let wanted = || pick(cells, offsets);
        if at_least == 1 {
            return Ok(Some(0));
        }
        let head = self.table.head(hash, wanted());
        let mut len = head.map_or(0, |(_, row)| row[size]);
        let is_in_order = len == at_least || at_least > MOST_SORTED;
        let same = of_value.and_then(|key| self.table.within(head, key, wanted()).next());
        let (same, head) = (same.map(|(id, _)| id), head.map(|(id, _)| id));

        // The oldest row of a full group is reused, if no index would miss its value.
        match same.or(head.filter(|_| len == at_least && of_value.is_none())) {
            Some(id) => {
                self.table.rows[id][time] = now;
                let is_in_place = !is_in_order
                    || self.table.is_last(id)
                    || head.is_some_and(|head| self.table.move_last_behind(head, id, hash));
                if !is_in_place {
                    self.table.remove(id, room);
                    return Err(Cap::Bytes);
                }
            }
            None => {
                let mut head = head;
                if let Some(oldest) = head.filter(|_| len == at_least) {
                    self.table.remove(oldest, room);
                    (head, len) = (self.table.head(hash, wanted()).map(|(id, _)| id), len - 1);
                }
                let id = self.table.insert((hash, head), room, fill_from((cells, offsets)))?;
                len += 1;
                if len == at_least && !is_in_order && of_value.is_some() {
                    self.sort(id, hash, room)?;
                }
            }
        }
        let oldest = (len == at_least).then(|| self.table.head(hash, wanted())).flatten();
        Ok(oldest.map(|(_, row)| now - row[time]).filter(|&span| span <= over))
    }

    /// Puts a row's group in the order of its times. Without the memory for that, a row is lost.
    #[inline(never)]
    fn sort(&mut self, id: Id, hash: Hash, room: &mut Room) -> Result<(), Cap> {
        let rows = self.table.group_of(PRIMARY, id).map(|(id, row)| (row[self.layout.time], id));
        let mut rows: Vec<_> = rows.collect();
        rows.sort_by_key(|&(time, _)| time);
        if let Some(&(_, stuck)) = rows.iter().find(|&&(_, id)| !self.table.renew(id, hash)) {
            self.table.remove(stuck, room);
            return Err(Cap::Bytes);
        }
        Ok(())
    }
}

impl Expiring for Counters {
    fn held(&self) -> usize {
        self.table.len()
    }

    #[inline(always)]
    fn sweep_due(&self) -> Option<u64> {
        self.sweeper.due(&self.table)
    }

    fn may_have_expired(&self, now: u64) -> bool {
        self.sweeper.may_have_expired(&self.table, now)
    }

    fn sweep(&mut self, now: u64, room: &mut Room) -> usize {
        self.sweeper.sweep(&mut self.table, now, room, |_, _| ())
    }
}
