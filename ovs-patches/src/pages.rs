//! A journal's passages, in one batch for each bridge that they crossed.

use ofpp_engine::Batch;
use ofpp_wire::{Ports, Time};

use crate::BridgeId;

/// What the agents must hear of in its turn, just before the journal's passages.
pub enum Notice {
    /// Some passage, which might have led to any bridge, was left out at this time.
    Abandoned(Time),
    Ports(BridgeId, Ports, Time),
}

/// It keeps its memory when cleared.
#[derive(Default)]
pub struct Pages {
    pub notices: Vec<Notice>,
    bridges: Vec<BridgeId>,
    batches: Vec<Batch>,
}

/// A bridge's place among the pages.
#[derive(Clone, Copy)]
pub struct Page(u32);

impl Pages {
    /// Finds the bridge's page, or starts it.
    pub fn turn_to(&mut self, bridge: BridgeId) -> Page {
        let index = self.bridges.iter().position(|&known| known == bridge).unwrap_or_else(|| {
            self.bridges.push(bridge);
            self.bridges.len() - 1
        });
        if index == self.batches.len() {
            self.batches.push(Batch::new());
        }
        Page(index as u32)
    }

    #[inline]
    pub fn batch(&mut self, page: Page) -> &mut Batch {
        &mut self.batches[page.0 as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = (BridgeId, &Batch)> {
        self.bridges.iter().copied().zip(&self.batches)
    }

    pub fn clear(&mut self) {
        self.batches[..self.bridges.len()].iter_mut().for_each(Batch::clear);
        self.bridges.clear();
        self.notices.clear();
    }
}
