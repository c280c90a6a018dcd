//! The open passages, in the order of their arrivals, and how they are found.
//!
//! They are numbered for ever, and chained newest first from a table of buckets, as a compressor
//! chains its window. So closing one takes no work: a number below the oldest ends its chain.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use foldhash::HashMap;
use ofpp_wire::{Port, Time};
use varanus_assembler::Id;
use varanus_input::Heading;

use crate::capture::Sighting;
use crate::capture::outline::{Extent, Outline};

/// A sighting, with all that pairing goes by.
#[derive(Clone, Copy)]
pub struct Seen {
    pub sighting: Sighting,
    /// As recorded, or else as the host's addresses imply.
    pub heading: Heading,
    pub fingerprint: u64,
    /// Whether the snap length left out some of what a fingerprint covers.
    pub is_cut: bool,
    pub outline: Outline,
}

#[derive(Clone, Copy)]
pub enum Chain {
    /// By fingerprint.
    All,
    /// The same, without those that have been found to have a copy.
    Waiting,
    /// By the start of the extent.
    Extents,
}

pub struct Open {
    pub id: Id,
    pub seen: Seen,
    /// For each chain, the number of the next older passage.
    older: [u64; 3],
    /// The sender's MAC address in its latest copy, and that copy's time.
    pub last_sender: u64,
    pub last_time: Time,
    /// The last bridge, bond or VLAN device that showed its arrival again.
    pub shown_at: Option<Port>,
    pub has_left: bool,
    pub is_from_host: bool,
    /// Whether it was only seen to leave, though it is not the host's.
    pub is_stray: bool,
    /// Whether a copy went to another passage that could as well have been this one's.
    pub has_rival: bool,
    /// The bridge, bond or VLAN device that showed it on its way to a port.
    pub upper: Option<Port>,
    /// Whether it turned out to be a copy of a later one.
    pub is_adopted: bool,
    /// Where its next piece begins, if some have left.
    resumes_at: Option<u32>,
}

impl Open {
    #[inline]
    pub fn new(id: Id, seen: &Seen) -> Open {
        Open {
            id,
            seen: *seen,
            older: [0; 3],
            last_sender: seen.outline.sender,
            last_time: seen.sighting.time,
            shown_at: None,
            has_left: false,
            is_from_host: false,
            is_stray: false,
            has_rival: false,
            upper: None,
            is_adopted: false,
            resumes_at: None,
        }
    }
}

pub struct Opens {
    line: VecDeque<Open>,
    /// The number of the oldest. None has 0.
    first: u64,
    /// That of the oldest that may still get a copy.
    first_live: u64,
    /// The newest of the chains by fingerprint, and of those by extent.
    by_fingerprint: Vec<[u64; 2]>,
    by_extent: Vec<u64>,
    /// Passages of which some pieces have left, by where the next begins.
    resuming: HashMap<(u32, u32), u64>,
    /// When a search last gave up, for each of a few classes of fingerprints.
    crowded: [Option<Time>; 256],
}

impl Default for Opens {
    fn default() -> Opens {
        Opens {
            line: VecDeque::new(),
            first: 1,
            first_live: 1,
            by_fingerprint: vec![[0; 2]; 1024],
            by_extent: vec![0; 1024],
            resuming: HashMap::default(),
            crowded: [None; 256],
        }
    }
}

impl Index<u64> for Opens {
    type Output = Open;

    #[inline]
    fn index(&self, number: u64) -> &Open {
        &self.line[(number - self.first) as usize]
    }
}

impl IndexMut<u64> for Opens {
    #[inline]
    fn index_mut(&mut self, number: u64) -> &mut Open {
        &mut self.line[(number - self.first) as usize]
    }
}

