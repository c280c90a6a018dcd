//! Checkers in several processes, on timely dataflow.
//!
//! Each process has some of the switches and one worker. Timely does not recover a lost worker, so
//! when a process dies, stalls or stops, the rest drop their state and wait to begin again.
//!
//! `links` connects the processes. Each query is a `job`, which feeds a `flow` with `message`s.

mod flow;
mod job;
mod links;
mod message;

use std::net::{SocketAddr, TcpStream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use job::{Job, Running};
use links::Links;
use ofpp_wire::control::encode_tree;
use ofpp_wire::network::Split;
use ofpp_wire::{Query, RuleTree, Statistics, SwitchName};
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::{Allocator, ProcessBuilder};
use timely::worker::{Config, Worker};

use crate::{Check, Output, Settings, Shares, Step, Venue};

const THREAD: &str = "timely:worker";
const RETRY: Duration = Duration::from_millis(100);
/// How long the others are given to finish too.
const FAREWELL: Duration = Duration::from_secs(3);
/// The steps that may wait for the worker. Behind those, switches' parcels wait, and then are lost.
const WAITING_STEPS: usize = 1024;

/// The processes, and what they share. All must be given the same, but for `place`.
#[derive(Clone, Debug)]
pub struct Membership {
    /// Where each listens. Nothing is authenticated, so these must be private.
    pub hosts: Vec<SocketAddr>,
    /// Which of them this process is, from 0. The first gives out the matches.
    pub place: usize,
    /// All the switches, which the processes take in turn. The first answers for any other.
    pub switches: Vec<String>,
}

impl Membership {
    /// Whether the switch at this place in the list is this process's.
    pub fn owns(&self, switch: usize) -> bool {
        switch % self.hosts.len() == self.place
    }
}

/// This process's part of a cluster. Its thread ends when all its queries have.
#[derive(Debug)]
pub struct Cluster {
    membership: Membership,
    unopened: Mutex<Vec<(RuleTree, Remote)>>,
}

#[derive(Debug)]
struct Remote {
    steps: SyncSender<Step>,
    outputs: Receiver<Output>,
    statistics: Arc<Mutex<Statistics>>,
    worker: Thread,
}

impl Cluster {
    /// Listens at this process's address, and keeps trying to reach the others.
    pub fn start(
        membership: Membership,
        queries: Vec<Query>,
        settings: Settings,
    ) -> Result<Cluster, String> {
        let Membership { hosts, place, switches } = &membership;
        let own =
            hosts.get(*place).ok_or_else(|| format!("there are only {} hosts", hosts.len()))?;
        let mut agreed =
            format!("{} {hosts:?} {switches:?} {:?}", env!("CARGO_PKG_VERSION"), settings.skew)
                .into_bytes();
        let (mut jobs, mut ends) = (Vec::new(), Vec::new());
        for (number, query) in queries.into_iter().enumerate() {
            let invalid = |cause| format!("query `{}`: {cause}", query.name().escape_debug());
            agreed.extend(encode_tree(query.tree()).map_err(invalid)?);
            let split = query.tree().stages().and_then(|it| Split::new(&it)).map_err(invalid)?;
            let shares = Shares::new(&split, hosts.len(), number);
            let ((steps, to_take), (to_give, outputs)) = (sync_channel(WAITING_STEPS), channel());
            let statistics = Arc::default();
            ends.push((query.tree().clone(), steps, outputs, Arc::clone(&statistics)));
            jobs.push(Job::new((query, settings), (split, shares), (to_take, to_give, statistics)));
        }
        let links = Links::bind(hosts.clone(), *place, xxhash_rust::xxh3::xxh3_64(&agreed));
        let (links, place) =
            (links.map_err(|cause| format!("cannot listen on {own}: {cause}"))?, *place);
        let worker =
            thread::Builder::new().name(THREAD.into()).spawn(move || supervise(links, place, jobs));
        let worker = worker.map_err(|cause| format!("cannot start a thread: {cause}"))?;
        let remote = |(tree, steps, outputs, statistics)| {
            (tree, Remote { steps, outputs, statistics, worker: worker.thread().clone() })
        };
        Ok(Cluster { unopened: Mutex::new(ends.into_iter().map(remote).collect()), membership })
    }
}

impl Venue for Cluster {
    fn open(&self, query: &Query) -> Option<Box<dyn Check>> {
        let mut unopened = self.unopened.lock().unwrap_or_else(PoisonError::into_inner);
        let place = unopened.iter().position(|(tree, _)| tree == query.tree())?;
        Some(Box::new(unopened.remove(place).1))
    }

    fn is_elsewhere(&self, switch: SwitchName) -> bool {
        let place = self.membership.switches.iter().position(|name| name == switch.as_str());
        !self.membership.owns(place.unwrap_or(0))
    }
}

impl Check for Remote {
    fn handle(&mut self, step: Step) {
        // If the worker has gone, `poll` says so.
        let _ = self.steps.send(step);
        self.worker.unpark();
    }

    fn poll(&mut self) -> Option<Output> {
        match self.outputs.try_recv() {
            Err(std::sync::mpsc::TryRecvError::Disconnected) => Some(Output::Ended),
            output => output.ok(),
        }
    }

    fn statistics(&self) -> Statistics {
        self.statistics.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Timely reports a broken link by panicking. This keeps those panics, which are caught, off
/// standard error.
pub fn quieten_broken_links() {
    let earlier = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let text = panic.payload_as_str().unwrap_or_default();
        let signs = [
            "timely communication error",
            "MergeQueue poisoned",
            "Send thread panic",
            "Recv thread panic",
        ];
        if !signs.iter().any(|sign| text.contains(sign)) {
            earlier(panic);
        }
    }));
}

