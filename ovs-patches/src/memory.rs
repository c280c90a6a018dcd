//! The cap on the whole monitor's memory.
//!
//! The switch's C aborts when it is refused memory, so the monitor must stop well before the system
//! does. Unless the operator gives a limit, it takes half of what the process could get.

use std::time::Instant;

use ofpp_agent::spare::{FALLBACK, FRESH, default_limit};
use ofpp_engine::MemoryPool;

use crate::ALLOCATOR;

/// Waiting matches may take one part in this many.
const BACKLOG_SHARE: u64 = 8;

pub struct Memory {
    /// For the runs of all bridges, which take their memory straight from the system.
    pool: MemoryPool,
    chosen: Option<u64>,
    /// With when it was worked out. `None` until the monitor is first used.
    limit: Option<(u64, Instant)>,
}

impl Default for Memory {
    fn default() -> Memory {
        Memory { pool: MemoryPool::new(FALLBACK), chosen: None, limit: None }
    }
}

impl Memory {
    pub fn choose(&mut self, limit: Option<u64>) {
        if std::mem::replace(&mut self.chosen, limit) != limit && self.limit.is_some() {
            self.renew();
        }
    }

    /// The pool for runs, and what all the waiting matches may take.
    pub fn budgets(&mut self) -> (MemoryPool, u64) {
        let fresh = self.limit.filter(|(_, when)| when.elapsed() < FRESH);
        let limit = fresh.map_or_else(|| self.renew(), |(limit, _)| limit);
        let backlogs = limit / BACKLOG_SHARE;
        // Plans and journals cannot be refused, so where they outgrow that share, runs make way.
        self.pool.set_cap(limit.saturating_sub(backlogs.max(allocated())));
        (self.pool.clone(), backlogs)
    }

    fn taken(&self) -> u64 {
        self.pool.used() + allocated()
    }

    fn renew(&mut self) -> u64 {
        let limit = self.chosen.unwrap_or_else(|| default_limit(self.taken()));
        self.limit = Some((limit, Instant::now()));
        limit
    }

    /// The last line of `ovs-appctl ofpp/show`.
    pub fn show(&self) -> String {
        let line = |(limit, _)| format!("memory: total={} limit={limit}\n", self.taken());
        self.limit.map(line).unwrap_or_default()
    }
}

/// All but the runs: plans, journals, matches and messages.
fn allocated() -> u64 {
    ALLOCATOR.allocated() as u64
}
