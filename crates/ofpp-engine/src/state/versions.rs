//! Runs in a grace period.
//!
//! Without one, a newer run with the same identity simply replaces the older. With one, the older
//! must serve until the newer is ready. So a row has two *versions* of its run, the current and the
//! newest, and a list of those in between. A version is needed only if the one before it would end
//! before the one after it is ready, so steady traffic adds about one to the list in a lifetime.

use std::ops::Range;

use ofpp_wire::Cap;

use super::windows::is_reserved;
use super::{Room, WindowLayout, chain};
use crate::memory::{Account, Id, NONE, Slab};

#[derive(Clone, Debug)]
pub(super) struct Grace {
    pub length: u64,
    /// A row's cells with its current version, and with the head of its list.
    pub current: Range<usize>,
    pub list: usize,
}

/// The versions in between. Each is followed by its links.
pub(super) struct Versions {
    pub rows: Slab,
    grace: Grace,
    newest: Range<usize>,
    /// Where in a version its time is. Its sequence number follows, if it has one.
    time: usize,
    lifetime: u64,
}

/// What decides whether a row's newest version must be kept.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    grace: u64,
    lifetime: u64,
    last_shadow: u64,
}

impl Terms {
    /// Whether a version can serve until one of `now` is ready, so that any in between is needless.
    #[inline(always)]
    fn serves_until(self, before: &[u64], time: usize, now: u64) -> bool {
        let is_bridged = before[time].saturating_add(self.lifetime) >= now + self.grace;
        // A shadow that came after it would hide it, and perhaps not a later one.
        is_bridged & (self.last_shadow == 0 || self.last_shadow < before[time + 1])
    }

    /// [`Versions::make_way`] with no branch on the times, for a row that needs no list. It says
    /// whether the row is one. `cells` begin with its newest version, which has its time and its end
    /// at these places.
    #[inline(always)]
    pub fn make_way(self, cells: &mut [u64], [time, len]: [usize; 2], now: u64) -> bool {
        let (newest, rest) = cells[..=2 * len].split_at_mut(len);
        let (current, list) = rest.split_at_mut(len);
        let takes_over =
            (now.saturating_sub(newest[time]) > self.grace) | is_reserved(current[time]);
        let is_needless = self.serves_until(current, time, now) | (newest[time] == now);
        if (list[0] != u64::from(NONE)) | !(takes_over | is_needless) {
            return false;
        }
        for (cell, &newer) in current.iter_mut().zip(&*newest) {
            *cell = std::hint::select_unpredictable(takes_over, newer, *cell);
        }
        true
    }
}

impl Versions {
    pub fn new(layout: &WindowLayout, grace: &Grace, account: &Account) -> Versions {
        Versions {
            rows: Slab::new(grace.current.len() + 1, account),
            grace: grace.clone(),
            newest: layout.version.clone(),
            time: layout.time - layout.version.start,
            lifetime: layout.lifetime,
        }
    }

    /// `last_shadow` is the sequence number of the stage's latest shadow, or 0.
    #[inline(always)]
    pub fn terms(&self, last_shadow: u64) -> Terms {
        Terms { grace: self.grace.length, lifetime: self.lifetime, last_shadow }
    }

    /// Completes a new row.
    #[inline(always)]
    pub fn begin(&self, row: &mut [u64]) {
        self.make_newest_current(row);
        row[self.grace.list] = NONE.into();
    }

    #[inline(always)]
    pub fn is_ready(&self, version: &[u64], now: u64) -> bool {
        now.saturating_sub(version[self.time]) > self.grace.length
    }