fn supervise(mut links: Links, place: usize, mut jobs: Vec<Job>) {
    let mut last_said = String::new();
    while !jobs.iter().all(|job| job.has_ended) {
        if let Some(streams) = links.complete() {
            work(streams, place, &mut jobs, &mut links);
            last_said.clear();
        } else {
            let missing: Vec<_> = links.missing().map(|host| host.to_string()).collect();
            let refusal = links.refusal.as_ref().map(|it| format!("; {it}")).unwrap_or_default();
            let state = format!("waiting for {}{refusal}", missing.join(", "));
            if std::mem::replace(&mut last_said, state.clone()) != state {
                jobs.iter_mut().for_each(|job| job.say(Output::Interrupted(state.clone())));
            }
        }
        jobs.iter_mut().for_each(Job::idle);
        thread::sleep(RETRY);
    }
}

/// Runs the dataflows until they end or fail.
fn work(streams: Vec<Option<TcpStream>>, place: usize, jobs: &mut [Job], links: &mut Links) {
    let hooks = Hooks::default();
    let threads = ProcessBuilder::new_typed_vector(1, hooks.refill.clone(), hooks.spill.clone());
    let Ok((mut builders, guard)) =
        initialize_networking_from_sockets(threads, streams, place, 1, hooks)
    else {
        return links.close();
    };
    let (mut worker, mut flows) = (None, Vec::new());
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let allocator = Allocator::Tcp(builders.remove(0).build());
        let worker = worker.insert(Worker::new(Config::default(), allocator, None));
        flows.extend(jobs.iter_mut().map(|job| job.run(worker)));
        drive(worker, jobs, &mut flows)
    }));
    let outcome = outcome.unwrap_or_else(|_| Err("the link to another process broke".into()));
    flows.iter_mut().for_each(|flow| drop_despite_broken_links(flow.input.take()));
    drop_despite_broken_links(worker);
    // The others may yet need what is still to be sent. Dropping the guard waits until it has been,
    // and until they have said the same.
    let (finished, finishing) = channel();
    let farewell = || {
        drop_despite_broken_links(guard);
        drop(finished);
    };
    thread::scope(|scope| {
        scope.spawn(farewell);
        let _: Result<(), _> =
            finishing.recv_timeout(if outcome.is_ok() { FAREWELL } else { Duration::ZERO });
        links.close();
    });
    links.refusal = None;
    let cause = outcome.err().unwrap_or_else(|| "another process has stopped".into());
    jobs.iter_mut().zip(&flows).for_each(|(job, flow)| job.conclude(flow, &cause));
}

fn drop_despite_broken_links<T>(part: T) {
    drop(catch_unwind(AssertUnwindSafe(|| drop(part))));
}

/// Fails if they stall.
fn drive(worker: &mut Worker, jobs: &mut [Job], flows: &mut [Running]) -> Result<(), String> {
    loop {
        let fed = jobs.iter_mut().zip(&mut *flows).map(|(job, flow)| job.feed(flow));
        let pause = if fed.fold(false, |any, fed| any | fed) { Duration::ZERO } else { RETRY };
        worker.step_or_park(Some(pause));
        let ended = jobs.iter_mut().zip(&mut *flows).map(|(job, flow)| job.collect(flow));
        if !ended.collect::<Result<Vec<bool>, _>>()?.contains(&false) {
            return Ok(());
        }
    }
}
