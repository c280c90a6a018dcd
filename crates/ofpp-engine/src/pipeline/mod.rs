//! Shows a chunk to one query, a step at a time.
//!
//! A step depends only on the events and on the runs that the step before sends it. So each takes
//! the whole chunk at once: it selects its events, hashes and prefetches for all of them, and then
//! goes through events and incoming runs together, in order.
//!
//! | Module | Job |
//! |---|---|
//! | `ops` | the lists that a step works through, and the one that it fills |
//! | `select`, `probe` | a rule's events, and which of them can do anything |
//! | `start`, `window`, `absence` | the three kinds of step |
//! | `deferred` | a window whose groups are too crowded to join at once |
//! | `refute` | shadows and vetoes, which the first two share |
//! | `clocks`, `conclusion`, `evidence` | from candidates to matches, and what they say of their packets |
//! | `budget` | the caps on runs, work and time |
//! | `suspects` | which runs a gap leaves uncertain |

mod absence;
mod budget;
mod clocks;
mod conclusion;
mod deferred;
mod evidence;
mod ops;
mod probe;
mod refute;
mod select;
mod start;
mod suspects;
mod window;

pub(crate) use budget::{Allowance, Budget};
pub(crate) use conclusion::{Conclusion, Made};
pub(crate) use evidence::Evidence;
use ops::{Incoming, Op, Outbox};
use select::Selection;
pub(crate) use suspects::Suspects;

use crate::Batch;
use crate::chunk::{Chunk, Order};
use crate::criteria::Memo;
use crate::memory::{Account, Hasher};
use crate::names::Bearers;
use crate::plan::{Plan, Step, Wait};
use crate::state::{Absences, Expiring, Windows};

/// What every step of one query works with.
pub(crate) struct Context<'a> {
    pub plan: &'a Plan,
    pub batch: &'a Batch,
    pub chunk: &'a Chunk,
    pub memo: &'a mut Memo,
    pub bearers: &'a Bearers,
    pub budget: &'a mut Budget,
    pub suspects: &'a mut Suspects,
    pub evidence: &'a mut Evidence,
}

/// How far to go: through the events before an order, and the deadlines before a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Horizon {
    pub order: Order,
    pub time: u64,
}

enum Runs {
    Start,
    Window(Box<Windows>),
    Absence(Box<Absences>),
}

/// The events that a step's rules have reacted to.
#[derive(Default)]
pub(crate) struct Seen {
    /// Arrivals that got as far as the follower.
    pub observed: u64,
    /// Events that advanced a run, or at an absence ended one.
    pub triggers: u64,
    pub blockers: u64,
    pub vetoes: u64,
}

/// The mutable half of a step.
pub(crate) struct StepState {
    runs: Runs,
    work: Work,
}

/// All of that but the runs, so that the two can be borrowed apart.
struct Work {
    number: usize,
    shadows: Option<Box<Windows>>,
    notes: Option<Box<Windows>>,
    selection: Selection,
    outbox: Outbox,
    /// The next step has been taken this far.
    reached: u64,
    seen: Seen,
    /// The chunk and the place of the last op that was counted, for a trigger and for an observer.
    counted: [(u64, u32); 2],
}

impl Work {
    /// Counts an event that a trigger or an observer has served. The alternatives of an `or` each
    /// have an op for it, and it counts once.
    #[inline(always)]
    fn count(&mut self, op: Op, is_observer: bool, chunk: &Chunk) {
        let event = (chunk.sequence(0), op.at);
        match (
            is_observer,
            std::mem::replace(&mut self.counted[usize::from(is_observer)], event) != event,
        ) {
            (_, false) => {}
            (true, true) => self.seen.observed += self.selection.observer_weight,
            (false, true) => self.seen.triggers += 1,
        }
    }
}

impl StepState {
    pub fn new(number: usize, step: &Step, hasher: Hasher, account: &Account) -> StepState {
        let runs = match &step.wait {
            Wait::Start => Runs::Start,
            Wait::Window(layout) => Runs::Window(Box::new(Windows::new(layout, hasher, account))),
            Wait::Absence(layout) => {
                Runs::Absence(Box::new(Absences::new(layout, hasher, account)))
            }
        };
        let windows = |layout| Box::new(Windows::new(layout, hasher, account));
        let shadows = step.shadows.as_ref().map(|it| windows(&it.layout));
        let notes = step.join.as_ref().map(|it| windows(&it.layout));
        let (selection, outbox, seen, counted) = Default::default();
        StepState {
            runs,
            work: Work { number, shadows, notes, selection, outbox, reached: 0, seen, counted },
        }
    }

