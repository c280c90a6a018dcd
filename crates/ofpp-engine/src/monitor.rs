//! One installed query: its plan, its state and its budget.

use ofpp_wire::{Cap, Limits, Ports, Statistics};

use crate::batch::Batches;
use crate::chunk::{Chunk, Phase, Point, Progress};
use crate::memory::{Account, Hasher};
use crate::names::{self, Bearers, History};
use crate::pipeline::{
    self, Ahead, Allowance, Answers, Budget, Conclusion, Context, Evidence, Horizon, Made,
    Pipeline, Selection, Shared, StepState, Suspects,
};
use crate::plan::{Follower, Plan, Role};
use crate::state::{Absences, Expiring};
use crate::{Coverage, Options, Report};

/// With less room than this for each event and step, a query is near its cap.
const ROOM_FOR_AN_EVENT: usize = 4;
/// The most steps of sweeping that are spent to make room for one passage.
const MOST_RECLAIMING: usize = 32_768;

/// What all queries are shown.
pub(crate) struct Input<'a> {
    pub batches: Batches<'a>,
    pub chunk: &'a mut Chunk,
    pub answers: &'a mut Answers,
    pub selection: &'a mut Selection,
    pub allowance: &'a mut Allowance,
}

pub(crate) struct Monitor {
    pub plan: Plan,
    bearers: Bearers,
    steps: Vec<StepState>,
    pub conclusion: Conclusion,
    budget: Budget,
    suspects: Suspects,
    evidence: Evidence,
    pub account: Account,
    /// When it was installed, and after how many packets.
    installed: (u64, u64),
    gaps: u64,
}

impl Monitor {
    pub fn new(
        plan: Plan,
        (limits, options): (Limits, Options),
        (hasher, account): (Hasher, Account),
        ports: &Ports,
        progress: &Progress,
    ) -> Monitor {
        let state = |step| StepState::new(step, (hasher, &account), progress.now);
        Monitor {
            bearers: Bearers::new(&plan.name_sets, ports),
            steps: plan.steps.iter().enumerate().map(state).collect(),
            conclusion: Conclusion::new(&plan.report, hasher, &account, progress.now),
            budget: Budget::new(&plan, limits, options, progress.now),
            suspects: Suspects::new(&plan),
            evidence: Evidence::new(&account),
            account,
            installed: (progress.now, progress.packets),
            gaps: 0,
            plan,
        }
    }

    /// Has the shared work do what it can for this query, as its ports are named now.
    pub fn join(&mut self, shared: &mut Shared) {
        let mut joining = shared.joining(&self.bearers);
        pipeline::join(&mut self.steps, &self.plan, &mut joining);
    }

    #[inline(always)]
    pub fn has_large_table(&self) -> bool {
        self.steps.iter().any(StepState::has_large_table) && !self.budget.is_shed()
    }

    /// Starts loading a part of what a chunk will make it read.
    pub fn look_ahead(&mut self, part: Ahead, chunk: &Chunk, answers: &mut Answers) {
        if chunk.blocks() == 1 {
            self.steps.iter_mut().for_each(|step| step.look_ahead(part, chunk, answers));
        }
    }

    /// Begins the first run. The chunk must be empty.
    pub fn begin(&mut self, input: &mut Input<'_>) {
        let now = self.installed.0;
        let (pipeline, mut cx) = self.parts(input);
        pipeline.begin(now, &mut cx);
    }

