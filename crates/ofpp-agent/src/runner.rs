//! What runs a shard's queries: the indexed engine, or a plainer executor in its place.

use std::ops::{Deref, DerefMut};

use ofpp_engine::{Engine, Executor, MemoryPool, Options, Prepared, QueryId};
use ofpp_wire::network::Parcel;
use ofpp_wire::tree::TreeError;
use ofpp_wire::{Limits, RuleTree, Time};

/// Packets wait for an agent's engine.
pub const OPTIONS: Options =
    Options { counting: false, sightings: false, headers: false, live: true };

pub enum Runner {
    Indexed(Box<Engine>),
    /// It has no budgets.
    Plain(Box<dyn Executor>),
}

impl Runner {
    pub fn new(seed: u64) -> Runner {
        Runner::Indexed(Box::new(Engine::with_options(seed, OPTIONS)))
    }

    pub fn start(
        &mut self,
        (tree, prepared): (&RuleTree, Prepared),
        limits: Limits,
        pool: &MemoryPool,
        now: Time,
    ) -> Result<QueryId, TreeError> {
        match self {
            Runner::Indexed(engine) => {
                engine.set_memory_pool(pool.clone());
                Ok(engine.start(prepared, limits, now))
            }
            Runner::Plain(_) if tree.stages()?.is_network_wide() => {
                Err(TreeError::new("this executor cannot export events"))
            }
            Runner::Plain(executor) => executor.install(tree, limits, now),
        }
    }

    pub fn handle_gap_in(&mut self, id: QueryId, until: Time) {
        match self {
            Runner::Indexed(engine) => engine.handle_gap_in(id, until),
            Runner::Plain(executor) => executor.handle_gap(until),
        }
    }

    #[inline]
    pub fn poll_parcel(&mut self) -> Option<(QueryId, Parcel)> {
        if let Runner::Indexed(engine) = self { engine.poll_parcel() } else { None }
    }

    /// See [`Engine::discard_matches`].
    pub fn discard_matches(&mut self, id: QueryId, most: u64) -> u64 {
        match self {
            Runner::Indexed(engine) => engine.discard_matches(id, most),
            Runner::Plain(_) => 0,
        }
    }
}

impl Deref for Runner {
    type Target = dyn Executor;

    #[inline]
    fn deref(&self) -> &Self::Target {
        match self {
            Runner::Indexed(engine) => &**engine,
            Runner::Plain(executor) => &**executor,
        }
    }
}

impl DerefMut for Runner {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Runner::Indexed(engine) => &mut **engine,
            Runner::Plain(executor) => &mut **executor,
        }
    }
}
