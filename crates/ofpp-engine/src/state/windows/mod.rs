//! Runs that wait for an event, each for the same lifetime.
//!
//! ```text
//! | identity | witness, time, sequence | for a grace period | chains |
//!  `primary'   `----- a version -----'
//! ```
//!
//! A run's *identity* is the values that later rules read. Of runs that agree on it the newest
//! lasts longest and has seen the fewest blockers, so there is one row for each identity.
//!
//! `blocks` takes in a whole block of runs at a time.

mod blocks;

use std::ops::Range;

pub(super) use blocks::is_reserved;
use ofpp_wire::Cap;

use super::dominance::{Dominance, MOST_NEWER};
use super::sweeper::{Expiring, Sweeper};
use super::table::{Group, Wanted, fill_from};
use super::versions::{Grace, Versions};
use super::{KeyId, PRIMARY, Room, Table, TableLayout};
use crate::cell::{UNDEFINED, pick};
use crate::memory::{Account, Hash, Hasher, Id};

/// The most rows of a group that are compared with a run, where there is no index of identities.
const LOOKED_THROUGH: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct WindowLayout {
    pub table: TableLayout,
    /// How many cells the primary key has.
    primary: usize,
    /// `None` if a row is found by looking through its primary group.
    identity_key: Option<KeyId>,
    pub(super) version: Range<usize>,
    /// The cell with the run's time. A run is given as the cells up to this one.
    pub time: usize,
    /// `u64::MAX` if runs last for good.
    pub lifetime: u64,
    grace: Option<Grace>,
    /// Cells that must be defined for a run to be of any use.
    pub required: Vec<usize>,
    /// With the key of the rows that can dominate one another.
    pub dominance: Option<(Dominance, KeyId)>,
    /// Whether each group is kept in the order of its rows' times.
    pub is_ordered: bool,
}

impl WindowLayout {
    /// For runs of `cells` cells, whose first are the primary key and the rest of the identity. If
    /// it is `sequenced`, each also keeps its place in the order of all events.
    pub fn new(
        [primary, identity, cells]: [usize; 3],
        sequenced: bool,
        lifetime: Option<u64>,
        grace: Option<u64>,
    ) -> WindowLayout {
        let version = identity..cells + 1 + usize::from(sequenced);
        let current = version.end..version.end + version.len();
        let grace = grace.map(|length| Grace { length, list: current.end, current });
        let width = grace.as_ref().map_or(version.end, |grace| grace.list + 1);
        let mut table = TableLayout::new(width, primary, Some(identity));
        WindowLayout {
            identity_key: Some(table.key((0..identity).collect())),
            table,
            primary,
            version,
            time: cells,
            lifetime: lifetime.unwrap_or(u64::MAX),
            grace,
            required: Vec::new(),
            dominance: None,
            is_ordered: false,
        }
    }

    /// Lets rows that agree on some cells dominate one another.
    pub fn set_dominance(&mut self, dominance: Dominance, cells: Vec<usize>) {
        // Dominance keeps such a group to a few rows, and prunes one that repeats another.
        if self.table.find_key(&cells) == Some(PRIMARY) {
            self.table.allow_duplicates();
            self.identity_key = None;
        }
        (self.dominance, self.is_ordered) = (Some((dominance, self.table.key(cells))), true);
    }

    #[inline(always)]
    fn is_sequenced(&self) -> bool {
        self.version.end > self.time + 1
    }

    /// How many cells the identity has.
    pub fn identity(&self) -> usize {
        self.version.start
    }

    /// Where in a version its time is. Its sequence number follows.
    #[inline(always)]
    pub fn time_in_version(&self) -> usize {
        self.time - self.version.start
    }
}

/// What a row can do at some time.
pub(crate) enum Standing<'a> {
    /// It has timed out.
    Over,
    /// All its versions are in their grace period, or past their lifetimes.
    Waiting,
    /// This version of it can be advanced.
    Ready(&'a [u64]),
}