    /// Shows it the chunk's events, and passes the deadlines before a time.
    pub fn run(&mut self, input: &mut Input<'_>, time: u64) {
        let events = input.chunk.events();
        let first = if events == 0 { time } else { input.chunk.time(0) };
        self.budget.weigh(self.account.used());
        self.budget.open(events, (first, time), input.allowance);
        if let Some(until) = self.budget.shed_until().filter(|_| events > 0) {
            // The chunk may reach past the end of the shedding.
            self.suspects.handle_gap(&self.plan, until.max(time), first);
            self.budget.overflow(Cap::Time, first);
        } else if events > 0 {
            if !self.plan.derived.is_empty() {
                input.chunk.derive(&self.plan.derived, &self.bearers);
            }
            if !self.plan.report.heads.is_empty() {
                input.chunk.copy_heads(&self.plan.derived, input.batches);
            }
            self.budget.charge(self.plan.block_cost * events.div_ceil(128));
            if self.budget.room < ROOM_FOR_AN_EVENT * events * self.steps.len() {
                self.run_near_cap(input);
            }
        }
        self.run_until(input, Horizon { order: input.chunk.end(), time });
        let deadlines = self.steps.iter().filter_map(StepState::absences).map(Absences::deadline);
        self.evidence.forget_before(|| deadlines.fold(time, u64::min));
        if let Some(until) = self.budget.close(events, time, input.allowance) {
            self.suspects.handle_gap(&self.plan, until, time);
        }
    }

    /// Goes a passage at a time, so that no run is refused the room of one that is over.
    #[cold]
    fn run_near_cap(&mut self, input: &mut Input<'_>) {
        self.budget.allow_deadlines(ROOM_FOR_AN_EVENT * input.chunk.events() * self.steps.len());
        for passage in input.chunk.passages() {
            let (order, time) = (
                input.chunk.order(passage, Point::Arrival, Phase::Lapse),
                input.chunk.time(passage),
            );
            self.run_until(input, Horizon { order, time });
            let wanted =
                ROOM_FOR_AN_EVENT * self.steps.len() * (1 + input.chunk.copies(passage).len());
            let (allowed, mut steps) = (MOST_RECLAIMING.min(self.budget.spare()), 0);
            let room = &mut self.budget.room;
            for table in tables_mut(&mut self.steps, &mut self.conclusion) {
                while *room < wanted && steps < allowed && table.may_have_expired(time) {
                    steps += table.sweep(time, room);
                }
            }
            self.budget.charge(steps.min(allowed));
        }
    }

    #[inline(always)]
    fn run_until(&mut self, input: &mut Input<'_>, horizon: Horizon) {
        let (pipeline, mut cx) = self.parts(input);
        pipeline.run(horizon, &mut cx);
    }

