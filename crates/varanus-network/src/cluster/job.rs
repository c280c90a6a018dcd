//! One query in one process: its end of the dataflow, which outlasts each start of the cluster.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use ofpp_wire::network::Split;
use ofpp_wire::{Query, Statistics, SwitchName, Time};
use timely::dataflow::InputHandleVec;
use timely::worker::Worker;

use super::flow::{self, Addressed, Shared};
use super::message::Message;
use crate::{Checker, Output, PATIENCE, Settings, Shares, Step};

/// A process sends no more while so many of its bytes have yet to be checked.
const MOST_UNCHECKED: usize = 32 << 20;
/// If the cluster makes no progress for this long, it is taken to be partitioned.
const STALL: Duration = Duration::from_secs(5);
/// The most steps that are sent between two turns of the worker.
const STEPS_AT_ONCE: usize = 64;

pub struct Job {
    query: Query,
    settings: Settings,
    split: Split,
    shares: Shares,
    steps: Receiver<Step>,
    outputs: Sender<Output>,
    statistics: Arc<Mutex<Statistics>>,
    /// What a new dataflow must be told first.
    start: Option<Time>,
    ports: BTreeMap<Option<SwitchName>, Step>,
    watermark: Time,
    pub has_ended: bool,
}

/// A job's dataflow.
pub struct Running {
    /// Until this process has said that it has no more.
    pub input: Option<InputHandleVec<u64, Addressed>>,
    shared: Rc<RefCell<Shared>>,
    workers: usize,
    /// The bytes that were sent under each watermark that the cluster has yet to pass.
    unchecked: VecDeque<(Time, usize)>,
    /// The cluster's frontier, and since when it has been there.
    progress: (Option<Time>, Instant),
    is_stopping: bool,
}

impl Job {
    pub fn new(
        (query, settings): (Query, Settings),
        (split, shares): (Split, Shares),
        (steps, outputs, statistics): (Receiver<Step>, Sender<Output>, Arc<Mutex<Statistics>>),
    ) -> Job {
        let (start, ports, watermark, has_ended) = Default::default();
        Job {
            query,
            settings,
            split,
            shares,
            steps,
            outputs,
            statistics,
            start,
            ports,
            watermark,
            has_ended,
        }
    }

    pub fn say(&mut self, output: Output) {
        self.has_ended |= output == Output::Ended;
        self.has_ended |= self.outputs.send(output).is_err();
    }

    /// The next step. If the other end has gone, that is an end too.
    fn next_step(&mut self) -> Option<Step> {
        let step = match self.steps.try_recv() {
            Ok(step) => step,
            Err(TryRecvError::Disconnected) if !self.has_ended => Step::End(self.watermark),
            Err(_) => return None,
        };
        match step {
            Step::Start(time) => self.start = Some(time),
            Step::Ports(switch, ..) => drop(self.ports.insert(switch, step.clone())),
            Step::Watermark(time) => self.watermark = self.watermark.max(time),
            _ => {}
        }
        Some(step)
    }

    /// Throws away the steps that have come while there is no dataflow.
    pub fn idle(&mut self) {
        while let Some(step) = self.next_step() {
            if let Step::End(_) = step {
                self.say(Output::Ended);
            }
        }
    }

    pub fn run(&mut self, worker: &mut Worker) -> Running {
        let checker = Checker::new(&self.query, self.settings).expect("it has been split before");
        let (input, shared) =
            flow::build(worker, checker.sharing(self.shares.clone(), worker.index()));
        let mut running = Running {
            input: Some(input),
            shared,
            workers: worker.peers(),
            unchecked: VecDeque::new(),
            progress: (Some(Time::ZERO), Instant::now()),
            is_stopping: false,
        };
        // Of the records that were thrown away, some were from switches ahead of the watermark.
        let start = self
            .start
            .map(|it| Step::Start(it.max(self.watermark + PATIENCE + self.settings.skew)));
        for step in self.ports.values().cloned().chain(start).collect::<Vec<_>>() {
            self.send(step, &mut running);
        }
        self.say(Output::Joined);
        running
    }

    /// Sends what has come, and says whether anything had.
    pub fn feed(&mut self, running: &mut Running) -> bool {
        let (frontier, end) = {
            let shared = running.shared.borrow();
            (shared.frontier.unwrap_or(Time::MAX), shared.end)
        };
        // Without another process's switches, an absence proves nothing.
        if end.is_some_and(|end| end <= self.watermark) || self.has_ended {
            self.send(Step::End(self.watermark), running);
        }
        while running.unchecked.pop_front_if(|(watermark, _)| *watermark < frontier).is_some() {}
        let is_ahead = running.input.as_ref().is_some_and(|it| *it.time() > frontier.as_nanos());
        if is_ahead && running.unchecked.iter().map(|it| it.1).sum::<usize>() > MOST_UNCHECKED {
            return false;
        }
        let steps: Vec<_> = std::iter::from_fn(|| self.next_step()).take(STEPS_AT_ONCE).collect();
        let has_any = !steps.is_empty();
        for step in steps {
            running.is_stopping |= matches!(step, Step::End(_));
            self.send(step, running);
        }
        running.input.iter_mut().for_each(InputHandleVec::flush);
        has_any
    }

    fn send(&self, step: Step, running: &mut Running) {
        let Some(input) = &mut running.input else { return };
        match step {
            Step::Watermark(time) => input.advance_to(time.as_nanos().max(*input.time())),
            Step::Records(switch, since, records) => {
                running.unchecked.push_back((Time::from_nanos(*input.time()), records.len()));
                let Some(parts) = self.shares.divide(&self.split, (switch, since), records) else {
                    return self
                        .send(Step::Gap(since, self.watermark.max(since) + PATIENCE), running);
                };
                for (worker, part) in parts {
                    input.send((worker, Message::Records(switch, since.as_nanos(), part)));
                }
            }
            step => {
                let Some(message) = Message::of(step) else { return };
                (0..running.workers).for_each(|worker| input.send((worker, message.clone())));
                if let Message::End(_) = message {
                    running.input = None;
                }
            }
        }
    }

    /// Passes on what the dataflow has found. Fails if that has stalled, and says whether it has ended.
    pub fn collect(&mut self, running: &mut Running) -> Result<bool, String> {
        let shared = &mut *running.shared.borrow_mut();
        if std::mem::take(&mut shared.has_started) {
            self.say(Output::Started);
        }
        while let Some(report) = shared.poll(Some(self.settings.skew)) {
            self.say(Output::Report(report));
        }
        *self.statistics.lock().unwrap_or_else(PoisonError::into_inner) =
            crate::Check::statistics(&shared.checker);
        if running.progress.0 != shared.frontier {
            running.progress = (shared.frontier, Instant::now());
        }
        match shared.frontier {
            Some(_) if running.progress.1.elapsed() > STALL => {
                Err(format!("the cluster has made no progress for {} s", STALL.as_secs()))
            }
            frontier => Ok(frontier.is_none()),
        }
    }

    /// The dataflow is over, for this reason unless this process asked.
    pub fn conclude(&mut self, running: &Running, cause: &str) {
        while let Some(report) = running.shared.borrow_mut().poll(None) {
            self.say(Output::Report(report));
        }
        let has_finished = running.shared.borrow().frontier.is_none();
        if !(running.is_stopping && has_finished) {
            self.say(Output::Interrupted(cause.into()));
        }
        if running.is_stopping {
            self.say(Output::Ended);
        }
    }
}
