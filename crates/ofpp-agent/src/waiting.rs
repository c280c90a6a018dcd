//! Installs that are being prepared elsewhere, and the requests that wait behind them.
//!
//! A connection's requests are served in order, so it waits as a whole. Others are served meanwhile.

use std::collections::{BTreeMap, VecDeque};

use ofpp_wire::control::{Envelope, MAX_INSTALL};

use crate::ConnectionId;
use crate::failure::{Failure, too_many_installs};
use crate::preparation::{Outcome, Preparation, Ready};

/// What the installs and the requests behind them may take together.
const MAX_BYTES: usize = 2 * MAX_INSTALL;
/// Any request but an install is shorter than this.
const SHORT: usize = 64;
/// Short requests may take this much more, so that installs cannot crowd out acknowledgements.
const SHORT_BYTES: usize = 1 << 20;

/// A connection's next step.
pub enum Step {
    Install(Box<Result<Ready, Failure>>),
    Request(Vec<u8>),
}

#[derive(Default)]
struct Line {
    /// The number of the preparation that it waits for.
    awaits: Option<u64>,
    steps: VecDeque<(Envelope, Step)>,
}

#[derive(Default)]
pub struct Waiting {
    lines: BTreeMap<ConnectionId, Line>,
    unstarted: VecDeque<Preparation>,
    /// Each preparation that is not back, with its size. Its connection may have closed.
    unfinished: BTreeMap<u64, (ConnectionId, Envelope, usize)>,
    bytes: usize,
}

impl Waiting {
    pub fn holds(&self, connection: ConnectionId) -> bool {
        self.lines.get(&connection).is_some_and(|it| it.awaits.is_some() || !it.steps.is_empty())
    }

    pub fn add_preparation(
        &mut self,
        connection: ConnectionId,
        envelope: Envelope,
        preparation: Preparation,
    ) -> Result<(), Failure> {
        let size = preparation.whole.len();
        // Its chunks may have waited here, so it has room even if others have taken their place.
        self.reserve(size, MAX_BYTES + MAX_INSTALL)?;
        self.lines.entry(connection).or_default().awaits = Some(preparation.number);
        self.unfinished.insert(preparation.number, (connection, envelope, size));
        self.unstarted.push_back(preparation);
        Ok(())
    }

    pub fn add_request(
        &mut self,
        connection: ConnectionId,
        envelope: Envelope,
        message: &[u8],
    ) -> Result<(), Failure> {
        let is_short = message.len() < SHORT;
        let most = if is_short { MAX_BYTES + MAX_INSTALL + SHORT_BYTES } else { MAX_BYTES };
        self.reserve(message.len(), most)?;
        let line = self.lines.entry(connection).or_default();
        line.steps.push_back((envelope, Step::Request(message.into())));
        Ok(())
    }

    fn reserve(&mut self, size: usize, most: usize) -> Result<(), Failure> {
        if self.bytes + size > most {
            return Err(too_many_installs());
        }
        self.bytes += size;
        Ok(())
    }

    pub fn poll_preparation(&mut self) -> Option<Preparation> {
        self.unstarted.pop_front()
    }

    pub fn handle_outcome(&mut self, Outcome { number, result }: Outcome) {
        let Some((connection, envelope, size)) = self.unfinished.remove(&number) else { return };
        self.bytes -= size;
        if let Some(line) = self.lines.get_mut(&connection).filter(|it| it.awaits == Some(number)) {
            line.awaits = None;
            line.steps.push_front((envelope, Step::Install(Box::new(result))));
        }
    }

    pub fn has_step(&self) -> bool {
        self.lines.values().any(|line| line.awaits.is_none() && !line.steps.is_empty())
    }

    pub fn poll_step(&mut self) -> Option<(ConnectionId, Envelope, Step)> {
        let mut free = self.lines.iter_mut().filter(|(_, line)| line.awaits.is_none());
        let (connection, (envelope, step)) =
            free.find_map(|(connection, line)| Some((*connection, line.steps.pop_front()?)))?;
        self.bytes -= step.size();
        Some((connection, envelope, step))
    }

    pub fn forget(&mut self, connection: ConnectionId) {
        let steps = self.lines.remove(&connection).into_iter().flat_map(|line| line.steps);
        self.bytes -= steps.map(|(_, step)| step.size()).sum::<usize>();
    }
}

impl Step {
    fn size(&self) -> usize {
        match self {
            Step::Install(_) => 0,
            Step::Request(message) => message.len(),
        }
    }
}
