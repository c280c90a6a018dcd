//! Queries on a sandbox's bridge, and the switch's own counts to check them against.

use std::cell::RefCell;
use std::io;

use anyhow::{Context, Result};
use ofpp_wire::Query;
use tokio::runtime::Runtime;
use varanus_rt::{Options, QueryStatus, Subscription, Switch};
use varanus_sandbox::{Host, Sandbox, wait_until};

pub const BRIDGE: &str = "br0";
/// An overloaded switch answers slowly, and a probe would disturb an idle one.
const KEEP_ALIVE: std::time::Duration = std::time::Duration::from_secs(120);

pub struct Watcher {
    subscriptions: RefCell<Vec<Subscription>>,
    switch: Switch,
    runtime: Runtime,
}

impl Watcher {
    pub fn connect(sandbox: &Sandbox) -> Result<Watcher> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let target = format!("unix:{}", sandbox.management_socket(BRIDGE).display());
        let monitor = varanus_rt::Monitor::new(Options::default().keep_alive(KEEP_ALIVE));
        let switch = runtime.block_on(monitor.connect(&target))?;
        Ok(Watcher { subscriptions: RefCell::default(), switch, runtime })
    }

    /// Installs so many copies of each query in a file.
    pub fn new(sandbox: &Sandbox, source: &str, copies: u8) -> Result<Watcher> {
        let properties = varanus_lang::check_text(source, "bench", &[])?.queries;
        let watcher = Watcher::connect(sandbox)?;
        for copy in 0..copies {
            for property in &properties {
                let name = format!("{}_{copy}", property.name);
                watcher.install(Query::from(property.compile()).named(name))?;
            }
        }
        Ok(watcher)
    }

    pub fn install(&self, query: Query) -> Result<()> {
        let subscription = self.runtime.block_on(self.switch.install(query))?;
        self.subscriptions.borrow_mut().push(subscription);
        Ok(())
    }

    pub fn remove_all(&self) -> Result<()> {
        let mut subscriptions = self.subscriptions.take().into_iter();
        subscriptions.try_for_each(|query| Ok(self.runtime.block_on(query.remove()).map(drop)?))
    }

    pub fn statuses(&self) -> io::Result<Vec<QueryStatus>> {
        self.runtime.block_on(self.switch.statistics()).map_err(io::Error::other)
    }

    /// The queries' counters and something else, read with no packet in between.
    pub fn when_still<T>(&self, read: impl Fn() -> Result<T>) -> Result<(Vec<QueryStatus>, T)> {
        let (statuses, other) = wait_until("the traffic ends", || {
            let (before, other, after) = (self.statuses()?, read(), self.statuses()?);
            let is_still = before[0].statistics.packets == after[0].statistics.packets;
            Ok(is_still.then_some((after, other)))
        })?;
        Ok((statuses, other?))
    }
}

/// The datapath keeps its own counts until it is made to hand them over.
pub fn push_flow_counters(sandbox: &Sandbox) -> io::Result<()> {
    sandbox.appctl(&["revalidator/purge"]).map(drop)
}

/// The packets that went through the flows which this filter of `ovs-ofctl` selects.
pub fn flow_packets(sandbox: &Sandbox, filter: &str) -> Result<u64> {
    push_flow_counters(sandbox)?;
    let reply = sandbox.ofctl(&["dump-aggregate", BRIDGE, filter])?;
    let count = reply.split_whitespace().find_map(|word| word.strip_prefix("packet_count="));
    Ok(count.context("the switch gave no packet count")?.parse()?)
}

/// A host on port 1 and one on port 2. They need no ARP, which a firewall property would report.
pub fn add_hosts(sandbox: &Sandbox) -> Result<[Host; 2]> {
    let inside = sandbox.add_host(BRIDGE, "inside", 1, "10.0.0.1/24")?;
    let outside = sandbox.add_host(BRIDGE, "outside", 2, "10.0.0.2/24")?;
    inside.learn(&outside)?;
    outside.learn(&inside)?;
    Ok([inside, outside])
}
