//! Finds the switch's programs, building them if need be.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use crate::run;

/// Which Open vSwitch to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Build {
    /// With the monitor.
    #[default]
    Patched,
    /// Without it, but compiled the same way.
    Stock,
}

impl Build {
    /// The folder that holds `bin` and `sbin`: the value of `VARANUS_SWITCH` (or
    /// `VARANUS_STOCK_SWITCH`) if it is set, else whatever `ovs-patches/build` makes.
    pub fn prefix(self) -> io::Result<PathBuf> {
        static FOUND: [Mutex<Option<PathBuf>>; 2] = [Mutex::new(None), Mutex::new(None)];

        let (variable, arguments) = match self {
            Build::Patched => ("VARANUS_SWITCH", &[][..]),
            Build::Stock => ("VARANUS_STOCK_SWITCH", &["--stock"][..]),
        };
        if let Some(prefix) = std::env::var_os(variable).filter(|prefix| !prefix.is_empty()) {
            return std::path::absolute(prefix);
        }
        let mut found = FOUND[self as usize].lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(prefix) = &*found {
            return Ok(prefix.clone());
        }
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("ovs-patches/build");
        let output = run(Command::new(script).args(arguments).stderr(Stdio::inherit()))?;
        let prefix =
            output.lines().last().ok_or_else(|| io::Error::other("no switch was built"))?;
        Ok(found.insert(prefix.into()).clone())
    }
}
