//! Lists of the rows that share a key, and the pruning that keeps some of them short.

use super::{Hash, Id, Lookup, Position, Table, WAITING};
use crate::cell::Addresses;
use crate::memory::{NONE, Pair, some};

/// Rivals are left alone until this many have been added.
const FEW_RIVALS: u64 = 4;

impl Table {
    pub(super) fn link(&mut self, index: usize, id: Id) {
        let (hash, links) = (self.key_hash(index, id), self.links + index);
        let (row, key) = (&self.rows[id], &self.layout.keys[index]);
        let same_key = |other: Id| key.iter().all(|&cell| self.rows[other][cell] == row[cell]);
        let first = self.by_key[index].find(hash, same_key);
        self.rows[id][links] = Pair(NONE, first.unwrap_or(NONE)).cell();
        match first {
            Some(first) => {
                Pair::set_first(&mut self.rows[first][links], id);
                self.by_key[index].replace(hash, first, id);
            }
            None => self.by_key[index].insert(hash, id),
        }
    }

    pub(super) fn unlink(&mut self, index: usize, id: Id) {
        let links = self.links + index;
        let Pair(before, after) = Pair::read(self.rows[id][links]);
        if let Some(after) = some(after) {
            Pair::set_first(&mut self.rows[after][links], before);
        }
        let hash = self.key_hash(index, id);
        match (some(before), some(after)) {
            (Some(before), _) => Pair::set_second(&mut self.rows[before][links], after),
            (None, Some(after)) => self.by_key[index].replace(hash, id, after),
            (None, None) => self.by_key[index].remove(hash, id),
        }
    }

    /// Prunes a new row's rivals each time that their number has doubled.
    pub(super) fn count_rival(&mut self, id: Id, addresses: &mut Addresses) {
        let Some((_, key)) = self.layout.rivalry else { return };
        let countdown = self.links + self.by_key.len();
        let older = self.next(Lookup::Key(key), &self.rows[id]);
        let left = older.map_or(FEW_RIVALS, |older| self.rows[older][countdown] - 1);
        self.rows[id][countdown] =
            if left > 0 { left } else { self.prune(id, key, addresses).max(FEW_RIVALS) };
    }

    /// Removes the redundant rivals of a row, and returns how many there are still.
    #[inline(never)]
    fn prune(&mut self, newest: Id, key: usize, addresses: &mut Addresses) -> u64 {
        let mut rivals = std::mem::take(&mut self.rivals);
        let mut waiting = 0;
        for id in
            std::iter::successors(Some(newest), |&id| self.next(Lookup::Key(key), self.row(id)))
        {
            let row = self.row(id);
            match row[self.start] {
                WAITING => waiting += 1,
                time => rivals.push((Position { time, sequence: self.sequence(row) }, id)),
            }
        }
        rivals.sort_unstable_by_key(|&(start, id)| std::cmp::Reverse((start, id == newest)));
        let mut kept = 0;
        for index in 0..rivals.len() {
            let id = rivals[index].1;
            let newer = rivals[..kept].iter().rev().map(|&(_, rival)| self.row(rival));
            let redundant = !self.has_timers(self.row(id))
                && (self.layout.rivalry.as_ref())
                    .is_some_and(|(rivalry, _)| rivalry.is_redundant(self.row(id), newer));
            if redundant {
                self.remove(id, addresses);
            } else {
                rivals.swap(kept, index);
                kept += 1;
            }
        }
        rivals.clear();
        self.rivals = rivals;
        waiting + kept as u64
    }

    fn key_hash(&self, index: usize, id: Id) -> Hash {
        let row = &self.rows[id];
        self.hash(self.layout.keys[index].iter().map(|&cell| row[cell]))
    }
}
