//! `varanus watch` and `varanus proxy`: queries on live switches, until a signal comes.
//!
//! | Module | Job |
//! |---|---|
//! | `plan`, `roster` | what should run where, and what does |
//! | `cluster` | one of several processes that share the switches |
//! | `run` | the loop over notices and signals |
//! | `outlet`, `evidence` | where matches go; the file or FIFO of `--write` |
//! | `tally` | the account at the end |
//! | `metrics` | the Prometheus endpoint |

mod cluster;
mod evidence;
mod metrics;
mod outlet;
mod plan;
mod roster;
mod run;
mod tally;

use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use plan::{Plan, Switches};
use run::Run;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;
use varanus_rt::{ErrorKind, Monitor, is_listener};

use crate::arguments::{Cluster, Live, Proxy, Queries, Watch};
use crate::terminal::complain;
use crate::{ERROR_STATUS, Verdict, interrupt, is_closed_pipe};

/// How long shutting down may take, should a switch or the reader of our output have stalled.
const SHUTDOWN_LIMIT: Duration = Duration::from_secs(15);

pub fn watch(arguments: &Watch) -> Result<Verdict> {
    let Watch { queries, switches, live, cluster } = arguments;
    run(queries, (live, cluster), Switches::Named(switches), async |monitor, targets| {
        // A service leaves it to the roster, which keeps trying, to connect.
        let now = targets.iter().filter(|target| !live.service || is_listener(target));
        attach(monitor, &now.cloned().collect::<Vec<_>>(), explain_how_to_add).await
    })
}

/// Connects to each target, or listens there and tells `listening` the address.
pub async fn attach(monitor: &Monitor, targets: &[String], listening: impl Fn(&str)) -> Result<()> {
    plan::refuse_twins(targets)?;
    for target in targets {
        if is_listener(target) {
            listening(&monitor.listen(target).await?);
        } else {
            monitor.connect(target).await.map_err(|error| with_advice(error, target))?;
        }
    }
    Ok(())
}

/// Connections have a thread of their own, so that they live on while the first waits to print.
pub fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()
}

/// By the time a bridge connects in the wrong way, its flows are gone, so this cannot wait.
fn explain_how_to_add(target: &str) {
    let setting = format!("target={target:?}").replace('\'', r"'\''");
    tracing::info!(
        "to add a bridge: ovs-vsctl --id=@c create controller '{setting}' type=service \
         connection_mode=out-of-band -- add bridge BRIDGE controller @c"
    );
    tracing::info!("do not use `ovs-vsctl set-controller`: it can delete the bridge's flows");
}

/// Whoever names a bridge that is not there may not have a switch yet.
fn with_advice(error: varanus_rt::Error, target: &str) -> anyhow::Error {
    if error.kind() != ErrorKind::Connection || target.contains([':', '/']) {
        return error.into();
    }
    anyhow!(
        "{error}\nhelp: `ovs-vsctl list-br` lists the bridges, and `varanus switch sandbox` starts one"
    )
}

pub fn proxy(arguments: &Proxy) -> Result<Verdict> {
    let Proxy { queries, listen, controller, live } = arguments;
    run(queries, (live, &Cluster::default()), Switches::Proxied, async |monitor, _| {
        Ok(monitor.proxy(listen, controller).await.map(drop)?)
    })
}

/// `attach` gives the monitor its switches, from the plan's targets.
fn run(
    queries: &Queries,
    (live, cluster): (&Live, &Cluster),
    switches: Switches<'_>,
    attach: impl AsyncFnOnce(&Monitor, &[String]) -> Result<()>,
) -> Result<Verdict> {
    let mut plan = Plan::read(queries, live, switches)?;
    let read_plan = || {
        ensure!(cluster.hosts.is_empty(), "a cluster's processes must agree, so restart them all");
        Plan::read(queries, live, switches)
    };
    let repeats = live.logging.start()?;
    let options = cluster::join(cluster, &mut plan, live, live.monitor_options()?)?;
    runtime()?.block_on(async {
        let mut signalled = on_signal()?;
        // With any other file, a terminal that closes still ends the command.
        let can_reload = plan.is_site && queries.file.is_file();
        let hangups = can_reload.then(|| signal(SignalKind::hangup())).transpose()?;
        let monitor = Monitor::new(options);
        if let Some(address) = live.metrics {
            metrics::serve(address, monitor.clone()).await?;
        }
        tokio::select! {
            attached = attach(&monitor, &plan.targets) => attached?,
            _ = &mut signalled => bail!("interrupted while connecting"),
        }
        let mut run = Run::start(&monitor, plan, live).await?;
        let outcome = run.follow(signalled, hangups, read_plan).await;
        let (tally, written) = run.finish(&monitor, live.keep).await;
        drop(repeats);
        match outcome.and(written) {
            Err(error) if is_closed_pipe(&error) && !live.service => Ok(Verdict::Matches),
            outcome => {
                tally.print();
                // The error's text alone, since `main` takes a closed pipe for a quiet end.
                outcome.map_err(|error| anyhow!("{error:#}"))?;
                tally.verdict().map(|verdict| if live.service { Verdict::NoMatch } else { verdict })
            }
        }
    })
}

/// A task that ends at SIGINT or SIGTERM, and from then on bounds the time left.
pub fn on_signal() -> Result<JoinHandle<()>> {
    interrupt::flag()?;
    let (mut first, mut second) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(tokio::spawn(async move {
        tokio::select! {
            _ = first.recv() => {}
            _ = second.recv() => {}
        }
        tokio::spawn(async {
            tokio::time::sleep(SHUTDOWN_LIMIT).await;
            complain(
                "gave up shutting down; the queries stay on their switches until --lease ends",
            );
            std::process::exit(ERROR_STATUS.into());
        });
        tracing::info!("shutting down");
    }))
}
