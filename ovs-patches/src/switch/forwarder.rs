//! What a thread that forwards packets keeps from one batch to the next.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::journal::Journal;
use crate::pages::Pages;
use crate::sequencer::Ticket;

/// More than are under way when nothing stalls. Older ones are freed by their last reader.
const MAX_SENT: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Thread(u64);

impl Thread {
    /// The main thread, outside any journal.
    pub const MAIN: Thread = Thread(0);
}

pub struct Forwarder {
    pub journal: Journal,
    pub(super) thread: Thread,
    pub(super) ticket: Ticket,
    /// Its own earlier journals, which it reuses since they are still in its cache.
    sent: VecDeque<Arc<Pages>>,
    /// Where the open journal's pages will go. Nothing else refers to it.
    cover: Option<Arc<Pages>>,
}

impl Default for Forwarder {
    fn default() -> Forwarder {
        static LAST: AtomicU64 = AtomicU64::new(Thread::MAIN.0);
        Forwarder {
            journal: Journal::default(),
            thread: Thread(LAST.fetch_add(1, Ordering::Relaxed) + 1),
            ticket: Ticket::default(),
            sent: VecDeque::new(),
            cover: None,
        }
    }
}

impl Forwarder {
    pub(super) fn blank_pages(&mut self) -> Pages {
        let read = self.sent.iter().rposition(|pages| Arc::strong_count(pages) == 1);
        self.cover = read.and_then(|place| self.sent.remove(place));
        let used = self.cover.as_mut().and_then(Arc::get_mut);
        let mut pages = used.map(std::mem::take).unwrap_or_default();
        pages.clear();
        pages
    }

    /// Closes the journal, and gives its pages to share.
    pub(super) fn close(&mut self) -> Arc<Pages> {
        let mut cover = self.cover.take().unwrap_or_default();
        *Arc::get_mut(&mut cover).expect("a cover is never shared") = self.journal.close();
        if self.sent.len() == MAX_SENT {
            self.sent.pop_front();
        }
        self.sent.push_back(Arc::clone(&cover));
        cover
    }

    /// Whether the journal that it closed last has passages of this bridge.
    pub(super) fn has_crossed(&self, bridge: crate::BridgeId) -> bool {
        self.sent.back().is_some_and(|pages| pages.of(bridge).is_some())
    }
}
