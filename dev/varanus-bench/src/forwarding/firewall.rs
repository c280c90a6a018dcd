//! A switch that passes everything between two ports, watched by the paper's firewall properties.

use anyhow::{Result, ensure};
use varanus_sandbox::{Build, Options, Replay, Sandbox};

use super::traffic::{INTRUDER_PORT, Side, Traffic};
use crate::FIREWALL;
use crate::watcher::{BRIDGE, Watcher, flow_packets, push_flow_counters};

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
    /// Whether ports 3 and 4 are a second inside and outside, with a forwarding thread of their own.
    pub two_threads: bool,
}

impl Setup {
    pub fn queries(self) -> u32 {
        u32::from(self.copies) * PROPERTY_COUNT
    }

    pub fn conversations(self) -> u32 {
        self.runs.div_ceil(RUNS_PER_CONVERSATION * u32::from(self.copies.max(1))).max(1)
    }

    fn properties(self) -> String {
        if !self.two_threads {
            return FIREWALL.into();
        }
        let mut text = FIREWALL.to_owned();
        for port in [1, 2] {
            let both = format!("in [{port}, {}]", port + 2);
            text = text.replace(&format!("locPt != {port}"), &format!("locPt not {both}"));
            text = text.replace(&format!("locPt = {port}"), &format!("locPt {both}"));
            text = text.replace(&format!("locPt   = {port}"), &format!("locPt {both}"));
        }
        text
    }
}

#[derive(Default)]
pub struct Verdict {
    pub live_runs: u64,
    pub matches: u64,
}

pub struct Firewall {
    watcher: Option<Watcher>,
    pub sandbox: Sandbox,
    threads: u16,
}

impl Firewall {
    /// Starts a switch that has seen each conversation's request. It has no ports yet.
    pub fn start(build: Build, setup: Setup, traffic: &Traffic) -> Result<Firewall> {
        let sandbox = Options::default().build(build).start()?;
        sandbox.add_bridge(BRIDGE)?;
        let flows = [(1, 2), (3, 4)].map(|(inside, outside)| {
            format!(
                "in_port={inside},actions={outside}
                 in_port={outside},actions={inside}
                 in_port={outside},udp,tp_src={INTRUDER_PORT},priority=40000,actions={inside}"
            )
        });
        sandbox.set_flows(BRIDGE, &flows.join("\n"))?;
        if setup.two_threads {
            sandbox.vsctl(&["set", "Open_vSwitch", ".", "other_config:pmd-cpu-mask=3"])?;
        }
        let watch = || Watcher::new(&sandbox, &setup.properties(), setup.copies);
        let watcher = (build == Build::Patched && setup.copies > 0).then(watch).transpose()?;
        let firewall = Firewall { watcher, sandbox, threads: 1 + u16::from(setup.two_threads) };
        firewall.generate(&traffic.inside, 1)?;
        Ok(firewall)
    }

    /// Replays one side's packets on each forwarding thread.
    pub fn generate(&self, side: &Side, rounds: u32) -> Result<Vec<Replay>> {
        let (sandbox, threads) = (&self.sandbox, 0..self.threads);
        let (from, to) = (|thread| format!("from{thread}"), |thread| format!("to{thread}"));
        for thread in threads.clone() {
            // A thread polls only one port, since an idle `dummy-pmd` port makes a system call.
            let core = format!("other_config:pmd-rxq-affinity=0:{thread}");
            let polled = ["type=dummy-pmd", &core];
            sandbox.add_port(BRIDGE, &from(thread), side.port + 2 * thread, &polled)?;
            sandbox.add_port(BRIDGE, &to(thread), 3 - side.port + 2 * thread, &["type=dummy"])?;
        }
        for thread in threads.clone() {
            sandbox.start_replay(&from(thread), &side.capture, rounds)?;
        }
        let finish = |thread| sandbox.finish_replay(&from(thread));
        let replays = threads.clone().map(finish).collect::<Result<_, _>>()?;
        push_flow_counters(sandbox)?;
        for thread in threads {
            sandbox.vsctl(&["del-port", &from(thread), "--", "del-port", &to(thread)])?;
        }
        Ok(replays)
    }

    /// Packets since the switch started, by its own flow counters.
    pub fn forwarded(&self) -> Result<u64> {
        flow_packets(&self.sandbox, "table=0")
    }

    /// Checks that the queries saw every packet, and matched the intruders and nothing else.
    pub fn verdict(&self) -> Result<Verdict> {
        let Some(watcher) = &self.watcher else { return Ok(Verdict::default()) };
        let intruders = || flow_packets(&self.sandbox, &format!("udp,tp_src={INTRUDER_PORT}"));
        let (statuses, (forwarded, intruders)) =
            watcher.when_still(|| Ok((self.forwarded()?, intruders()?)))?;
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
