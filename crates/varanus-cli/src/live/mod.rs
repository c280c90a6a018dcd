//! `varanus watch` and `varanus proxy`: queries on live switches, until a signal comes.
//!
//! `tally` is the account that they end with, and `metrics` the Prometheus endpoint.

mod metrics;
mod tally;

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use tally::Tally;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;
use varanus_rt::{ErrorKind, Event, Monitor, Notice, Notices};

use crate::arguments::{Live, Proxy, Queries, Watch};
use crate::report::{Origin, Reporter};
use crate::terminal::complain;
use crate::{ERROR_STATUS, Verdict, interrupt, is_closed_pipe, source};

/// How long shutting down may take, should a switch or the reader of our output have stalled.
const SHUTDOWN_LIMIT: Duration = Duration::from_secs(15);
/// The targets on which we wait for switches, rather than connect to one.
const PASSIVE: [&str; 3] = ["ptcp:", "pssl:", "punix:"];

pub fn watch(arguments: &Watch) -> Result<Verdict> {
    let Watch { queries, switches, live } = arguments;
    run(queries, live, switches, async |monitor| {
        attach(monitor, switches, explain_how_to_add).await
    })
}

/// Connects to each target, or listens there and tells `listening` the address.
pub async fn attach(monitor: &Monitor, targets: &[String], listening: impl Fn(&str)) -> Result<()> {
    for (index, target) in targets.iter().enumerate() {
        if targets[..index].contains(target) {
            bail!("{} is named twice, so each match would be too", target.escape_debug());
        } else if PASSIVE.iter().any(|scheme| target.to_ascii_lowercase().starts_with(scheme)) {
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
    run(queries, live, &[], async |monitor| {
        Ok(monitor.proxy(listen, controller).await.map(drop)?)
    })
}

/// `attach` gives the monitor its switches. One of the `required` that refuses a query ends the run.
fn run(
    queries: &Queries,
    live: &Live,
    required: &[String],
    attach: impl AsyncFnOnce(&Monitor) -> Result<()>,
) -> Result<Verdict> {
    live.output.spare(queries.file.metadata().ok(), "the query file")?;
    let queries = source::load(queries)?.capped(live.caps.limits()).with_warnings();
    crate::cost::warn(&queries)?;
    live.logging.start()?;
    let options = live.monitor_options()?;
    runtime()?.block_on(async {
        let mut signalled = on_signal()?;
        let monitor = Monitor::new(options);
        if let Some(address) = live.metrics {
            metrics::serve(address, monitor.clone()).await?;
        }
        tokio::select! {
            attached = attach(&monitor) => attached?,
            _ = &mut signalled => bail!("interrupted while connecting"),
        }
        let names = queries.iter().map(|loaded| loaded.query.name());
        let mut run = Run {
            reporter: Reporter::new(&live.output, &queries, false)?,
            indexes: names.zip(0..).collect(),
            tally: Tally::default(),
            required,
        };
        let mut notices = monitor.install(queries.iter().map(|loaded| loaded.query.clone()))?;
        let outcome = run.follow(&mut notices, signalled, live.keep).await;
        if live.keep {
            monitor.detach().await
        } else {
            monitor.close().await
        }
        match outcome {
            Err(error) if is_closed_pipe(&error) => Ok(Verdict::Matches),
            outcome => {
                run.tally.print();
                outcome.and_then(|()| run.tally.verdict())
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

struct Run<'a> {
    reporter: Reporter,
    /// Each query's place in the file, by its name.
    indexes: HashMap<&'a str, usize>,
    tally: Tally,
    required: &'a [String],
}

impl Run<'_> {
    async fn follow(
        &mut self,
        notices: &mut Notices,
        mut signalled: JoinHandle<()>,
        keep: bool,
    ) -> Result<()> {
        loop {
            tokio::select! {
                biased;
                _ = &mut signalled => break,
                notice = notices.next() => self.handle(&notice.context("the monitor has closed")?)?,
            }
        }
        if !keep {
            // The switches may have made matches that have not reached us yet.
            notices.stop();
            while let Some(notice) = notices.next().await {
                self.handle(&notice)?;
            }
        }
        Ok(())
    }

    /// The runtime has logged every event but a match.
    fn handle(&mut self, notice: &Notice) -> Result<()> {
        let (switch, query) = (notice.switch(), notice.query());
        match notice.event() {
            Event::Match(found) => {
                self.reporter.report(self.indexes[query], found, Origin::Switch(switch))?;
                // Asking for the next notice lets the switch forget this one, so it must be out.
                self.reporter.flush()?;
            }
            Event::Failed(cause)
                if !self.tally.has_run(notice)
                    && self.required.iter().any(|name| name == switch) =>
            {
                bail!("{} cannot run `{}`: {cause}", switch.escape_debug(), query.escape_debug());
            }
            _ => {}
        }
        self.tally.count(notice);
        Ok(())
    }
}
