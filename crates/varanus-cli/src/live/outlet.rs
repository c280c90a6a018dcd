//! Where live matches go: to the capture, and within `--max-rate` to standard output.

use std::time::Instant;

use anyhow::Result;
use ofpp_wire::Match;

use super::evidence::Evidence;
use super::roster::Placed;
use crate::arguments::Live;
use crate::report::{self, Origin, Printer};
use crate::throttle::Throttle;

pub struct Outlet {
    pub printer: Printer,
    evidence: Option<Evidence>,
    /// Counts what is held back, for each switch and query.
    throttle: Option<Throttle<(String, String), u64>>,
    /// The first failure of each, after which it is not tried again.
    printing_failure: Option<anyhow::Error>,
    saving_failure: Option<anyhow::Error>,
}

/// What did not happen to a match.
#[derive(Clone, Copy, Default)]
pub struct Omissions {
    pub held_back: bool,
    pub unprinted: bool,
    pub unsaved: bool,
}

impl Outlet {
    pub fn new(live: &Live) -> Result<Outlet> {
        let open = |path| Evidence::open(path, live.rotate);
        Ok(Outlet {
            printer: Printer::new(&live.output, live.why)?,
            evidence: live.output.write.as_deref().map(open).transpose()?,
            throttle: live.max_rate.map(Throttle::new),
            printing_failure: None,
            saving_failure: None,
        })
    }

    /// Asking for the next notice lets the switch forget this match, so it is out on return.
    pub fn deliver(&mut self, query: &Placed, found: &Match, switch: &str) -> Omissions {
        let (origin, mut omissions) = (Origin::Switch(switch), Omissions::default());
        if let Some(evidence) = &mut self.evidence {
            let save = || evidence.save(&query.loaded, found, &report::line(found, origin));
            omissions.unsaved = attempt(&mut self.saving_failure, save) != Some(true);
            attempt(&mut self.saving_failure, || evidence.rotate());
        }
        let now = Instant::now();
        self.sum_up(Some(now));
        let key = || (switch.to_owned(), found.query().to_owned());
        if let Some(held) = self.throttle.as_mut().and_then(|it| it.hold(key(), now)) {
            *held += 1;
            omissions.held_back = true;
        } else {
            let printer = &mut self.printer;
            let print =
                || printer.print(&query.story, found, origin).and_then(|()| printer.flush());
            omissions.unprinted = attempt(&mut self.printing_failure, print).is_none();
        }
        omissions
    }

    pub fn has_failed(&self) -> bool {
        self.printing_failure.is_some() || self.saving_failure.is_some()
    }

    /// Whether [`Outlet::tend`] should be called now and then.
    pub fn needs_tending(&self) -> bool {
        self.throttle.as_ref().is_some_and(Throttle::is_busy)
            || self.evidence.as_ref().is_some_and(Evidence::is_fifo)
    }

    pub fn tend(&mut self) {
        self.sum_up(Some(Instant::now()));
        if let Some(evidence) = &mut self.evidence {
            attempt(&mut self.saving_failure, || evidence.follow_readers());
        }
    }

    pub fn finish(mut self) -> Result<()> {
        // A reader that has only just come must not be left waiting for a writer.
        self.tend();
        self.sum_up(None);
        self.saving_failure.or(self.printing_failure).map_or(Ok(()), Err)
    }

    fn sum_up(&mut self, now: Option<Instant>) {
        for ((switch, query), count) in self.throttle.iter_mut().flat_map(|it| it.end_periods(now))
        {
            tracing::warn!(switch, query, count, "matches held back by --max-rate");
        }
    }
}

/// Does something unless it has failed before, and remembers if it fails now.
fn attempt<T>(failure: &mut Option<anyhow::Error>, act: impl FnOnce() -> Result<T>) -> Option<T> {
    match failure {
        Some(_) => None,
        None => act().map_err(|error| *failure = Some(error)).ok(),
    }
}
