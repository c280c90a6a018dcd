//! Finds the switch's programs, building them if need be.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use crate::process::cannot_run;
use crate::sources;

/// Which Open vSwitch to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Build {
    /// With the monitor.
    #[default]
    Patched,
    /// Without it, but compiled the same way.
    Stock,
}

/// A kind of port that the switch supports only if it is built to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Driver {
    /// `type=dpdk` and the vhost-user types.
    Dpdk,
    /// `type=afxdp`.
    AfXdp,
}

impl Build {
    /// The folder that holds `bin` and `sbin`: the value of `VARANUS_SWITCH` (or
    /// `VARANUS_STOCK_SWITCH`) if it is set, else what [`Build::make`] gives.
    pub fn prefix(self) -> io::Result<PathBuf> {
        static FOUND: [Mutex<Option<PathBuf>>; 2] = [Mutex::new(None), Mutex::new(None)];

        let variable = match self {
            Build::Patched => "VARANUS_SWITCH",
            Build::Stock => "VARANUS_STOCK_SWITCH",
        };
        if let Some(prefix) = std::env::var_os(variable).filter(|prefix| !prefix.is_empty()) {
            return std::path::absolute(prefix);
        }
        let mut found = FOUND[self as usize].lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(prefix) = &*found {
            return Ok(prefix.clone());
        }
        Ok(found.insert(self.make(None)?).clone())
    }

    /// Builds the switch in the user's cache, unless it is there already, and gives its folder.
    ///
    /// It starts from a copy of `source`, an Open vSwitch tree, or else from Debian's
    /// `openvswitch-source`. On Debian it installs the packages that it lacks, with `sudo` unless
    /// this is root. Progress, and the cause of a failure, go to standard error.
    pub fn make(self, source: Option<&Path>) -> io::Result<PathBuf> {
        self.make_with(source, &[])
    }

    /// Like [`Build::make`], with these drivers too.
    pub fn make_with(self, source: Option<&Path>, drivers: &[Driver]) -> io::Result<PathBuf> {
        let sources = sources::unpack()?;
        // Run directly, it would be "busy" while a child that another thread forked has it open.
        let mut script = Command::new("bash");
        script.arg(sources.path().join("ovs-patches/build")).stderr(Stdio::inherit());
        script.args((self == Build::Stock).then_some("--stock"));
        script.args(drivers.iter().map(|driver| match driver {
            Driver::Dpdk => "--dpdk",
            Driver::AfXdp => "--af-xdp",
        }));
        if let Some(source) = source {
            script.arg("--source").arg(source);
        }
        let output = script.output().map_err(|error| cannot_run(&script, &error))?;
        match String::from_utf8_lossy(&output.stdout).lines().last() {
            Some(prefix) if output.status.success() => Ok(prefix.into()),
            _ => Err(io::Error::other("the switch was not built")),
        }
    }
}
