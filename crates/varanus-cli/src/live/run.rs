//! The loop of a live run: notices as they come, a reload at SIGHUP, and the end.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::signal::unix::Signal;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Interval, MissedTickBehavior};
use varanus_rt::{Event, Monitor, Notice, Switch, is_listener, named};

use super::outlet::{Omissions, Outlet};
use super::plan::Plan;
use super::roster::{Changes, Placed, Roster};
use super::tally::Tally;
use crate::arguments::Live;

/// How often to look at what gives no notice, such as a FIFO's reader.
const TICK: Duration = Duration::from_millis(100);

pub struct Run {
    roster: Roster,
    outlet: Outlet,
    tally: Tally,
    ticks: Interval,
    /// The queries that end the run if their switch refuses them from the start.
    required: BTreeSet<u32>,
    /// The switches that have been said to be out of reach before they ran anything.
    awaited: HashSet<String>,
}

impl Run {
    pub async fn start(monitor: &Monitor, plan: Plan, live: &Live) -> Result<Run> {
        let outlet = Outlet::new(live)?;
        let (mut roster, targets) = (Roster::new(monitor, &plan.targets)?, plan.targets.clone());
        roster.follow(plan, &outlet.printer).await?;
        let is_named = |placed: &Placed| match &placed.place {
            Some(place) => targets.iter().any(|target| named(target).0 == place),
            None => {
                placed.loaded.stages.is_network_wide() && !targets.iter().any(|it| is_listener(it))
            }
        };
        let required = roster.placed.iter().filter(|(_, placed)| !live.service && is_named(placed));
        let required = required.map(|(&number, _)| number).collect();
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Run {
            roster,
            outlet,
            tally: Tally::default(),
            ticks,
            required,
            awaited: HashSet::new(),
        })
    }

    /// Goes on until it is signalled to stop, or matches cannot be written.
    pub async fn follow(
        &mut self,
        mut signalled: JoinHandle<()>,
        mut hangups: Option<Signal>,
        read_plan: impl Fn() -> Result<Plan>,
    ) -> Result<()> {
        while !self.outlet.has_failed() {
            tokio::select! {
                biased;
                _ = &mut signalled => break,
                Some(()) = async { hangups.as_mut()?.recv().await } => self.reload(read_plan()).await,
                _ = self.ticks.tick(), if self.outlet.needs_tending() || self.roster.is_untidy() => {
                    self.outlet.tend();
                    self.roster.tidy().await;
                }
                notice = self.roster.notices.next() => {
                    let notice = notice.context("the monitor has closed")?;
                    self.handle(&notice);
                    self.check_refusal(&notice)?;
                }
            }
        }
        Ok(())
    }

    /// Ends the queries, or with `keep` leaves them. Gives the account, and whether all was written.
    pub async fn finish(mut self, monitor: &Monitor, keep: bool) -> (Tally, Result<()>) {
        if keep {
            // The next run would not adopt these, so they must not stay.
            while self.roster.is_retiring() {
                tokio::select! {
                    _ = self.ticks.tick() => {}
                    Some(notice) = self.roster.notices.next() => self.handle(&notice),
                }
            }
            self.roster.tidy().await;
            let ask = |switch: Switch| async move { (switch.statistics().await, switch) };
            let answers: JoinSet<_> = monitor.switches().into_iter().map(ask).collect();
            for (queries, switch) in answers.join_all().await {
                self.tally.keep(switch.name(), queries.unwrap_or_default());
            }
            monitor.detach().await;
        } else {
            // The switches may have made matches that have not reached us yet.
            self.roster.notices.stop();
            while let Some(notice) = self.roster.notices.next().await {
                self.handle(&notice);
            }
            monitor.close().await;
        }
        (self.tally, self.outlet.finish())
    }

    async fn reload(&mut self, plan: Result<Plan>) {
        match async { self.roster.follow(plan?, &self.outlet.printer).await }.await {
            Ok(Changes { kept, added, retired }) => {
                tracing::info!(kept, added, removed = retired.len(), "reloaded");
                self.tally.retire(&retired);
            }
            Err(error) => {
                crate::show(&error);
                tracing::error!("not reloaded; the queries run on as they were");
            }
        }
    }

    /// The runtime has logged every event but a match, and a first failure to connect.
    fn handle(&mut self, notice: &Notice) {
        let (switch, number) = (notice.switch(), notice.number());
        let mut omissions = Omissions::default();
        match notice.event() {
            Event::Match(found) => {
                omissions = self.outlet.deliver(&self.roster.placed[&number], found, switch);
            }
            Event::Disconnected(error)
                if !self.tally.has_run(notice)
                    && !notice.is_of_checker()
                    && self.awaited.insert(switch.into()) =>
            {
                tracing::warn!(switch, %error, "waiting for the switch");
            }
            Event::Installed | Event::Resumed => drop(self.awaited.remove(switch)),
            _ => {}
        }
        self.tally.count(notice, omissions, self.roster.is_retired(number));
    }

    fn check_refusal(&self, notice: &Notice) -> Result<()> {
        if let Event::Failed(cause) = notice.event()
            && self.required.contains(&notice.number())
            && !self.tally.has_run(notice)
        {
            let (switch, query) = (notice.switch().escape_debug(), notice.query().escape_debug());
            bail!("{switch} cannot run `{query}`: {cause}");
        }
        Ok(())
    }
}
