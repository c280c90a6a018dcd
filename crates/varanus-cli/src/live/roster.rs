//! What runs where now, and how it follows a new plan without disturbing what stays.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use anyhow::{Result, bail, ensure};
use varanus_rt::{Monitor, Notices, Retirement, Switch, is_listener, named};

use super::plan::Plan;
use crate::report::{Printer, Story};
use crate::source::Loaded;

/// One query in one place.
pub struct Placed {
    pub loaded: Rc<Loaded>,
    pub story: Story,
    /// The switch's name; `None` for those that connect to us, and for a network-wide query.
    pub place: Option<String>,
}

pub struct Roster {
    monitor: Monitor,
    pub notices: Notices,
    /// By the numbers that their notices bear.
    pub placed: BTreeMap<u32, Placed>,
    /// Those that have been told to stop, and whose last events are still to be read.
    retired: BTreeSet<u32>,
    targets: Vec<String>,
    /// The switches that we connect to by their targets, including any that retired queries are still on.
    dialled: HashMap<String, Switch>,
}

/// What following a plan did.
pub struct Changes {
    pub kept: usize,
    pub added: usize,
    pub retired: Vec<u32>,
}

impl Roster {
    /// The monitor must be listening on those of the targets that are for that.
    pub fn new(monitor: &Monitor, targets: &[String]) -> Result<Roster> {
        let with_target = |switch: Switch| {
            Some((targets.iter().find(|target| named(target).0 == switch.name())?.clone(), switch))
        };
        Ok(Roster {
            monitor: monitor.clone(),
            notices: monitor.install([])?,
            placed: BTreeMap::new(),
            retired: BTreeSet::new(),
            targets: targets.into(),
            dialled: monitor.switches().into_iter().filter_map(with_target).collect(),
        })
    }

    /// If the plan's switches are refused, nothing has changed.
    pub async fn follow(&mut self, plan: Plan, printer: &Printer) -> Result<Changes> {
        self.dial(plan.targets).await?;
        let running = self.placed.iter().filter(|(number, _)| !self.retired.contains(number));
        let key = |loaded: &Loaded, place: &Option<String>| {
            (loaded.query.name().to_owned(), place.clone())
        };
        let mut earlier: HashMap<_, _> =
            running.map(|(&number, it)| (key(&it.loaded, &it.place), number)).collect();
        let (mut kept, mut added) = (0, 0);
        for (loaded, place) in plan.placements {
            let key = key(&loaded, &place);
            let reach = loaded.on.clone().filter(|_| loaded.stages.is_network_wide());
            let is_same = |number: &u32| {
                let earlier = &self.placed[number].loaded;
                earlier.query.tree() == loaded.query.tree()
                    && (!loaded.stages.is_network_wide() || earlier.on == reach)
            };
            let number = match earlier.get(&key).copied().filter(is_same) {
                Some(number) => {
                    kept += 1;
                    earlier.remove(&key);
                    number
                }
                None => {
                    added += 1;
                    self.notices.add(&loaded.query, place.clone().map(|it| vec![it]).or(reach))?
                }
            };
            // The lines that a story quotes may have moved, even if the query is the same.
            self.placed.insert(number, Placed { story: printer.story(&loaded), loaded, place });
        }
        // These stop after their successors have begun, so that no packet passes unseen between.
        let retired: Vec<_> = earlier.into_values().collect();
        retired.iter().for_each(|&number| self.notices.retire(number));
        self.retired.extend(&retired);
        Ok(Changes { kept, added, retired })
    }

    async fn dial(&mut self, targets: Vec<String>) -> Result<()> {
        let listeners = |targets: &[String]| -> BTreeSet<String> {
            targets.iter().filter(|target| is_listener(target)).cloned().collect()
        };
        ensure!(
            listeners(&targets) == listeners(&self.targets),
            "a change of ptcp:, pssl: or punix: targets needs a restart"
        );
        let is_moved =
            |new: &&String| self.dialled.keys().any(|it| it != *new && named(it).0 == named(new).0);
        if let Some(moved) = targets.iter().find(is_moved) {
            bail!("giving {} another target needs a restart", named(moved).0.escape_debug());
        }
        for target in targets.iter().filter(|target| !is_listener(target)) {
            if !self.dialled.contains_key(target) {
                match self.monitor.connect_eventually(target) {
                    Ok(switch) => drop(self.dialled.insert(target.clone(), switch)),
                    Err(error) => {
                        self.tidy().await;
                        return Err(error.into());
                    }
                }
            }
        }
        self.targets = targets;
        Ok(())
    }

    /// Whether [`Roster::tidy`] has yet to finish.
    pub fn is_untidy(&self) -> bool {
        !self.retired.is_empty()
            || self.dialled.len() > self.targets.iter().filter(|it| !is_listener(it)).count()
    }

    pub fn is_retired(&self, number: u32) -> bool {
        self.retired.contains(&number)
    }

    /// Whether a retired query has events that can be waited for.
    pub fn is_retiring(&self) -> bool {
        self.retired.iter().any(|&number| self.notices.retirement(number) == Retirement::Underway)
    }

    /// Forgets the retired queries that have ended, and the switches that are no longer wanted.
    pub async fn tidy(&mut self) {
        let is_wanted = |place: &String| {
            !self
                .dialled
                .keys()
                .any(|target| named(target).0 == place && !self.targets.contains(target))
        };
        let is_done = |number: &u32| match self.notices.retirement(*number) {
            Retirement::Over => true,
            Retirement::Stalled => !self.placed[number].place.as_ref().is_none_or(is_wanted),
            Retirement::Underway => false,
        };
        for number in self.retired.extract_if(.., is_done).collect::<Vec<_>>() {
            self.notices.remove(number);
            self.placed.remove(&number);
        }
        let is_used = |target: &String| {
            let is_there = |it: &u32| self.placed[it].place.as_deref() == Some(named(target).0);
            self.targets.contains(target) || self.retired.iter().any(is_there)
        };
        for (_, switch) in self.dialled.extract_if(|target, _| !is_used(target)).collect::<Vec<_>>()
        {
            switch.forget().await;
        }
    }
}
