//! What the system knows of a sandbox's `ovs-vswitchd`, and a way to keep it off the processors.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process};
use varanus_sandbox::Sandbox;

#[derive(Clone, Copy)]
pub struct Process(Pid);

impl Process {
    pub fn of(sandbox: &Sandbox) -> Result<Process> {
        let id = sandbox.switch_id().and_then(|id| Pid::from_raw(id.cast_signed()));
        id.map(Process).context("the switch is not running")
    }

    fn number(self, file: &str, label: &str) -> Result<u64> {
        let text = fs::read_to_string(format!("/proc/{}/{file}", self.0.as_raw_pid()))?;
        let word = text.split_once(label).and_then(|(_, rest)| rest.split_whitespace().next());
        Ok(word.with_context(|| format!("{file} has no {label}"))?.parse()?)
    }

    /// The processor time of its main thread. While that runs, this lags by up to a clock tick.
    pub fn main_time(self) -> Result<Duration> {
        self.number("schedstat", "").map(Duration::from_nanos)
    }

    pub fn resident(self) -> Result<u64> {
        Ok(self.number("status", "VmRSS:")? << 10)
    }

    /// Stops it for the length of some work, since even an idle forwarding thread takes a core.
    pub fn paused<T>(self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        kill_process(self.0, Signal::STOP)?;
        let result = work();
        kill_process(self.0, Signal::CONT)?;
        result
    }
}