/// The key of the chain of extents.
#[inline]
pub fn extent_key(whole: u32, start: u32) -> u64 {
    (u64::from(whole) << 32 | u64::from(start)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32
}

impl Opens {
    #[inline]
    pub fn len(&self) -> usize {
        self.line.len()
    }

    #[inline]
    pub fn oldest(&self) -> Option<&Open> {
        self.line.front()
    }

    pub fn newest(&self) -> u64 {
        self.first + self.line.len() as u64 - 1
    }

    #[inline]
    pub fn push(&mut self, open: Open) -> &mut Open {
        if 4 * self.line.len() > self.by_extent.len() {
            self.grow();
        }
        self.line.push_back(open);
        let number = self.newest();
        self.link(number);
        &mut self[number]
    }

    #[inline]
    pub fn pop(&mut self) {
        if self.line[0].resumes_at.is_some() {
            self.resume(self.first, None);
        }
        self.line.pop_front();
        self.first += 1;
        self.first_live = self.first_live.max(self.first);
    }

    /// Hides from searches the passages that began more than `transit` ago.
    #[inline]
    pub fn expire(&mut self, now: Time, transit: Duration) {
        let is_old = |open: &Open| now.since(open.seen.sighting.time) > transit;
        while self.line.get((self.first_live - self.first) as usize).is_some_and(is_old) {
            self.first_live += 1;
        }
    }

    /// The open passages on a chain, newest first. Some may have other keys.
    #[inline]
    pub fn chain(&self, chain: Chain, key: u64) -> impl Iterator<Item = (u64, &Open)> {
        let bucket = key as usize & (self.by_extent.len() - 1);
        let mut next = match chain {
            Chain::Extents => self.by_extent[bucket],
            _ => self.by_fingerprint[bucket][chain as usize],
        };
        std::iter::from_fn(move || {
            let number = Some(next).filter(|&number| number >= self.first_live)?;
            let open = &self[number];
            next = open.older[chain as usize];
            Some((number, open))
        })
    }

    /// Whether no later passage can have this one's fingerprint.
    #[inline]
    pub fn is_newest_alike(&self, number: u64) -> bool {
        let bucket = self[number].seen.fingerprint as usize & (self.by_extent.len() - 1);
        self.by_fingerprint[bucket][Chain::All as usize] == number
    }

    /// Notes that a passage has a copy. It leaves the waiting chain, if it is among the `nearest`.
    #[inline]
    pub fn mark_left(&mut self, number: u64, nearest: usize) {
        const WAITING: usize = Chain::Waiting as usize;
        let open = &mut self[number];
        if std::mem::replace(&mut open.has_left, true) {
            return;
        }
        let (key, older) = (open.seen.fingerprint, open.older[WAITING]);
        let head = &mut self.by_fingerprint[key as usize & (self.by_extent.len() - 1)][WAITING];
        if *head == number {
            *head = older;
            return;
        }
        let is_before = |(_, newer): &(u64, &Open)| newer.older[WAITING] == number;
        let newer = self.chain(Chain::Waiting, key).take(nearest).find(is_before).map(|it| it.0);
        if let Some(newer) = newer {
            self[newer].older[WAITING] = older;
        }
    }

    /// The passage whose next piece would begin here.
    #[inline]
    pub fn resuming(&self, whole: u32, start: u32) -> Option<u64> {
        self.resuming.get(&(whole, start)).copied().filter(|&number| number >= self.first_live)
    }

    /// Says where a passage's next piece will begin, if it has more.
    pub fn resume(&mut self, number: u64, start: Option<u32>) {
        let open = &mut self[number];
        let whole = open.seen.outline.extent.whole;
        if let Some(old) = std::mem::replace(&mut open.resumes_at, start)
            && self.resuming.get(&(whole, old)) == Some(&number)
        {
            self.resuming.remove(&(whole, old));
        }
        self.resuming.extend(start.map(|start| ((whole, start), number)));
    }

    /// Notes that too many passages wait with a sighting's fingerprint to look at them all.
    pub fn crowd(&mut self, seen: &Seen) {
        self.crowded[seen.fingerprint as u8 as usize] = Some(seen.sighting.time);
    }

    /// Whether such a search may have passed this one over.
    pub fn was_crowded(&self, open: &Open) -> bool {
        self.crowded[open.seen.fingerprint as u8 as usize] >= Some(open.seen.sighting.time)
    }

    #[inline]
    fn link(&mut self, number: u64) {
        let mask = self.by_extent.len() - 1;
        let open = &mut self.line[(number - self.first) as usize];
        let [all, waiting] = &mut self.by_fingerprint[open.seen.fingerprint as usize & mask];
        open.older = [*all, *waiting, 0];
        *all = number;
        if !open.has_left && open.seen.heading != Heading::Out {
            *waiting = number;
        }
        if let Extent { whole, start, length: 1.. } = open.seen.outline.extent {
            let head = &mut self.by_extent[extent_key(whole, start) as usize & mask];
            open.older[Chain::Extents as usize] = std::mem::replace(head, number);
        }
    }

    #[cold]
    fn grow(&mut self) {
        let size = 2 * self.by_extent.len();
        (self.by_fingerprint, self.by_extent) = (vec![[0; 2]; size], vec![0; size]);
        (self.first..=self.newest()).for_each(|number| self.link(number));
    }
}
