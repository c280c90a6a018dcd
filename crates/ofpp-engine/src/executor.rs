//! What a switch needs of whatever runs its queries.

use ofpp_wire::tree::TreeError;
use ofpp_wire::{Limits, Overflow, Ports, RawMatch, RuleTree, Statistics, Time};

use crate::Batch;

/// Names an installed query. An executor never uses one twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct QueryId(pub(crate) u64);

/// Something that a query has to say.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    /// A violation.
    Match(RawMatch),
    /// It reached a cap.
    Overflow(Overflow),
}

/// Runs queries. Each method means what [`Engine`](crate::Engine)'s of the same name does.
#[expect(missing_docs)]
pub trait Executor: Send {
    fn install(&mut self, tree: &RuleTree, limits: Limits, now: Time)
    -> Result<QueryId, TreeError>;
    fn remove(&mut self, id: QueryId) -> Option<Statistics>;
    fn handle_batch(&mut self, batch: &Batch);
    fn handle_batches(&mut self, batches: &[&Batch]) {
        batches.iter().for_each(|batch| self.handle_batch(batch));
    }
    fn handle_ports(&mut self, ports: &Ports);
    fn handle_time(&mut self, now: Time);
    fn handle_gap(&mut self, until: Time);
    fn poll_report(&mut self) -> Option<(QueryId, Report)>;
    fn next_deadline(&self) -> Option<Time>;
    fn statistics(&self, id: QueryId) -> Option<Statistics>;
}
