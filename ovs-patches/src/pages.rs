//! A journal's passages, in one batch for each bridge that they crossed.

use ofpp_engine::Batch;

use crate::BridgeId;

/// It keeps its memory when cleared.
#[derive(Default)]
pub struct Pages {
    /// Whether some passage, which might have led to any bridge, was left out.
    pub has_abandoned: bool,
    /// Each with how many of its batch's passages were taken out again.
    bridges: Vec<(BridgeId, usize)>,
    batches: Vec<Batch>,
}

/// A bridge's place among the pages.
#[derive(Clone, Copy)]
pub struct Page(u32);

impl Pages {
    /// Finds the bridge's page, or starts it.
    pub fn turn_to(&mut self, bridge: BridgeId) -> Page {
        let index = self.find(bridge).unwrap_or_else(|| {
            self.bridges.push((bridge, 0));
            self.bridges.len() - 1
        });
        if index == self.batches.len() {
            self.batches.push(Batch::new());
        }
        Page(index as u32)
    }

    fn find(&self, bridge: BridgeId) -> Option<usize> {
        self.bridges.iter().position(|&(known, _)| known == bridge)
    }

    #[inline]
    pub fn batch(&mut self, page: Page) -> &mut Batch {
        &mut self.batches[page.0 as usize]
    }

    /// The batch, for taking one passage out of it.
    pub fn batch_less_one(&mut self, page: Page) -> &mut Batch {
        self.bridges[page.0 as usize].1 += 1;
        self.batch(page)
    }

    pub fn of(&self, bridge: BridgeId) -> Option<&Batch> {
        self.find(bridge).map(|index| &self.batches[index])
    }

    pub fn of_mut(&mut self, bridge: BridgeId) -> Option<&mut Batch> {
        self.find(bridge).map(|index| &mut self.batches[index])
    }

    /// Each bridge, with how many passages its engines will see.
    pub fn counts(&self) -> impl Iterator<Item = (BridgeId, u64)> {
        let pages = self.bridges.iter().zip(&self.batches);
        pages.map(|(&(bridge, withdrawn), batch)| (bridge, (batch.len() - withdrawn) as u64))
    }

    pub fn clear(&mut self) {
        self.batches[..self.bridges.len()].iter_mut().for_each(Batch::clear);
        self.bridges.clear();
        self.has_abandoned = false;
    }
}
