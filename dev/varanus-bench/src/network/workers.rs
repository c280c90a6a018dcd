//! A cluster whose processes are threads of this one. They still talk over TCP.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result, bail, ensure};
use ofpp_wire::Query;
use varanus_network::cluster::{Cluster, Membership, quieten_broken_links};
use varanus_network::{Check, DEFAULT_SKEW, Output, Settings, Venue};

use super::traffic::Traffic;

fn next(end: &mut dyn Check) -> Output {
    loop {
        match end.poll() {
            Some(output) => return output,
            None => std::thread::sleep(Duration::from_millis(1)),
        }
    }
}

/// Events a second.
pub fn rate(query: &Query, traffic: &Traffic, workers: usize) -> Result<f64> {
    quieten_broken_links();
    let listeners =
        (0..workers).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
    let hosts = listeners.into_iter().map(|it| it.local_addr()).collect::<Result<Vec<_>, _>>()?;
    let start = |place| {
        let membership = Membership { hosts: hosts.clone(), place, switches: Vec::new() };
        let settings = Settings { skew: DEFAULT_SKEW, ..Settings::default() };
        let cluster =
            Cluster::start(membership, vec![query.clone()], settings).map_err(Error::msg)?;
        let own = traffic
            .steps
            .iter()
            .filter(|(switch, _)| switch.is_none_or(|it| it % workers == place));
        Ok((
            cluster.open(query).context("it has the query")?,
            Vec::from_iter(own.map(|it| it.1.clone())),
        ))
    };
    let mut ends = (0..workers).map(start).collect::<Result<Vec<_>>>()?;
    ends.iter_mut().for_each(|(end, _)| while next(&mut **end) != Output::Joined {});

    let began = Instant::now();
    let feed = |(mut end, steps): (Box<dyn Check>, Vec<_>)| {
        std::thread::spawn(move || {
            steps.into_iter().for_each(|step| end.handle(step));
            end
        })
    };
    let feeders: Vec<_> = ends.into_iter().map(feed).collect();
    let mut ends: Vec<_> =
        feeders.into_iter().map(|it| it.join().expect("it only sends")).collect();
    let mut matches = 0;
    loop {
        match next(&mut *ends[0]) {
            Output::Report(_) => matches += 1,
            Output::Interrupted(cause) => bail!(cause),
            Output::Ended => break,
            _ => {}
        }
    }
    ensure!(matches == traffic.lost, "{matches} matches for {} lost packets", traffic.lost);
    Ok(traffic.events as f64 / began.elapsed().as_secs_f64())
}
