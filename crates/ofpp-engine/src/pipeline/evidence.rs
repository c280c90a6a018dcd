//! What a match says of its last packet: its first bytes, and why it was dropped.
//!
//! A run has one cell for both. While the packet's chunk is at hand the cell is its event. Once the
//! run waits for a deadline, it refers to what is kept here.

use std::collections::VecDeque;

use ofpp_wire::Headers;

use crate::batch::{Batches, DropCause};
use crate::chunk::columns::PACKET;
use crate::chunk::{Chunk, Event};
use crate::memory::Account;
use crate::state::{HeaderStore, headers_of};

/// The most drops that wait for a deadline with their causes. Matches of further ones have none.
const MAX_DROPS: usize = 1 << 16;

struct Drop {
    packet: u64,
    /// When its match comes, if it has one.
    due: u64,
    cause: DropCause,
}

pub(crate) struct Evidence {
    headers: HeaderStore,
    /// Few packets have a cause, so these are not in the runs' rows. They are in packet order.
    drops: VecDeque<Drop>,
}

impl Evidence {
    pub fn new(account: &Account) -> Evidence {
        Evidence { headers: HeaderStore::new(account), drops: VecDeque::new() }
    }

    /// A cell that outlasts the chunk, for a run whose match would come after a delay. There is
    /// none if there is no memory.
    #[inline(always)]
    pub(super) fn keep(
        &mut self,
        cell: u64,
        (now, delay): (u64, u64),
        chunk: &Chunk,
        batches: Batches<'_>,
    ) -> Option<u64> {
        if HeaderStore::is_reference(cell) {
            return Some(cell);
        }
        let event = Event::from_cell(cell);
        let (batch, packet) = chunk.packet(event, batches);
        if let Some(cause) = batch.has_causes().then(|| chunk.cause(event, batches)).flatten() {
            let packet = chunk.cells()[event.at + PACKET];
            self.note(Drop { packet, due: now.saturating_add(delay), cause });
        }
        self.headers.keep(batch.packet(packet), batch.content(packet))
    }

    #[inline(never)]
    fn note(&mut self, drop: Drop) {
        if self.drops.len() < MAX_DROPS
            && self.drops.back().is_none_or(|last| last.packet < drop.packet)
        {
            self.drops.push_back(drop);
        }
    }

    /// Every deadline before this time has passed.
    #[inline(always)]
    pub fn forget_before(&mut self, time: impl FnOnce() -> u64) {
        if !self.drops.is_empty() {
            let time = time();
            while self.drops.pop_front_if(|first| first.due < time).is_some() {}
        }
    }

    #[inline(always)]
    pub(super) fn release(&mut self, cell: u64) {
        self.headers.release(cell);
    }

    /// For the packet with this number.
    pub(super) fn read(
        &self,
        (packet, cell): (u64, u64),
        chunk: &Chunk,
        batches: Batches<'_>,
    ) -> (Option<Headers>, Option<DropCause>) {
        if HeaderStore::is_reference(cell) {
            let place = self.drops.binary_search_by_key(&packet, |drop| drop.packet).ok();
            return (self.headers.get(cell), place.map(|place| self.drops[place].cause));
        }
        let event = Event::from_cell(cell);
        let (batch, packet) = chunk.packet(event, batches);
        (headers_of(batch.content(packet)), chunk.cause(event, batches))
    }

    /// Gives back its memory. No run may be waiting.
    pub fn reset(&mut self) {
        self.headers.trim();
        self.drops = VecDeque::new();
    }

    /// What it takes beside its account.
    pub fn memory(&self) -> usize {
        self.drops.capacity() * size_of::<Drop>()
    }
}
