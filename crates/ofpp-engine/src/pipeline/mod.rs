//! Shows a chunk to one query, a step at a time.
//!
//! A step depends only on the events and on the runs that the step before sends it. So each takes
//! the whole chunk at once: it selects its lanes, sifts them in tight loops, and then goes through
//! those that are left in order.
//!
//! | Module | Job |
//! |---|---|
//! | `drive` | takes the steps in turn |
//! | `shared`, `outlets` | the filters and hashes that queries have in common, and where a step finds its own |
//! | `ahead` | fetches what a step will read, while other queries run |
//! | `select`, `sift`, `agenda` | a step's lanes, which of them need more, and those in order |
//! | `outbox` | the runs that it sends on |
//! | `start`, `window`, `absence` | the three kinds of step |
//! | `deferred` | a window whose groups are too crowded to join at once |
//! | `refute` | shadows and vetoes, which the first two share |
//! | `clocks`, `conclusion`, `evidence` | from candidates to matches, and what they say of their packets |
//! | `budget` | the caps on runs, work and time |
//! | `suspects` | which runs a gap leaves uncertain |

mod absence;
mod agenda;
mod ahead;
mod budget;
mod clocks;
mod conclusion;
mod deferred;
mod drive;
mod evidence;
mod outbox;
mod outlets;
mod refute;
mod select;
mod shared;
mod sift;
mod start;
mod suspects;
mod window;

use agenda::{Agenda, Op};
pub(crate) use ahead::Ahead;
pub(crate) use budget::{Allowance, Budget};
pub(crate) use conclusion::{Conclusion, Made};
pub(crate) use drive::Pipeline;
pub(crate) use evidence::Evidence;
use outbox::Outbox;
use outlets::Outlets;
pub(crate) use outlets::join;
pub(crate) use select::Selection;
pub(crate) use shared::{Answers, Shared};
use start::Start;
pub(crate) use suspects::Suspects;

use crate::batch::Batches;
use crate::chunk::Chunk;
use crate::column::Order;
use crate::memory::{Account, Hasher, Id};
use crate::names::Bearers;
use crate::plan::{Plan, Step, Wait};
use crate::state::{Absences, Expiring, Table, Windows};

/// What every step of one query works with.
pub(crate) struct Context<'a> {
    pub plan: &'a Plan,
    pub batches: Batches<'a>,
    pub chunk: &'a Chunk,
    pub answers: &'a mut Answers,
    pub bearers: &'a Bearers,
    pub budget: &'a mut Budget,
    pub suspects: &'a mut Suspects,
    pub evidence: &'a mut Evidence,
}

impl Context<'_> {
    /// Whether a step that goes up to a horizon has all of the chunk's events and runs at hand, as
    /// sifting needs. Short of the chunk's end, more runs may come than are known now.
    #[inline(always)]
    fn is_at_hand(&self, until: Horizon) -> bool {
        until.order >= self.chunk.end() && self.chunk.blocks() == 1
    }
}

/// How far to go: through the events before an order, and the deadlines before a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Horizon {
    pub order: Order,
    pub time: u64,
}

enum Runs {
    Start(Start),
    Window(Box<Windows>),
    Absence(Box<Absences>),
}

impl Runs {
    #[inline(always)]
    fn table(&self) -> Option<&Table> {
        match self {
            Runs::Start(_) => None,
            Runs::Window(windows) => Some(&windows.table),
            Runs::Absence(absences) => Some(&absences.table),
        }
    }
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
#[derive(Default)]
struct Work {
    number: usize,
    shadows: Option<Box<Windows>>,
    notes: Option<Box<Windows>>,
    outlets: Outlets,
    agenda: Agenda,
    /// The absences that were stored ahead of their orders, in this chunk.
    early: Vec<(Id, Order)>,
    /// Room for the rows that one event has found.
    found: Vec<Id>,
    outbox: Outbox,
    /// The next step has been taken this far.
    reached: u64,
    seen: Seen,
    /// The chunk and the place of the last op that was counted, for a trigger and for an observer.
    counted: [(u64, u32); 2],
    /// The lanes that sifting has counted, in this chunk.
    counted_early: u64,
}

impl Work {
    /// Counts an event that a trigger or an observer has served. The alternatives of an `or` each
    /// have an op for it, and it counts once.
    #[inline(always)]
    fn count(&mut self, op: Op, is_observer: bool, chunk: &Chunk) {
        let event = (chunk.sequence(0), op.at);
        let is_new = std::mem::replace(&mut self.counted[usize::from(is_observer)], event) != event
            && self.counted_early.unbounded_shr(op.at) & 1 == 0;
        match (is_observer, is_new) {
            (_, false) => {}
            (true, true) => self.seen.observed += self.agenda.observer_weight,
            (false, true) => self.seen.triggers += 1,
        }
    }
}

impl StepState {
    /// For a query that starts at `now`.
    pub fn new(
        (number, step): (usize, &Step),
        (hasher, account): (Hasher, &Account),
        now: u64,
    ) -> StepState {
        let runs = match &step.wait {
            Wait::Start { grace } => {
                Runs::Start(Start { ready_after: grace.map(|it| now.saturating_add(it)) })
            }
            Wait::Window(layout) => Runs::Window(Box::new(Windows::new(layout, hasher, account))),
            Wait::Absence(layout) => {
                Runs::Absence(Box::new(Absences::new(layout, hasher, account)))
            }
        };
        let windows = |layout| Box::new(Windows::new(layout, hasher, account));
        let shadows = step.shadows.as_ref().map(|it| windows(&it.layout));
        let notes = step.join.as_ref().map(|it| windows(&it.layout));
        StepState { runs, work: Work { number, shadows, notes, ..Work::default() } }
    }

    /// The table that the step's events are looked up in.
    #[inline(always)]
    fn searched(&self) -> Option<&Table> {
        self.runs.table().or(self.work.shadows.as_ref().map(|shadows| &shadows.table))
    }

    #[inline(always)]
    pub fn has_large_table(&self) -> bool {
        self.searched().is_some_and(Table::is_large)
    }

    pub fn look_ahead(&mut self, part: Ahead, chunk: &Chunk, answers: &mut Answers) {
        let Work { shadows, outlets, .. } = &mut self.work;
        let table = self.runs.table().or(shadows.as_ref().map(|shadows| &shadows.table));
        if let Some(table) = table.filter(|table| table.is_large()) {
            outlets.lookups.iter_mut().for_each(|it| it.fetch(part, table, chunk, answers));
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
            Runs::Start(_) => None,
            Runs::Window(windows) => Some(&**windows),
            Runs::Absence(absences) => Some(&**absences),
        };
        // No step has both shadows and notes.
        let other = self.work.shadows.as_deref().or(self.work.notes.as_deref());
        runs.into_iter().chain(other.map(|it| it as &dyn Expiring))
    }

    pub fn tables_mut(&mut self) -> impl Iterator<Item = &mut dyn Expiring> {
        let runs: Option<&mut dyn Expiring> = match &mut self.runs {
            Runs::Start(_) => None,
            Runs::Window(windows) => Some(&mut **windows),
            Runs::Absence(absences) => Some(&mut **absences),
        };
        let other = self.work.shadows.as_deref_mut().or(self.work.notes.as_deref_mut());
        runs.into_iter().chain(other.map(|it| it as &mut dyn Expiring))
    }
}
