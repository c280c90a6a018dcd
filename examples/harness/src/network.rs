//! The switch, its ports and its clock.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use varanus::Query;
use varanus::openflow::Listener;
use varanus::runtime::Options;
use varanus_sandbox::{Packet, Sandbox};

use crate::controller::{self, Controller, Flush};
use crate::traffic::Traffic;
use crate::watch::{self, Alarm, Watch};

/// The bridge that the application runs.
pub const BRIDGE: &str = "br0";

/// A frame that left the switch, after its port.
pub type Output = (u16, Vec<u8>);

/// Far more than anything takes, even on a crowded machine.
const PATIENCE: Duration = Duration::from_secs(60);
/// Far more round trips than any exchange has.
const MOST_ROUNDS: usize = 1000;

/// A private switch with one bridge. Its clock moves only in [`Network::wait`], so a slow machine
/// cannot change a verdict. It ends with this process, however that ends.
pub struct Network {
    watches: Vec<Watch>,
    controller: Option<(mpsc::UnboundedSender<Flush>, JoinHandle<Result<()>>)>,
    runtime: Runtime,
    sandbox: Sandbox,
    /// How many frames have been read from each dummy port.
    ports: BTreeMap<u16, usize>,
    traffic: Traffic,
}

impl Network {
    pub(crate) fn start() -> Result<Network> {
        let sandbox = Sandbox::start()?;
        sandbox.add_bridge(BRIDGE)?;
        sandbox.stop_clock()?;
        Ok(Network {
            watches: Vec::new(),
            controller: None,
            runtime: Runtime::new()?,
            sandbox,
            ports: BTreeMap::new(),
            traffic: Traffic::default(),
        })
    }

    /// The switch itself, for flow tables, hosts and further bridges.
    pub fn sandbox(&self) -> &Sandbox {
        &self.sandbox
    }

    /// Adds dummy ports for [`Network::send`]. No number may be used on two bridges.
    pub fn add_ports(&mut self, bridge: &str, ports: impl IntoIterator<Item = u16>) -> Result<()> {
        for port in ports {
            self.sandbox.add_dummy_port(bridge, &port_name(port), port)?;
            self.ports.insert(port, 0);
        }
        Ok(())
    }

    /// Puts the bridge under a controller.
    pub fn control(&mut self, controller: impl Controller) -> Result<()> {
        let address = format!("punix:{}", self.sandbox.path("controller.sock").display());
        let mut listener = self.runtime.block_on(Listener::bind(&address, patient()))?;
        self.sandbox.set_controller(BRIDGE, listener.target())?;
        let accepted = self.runtime.block_on(async { timeout(PATIENCE, listener.accept()).await });
        let switch = accepted.context("the switch did not connect to the controller")??;

        let (flushes, requests) = mpsc::unbounded_channel();
        let task = self.runtime.spawn(controller::serve(controller, switch, requests));
        self.controller = Some((flushes, task));
        self.settle()
    }

    /// Installs a property in the switch. `describe` puts one of its matches into words.
    pub fn watch<M: 'static>(&mut self, query: Query<M>, describe: fn(&M) -> String) -> Result<()> {
        self.watch_on(BRIDGE, query, describe)
    }

    /// The same on any bridge.
    pub fn watch_on<M: 'static>(
        &mut self,
        bridge: &str,
        query: Query<M>,
        describe: fn(&M) -> String,
    ) -> Result<()> {
        self.watches.push(watch::install(&self.sandbox, bridge, query, describe)?);
        Ok(())
    }

    /// Sends a frame into a dummy port, and gives each frame that comes out because of it.
    pub fn send(&mut self, port: u16, packet: &Packet) -> Result<Vec<Output>> {
        self.sandbox.inject(&port_name(port), [packet.bytes()])?;
        self.settle()?;
        let mut copies = Vec::new();
        for (&port, read) in &mut self.ports {
            let frames = self.sandbox.sent(&port_name(port))?;
            let earlier = std::mem::replace(read, frames.len());
            copies.extend(frames.into_iter().skip(earlier).map(|frame| (port, frame)));
        }
        Ok(copies)
    }

    /// [`Network::send`], where a correct application puts out frames that pass this test.
    #[track_caller]
    pub fn expect_that(
        &mut self,
        port: u16,
        packet: &Packet,
        is_due: impl FnOnce(&[Output]) -> bool,
    ) -> Result<Vec<Output>> {
        let copies = self.send(port, packet)?;
        self.traffic.frames += 1;
        if !is_due(&copies) {
            let place = std::panic::Location::caller();
            self.traffic.astray.push(format!("{place}: what came out was {copies:02x?}"));
        }
        Ok(copies)
    }

    /// [`Network::send`], where a correct application puts out exactly these frames.
    #[track_caller]
    pub fn expect(
        &mut self,
        port: u16,
        packet: &Packet,
        due: &[(u16, &Packet)],
    ) -> Result<Vec<Output>> {
        let mut due: Vec<_> = due.iter().map(|(port, packet)| (*port, packet.bytes())).collect();
        due.sort_by_key(|(port, _)| *port);
        self.expect_that(port, packet, |copies| copies == due)
    }

    /// [`Network::send`], where a correct application puts the frame out unchanged at these ports.
    #[track_caller]
    pub fn expect_at(&mut self, port: u16, packet: &Packet, due: &[u16]) -> Result<Vec<Output>> {
        self.expect(port, packet, &due.iter().map(|&port| (port, packet)).collect::<Vec<_>>())
    }

    /// Records an outcome that the example found by its own means. The verdict is wrong unless it
    /// was `expected`.
    pub fn check(&mut self, outcome: &str, expected: bool) {
        self.traffic.checks += 1;
        if !expected {
            self.traffic.surprises.push(outcome.into());
        }
    }

    /// Tells the reader something about the traffic.
    pub fn note(&mut self, line: impl Into<String>) {
        self.traffic.notes.push(line.into());
    }

    /// Lets time pass on the switch.
    pub fn wait(&mut self, time: Duration) -> Result<()> {
        self.settle()?;
        self.sandbox.warp(time)?;
        self.settle()
    }

    /// Waits until no packet is under way, and the next one will follow the flows as they now are.
    pub fn settle(&mut self) -> Result<()> {
        let mut before = String::new();
        for _ in 0..MOST_ROUNDS {
            self.flush_controller()?;
            self.sandbox.appctl(&["revalidator/purge"])?;
            let counters = self.sandbox.appctl(&["dpctl/show", "--statistics"])?;
            if counters == before {
                return Ok(());
            }
            before = counters;
        }
        bail!("the traffic does not come to an end")
    }

    fn flush_controller(&mut self) -> Result<()> {
        let Some((flushes, task)) = &mut self.controller else { return Ok(()) };
        let (flush, flushed) = oneshot::channel();
        // If the controller has ended, this drops `flush`, and its task has the cause.
        let _ = flushes.send(flush);
        self.runtime.block_on(async {
            match timeout(PATIENCE, flushed).await {
                Ok(Ok(())) => Ok(()),
                Ok(Err(_)) => task.await?.context("the controller failed"),
                Err(_) => Err(anyhow!("the controller does not come to rest")),
            }
        })
    }

    pub(crate) fn finish(mut self) -> Result<(Traffic, BTreeSet<Alarm>)> {
        self.settle()?;
        let mut alarms = BTreeSet::new();
        for watch in self.watches {
            alarms.extend(watch()?);
        }
        Ok((self.traffic, alarms))
    }
}

fn patient() -> Options {
    Options::default().keep_alive(PATIENCE)
}

fn port_name(port: u16) -> String {
    format!("p{port}")
}
