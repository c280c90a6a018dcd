//! Whatever watches the traffic, and its account of it.

use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStderr, Stdio};
use std::time::Duration;
use std::{fmt, fs, io};

use anyhow::{Context, Result, ensure};
use ofpp_wire::Query;
use rustix::process::{Pid, Signal, kill_process};
use rustix::time::ClockId;
use tokio::runtime::Runtime;
use varanus_lab::{Net, Site};
use varanus_rt::{Monitor, Notices, Options, Switch};

use super::cpu_time;
use super::load::Run;
use crate::FIREWALL;

/// The first is what the others are compared with.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Observer {
    Nothing,
    Varanus,
    Tcpdump,
    Elsewhere,
}

impl fmt::Display for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Observer::Nothing => "nothing",
            Observer::Varanus => "Varanus",
            Observer::Tcpdump => "`tcpdump -i any`",
            Observer::Elsewhere => "Varanus, on another namespace",
        })
    }
}

pub struct Account {
    /// This process's, when the observer had seen everything.
    pub cpu_time_at_end: Duration,
    pub child_cpu_time: Option<Duration>,
    pub lost_some: bool,
}

pub enum Observing {
    Nothing,
    Varanus {
        monitor: Monitor,
        switch: Switch,
        _notices: Notices,
        elsewhere: Option<Net>,
        runtime: Runtime,
    },
    Tcpdump {
        child: Child,
        words: BufReader<ChildStderr>,
        before: Duration,
    },
}

/// The firewall set, for ports whose indexes are 11 and 12.
fn queries() -> Result<Vec<Query>> {
    let renumber = |text: String, (port, end)| {
        text.replace(&format!("= {port}{end}"), &format!("= 1{port}{end}"))
    };
    let source =
        [(1, ','), (1, '\n'), (2, ','), (2, '\n')].into_iter().fold(FIREWALL.into(), renumber);
    Ok(varanus_lang::check_text(&source, "bench", &[])?
        .queries
        .iter()
        .map(|it| it.compile().into())
        .collect())
}

fn cpu_time_of(child: &Child) -> Result<Duration> {
    let statistics = fs::read_to_string(format!("/proc/{}/schedstat", child.id()))?;
    Ok(Duration::from_nanos(statistics.split(' ').next().unwrap_or_default().parse()?))
}

impl Observing {
    pub fn start(observer: Observer, site: &Site) -> Result<Observing> {
        match observer {
            Observer::Nothing => Ok(Observing::Nothing),
            Observer::Varanus => Observing::watch(site, None),
            Observer::Elsewhere => Observing::watch(site, Some(Net::default())),
            Observer::Tcpdump => {
                let mut command = site.net.command("tcpdump");
                command.args("-i any -Z root -w /dev/null".split(' ')).stderr(Stdio::piped());
                let mut child = command.spawn()?;
                let mut words = BufReader::new(child.stderr.take().context("it is piped")?);
                let is_ready = (&mut words)
                    .lines()
                    .map_while(Result::ok)
                    .any(|line| line.contains("listening on"));
                ensure!(is_ready, "tcpdump did not start");
                Ok(Observing::Tcpdump { before: cpu_time_of(&child)?, child, words })
            }
        }
    }

    fn watch(site: &Site, elsewhere: Option<Net>) -> Result<Observing> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let monitor = Monitor::new(Options::default().keep_alive(Duration::from_secs(120)));
        let switch =
            runtime.block_on(monitor.connect(&elsewhere.as_ref().unwrap_or(&site.net).target()))?;
        let _notices = monitor.install(queries()?)?;
        runtime.block_on(switch.statistics())?;
        Ok(Observing::Varanus { monitor, switch, _notices, elsewhere, runtime })
    }

    /// Stops it. Unless Varanus says that it lost something, it must have seen exactly what was sent.
    pub fn finish(self, run: &Run) -> Result<Account> {
        let now = || cpu_time(ClockId::ProcessCPUTime);
        match self {
            Observing::Nothing => Ok(Account {
                cpu_time_at_end: now(),
                child_cpu_time: Some(Duration::ZERO),
                lost_some: false,
            }),
            Observing::Varanus { monitor, switch, elsewhere, runtime, .. } => {
                let (statuses, cpu_time_at_end) = (runtime.block_on(switch.statistics())?, now());
                runtime.block_on(monitor.close());
                let first = &statuses[0].statistics;
                let matches: u64 = statuses.iter().map(|status| status.statistics.matches).sum();
                let (planted, packets) =
                    if elsewhere.is_some() { (0, Some(0)) } else { (run.planted, run.packets) };
                let is_exact = first.matches == planted
                    && packets.is_none_or(|sent| (first.packets, matches) == (sent, planted));
                ensure!(
                    is_exact || first.gaps > 0,
                    "{planted} of {packets:?} packets were planted: {statuses:?}"
                );
                Ok(Account { cpu_time_at_end, child_cpu_time: None, lost_some: first.gaps > 0 })
            }
            Observing::Tcpdump { mut child, words, before } => {
                let child_cpu_time = Some(cpu_time_of(&child)? - before);
                kill_process(Pid::from_child(&child), Signal::INT)?;
                let lost_some =
                    !io::read_to_string(words)?.contains("\n0 packets dropped by kernel");
                child.wait()?;
                Ok(Account { cpu_time_at_end: now(), child_cpu_time, lost_some })
            }
        }
    }
}