    /// The latest of a row's older versions that is ready, and whether [`Versions::mature`] would
    /// make that quicker to find.
    pub fn older<'a>(&'a self, row: &'a [u64], now: u64) -> (Option<&'a [u64]>, bool) {
        let (mut version, mut next) =
            (&row[self.grace.current.clone()], row[self.grace.list] as Id);
        while next != NONE && self.is_ready(&self.rows[next], now) {
            version = &self.rows[next];
            next = chain::next(version[self.newest.len()]);
        }
        let is_alive = now.saturating_sub(version[self.time]) <= self.lifetime;
        (
            (is_alive && self.is_ready(version, now)).then_some(version),
            next != row[self.grace.list] as Id,
        )
    }

    /// A row's versions before its newest, from the latest.
    pub fn backwards<'a>(&'a self, row: &'a [u64]) -> impl Iterator<Item = &'a [u64]> {
        let (links, head) = (self.newest.len(), row[self.grace.list] as Id);
        let before = move |id: Id| chain::previous(self.rows[id][links]);
        let ids = std::iter::successors((head != NONE).then(|| before(head)), move |&id| {
            (id != head).then(|| before(id))
        });
        ids.map(move |id| &self.rows[id][..links]).chain([&row[self.grace.current.clone()]])
    }

    /// Makes the latest listed version that is ready the current one.
    #[inline(never)]
    pub fn mature(&mut self, row: &mut [u64], now: u64, room: &mut Room) {
        let (links, mut head) = (self.newest.len(), row[self.grace.list] as Id);
        while head != NONE && self.is_ready(&self.rows[head], now) {
            row[self.grace.current.clone()].copy_from_slice(&self.rows[head][..links]);
            head = self.pop(head, room);
            row[self.grace.list] = head.into();
        }
    }

    /// Keeps a row's newest version elsewhere, if it is still needed once one of `now` replaces it.
    #[inline(always)]
    pub fn make_way(
        &mut self,
        row: &mut [u64],
        (now, last_shadow): (u64, u64),
        room: &mut Room,
    ) -> Result<(), Cap> {
        if row[self.grace.list] != u64::from(NONE) {
            self.mature(row, now, room);
        }
        let (newest, head) = (&row[self.newest.clone()], row[self.grace.list] as Id);
        // A reserved row has had no current version yet.
        if self.is_ready(newest, now) | is_reserved(row[self.grace.current.start + self.time]) {
            self.make_newest_current(row);
            return Ok(());
        }
        let links = self.newest.len();
        let before = match head {
            NONE => &row[self.grace.current.clone()],
            _ => &self.rows[chain::previous(self.rows[head][links])],
        };
        let is_served = self.terms(last_shadow).serves_until(before, self.time, now);
        let is_same = || (self.time..links).all(|cell| before[cell] == newest[cell]);
        if is_served || is_same() || newest[self.time] == now {
            return Ok(());
        }
        self.list_newest(row, room)
    }

    /// Frees the list of a row that ends.
    #[inline(always)]
    pub fn forget(&mut self, row: &[u64], room: &mut Room) {
        let mut head = row[self.grace.list] as Id;
        while head != NONE {
            head = self.pop(head, room);
        }
    }

    #[inline(always)]
    fn make_newest_current(&self, row: &mut [u64]) {
        for (from, to) in self.newest.clone().zip(self.grace.current.clone()) {
            row[to] = row[from];
        }
    }

    #[cold]
    fn list_newest(&mut self, row: &mut [u64], room: &mut Room) -> Result<(), Cap> {
        let left = room.checked_sub(1).ok_or(Cap::Runs)?;
        let (id, links) = (self.rows.allocate().ok_or(Cap::Bytes)?, self.newest.len());
        self.rows[id][..links].copy_from_slice(&row[self.newest.clone()]);
        let head = chain::append(&mut self.rows, links, row[self.grace.list] as Id, id);
        (row[self.grace.list], *room) = (head.into(), left);
        Ok(())
    }

    fn pop(&mut self, head: Id, room: &mut Room) -> Id {
        let next = chain::unlink(&mut self.rows, self.newest.len(), head, head);
        self.rows.free(head);
        *room += 1;
        next
    }
}