    pub fn seen(&self) -> &Seen {
        &self.work.seen
    }

    pub fn absences(&self) -> Option<&Absences> {
        if let Runs::Absence(absences) = &self.runs { Some(absences) } else { None }
    }

    #[inline(always)]
    pub fn tables(&self) -> impl Iterator<Item = &dyn Expiring> {
        let runs: Option<&dyn Expiring> = match &self.runs {
            Runs::Start => None,
            Runs::Window(windows) => Some(&**windows),
            Runs::Absence(absences) => Some(&**absences),
        };
        // No step has both shadows and notes.
        let other = self.work.shadows.as_deref().or(self.work.notes.as_deref());
        runs.into_iter().chain(other.map(|it| it as &dyn Expiring))
    }

    pub fn tables_mut(&mut self) -> impl Iterator<Item = &mut dyn Expiring> {
        let runs: Option<&mut dyn Expiring> = match &mut self.runs {
            Runs::Start => None,
            Runs::Window(windows) => Some(&mut **windows),
            Runs::Absence(absences) => Some(&mut **absences),
        };
        let other = self.work.shadows.as_deref_mut().or(self.work.notes.as_deref_mut());
        runs.into_iter().chain(other.map(|it| it as &mut dyn Expiring))
    }
}

/// Gives a query's first step its one run.
pub(crate) fn begin(
    steps: &mut [StepState],
    conclusion: &mut Conclusion,
    now: u64,
    cx: &mut Context<'_>,
) {
    let mut first = Outbox::default();
    first.push(0, false, std::iter::empty(), now);
    drive(steps, conclusion, first.as_incoming(None), Horizon { order: 0, time: now }, cx);
}

/// Takes a query up to a horizon in the chunk at hand.
#[inline(always)]
pub(crate) fn run(
    steps: &mut [StepState],
    conclusion: &mut Conclusion,
    until: Horizon,
    cx: &mut Context<'_>,
) {
    drive(steps, conclusion, Incoming::default(), until, cx);
}

/// Takes some steps up to a horizon. One whose outbox fills stops early, and goes on when the later
/// steps have caught up, so that no list grows with the number of runs.
fn drive(
    steps: &mut [StepState],
    conclusion: &mut Conclusion,
    mut incoming: Incoming<'_>,
    until: Horizon,
    cx: &mut Context<'_>,
) {
    let Some((StepState { runs, work }, later)) = steps.split_first_mut() else {
        return conclusion.conclude(incoming, cx);
    };
    let step = &cx.plan.steps[work.number];
    let has_work = match runs {
        Runs::Start => start::prepare(step, work, cx),
        Runs::Window(windows) => work.prepare(&windows.table, &mut incoming, until, cx),
        Runs::Absence(absences) => work.prepare(&absences.table, &mut incoming, until, cx),
    };
    loop {
        let is_done = match runs {
            _ if !has_work => true,
            Runs::Start => start::run(step, work, until, cx),
            Runs::Window(windows) if work.selection.is_deferring => {
                deferred::run(step, windows, work, &mut incoming, until, cx)
            }
            Runs::Window(windows) => window::run(step, windows, work, &mut incoming, until, cx),
            Runs::Absence(absences) => absence::run(step, absences, work, &mut incoming, until, cx),
        };
        let chunk = matches!(runs, Runs::Start).then_some(cx.chunk);
        let sent = work.outbox.horizon(chunk);
        let reached = match sent {
            Some(sent) if !is_done => sent,
            _ => Horizon { order: until.order.max(sent.map_or(0, |it| it.order)), ..until },
        };
        if !(later.is_empty() && work.outbox.ops.is_empty()) {
            drive(later, conclusion, work.outbox.as_incoming(chunk), reached, cx);
        }
        work.outbox.clear();
        work.reached = reached.time;
        if is_done {
            return work.selection.pass(until.order, cx.chunk);
        }
    }
}
