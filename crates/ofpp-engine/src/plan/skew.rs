//! Whether a network-wide query's candidate would be one however the switches' clocks lay.
//!
//! Events that could rule it out are dealt with before, by their echoes. What is left is the order
//! and the distance of its own events, and windows so narrow that they could lie between two echoes.

use ofpp_wire::Field;
use ofpp_wire::tree::{Stages, Timeout};

use super::draft::nanos;

pub(crate) struct Skew {
    /// The most that two clocks differ by, in nanoseconds.
    pub bound: u64,
    /// One for each positive observation.
    waits: Vec<Wait>,
    has_narrow_window: bool,
    /// Whether the candidates that are counted together are all from one switch.
    pub counts_by_switch: bool,
}

/// How a positive observation lies after the one before, or after the start.
struct Wait {
    /// The durations of the negative observations between the two.
    delay: u64,
    /// It must come more than so long after those, and at most so long.
    least: Option<u64>,
    most: u64,
    /// Whether a blocker's window lies between the two, and whether `for` may cut it short.
    is_blockable: bool,
    is_cut_short: bool,
}

impl Skew {
    /// `None` if the clocks agree.
    pub(super) fn new(query: &Stages, bound: u64) -> Option<Skew> {
        let (mut waits, mut delay, mut has_narrow_window) = (Vec::new(), 0, false);
        for (index, stage) in query.stages.iter().enumerate() {
            let window =
                if let Timeout::After(it) = stage.timeout { Some(nanos(it)) } else { None };
            let blocker = stage.blocker.as_ref().filter(|_| stage.timeout != Timeout::Passage);
            let lifetime = blocker.and_then(|blocker| blocker.lifetime).map(nanos);
            let refutable = if stage.negative { window } else { lifetime };
            has_narrow_window |= refutable.is_some_and(|width| width <= bound);
            if stage.negative {
                delay = window.unwrap_or(0).saturating_add(delay);
                continue;
            }
            waits.push(Wait {
                delay: std::mem::take(&mut delay),
                least: stage.grace.map(nanos).or((index > 0).then_some(0)),
                most: window.unwrap_or(u64::MAX),
                is_blockable: index > 0 && blocker.is_some(),
                is_cut_short: index > 0 && lifetime.is_some(),
            });
        }
        let is_switch = |&place: &usize| query.witness[place].field == Field::Switch;
        let counts_by_switch = query.count.as_ref().is_some_and(|it| it.per.iter().any(is_switch));
        (bound > 0).then_some(Skew { bound, waits, has_narrow_window, counts_by_switch })
    }

    /// Takes when the query started, and the time and the switch of each positive observation.
    pub fn is_sure_of(&self, start: u64, events: impl Iterator<Item = (u64, u64)>) -> bool {
        let mut previous = (start, None);
        !self.has_narrow_window
            && self.waits.iter().zip(events).all(|(wait, (time, switch))| {
                let (from, from_switch) = std::mem::replace(&mut previous, (time, Some(switch)));
                let gap = time.saturating_sub(from.saturating_add(wait.delay));
                let is_clear = || {
                    wait.least.is_none_or(|least| gap > least.saturating_add(self.bound))
                        && gap.saturating_add(self.bound) <= wait.most
                        && !wait.is_cut_short
                };
                (from_switch == Some(switch) || is_clear())
                    && (!wait.is_blockable || gap > self.bound)
            })
    }
}