    #[inline(always)]
    fn parts<'a>(&'a mut self, input: &'a mut Input<'_>) -> (Pipeline<'a>, Context<'a>) {
        let Monitor { plan, bearers, steps, conclusion, budget, suspects, evidence, .. } = self;
        let (batches, chunk, answers) = (input.batches, &*input.chunk, &mut *input.answers);
        (
            Pipeline { steps, conclusion, selection: input.selection },
            Context { plan, batches, chunk, answers, bearers, budget, suspects, evidence },
        )
    }

    /// Removes rows that have timed out, in about so many steps. An empty table keeps its last
    /// page unless the engine is idle.
    pub fn sweep(&mut self, now: u64, is_idle: bool, allowed: &mut usize) {
        // Short of memory, a table does not wait for more of them.
        let is_urgent = self.account.is_nearly_full();
        let before = *allowed;
        for table in tables_mut(&mut self.steps, &mut self.conclusion) {
            let mut is_urgent = is_urgent && table.may_have_expired(now);
            while *allowed > 0
                && (is_idle || table.held() > 0)
                && (std::mem::take(&mut is_urgent)
                    || table.sweep_due().is_some_and(|due| due <= now))
            {
                *allowed = allowed.saturating_sub(table.sweep(now, &mut self.budget.room));
            }
        }
        self.budget.work += (before - *allowed) as u64;
        if *allowed < before && self.absences().all(|it| it.held() == 0 && it.sweep_due().is_none())
        {
            self.evidence.reset();
        }
    }

    /// When [`Monitor::sweep`] is next due.
    pub fn next_sweep(&self) -> Option<u64> {
        self.tables().filter_map(Expiring::sweep_due).min()
    }

    /// The first deadline that has not passed.
    #[inline(always)]
    pub fn deadline(&self) -> Option<u64> {
        self.absences().map(Absences::deadline).min().filter(|&deadline| deadline < u64::MAX)
    }

    pub fn handle_ports(&mut self, ports: &Ports) {
        self.bearers = Bearers::new(&self.plan.name_sets, ports);
    }

    /// Events up to `until` were lost, and the clock shows `now`.
    pub fn handle_gap(&mut self, until: u64, now: u64) {
        if until >= self.installed.0 {
            self.gaps += 1;
            self.suspects.handle_gap(&self.plan, until, now);
        }
    }

    #[inline(always)]
    pub fn has_reports(&self) -> bool {
        !(self.conclusion.made.is_empty() && self.budget.reports.is_empty())
    }

    /// What it has reported since the last call.
    pub fn take_reports(&mut self, history: &History) -> impl Iterator<Item = Made> {
        for made in &mut self.conclusion.made {
            let Report::Match(found) = &mut made.report else { continue };
            if !history.is_empty() {
                names::name_ports(found, &self.plan.report.ports, self.installed.1, history);
            }
            if !self.plan.report.keeps_sightings {
                found.sightings = Vec::new();
            }
        }
        let overflows = self.budget.reports.drain(..);
        let overflows = overflows
            .map(|it| Made { order: (it.time.as_nanos(), false, 0), report: Report::Overflow(it) });
        overflows.chain(self.conclusion.made.drain(..))
    }

    /// The engine has seen so many packets.
    pub fn statistics(&self, packets: u64) -> Statistics {
        let (mut statistics, coverage) = (Statistics::default(), self.coverage());
        statistics.packets = packets - self.installed.1;
        statistics.matches = self.conclusion.matches;
        statistics.live_runs = self.tables().map(Expiring::held).sum::<usize>() as u64;
        statistics.memory = self.account.used() + self.evidence.memory() as u64;
        statistics.overflows = self.budget.overflows;
        statistics.gaps = self.gaps;
        statistics.suppressed = self.conclusion.suppressed;
        statistics.work = self.budget.work;
        (statistics.undecided, statistics.reached) = (coverage.undecided, coverage.triggers);
        statistics
    }

    pub fn coverage(&self) -> Coverage {
        let mut coverage = Coverage::default();
        for (step, seen) in self.plan.steps.iter().zip(self.steps.iter().map(StepState::seen)) {
            let is_observed = step.triggers.iter().any(|rule| rule.role == Role::Observer);
            let arrivals = if is_observed { seen.observed } else { seen.triggers };
            let of_follower = match step.follower {
                Follower::None => None,
                Follower::Positive => Some((seen.triggers, seen.vetoes)),
                Follower::Negative => Some((arrivals.saturating_sub(seen.triggers), 0)),
            };
            for (triggers, blockers) in [(arrivals, seen.blockers)].into_iter().chain(of_follower) {
                coverage.triggers.push(triggers);
                coverage.blockers.push(blockers);
            }
        }
        coverage.undecided = self.absences().map(Expiring::held).sum::<usize>() as u64;
        coverage
    }

    #[inline(always)]
    fn absences(&self) -> impl Iterator<Item = &Absences> {
        self.steps.iter().filter_map(StepState::absences)
    }

    fn tables(&self) -> impl Iterator<Item = &dyn Expiring> {
        self.steps.iter().flat_map(StepState::tables).chain(self.conclusion.tables())
    }
}

fn tables_mut<'a>(
    steps: &'a mut [StepState],
    conclusion: &'a mut Conclusion,
) -> impl Iterator<Item = &'a mut dyn Expiring> {
    steps.iter_mut().flat_map(StepState::tables_mut).chain(conclusion.tables_mut())
}
