//! One query's dataflow. Its timestamps are watermarks.
//!
//! ```text
//! steps ─ exchange by key ─ a checker in each process ─ exchange to the first ─ reports, in order
//! ```

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use ofpp_engine::Report;
use ofpp_wire::{SwitchName, Time};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandleVec;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::{Input, Operator};
use timely::worker::Worker;

use super::message::{self, Message};
use crate::{Check, Checker, Output, Step};

/// A message, with the worker that it is for.
pub type Addressed = (usize, Message);

/// A report's time and, for a match, its packet. Two workers can each find a copy of one packet.
type Identity = (Time, Option<(Option<SwitchName>, Option<u64>)>);

/// What the operators share with the process around them.
pub struct Shared {
    pub checker: Checker,
    pub has_started: bool,
    /// The latest start and the earliest end that any process has given.
    start: Time,
    pub end: Option<Time>,
    /// Every worker has checked up to this watermark. `None` once all have ended.
    pub frontier: Option<Time>,
    /// In the first process, what has been found and not yet given out.
    found: BTreeMap<Identity, Report>,
}

impl Shared {
    /// The next report that none can come before, or with no `skew` any.
    pub fn poll(&mut self, skew: Option<Duration>) -> Option<Report> {
        let limit = self.frontier.zip(skew).map(|(frontier, skew)| frontier.before(skew));
        let first = self.found.first_entry()?;
        limit.is_none_or(|limit| first.key().0 < limit).then(|| first.remove())
    }

    fn receive(&mut self, step: Step) {
        match step {
            Step::Start(time) => self.start = self.start.max(time),
            Step::End(time) => self.end = Some(self.end.map_or(time, |end| end.min(time))),
            step => self.checker.handle(step),
        }
    }

    /// Checks as far as every process has come, and gives the reports.
    fn check(&mut self, frontier: Option<Time>) -> Vec<Vec<u8>> {
        let step = match (frontier, self.end) {
            (Some(Time::ZERO), _) | (None, None) => return Vec::new(),
            (Some(frontier), end) => Step::Watermark(end.map_or(frontier, |end| end.min(frontier))),
            (None, Some(end)) => Step::End(end),
        };
        self.checker.handle(Step::Start(self.start));
        self.checker.handle(step);
        let outputs = std::iter::from_fn(|| self.checker.poll());
        let reports = outputs.filter_map(|output| {
            self.has_started |= output == Output::Started;
            if let Output::Report(report) = output { Some(message::encode(report)) } else { None }
        });
        reports.collect()
    }

    fn gather(&mut self, report: Report) {
        let identity = match &report {
            Report::Match(found) => {
                (found.time, Some((found.sightings.last().and_then(|it| it.switch), found.packet)))
            }
            Report::Overflow(overflow) => (overflow.time, None),
        };
        let is_certain = matches!(&report, Report::Match(found) if !found.uncertain);
        if is_certain || !self.found.contains_key(&identity) {
            self.found.insert(identity, report);
        }
    }
}

/// Every worker must build its flows in the same order.
pub fn build(
    worker: &mut Worker,
    checker: Checker,
) -> (InputHandleVec<u64, Addressed>, Rc<RefCell<Shared>>) {
    let (start, frontier, found) = (Time::ZERO, Some(Time::ZERO), BTreeMap::new());
    let shared = Shared { checker, has_started: false, start, end: None, frontier, found };
    let (shared, mut input) = (Rc::new(RefCell::new(shared)), InputHandleVec::new());
    let (checking, gathering) = (Rc::clone(&shared), Rc::clone(&shared));
    worker.dataflow(|scope| {
        let by_address = Exchange::new(|(worker, _): &Addressed| *worker as u64);
        let steps = scope.input_from(&mut input);
        let reports = steps.unary_frontier::<CapacityContainerBuilder<Vec<Vec<u8>>>, _, _, _>(
            by_address,
            "check",
            |capability, _| {
                let mut capability = Some(capability);
                move |(input, frontier), output| {
                    let shared = &mut *checking.borrow_mut();
                    input.for_each(|_, all| {
                        all.drain(..).for_each(|(_, it)| shared.receive(it.into_step()))
                    });
                    let frontier = frontier.frontier().first().copied();
                    let Some(held) = &mut capability else { return };
                    let reports = shared.check(frontier.map(Time::from_nanos));
                    output.session(held).give_iterator(reports.into_iter());
                    match frontier {
                        Some(frontier) => held.downgrade(&frontier),
                        None => capability = None,
                    }
                }
            },
        );
        reports.sink(Exchange::new(|_: &Vec<u8>| 0), "gather", move |(input, frontier)| {
            let shared = &mut *gathering.borrow_mut();
            input.for_each(|_, all| {
                all.iter().filter_map(|it| message::decode(it)).for_each(|it| shared.gather(it));
            });
            shared.frontier = frontier.frontier().first().copied().map(Time::from_nanos);
        });
    });
    (input, shared)
}
