//! The reports of all queries, put in time order.

use std::collections::VecDeque;

use crate::pipeline::Made;
use crate::{QueryId, Report};

#[derive(Default)]
pub(crate) struct Reports {
    /// Those that an overdue deadline may yet have to go before.
    held: Vec<(Made, QueryId)>,
    ready: VecDeque<(QueryId, Report)>,
}

impl Reports {
    pub fn add(&mut self, id: QueryId, reports: impl Iterator<Item = Made>) {
        self.held.extend(reports.map(|made| (made, id)));
    }

    /// Lets go of those up to a time.
    #[inline(always)]
    pub fn release(&mut self, until: u64) {
        if !self.held.is_empty() {
            self.held.sort_by_key(|(made, id)| (made.order, *id));
            let due = self.held.partition_point(|(made, _)| made.order.0 <= until);
            self.ready.extend(self.held.drain(..due).map(|(made, id)| (id, made.report)));
        }
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<(QueryId, Report)> {
        self.ready.pop_front()
    }
}
