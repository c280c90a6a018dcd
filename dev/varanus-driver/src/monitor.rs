//! Anything that watches packets, and the engine as one such thing.

use ofpp_engine::{Arrival, Batch, Egress, Executor, Frame, QueryId};
use ofpp_wire::{Limits, Port, RuleTree, Statistics, Time};

use crate::packets::{Packet, Packets};

/// What is timed. Times are nanoseconds.
pub trait Monitor {
    /// What the switch's hooks do while the burst is being forwarded.
    fn record(&mut self, _burst: &[Packet], _all: &Packets) {}

    /// Checks the burst.
    fn handle(&mut self, burst: &[Packet], all: &Packets);

    /// Moves the clock with no packet, and says whether work is left for another call.
    fn tick(&mut self, now: u64) -> bool;

    /// Each query's counters.
    fn statistics(&self) -> Vec<Statistics>;

    /// Ends every query.
    fn remove_all(&mut self) {}
}

/// How many journals a busy switch shows its engine at once.
const TURN: usize = if cfg!(feature = "release") { 1 } else { 8 };

/// Queries that are fed as a busy switch feeds them: through a journal for each burst.
pub struct Journalled<E> {
    executor: E,
    queries: Vec<QueryId>,
    journals: [Batch; TURN],
    /// How many of them are finished.
    waiting: usize,
}

impl<E: Executor> Journalled<E> {
    /// Installs the trees, or says why one was refused.
    pub fn new(mut executor: E, trees: &[RuleTree], limits: Limits) -> Result<Self, String> {
        let queries = trees.iter().map(|tree| executor.install(tree, limits, Time::ZERO));
        let queries = queries.collect::<Result<_, _>>().map_err(|error| error.to_string())?;
        Ok(Journalled { executor, queries, journals: Default::default(), waiting: 0 })
    }

    /// Shows the queries the journals that wait.
    pub fn take_turn(&mut self) {
        #[cfg(feature = "release")]
        self.executor.handle_batch(&self.journals[0]);
        #[cfg(not(feature = "release"))]
        self.executor.handle_batches(&self.journals.each_ref()[..self.waiting]);
        self.journals[..std::mem::take(&mut self.waiting)].iter_mut().for_each(Batch::clear);
        while self.executor.poll_report().is_some() {}
    }
}

impl<E: Executor> Monitor for Journalled<E> {
    fn record(&mut self, burst: &[Packet], all: &Packets) {
        let journal = &mut self.journals[self.waiting];
        #[cfg(feature = "release")]
        record(journal, burst, all);
        #[cfg(not(feature = "release"))]
        journal.fill(
            #[inline(always)]
            |journal| record(journal, burst, all),
        );
    }

    fn handle(&mut self, _: &[Packet], _: &Packets) {
        self.waiting += 1;
        if self.waiting == TURN {
            self.take_turn();
        }
    }

    fn tick(&mut self, now: u64) -> bool {
        if self.waiting > 0 {
            self.take_turn();
        }
        let now = Time::from_nanos(now);
        self.executor.handle_time(now);
        while self.executor.poll_report().is_some() {}
        self.executor.next_deadline().is_some_and(|due| due <= now)
    }

    fn statistics(&self) -> Vec<Statistics> {
        self.queries.iter().filter_map(|&id| self.executor.statistics(id)).collect()
    }

    fn remove_all(&mut self) {
        for id in self.queries.drain(..) {
            self.executor.remove(id);
        }
    }
}

#[inline(always)]
fn record(journal: &mut Batch, burst: &[Packet], all: &Packets) {
    for packet in burst {
        let mut arrival = Arrival::new(Time::from_nanos(packet.time), Port::new(packet.port));
        arrival.injected = packet.injected;
        let id = journal.arrival(arrival, Frame::ethernet(all.frame(&packet.bytes)));
        #[cfg(not(feature = "release"))]
        if let Some(code) = packet.dropped {
            journal.dropped(id, cause(code));
        }
        for copy in all.copies_of(packet) {
            let mut egress = Egress::new(Port::new(copy.port));
            egress.flooded = copy.flooded;
            let frame = Frame::ethernet(all.frame(&copy.bytes));
            match copy.unsent {
                #[cfg(not(feature = "release"))]
                Some(code) => journal.unsent(id, egress, frame, cause(code)),
                _ => journal.egress(id, egress, frame),
            }
        }
    }
}

#[cfg(not(feature = "release"))]
fn cause(code: u8) -> ofpp_engine::DropCause {
    let reason = ofpp_wire::DropReason::from_code(code).expect("the code is a reason's");
    ofpp_engine::DropCause::new(reason, "")
}