struct Begun<'a> {
    rows: Group<'a>,
    time: usize,
}

impl<'a> Iterator for Begun<'a> {
    type Item = (Id, &'a [u64]);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (id, row) = self.rows.next()?;
            if !is_reserved(row[self.time]) {
                return Some((id, row));
            }
        }
    }
}

pub(crate) struct Windows {
    pub table: Table,
    layout: WindowLayout,
    versions: Option<Versions>,
    sweeper: Sweeper,
    /// The sequence number of the latest shadow over these runs, or 0.
    pub last_shadow: u64,
    dominated: Vec<Id>,
}

impl Windows {
    pub fn new(layout: &WindowLayout, hasher: Hasher, account: &Account) -> Windows {
        Windows {
            table: Table::new(&layout.table, hasher, account),
            layout: layout.clone(),
            versions: layout.grace.as_ref().map(|grace| Versions::new(layout, grace, account)),
            sweeper: Sweeper::new(layout.time, layout.lifetime),
            last_shadow: 0,
            dominated: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn layout(&self) -> &WindowLayout {
        &self.layout
    }

    #[inline(always)]
    pub fn is_over(&self, row: &[u64], now: u64) -> bool {
        now.saturating_sub(row[self.layout.time]) > self.layout.lifetime
    }

    pub fn row(&self, id: Id) -> &[u64] {
        &self.table.rows[id]
    }

    /// The row with an identity. The hash is of its primary key.
    pub fn find(&self, hash: Hash, run: (&[u64], &[usize])) -> Option<Id> {
        self.find_in(self.table.head(hash, pick(run.0, run.1))?, run)
    }

    /// The same, in the primary group with this head.
    #[inline(always)]
    fn find_in(&self, head: (Id, &[u64]), run: (&[u64], &[usize])) -> Option<Id> {
        if self.has_identity(head.1, run) {
            return Some(head.0);
        }
        self.table.has_company(head.1).then(|| self.find_behind(head, run))?
    }

    #[inline(never)]
    fn find_behind(&self, head: (Id, &[u64]), run: (&[u64], &[usize])) -> Option<Id> {
        let within = |key| self.table.within(Some(head), key, pick(run.0, run.1));
        let found = match self.layout.identity_key {
            Some(key) => within(key).next(),
            None => within(PRIMARY).take(LOOKED_THROUGH).find(|it| self.has_identity(it.1, run)),
        };
        found.map(|(id, _)| id)
    }

    /// For a row that has the run's primary key.
    #[inline(always)]
    fn has_identity(&self, row: &[u64], (cells, offsets): (&[u64], &[usize])) -> bool {
        let rest = self.layout.primary..self.layout.identity();
        row[rest.clone()].iter().zip(&offsets[rest]).all(|(&cell, &offset)| cell == cells[offset])
    }

    /// The rows with a key, the likeliest to be ready first: the newest, or with a grace period
    /// the oldest.
    #[inline(always)]
    pub fn candidates(
        &self,
        key: KeyId,
        hash: Hash,
        wanted: impl Wanted,
    ) -> impl Iterator<Item = (Id, &[u64])> {
        let group = self.table.group(key, hash, wanted);
        self.begun(if self.versions.is_some() { group } else { self.table.backwards(group) })
    }

    /// The rows with a key, oldest first.
    #[inline(always)]
    pub fn group(
        &self,
        key: KeyId,
        hash: Hash,
        wanted: impl Wanted,
    ) -> impl Iterator<Item = (Id, &[u64])> {
        self.begun(self.table.group(key, hash, wanted))
    }

    /// The same, for a search whose hash was not computed beforehand.
    #[inline(always)]
    pub fn search(&self, key: KeyId, wanted: impl Wanted) -> impl Iterator<Item = (Id, &[u64])> {
        self.begun(self.table.search(key, wanted))
    }

    /// Leaves out the rows whose runs have yet to come.
    #[inline(always)]
    fn begun<'a>(&self, rows: Group<'a>) -> Begun<'a> {
        Begun { rows, time: self.layout.time }
    }

