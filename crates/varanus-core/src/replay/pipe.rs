//! How far a pipe is taken to have come, when it has nothing to say.
//!
//! A packet waits until every interface has got past it, and in a live capture some never do. So
//! here alone a replay looks at the clock. That is only once the pipe is empty, which one that is fed
//! from a file hardly ever is.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ofpp_wire::Time;

/// How long a capturing program may keep a packet. tcpdump keeps them for up to a second.
const SLACK: Duration = Duration::from_secs(2);
/// How finely the past is remembered.
const STEP: Duration = Duration::from_millis(50);

/// A source whose packets may come as they are captured.
pub struct Pipe {
    wait: Box<dyn FnMut(Duration) -> bool + Send>,
    /// The latest timestamp that had been read at some moments, oldest first.
    marks: VecDeque<(Instant, Time)>,
}

impl Pipe {
    /// `wait` waits for up to some time, and says whether a read would now return at once.
    pub fn new(wait: impl FnMut(Duration) -> bool + Send + 'static) -> Pipe {
        Pipe { wait: Box::new(wait), marks: VecDeque::new() }
    }

    pub(super) fn wait(&mut self, most: Duration) -> bool {
        (self.wait)(most)
    }

    /// Notes the latest timestamp that has been read by now.
    pub(super) fn mark(&mut self, now: Instant, latest: Time) {
        let before_last = self.marks.len().checked_sub(2).map(|index| self.marks[index].0);
        if before_last.is_some_and(|moment| now - moment < STEP) {
            self.marks.pop_back();
        }
        self.marks.push_back((now, latest));
        self.forget(now);
    }

    /// If it is empty now: the time before which it has no more packets.
    pub(super) fn presumed(&mut self, now: Instant) -> Option<Time> {
        self.forget(now);
        let &(moment, latest) = self.marks.front()?;
        let silence = (now - moment).checked_sub(SLACK)?;
        Some(if self.marks.len() == 1 { latest + silence } else { latest })
    }

    fn forget(&mut self, now: Instant) {
        while self.marks.get(1).is_some_and(|&(moment, _)| now - moment >= SLACK) {
            self.marks.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pipe_lags_by_the_slack_and_runs_on_only_in_silence() {
        let (start, mut pipe) = (Instant::now(), Pipe::new(|_| false));
        let at = |seconds| start + Duration::from_secs(seconds);
        let time = |seconds| Time::ZERO + Duration::from_secs(seconds);
        pipe.mark(at(0), time(100));
        pipe.mark(at(1), time(500));
        assert_eq!(pipe.presumed(at(1)), None);
        assert_eq!(pipe.presumed(at(2)), Some(time(100)));
        assert_eq!(pipe.presumed(at(3)), Some(time(500)));
        assert_eq!(pipe.presumed(at(9)), Some(time(506)));
    }
}
