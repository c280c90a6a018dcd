//! The Prometheus endpoint. Each scrape asks the switches for fresh counters.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use hyper::header::CONTENT_TYPE;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use prometheus::{GaugeVec, IntCounterVec, IntGaugeVec, Opts, Registry, TEXT_FORMAT, TextEncoder};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use varanus_rt::{Monitor, QueryStatus, Switch};

use crate::status::{time_share, total_cost};

/// A switch that is slower than this is shown with the counters that it last gave.
const SWITCH_PATIENCE: Duration = Duration::from_secs(2);
/// The most scrapes at a time, and how long each may last.
const MAX_CLIENTS: usize = 64;
const CLIENT_PATIENCE: Duration = Duration::from_secs(10);

type Reading = fn(&QueryStatus) -> u64;

/// Each query's metrics. A name that ends in `_total` is a counter.
const OF_QUERIES: [(&str, &str, Reading); 13] = [
    ("varanus_query_running", "Whether the switch is connected and running the query.", |q| {
        q.running.into()
    }),
    ("varanus_matches_total", "Matches reported.", |q| q.delivered),
    ("varanus_suppressed_total", "Matches that `report once` held back.", |q| {
        q.statistics.suppressed
    }),
    ("varanus_lost_matches_total", "Matches made, but not read in time.", |q| q.lost),
    ("varanus_state_losses_total", "Times that the query had to be installed afresh.", |q| {
        q.state_losses
    }),
    ("varanus_overflows_total", "Times that the query reached a cap.", |q| q.statistics.overflows),
    ("varanus_gaps_total", "Times that events were lost before they reached the query.", |q| {
        q.statistics.gaps
    }),
    ("varanus_packets_total", "Packets that the query has seen.", |q| q.statistics.packets),
    ("varanus_exported_bytes_total", "Bytes of events sent for a network-wide query.", |q| {
        q.statistics.exported_bytes
    }),
    ("varanus_work_total", "Counted steps of work that the query has cost.", |q| q.statistics.work),
    ("varanus_undecided_runs", "Runs that wait for a deadline now.", |q| q.statistics.undecided),
    ("varanus_live_runs", "Runs and blockers held now.", |q| q.statistics.live_runs),
    ("varanus_memory_bytes", "The switch's memory that holds them.", |q| q.statistics.memory),
];

/// Binds the address, and serves on it for as long as the runtime lasts.
pub async fn serve(address: SocketAddr, monitor: Monitor) -> Result<()> {
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot serve metrics on {address}"))?;
    tracing::info!("metrics are at http://{}/metrics", listener.local_addr()?);
    tokio::spawn(async move {
        let mut clients = JoinSet::new();
        loop {
            if clients.len() >= MAX_CLIENTS {
                clients.join_next().await;
            }
            match listener.accept().await {
                Ok((stream, _)) => {
                    let monitor = monitor.clone();
                    let service = service_fn(move |request| respond(request, monitor.clone()));
                    let connection = http1::Builder::new()
                        .keep_alive(false)
                        .timer(TokioTimer::new())
                        .serve_connection(TokioIo::new(stream), service);
                    clients.spawn(tokio::time::timeout(CLIENT_PATIENCE, connection));
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a scrape");
                    tokio::time::sleep(SWITCH_PATIENCE).await;
                }
            }
        }
    });
    Ok(())
}

async fn respond<B>(request: Request<B>, monitor: Monitor) -> Result<Response<String>> {
    if request.uri().path() != "/metrics" {
        let response = Response::builder().status(StatusCode::NOT_FOUND);
        return Ok(response.body("The metrics are at /metrics.\n".into())?);
    }
    let refreshes: JoinSet<_> = monitor.switches().into_iter().map(refresh).collect();
    let costs = refreshes.join_all().await.into_iter().flatten().collect();
    let text = render(&monitor.switches(), monitor.network(), &costs)?;
    Ok(Response::builder().header(CONTENT_TYPE, TEXT_FORMAT).body(text)?)
}

/// Renews a switch's counters. It gives its name, and what a packet costs all its queries, which
/// include those of other programs.
async fn refresh(switch: Switch) -> Option<(String, f64)> {
    let both = async { tokio::join!(switch.statistics(), switch.list()) };
    let (_, all) = tokio::time::timeout(SWITCH_PATIENCE, both).await.ok()?;
    Some((switch.name().into(), total_cost(&all.ok()?)))
}

fn render(
    switches: &[Switch],
    network: Option<Switch>,
    costs: &HashMap<String, f64>,
) -> Result<String> {
    let registry = Registry::new();
    let about = Opts::new("varanus_switch_connected", "Whether the switch is connected.");
    let connected = IntGaugeVec::new(about, &["switch"])?;
    let mut rows = Vec::new();
    for switch in switches {
        connected.with_label_values(&[switch.name()]).set(switch.is_connected().into());
    }
    for switch in switches.iter().chain(&network) {
        rows.extend(switch.last_statistics().into_iter().map(|query| (switch.name(), query)));
    }
    registry.register(Box::new(connected))?;
    for (name, help, read) in OF_QUERIES {
        let (about, labels) = (Opts::new(name, help), ["switch", "query"]);
        let samples = rows.iter().map(|(switch, query)| ([*switch, &query.name], read(query)));
        if name.ends_with("_total") {
            let counters = IntCounterVec::new(about, &labels)?;
            samples.for_each(|(labels, value)| counters.with_label_values(&labels).inc_by(value));
            registry.register(Box::new(counters))?;
        } else {
            let gauges = IntGaugeVec::new(about, &labels)?;
            samples.for_each(|(labels, value)| {
                gauges.with_label_values(&labels).set(value.cast_signed())
            });
            registry.register(Box::new(gauges))?;
        }
    }
    register_progress(&registry, &rows, costs)?;
    Ok(TextEncoder::new().encode_to_string(&registry.gather())?)
}

/// The metrics that have a sample only where the switch has said.
fn register_progress(
    registry: &Registry,
    rows: &[(&str, QueryStatus)],
    costs: &HashMap<String, f64>,
) -> Result<()> {
    let about =
        Opts::new("varanus_query_started", "Whether an event has reached the first observation.");
    let started = IntGaugeVec::new(about, &["switch", "query"])?;
    let about = Opts::new("varanus_time_share_ratio", "The query's share of the monitor's time.");
    let shares = GaugeVec::new(about, &["switch", "query"])?;
    let about =
        Opts::new("varanus_observation_events_total", "Events that reached an observation.");
    let events = IntCounterVec::new(about, &["switch", "query", "observation"])?;
    for (switch, QueryStatus { name, running, statistics, observations, .. }) in rows {
        let Some(has_started) = statistics.has_started(observations) else { continue };
        let labels = [*switch, name];
        started.with_label_values(&labels).set(has_started.into());
        if let Some(&cost) = costs.get(*switch).filter(|_| *running) {
            shares.with_label_values(&labels).set(time_share(statistics, cost));
        }
        for (observation, &count) in observations.iter().zip(&statistics.reached) {
            events.with_label_values(&[*switch, name, &observation.name]).inc_by(count);
        }
    }
    registry.register(Box::new(started))?;
    registry.register(Box::new(shares))?;
    Ok(registry.register(Box::new(events))?)
}
