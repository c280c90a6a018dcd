//! What should run where, by the command line and the file that it names.

use std::collections::HashSet;
use std::rc::Rc;

use anyhow::{Result, bail, ensure};
use varanus_rt::{is_listener, named};

use crate::arguments::{Live, Queries};
use crate::source::{self, Loaded, is_datapath_id};
use crate::terminal::{printable, warn};

/// Where the command's switches come from.
#[derive(Clone, Copy)]
pub enum Switches<'a> {
    /// These targets, or if there are none, the site file's.
    Named(&'a [String]),
    Proxied,
}

pub struct Plan {
    pub targets: Vec<String>,
    /// Each query with each switch's name. `None` is every switch that connects to us.
    /// A network-wide query has one placement, with `None`, and runs wherever its `on` says.
    pub placements: Vec<(Rc<Loaded>, Option<String>)>,
    pub is_site: bool,
}

impl Plan {
    pub fn read(queries: &Queries, live: &Live, switches: Switches<'_>) -> Result<Plan> {
        let mut source = source::load(queries)?.capped(live.caps.limits());
        source.spare(queries, &live.output)?;
        let site = source.site.take();
        let targets: Vec<String> = match (switches, &site) {
            (Switches::Proxied, _) => Vec::new(),
            (Switches::Named([]), Some(site)) if !site.switches.is_empty() => site.switches.clone(),
            (Switches::Named([]), _) => bail!(
                "name a SWITCH to watch, such as br0 or linux:, or give a site file with `switches`"
            ),
            (Switches::Named(named), _) => named.iter().map(|it| it.trim().into()).collect(),
        };
        refuse_twins(&targets)?;
        let listens = targets.is_empty() || targets.iter().any(|target| is_listener(target));
        let names: Vec<String> = targets.iter().map(|target| named(target).0.into()).collect();
        site.as_ref().map(|site| site.check_places(&names, listens)).transpose()?;
        let queries = source.with_warnings();
        crate::cost::warn(&queries)?;

        let dialled = || names.iter().filter(|name| !is_listener(name)).cloned().map(Some);
        let mut placements = Vec::new();
        for query in queries.into_iter().map(Rc::new) {
            let places: Vec<_> = match &query.on {
                _ if query.stages.is_network_wide() => {
                    let unknown = query.stages.switches().into_iter().filter(|_| !listens);
                    for switch in unknown.filter(|switch| !names.iter().any(|it| *switch == &**it))
                    {
                        let name = printable(query.query.name());
                        warn(format_args!(
                            "{name} names the switch {switch:?}, which is not watched"
                        ));
                    }
                    vec![None]
                }
                None => dialled().chain(listens.then_some(None)).collect(),
                Some(on) => {
                    let is_here = |name: &&String| is_datapath_id(name) || names.contains(name);
                    on.iter().filter(is_here).cloned().map(Some).collect()
                }
            };
            if places.is_empty() {
                let name = printable(query.query.name());
                warn(format_args!("{name} does not run: none of its `on` is watched"));
            }
            placements.extend(places.into_iter().map(|place| (query.clone(), place)));
        }
        ensure!(!placements.is_empty(), "no query is for these switches");
        Ok(Plan { targets, placements, is_site: site.is_some() })
    }

    /// Leaves out the other targets, which it knows by their places in the list.
    #[cfg(feature = "cluster")]
    pub fn keep_only(&mut self, is_kept: impl Fn(usize) -> bool) {
        let mut places = 0..;
        self.targets.retain(|_| places.next().is_some_and(&is_kept));
        let is_here = |name: &String| self.targets.iter().any(|target| named(target).0 == name);
        self.placements.retain(|(_, place)| place.as_ref().is_none_or(is_here));
    }
}

pub fn refuse_twins(targets: &[String]) -> Result<()> {
    let mut seen = HashSet::new();
    match targets.iter().find(|target| !seen.insert(named(target).0)) {
        Some(twin) => {
            bail!("{} is named twice, so each match would be too", named(twin).0.escape_debug())
        }
        None => Ok(()),
    }
}
