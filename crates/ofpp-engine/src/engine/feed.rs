//! Turns batches into chunks, and runs the queries on each.
//!
//! While a query with a large table runs, memory is fetching rows for the next such query, and
//! buckets for the one after.

use super::{Engine, in_turn};
use crate::batch::Batches;
use crate::chunk::Cursor;
use crate::monitor::Input;
use crate::pipeline::{Ahead, Allowance};

impl Engine {
    pub(super) fn feed(&mut self, batches: Batches<'_>, allowance: &mut Allowance) {
        let places = in_turn(self.monitors.len(), self.turn);
        self.large.extend(places.filter(|&place| self.monitors[place].1.has_large_table()));
        let mut next = Cursor::default();
        while !next.is_at_end(batches) {
            self.chunk.load(batches, &mut next, &mut self.progress);
            self.shared.evaluate(&self.chunk, &mut self.answers);
            self.look_ahead(0, Ahead::Buckets);
            self.look_ahead(1, Ahead::Buckets);
            self.run(batches, self.progress.now, allowance);
        }
        self.large.clear();
    }

    /// Shows the chunk to every query, and passes the deadlines before a time.
    pub(super) fn run(&mut self, batches: Batches<'_>, time: u64, allowance: &mut Allowance) {
        self.due_before = self.due_before.max(time);
        let mut large = 0;
        for place in in_turn(self.monitors.len(), self.turn) {
            if self.large.get(large) == Some(&place) {
                if large == 0 {
                    self.look_ahead(0, Ahead::Rows);
                }
                self.look_ahead(large + 1, Ahead::Rows);
                self.look_ahead(large + 2, Ahead::Buckets);
                large += 1;
            }
            let (id, monitor) = &mut self.monitors[place];
            if !self.chunk.is_empty() || monitor.deadline().is_some_and(|it| it < time) {
                let (chunk, answers, selection) =
                    (&mut self.chunk, &mut self.answers, &mut self.selection);
                monitor.run(&mut Input { batches, chunk, answers, selection, allowance }, time);
            }
            if monitor.has_reports() {
                self.reports.add(*id, monitor.take_reports(&self.history));
            }
        }
        self.release_reports(!self.options.live && allowance.is_out_of_deadlines());
        for (id, exporter) in &mut self.exporters {
            exporter.run(&mut self.chunk, batches, self.progress.now);
            self.parcels.extend(exporter.parcels.drain(..).map(|parcel| (*id, parcel)));
        }
    }

    /// For the query with this number among the large ones, if there is one.
    #[inline(always)]
    fn look_ahead(&mut self, number: usize, part: Ahead) {
        if let Some(&place) = self.large.get(number) {
            self.monitors[place].1.look_ahead(part, &self.chunk, &mut self.answers);
        }
    }
}
