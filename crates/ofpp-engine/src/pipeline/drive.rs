//! Takes a query's steps through a chunk, each with the runs that the one before has sent it.

use super::outbox::{Incoming, Outbox};
use super::{Conclusion, Context, Horizon, Runs, Selection, StepState, Work};
use super::{absence, deferred, sift, start, window};
use crate::plan::Step;

/// A query's steps, with what comes after them and the room that they work in.
pub(crate) struct Pipeline<'a> {
    pub steps: &'a mut [StepState],
    pub conclusion: &'a mut Conclusion,
    pub selection: &'a mut Selection,
}

impl Pipeline<'_> {
    /// Gives the first step its one run.
    pub fn begin(self, now: u64, cx: &mut Context<'_>) {
        let mut first = Outbox::default();
        first.push((0, now), false, std::iter::empty());
        self.drive(&first.as_incoming(), Horizon { order: 0, time: now }, cx);
    }

    /// Goes up to a horizon in the chunk at hand.
    #[inline(always)]
    pub fn run(self, until: Horizon, cx: &mut Context<'_>) {
        self.drive(&Incoming::default(), until, cx);
    }

    /// A step whose outbox fills stops early, and goes on when the later steps have caught up, so
    /// that no list grows with the number of runs.
    fn drive(self, incoming: &Incoming<'_>, until: Horizon, cx: &mut Context<'_>) {
        let Pipeline { steps, conclusion, selection } = self;
        let Some((StepState { runs, work }, later)) = steps.split_first_mut() else {
            return conclusion.conclude(incoming, selection, cx);
        };
        let step = &cx.plan.steps[work.number];
        let mut send_on = |sent: &Incoming<'_>, until, selection: &mut _, cx: &mut Context<'_>| {
            if !(later.is_empty() && sent.blocks.is_empty()) {
                Pipeline { steps: later, conclusion, selection }.drive(sent, until, cx);
            }
        };
        if let Runs::Start(start) = runs {
            start::run((step, start), work, (until, selection), cx);
            send_on(&start::sent(step, work, cx), until, selection, cx);
            return work.outbox.clear();
        }
        // With no run, the events need not even be selected.
        let has_runs = !incoming.blocks.is_empty() || runs.table().is_some_and(|it| it.len() > 0);
        if has_runs {
            prepare((step, runs, work), incoming, (until, selection), cx);
        }
        loop {
            let is_done = match runs {
                Runs::Absence(absences) if has_runs => {
                    absence::run(step, absences, work, incoming, until, cx)
                }
                Runs::Window(windows) if has_runs && work.agenda.is_deferring => {
                    deferred::run(step, windows, work, incoming, until, cx)
                }
                Runs::Window(windows) if has_runs && !work.agenda.is_done() => {
                    window::run(step, windows, work, incoming, until, cx)
                }
                _ => true,
            };
            let reached = match work.outbox.last {
                Some(sent) if !is_done => sent,
                sent => Horizon { order: until.order.max(sent.map_or(0, |it| it.order)), ..until },
            };
            send_on(&work.outbox.as_incoming(), reached, selection, cx);
            work.outbox.clear();
            work.reached = reached.time;
            if is_done {
                return work.agenda.pass(until.order, cx);
            }
        }
    }
}

/// Makes the agenda of a step that has a table.
#[inline(never)]
fn prepare(
    (step, runs, work): (&Step, &mut Runs, &mut Work),
    incoming: &Incoming<'_>,
    (until, selection): (Horizon, &mut Selection),
    cx: &mut Context<'_>,
) {
    let Some(table) = runs.table() else { return };
    let has_notes = work.notes.as_ref().is_some_and(|notes| notes.table.len() > 0);
    let is_new = work.agenda.renew(work.seen.observed, has_notes, cx);
    let key = (
        &step.incoming[..table.layout().primary_width()],
        work.outlets.incoming.map(|it| &work.outlets.lookups[it]),
    );
    selection.clear();
    selection.add_runs(incoming, key, cx);
    if is_new {
        selection.add_events((step, &work.outlets), &work.agenda, cx);
    }
    selection.prefetch(table);
    work.agenda.removals = table.removals();
    work.early.clear();
    work.counted_early = 0;
    let has_suspects = incoming.blocks.iter().any(|sent| sent.suspects != 0);
    if is_new && cx.is_at_hand(until) && !has_suspects && !work.agenda.is_deferring {
        match runs {
            Runs::Window(windows) => {
                sift::window((step, &work.outlets), windows, selection, incoming, cx)
            }
            Runs::Absence(absences) => {
                absence::sift(step, absences, work, (selection, incoming), cx)
            }
            Runs::Start(_) => {}
        }
    }
    selection.list(&mut work.agenda, incoming, cx);
}