    /// The rows of a primary group, in a table that is ordered.
    pub fn newest_first(&self, key: impl Wanted) -> impl Iterator<Item = &[u64]> {
        self.table.backwards(self.table.search(PRIMARY, key)).map(|(_, row)| row)
    }

    /// A row's versions, from the newest.
    pub fn versions_backwards<'a>(&'a self, row: &'a [u64]) -> impl Iterator<Item = &'a [u64]> {
        let newest = &row[self.layout.version.clone()];
        let older = self.versions.iter().flat_map(|versions| versions.backwards(row));
        std::iter::once(newest).chain(older.filter(move |&version| version != newest))
    }

    pub fn set_sequence(&mut self, id: Id, sequence: u64) {
        self.table.rows[id][self.layout.time + 1] = sequence;
    }

    /// Sweeps rows only this long after they time out.
    pub fn keep_longer(&mut self, delay: u64) {
        self.sweeper.lifetime = self.layout.lifetime.saturating_add(delay);
    }

    /// What a row can do now, and whether it should be given to [`Windows::tidy`].
    #[inline(always)]
    pub fn standing<'a>(&'a self, row: &'a [u64], now: u64) -> (Standing<'a>, bool) {
        let newest = &row[self.layout.version.start..];
        match &self.versions {
            _ if self.is_over(row, now) => (Standing::Over, true),
            Some(versions) if !versions.is_ready(newest, now) => {
                let (older, is_untidy) = versions.older(row, now);
                (older.map_or(Standing::Waiting, Standing::Ready), is_untidy)
            }
            _ => (Standing::Ready(newest), false),
        }
    }

    /// Adds a run, or refreshes the row that has its identity. The run is some cells at some
    /// offsets. It comes with the hash of its primary key, and that row if it is known. It gives
    /// the row if that should be given to [`Windows::prune`].
    #[inline(always)]
    pub fn admit(
        &mut self,
        (hash, mut known): (Hash, Option<Id>),
        run: (&[u64], &[usize]),
        sequence: u64,
        room: &mut Room,
    ) -> Result<Option<Id>, Cap> {
        let mut head = None;
        if known.is_none() {
            head = self.table.head(hash, pick(run.0, run.1));
            known = head.and_then(|head| self.find_in(head, run));
        }
        match known {
            Some(id) => {
                let (cells, offsets) = (run.0, &run.1[self.layout.version.start..]);
                let now = cells[offsets[self.layout.time_in_version()]];
                let version = fill_from((cells, offsets));
                self.refresh((id, hash), version, (now, sequence), room).map(|()| None)
            }
            None => self.add((hash, head.map(|(id, _)| id)), run, sequence, room),
        }
    }

    /// The same, where no row has its identity. It needs the head of its primary group.
    #[inline(never)]
    fn add(
        &mut self,
        group: (Hash, Option<Id>),
        (cells, offsets): (&[u64], &[usize]),
        sequence: u64,
        room: &mut Room,
    ) -> Result<Option<Id>, Cap> {
        let layout = &self.layout;
        if layout.required.iter().any(|&number| cells[offsets[number]] == UNDEFINED) {
            return Ok(None);
        }
        let id = self.table.insert(group, room, fill_from((cells, offsets)))?;
        if layout.is_sequenced() {
            self.table.rows[id][layout.time + 1] = sequence;
        }
        if let Some(versions) = &self.versions {
            versions.begin(&mut self.table.rows[id]);
        }
        Ok(layout.dominance.as_ref().map(|_| id))
    }

    /// The same, where the row is known. `fill` sets the version's cells up to its time.
    #[inline(always)]
    fn refresh(
        &mut self,
        (id, hash): (Id, Hash),
        fill: impl FnOnce(&mut [u64]),
        (now, sequence): (u64, u64),
        room: &mut Room,
    ) -> Result<(), Cap> {
        let (layout, row) = (&self.layout, &mut self.table.rows[id]);
        let made_way = match &mut self.versions {
            Some(versions) => versions.make_way(row, (now, self.last_shadow), room),
            None => Ok(()),
        };
        fill(&mut row[layout.version.start..]);
        if layout.is_sequenced() {
            row[layout.time + 1] = sequence;
        }
        if layout.is_ordered && !self.table.renew(id, hash) {
            self.remove(id, room);
            return Err(Cap::Bytes);
        }
        made_way
    }

    /// Removes rows that a new one has helped to dominate, in at most so many steps.
    #[inline(never)]
    pub fn prune(&mut self, new: Id, now: u64, steps: &mut usize, room: &mut Room) {
        let Some((dominance, key)) = self.layout.dominance.as_ref().filter(|_| *steps > 0) else {
            return;
        };
        if self.layout.table.entry(*key) == PRIMARY && self.table.is_alone(new) {
            return;
        }
        // Only rows that are ready for good take part, and they are the first of their group.
        let mut ids = [0; MOST_NEWER + 1];
        let mut len = 0;
        let mut add = |id| {
            ids[len] = id;
            len += 1;
        };
        match &self.versions {
            None => self
                .table
                .backwards(self.table.group_of(*key, new))
                .take(MOST_NEWER + 1)
                .for_each(|(id, _)| add(id)),
            Some(versions) => {
                let is_ready =
                    |row: &[u64]| versions.is_ready(&row[self.layout.version.start..], now);
                let group = self.table.group_of(*key, new).take(MOST_NEWER + 1);
                group.take_while(|(_, row)| is_ready(row)).for_each(|(id, _)| add(id));
                ids[..len].reverse();
            }
        }
        *steps = steps.saturating_sub(len);
        if len < dominance.fewest_rows() {
            return;
        }
        let mut kept: [&[u64]; MOST_NEWER + 1] = [&self.table.rows[ids[0]]; MOST_NEWER + 1];
        let mut newer = 1;
        for &id in &ids[1..len] {
            let row = &self.table.rows[id];
            if dominance.is_ordered_above(kept[0], row)
                && dominance.dominates(&kept[..newer], row, steps)
            {
                self.dominated.push(id);
            } else {
                kept[newer] = row;
                newer += 1;
            }
        }
        while let Some(id) = self.dominated.pop() {
            self.remove(id, room);
        }
    }

    /// Removes a row that has timed out, or the versions of it that newer ones have replaced.
    pub fn tidy(&mut self, id: Id, now: u64, room: &mut Room) {
        if self.is_over(&self.table.rows[id], now) {
            self.remove(id, room);
        } else if let Some(versions) = &mut self.versions {
            versions.mature(&mut self.table.rows[id], now, room);
        }
    }

    pub fn remove(&mut self, id: Id, room: &mut Room) {
        self.versions.iter_mut().for_each(|versions| versions.forget(&self.table.rows[id], room));
        self.table.remove(id, room);
    }
}

impl Expiring for Windows {
    fn held(&self) -> usize {
        self.table.len() + self.versions.as_ref().map_or(0, |versions| versions.rows.len())
    }

    #[inline(always)]
    fn sweep_due(&self) -> Option<u64> {
        self.sweeper.due(&self.table)
    }

    fn may_have_expired(&self, now: u64) -> bool {
        self.sweeper.may_have_expired(&self.table, now)
    }

    fn sweep(&mut self, now: u64, room: &mut Room) -> usize {
        let steps = self.sweeper.sweep(&mut self.table, now, room, |row, room| {
            self.versions.iter_mut().for_each(|versions| versions.forget(row, room));
        });
        if let Some(versions) = self.versions.as_mut().filter(|_| self.table.rows.pages() == 0) {
            versions.rows.reset();
        }
        steps
    }
}
