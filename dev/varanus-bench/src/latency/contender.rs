//! The four switches of the paper's experiment, each remembering every connection for a while.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use varanus_sandbox::{Build, Host, Options, Sandbox, wait_until};

use crate::watcher::{BRIDGE, Watcher, add_hosts, flow_packets};

/// As in the paper, each packet of a connection starts a run.
const QUERY: &str = "
see seen: arrival tcp
see back: arrival within TIMEOUT | back.nwSrc = seen.nwDst, back.nwDst = seen.nwSrc,
    back.tpSrc = seen.tpDst, back.tpDst = seen.tpSrc
see lost: egress same | lost.outPt = drop
";
const LEARN: &str = "learn(table=1,hard_timeout=TIMEOUT,eth_type=0x800,nw_proto=6,\
    ip_src=ip_dst,ip_dst=ip_src,tcp_src=tcp_dst,tcp_dst=tcp_src),resubmit(,1),";
/// The switch drops what comes from this port of the server, and the query must notice.
const FAULTY_PORT: u16 = 81;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Stock,
    Learn,
    Literal,
    Indexed,
}

impl Kind {
    pub fn title(self) -> &'static str {
        match self {
            Kind::Stock => "Stock",
            Kind::Learn => "Stock with learn",
            Kind::Literal => "Literal interpreter",
            Kind::Indexed => "Indexed engine",
        }
    }
}

/// The folder of the build that has the literal interpreter: `VARANUS_LAB_SWITCH`, if that is set.
pub fn lab_switch() -> Result<PathBuf> {
    if let Some(prefix) = std::env::var_os("VARANUS_LAB_SWITCH") {
        return Ok(prefix.into());
    }
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../ovs-patches/build");
    Ok(varanus_sandbox::run(Command::new(script).arg("--lab"))?.trim_end().into())
}

pub struct Contender {
    watcher: Option<Watcher>,
    pub hosts: [Host; 2],
    pub sandbox: Sandbox,
}

impl Contender {
    pub fn start(kind: Kind, timeout: Duration) -> Result<Contender> {
        let with_timeout = |text: &str| text.replace("TIMEOUT", &timeout.as_secs().to_string());
        let options = match kind {
            Kind::Stock | Kind::Learn => Options::default().build(Build::Stock),
            Kind::Literal => {
                Options::default().prefix(lab_switch()?).variable("VARANUS_PROTOTYPE", "1")
            }
            Kind::Indexed => Options::default(),
        };
        let sandbox = options.start()?;
        sandbox.add_bridge(BRIDGE)?;
        let learn = if kind == Kind::Learn { with_timeout(LEARN) } else { String::new() };
        let flows = format!(
            "in_port=1,tcp,actions={learn}2
             in_port=2,tcp,actions={learn}1
             in_port=2,tcp,tp_src={FAULTY_PORT},priority=40000,actions=drop"
        );
        sandbox.set_flows(BRIDGE, &flows)?;
        let watch = || Watcher::new(&sandbox, &with_timeout(QUERY), 1);
        let watcher = matches!(kind, Kind::Literal | Kind::Indexed).then(watch).transpose()?;
        let contender = Contender { watcher, hosts: add_hosts(&sandbox)?, sandbox };
        contender.plant_fault()?;
        Ok(contender)
    }

    fn dropped(&self) -> Result<u64> {
        flow_packets(&self.sandbox, &format!("tcp,tp_src={FAULTY_PORT}"))
    }

    fn plant_fault(&self) -> Result<()> {
        let (before, [client, server]) = (self.dropped()?, &self.hosts);
        let answer = client.connect((server.address(), FAULTY_PORT), Duration::from_millis(1));
        ensure!(answer.is_err(), "a connection got through that the switch should have cut");
        let dropped = || self.dropped().map_err(std::io::Error::other);
        Ok(wait_until("the refusal is dropped", || Ok((dropped()? > before).then_some(())))?)
    }

    /// What it remembers now: live runs, or learned flows. It also checks the query's matches, with
    /// a fresh fault unless the switch is so far behind that the run could time out first.
    pub fn finish(&self, kept_up: bool) -> Result<u64> {
        let Some(watcher) = &self.watcher else {
            let flows = self.sandbox.ofctl(&["dump-flows", BRIDGE, "table=1"])?;
            return Ok(flows.lines().filter(|line| line.contains("actions=")).count() as u64);
        };
        let live_runs = watcher.statuses()?[0].statistics.live_runs;
        if kept_up {
            self.plant_fault()?;
        }
        let (dropped, found) = (self.dropped()?, watcher.statuses()?.remove(0).statistics);
        ensure!(
            (found.matches, found.overflows) == (dropped, 0),
            "there should be {dropped} matches and no overflow, but there are {found:?}"
        );
        Ok(live_runs)
    }
}
