//! A switch that passes everything between two ports, watched by the paper's firewall properties.

use anyhow::{Context, Result, ensure};
use ofpp_wire::Query;
use tokio::runtime::Runtime;
use varanus_rt::{Subscription, Switch};
use varanus_sandbox::{Build, Host, Options, Replay, Sandbox, wait_until};

use super::traffic::{INTRUDER_PORT, Side, Traffic};

const PROPERTIES: &str = include_str!("../../../tests/queries/firewall.sq");
const PROPERTY_COUNT: u32 = 4;
/// The one that an intruder violates.
const VIOLATED: &str = "unsolicited";
/// `reply_lost` and `unsolicited` each remember a conversation.
const RUNS_PER_CONVERSATION: u32 = 2;

#[derive(Clone, Copy, Debug)]
pub struct Setup {
    /// Of the four properties.
    pub copies: u8,
    /// Live runs in all of them together.
    pub runs: u32,
}

impl Setup {
    pub fn queries(self) -> u32 {
        u32::from(self.copies) * PROPERTY_COUNT
    }

    pub fn conversations(self) -> u32 {
        self.runs.div_ceil(RUNS_PER_CONVERSATION * u32::from(self.copies.max(1))).max(1)
    }
}

/// Packets since the switch started, by its own flow counters.
pub struct Count {
    pub forwarded: u64,
    intruders: u64,
}

#[derive(Default)]
pub struct Verdict {
    pub live_runs: u64,
    pub matches: u64,
}

struct Watcher {
    _subscriptions: Vec<Subscription>,
    switch: Switch,
    runtime: Runtime,
}

pub struct Firewall {
    watcher: Option<Watcher>,
    sandbox: Sandbox,
}

impl Firewall {
    /// Starts a switch that has seen each conversation's request. It has no ports yet.
    pub fn start(build: Build, setup: Setup, traffic: &Traffic) -> Result<Firewall> {
        let sandbox = Options::default().build(build).start()?;
        sandbox.add_bridge("br0")?;
        let flows = format!(
            "in_port=1,actions=2
             in_port=2,actions=1
             in_port=2,udp,tp_src={INTRUDER_PORT},priority=40000,actions=1"
        );
        sandbox.set_flows("br0", &flows)?;
        let is_watched = build == Build::Patched && setup.copies > 0;
        let watcher = is_watched.then(|| watch(&sandbox, setup.copies)).transpose()?;
        let firewall = Firewall { watcher, sandbox };
        firewall.generate(&traffic.inside, 1)?;
        Ok(firewall)
    }

    /// Replays one side's packets on a forwarding thread.
    pub fn generate(&self, side: &Side, rounds: u32) -> Result<Replay> {
        // Only one port is polled, since an idle `dummy-pmd` port makes a system call each time.
        self.sandbox.add_port("br0", "from", side.port, &["type=dummy-pmd"])?;
        self.sandbox.add_port("br0", "to", 3 - side.port, &["type=dummy"])?;
        let replay = self.sandbox.replay("from", &side.capture, rounds)?;
        self.push_flow_counters()?;
        self.sandbox.vsctl(&["del-port", "from", "--", "del-port", "to"])?;
        Ok(replay)
    }

    /// The inside host and the outside one. They need no ARP, which `unsolicited` would report.
    pub fn add_hosts(&self) -> Result<[Host; 2]> {
        let inside = self.sandbox.add_host("br0", "inside", 1, "10.0.0.1/24")?;
        let outside = self.sandbox.add_host("br0", "outside", 2, "10.0.0.2/24")?;
        inside.learn(&outside)?;
        outside.learn(&inside)?;
        Ok([inside, outside])
    }

    fn push_flow_counters(&self) -> std::io::Result<()> {
        self.sandbox.appctl(&["revalidator/purge"]).map(drop)
    }

    pub fn count(&self) -> Result<Count> {
        self.push_flow_counters()?;
        let packets = |filter: &str| -> Result<u64> {
            let reply = self.sandbox.ofctl(&["dump-aggregate", "br0", filter])?;
            let count =
                reply.split_whitespace().find_map(|word| word.strip_prefix("packet_count="));
            Ok(count.context("the switch gave no packet count")?.parse()?)
        };
        let intruders = packets(&format!("udp,tp_src={INTRUDER_PORT}"))?;
        Ok(Count { forwarded: packets("table=0")?, intruders })
    }

    /// Checks that the queries saw every packet, and matched the intruders and nothing else.
    pub fn verdict(&self) -> Result<Verdict> {
        let Some(Watcher { switch, runtime, .. }) = &self.watcher else {
            return Ok(Verdict::default());
        };
        let statuses = || runtime.block_on(switch.statistics()).map_err(std::io::Error::other);
        let (statuses, count) = wait_until("the traffic ends", || {
            let (before, count, after) = (statuses()?, self.count(), statuses()?);
            let is_still = before[0].statistics.packets == after[0].statistics.packets;
            Ok(is_still.then_some((after, count)))
        })?;
        let Count { forwarded, intruders } = count?;
        ensure!(intruders > 0, "no intruder reached the switch, so nothing was checked");

        let mut verdict = Verdict::default();
        for status in statuses {
            let (name, found) = (status.name, status.statistics);
            let matches = if name.starts_with(VIOLATED) { intruders } else { 0 };
            ensure!(
                (found.packets, found.matches, found.overflows) == (forwarded, matches, 0),
                "{name} should have {forwarded} packets and {matches} matches, but has {found:?}"
            );
            verdict.live_runs += found.live_runs;
            verdict.matches += found.matches;
        }
        Ok(verdict)
    }
}

fn watch(sandbox: &Sandbox, copies: u8) -> Result<Watcher> {
    let properties = varanus_lang::check_text(PROPERTIES, "firewall", &[])?.queries;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let target = format!("unix:{}", sandbox.management_socket("br0").display());
    let switch = runtime.block_on(Switch::connect(&target))?;
    let mut subscriptions = Vec::new();
    for copy in 0..copies {
        for property in &properties {
            let query = Query::from(property.compile()).named(format!("{}_{copy}", property.name));
            subscriptions.push(runtime.block_on(switch.install(query))?);
        }
    }
    Ok(Watcher { _subscriptions: subscriptions, switch, runtime })
}
