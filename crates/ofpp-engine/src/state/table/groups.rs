//! Puts a row into the groups of each key, and takes it out.

use super::{Key, KeyId, PRIMARY, Table};
use crate::cell::pick;
use crate::memory::{Hash, Id, NONE};
use crate::state::chain;

/// In a table whose only other key is the whole identity.
const IDENTITY: KeyId = 1;

impl Table {
    /// Makes a row the newest of each of its groups, unless there is no memory for that.
    #[inline(always)]
    pub(in crate::state) fn renew(&mut self, id: Id, hash: Hash) -> bool {
        if !self.has_unnested && self.is_alone(id) {
            return true;
        }
        let row = &self.rows[id];
        let is_last = |key: &Key| key.chain.is_none_or(|cell| chain::next(row[cell]) == NONE);
        self.layout.keys.iter().all(is_last) || self.move_last(id, hash)
    }

    #[inline(never)]
    fn move_last(&mut self, id: Id, hash: Hash) -> bool {
        if let Some(cell) = self.chain.filter(|_| self.has_only_identity) {
            return self.move_last_behind(self.primary_head(id, cell, hash), id, hash);
        }
        let is_alone = self.is_alone(id);
        // The head of its group enters the nested indexes. Any other row returns to a place it left.
        if !self.reserve_others(id, !is_alone) {
            return false;
        }
        let head = self.leave_groups(id, hash);
        self.link_groups(id, head);
        true
    }

    /// The same in a primary group of several rows whose head is known, where any other key is the
    /// whole identity. The index of that has all the rows but the heads.
    #[inline(always)]
    pub(in crate::state) fn move_last_behind(&mut self, old_head: Id, id: Id, hash: Hash) -> bool {
        let Some(cell) = self.chain else { return true };
        if id == old_head {
            let head = chain::next(self.rows[id][cell]);
            if !self.others.is_empty() && !self.swap_identities(head, id) {
                return false;
            }
            self.primary.replace(hash, id, head);
            if let Some(size) = self.layout.size {
                self.rows[head][size] = self.rows[id][size];
            }
        }
        let head = chain::unlink(&mut self.rows, cell, old_head, id);
        chain::append(&mut self.rows, cell, head, id);
        true
    }

    /// Takes one row out of the index of identities, and puts another in.
    fn swap_identities(&mut self, leaving: Id, entering: Id) -> bool {
        let hash = self.hash_of(IDENTITY, entering);
        let has_room = self.others[IDENTITY - 1].reserve(hash);
        if has_room {
            self.others[IDENTITY - 1].insert(hash, entering);
            let hash = self.hash_of(IDENTITY, leaving);
            self.others[IDENTITY - 1].remove(hash, leaving);
        }
        has_room
    }

    /// The head of a row's primary group, which is chained by some cell. Most often it is the row.
    #[inline(always)]
    fn primary_head(&self, id: Id, cell: usize, hash: Hash) -> Id {
        let before = chain::previous(self.rows[id][cell]);
        if chain::next(self.rows[before][cell]) == NONE {
            id
        } else {
            self.head_beside(PRIMARY, hash, id)
        }
    }

    fn hash_of(&self, key: KeyId, id: Id) -> Hash {
        self.hasher.hash(pick(&self.rows[id], &self.layout.keys[key].cells))
    }

    fn head_beside(&self, key: KeyId, hash: Hash, id: Id) -> Id {
        self.indexed_head(key, hash, pick(&self.rows[id], &self.layout.keys[key].cells))
    }

    /// Adds a row to all its groups but a primary one that it begins.
    #[inline(never)]
    pub(super) fn join_groups(&mut self, id: Id, head: Option<Id>) -> bool {
        let has_room = self.reserve_others(id, head.is_some());
        if has_room {
            self.link_groups(id, head);
        }
        has_room
    }

    fn reserve_others(&mut self, id: Id, with_nested: bool) -> bool {
        (1..self.layout.keys.len()).all(|key| {
            let is_left_out = self.layout.keys[key].is_nested && !with_nested;
            is_left_out || {
                let hash = self.hash_of(key, id);
                self.others[key - 1].reserve(hash)
            }
        })
    }

    fn link_groups(&mut self, id: Id, head: Option<Id>) {
        if let Some((head, cell)) = head.zip(self.chain) {
            chain::append(&mut self.rows, cell, head, id);
            if let Some(size) = self.layout.size {
                self.rows[head][size] += 1;
            }
        }
        for key in 1..self.layout.keys.len() {
            let Key { is_nested, chain, .. } = self.layout.keys[key];
            if is_nested && head.is_none() {
                continue;
            }
            let hash = self.hash_of(key, id);
            let mut own_head = id;
            if let Some(cell) = chain {
                let old_head = self.head_beside(key, hash, id);
                own_head = chain::append(&mut self.rows, cell, old_head, id);
            }
            if own_head == id {
                self.others[key - 1].insert(hash, id);
            }
        }
    }

    /// Takes a row out of all its groups but a primary one that it is alone in. It gives the head
    /// of what is left of that group.
    #[inline(never)]
    pub(super) fn leave_groups(&mut self, id: Id, hash: Hash) -> Option<Id> {
        let (mut leaves_nested, mut left) = (None, None);
        let is_in_company = |&cell: &usize| self.rows[id][cell] != chain::links(id, NONE);
        if let Some(cell) = self.chain.filter(is_in_company) {
            let old_head = self.primary_head(id, cell, hash);
            let head = chain::unlink(&mut self.rows, cell, old_head, id);
            if head != old_head {
                self.primary.replace(hash, old_head, head);
            }
            if let Some(size) = self.layout.size {
                self.rows[head][size] = self.rows[old_head][size] - 1;
            }
            (leaves_nested, left) = (Some(if head == old_head { id } else { head }), Some(head));
        }
        for key in 1..self.layout.keys.len() {
            let leaving = if self.layout.keys[key].is_nested { leaves_nested } else { Some(id) };
            leaving.into_iter().for_each(|id| self.leave_group(key, id));
        }
        left
    }

    fn leave_group(&mut self, key: KeyId, id: Id) {
        let hash = self.hash_of(key, id);
        let (old_head, head) = self.layout.keys[key].chain.map_or((id, NONE), |cell| {
            let old_head = self.head_beside(key, hash, id);
            (old_head, chain::unlink(&mut self.rows, cell, old_head, id))
        });
        match head {
            NONE => self.others[key - 1].remove(hash, id),
            _ if head != old_head => self.others[key - 1].replace(hash, old_head, head),
            _ => {}
        }
    }
}
