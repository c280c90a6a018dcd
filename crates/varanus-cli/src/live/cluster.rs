//! `watch --cluster`: this process takes its share of the switches, and joins the others.

use anyhow::{Result, ensure};
use varanus_rt::{Options, is_listener};

use super::plan::Plan;
use crate::arguments::{Cluster, Live};

/// Leaves the plan with this process's share, and gives the options with which to run that.
pub fn join(cluster: &Cluster, plan: &mut Plan, live: &Live, options: Options) -> Result<Options> {
    let (Some(place), hosts) = (cluster.place, &cluster.hosts) else { return Ok(options) };
    ensure!(place < hosts.len(), "--place counts from 0, so it must be below {}", hosts.len());
    for (index, host) in hosts.iter().enumerate() {
        ensure!(
            !host.ip().is_unspecified() && host.port() != 0 && !hosts[..index].contains(host),
            "--cluster needs each process's own address and port, and {host} is not one"
        );
    }
    ensure!(
        !plan.targets.iter().any(|target| is_listener(target)),
        "a cluster shares out the switches that it connects to, so it cannot listen for others"
    );
    ensure!(
        plan.placements.iter().any(|(query, _)| query.stages.is_network_wide()),
        "no query names `switch`, so the processes have nothing to share; run each without --cluster"
    );
    start(place, cluster, plan, live, options)
}

#[cfg(feature = "cluster")]
fn start(
    place: usize,
    cluster: &Cluster,
    plan: &mut Plan,
    live: &Live,
    options: Options,
) -> Result<Options> {
    use std::sync::Arc;
    use std::time::Duration;

    use varanus_network::cluster::{self, Membership};
    use varanus_network::{DEFAULT_SKEW, Settings};

    let switches = plan.targets.iter().map(|target| varanus_rt::named(target).0.into()).collect();
    let membership = Membership { hosts: cluster.hosts.clone(), place, switches };
    let wide = plan.placements.iter().filter(|(query, _)| query.stages.is_network_wide());
    let queries = wide.map(|(query, _)| query.query.clone()).collect();
    let is_one_machine = cluster.hosts.iter().all(|host| host.ip().is_loopback())
        && !plan.targets.iter().any(|target| varanus_rt::is_remote(varanus_rt::named(target).1));
    plan.keep_only(|target| membership.owns(target));

    let skew = live.skew.unwrap_or(if is_one_machine { Duration::ZERO } else { DEFAULT_SKEW });
    let settings = Settings::live(skew, live.why);
    cluster::quieten_broken_links();
    let venue =
        cluster::Cluster::start(membership, queries, settings).map_err(anyhow::Error::msg)?;
    Ok(options.skew(skew).venue(Arc::new(venue)))
}

#[cfg(not(feature = "cluster"))]
fn start(_: usize, _: &Cluster, _: &mut Plan, _: &Live, _: Options) -> Result<Options> {
    anyhow::bail!("this varanus was built without its `cluster` feature")
}
