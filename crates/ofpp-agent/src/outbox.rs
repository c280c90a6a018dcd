//! What waits to be sent on one connection.

use std::collections::VecDeque;

use ofpp_wire::control::QueryKey;

/// The switch's name for one OpenFlow connection. It may be used again after
/// [`Agent::handle_disconnect`](crate::Agent::handle_disconnect).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ConnectionId(pub u64);

/// Past this, a peer that asks without reading is no longer served. The longest list fits.
const ANSWER_BYTES: usize = 2 << 20;

#[derive(Default)]
pub struct Outbox {
    /// The OpenFlow version that the peer last used.
    pub openflow: u8,
    /// The queries with something to send, which take turns.
    pub turns: VecDeque<QueryKey>,
    /// The peer has been told that its requests are ignored until it reads.
    pub warned: bool,
    answers: VecDeque<Vec<u8>>,
    bytes: usize,
}

impl Outbox {
    pub fn is_full(&self) -> bool {
        self.bytes >= ANSWER_BYTES
    }

    pub fn has_output(&self) -> bool {
        !self.answers.is_empty() || !self.turns.is_empty()
    }

    pub fn push_answer(&mut self, message: Vec<u8>) {
        self.bytes += message.len();
        self.answers.push_back(message);
    }

    pub fn pop_answer(&mut self) -> Option<Vec<u8>> {
        self.answers.pop_front().inspect(|message| self.bytes -= message.len())
    }
}
