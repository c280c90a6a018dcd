//! Passages set aside because connection tracking holds their packets, which are IP fragments.
//!
//! The datapath limits how many it holds and releases every one, which bounds this table too.

use std::collections::HashMap;

use ofpp_engine::{Batch, Egress, Frame, PassageId};

use crate::BridgeId;

/// Small enough to travel in a packet's tag.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Key(pub u32);

impl Key {
    pub const BITS: u32 = 30;
}

/// A passage so far, alone in its batch.
pub struct Unfinished {
    pub bridge: BridgeId,
    pub batch: Batch,
    pub id: PassageId,
}

#[derive(Default)]
pub struct Held {
    passages: HashMap<Key, Unfinished>,
    last: Key,
}

impl Held {
    pub fn insert(&mut self, passage: Unfinished) -> Key {
        self.last = Key((self.last.0 + 1) % (1 << Key::BITS));
        self.passages.insert(self.last, passage);
        self.last
    }

    /// Another copy of the packet has left meanwhile.
    pub fn add_egress(&mut self, key: Key, egress: Egress, frame: Frame<'_>) {
        if let Some(passage) = self.passages.get_mut(&key) {
            passage.batch.egress(passage.id, egress, frame);
        }
    }

    pub fn take(&mut self, key: Key) -> Option<Unfinished> {
        self.passages.remove(&key)
    }

    pub fn forget(&mut self, bridge: BridgeId) {
        self.passages.retain(|_, passage| passage.bridge != bridge);
    }
}
