//! `varanus switch`. The comments on variants and fields are its help text.
//!
//! `sandbox` is the switch with hosts and a shell.

mod sandbox;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Subcommand, ValueHint, value_parser};
use varanus_sandbox::{Build, Driver};

#[derive(Subcommand)]
pub enum Switch {
    /// Build the switch unless it is built already, and print its folder
    ///
    /// On Debian this installs any missing packages, with sudo unless you are root.
    Build(Source),
    /// Start a private switch with hosts, and open a shell beside it
    ///
    /// The switch is built first if need be. It ends when the shell does, and the exit status is
    /// the shell's.
    Sandbox {
        #[command(flatten)]
        source: Source,
        /// How many hosts: hN is 10.0.0.N, on port N of the bridge br0
        #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u8).range(..=254))]
        hosts: u8,
        /// Run this in place of the shell
        #[arg(trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
        command: Vec<OsString>,
    },
}

#[derive(Args)]
pub struct Source {
    /// Build from a copy of this Open vSwitch tree, not from Debian's openvswitch-source
    #[arg(long = "source", value_name = "DIR", value_hint = ValueHint::DirPath)]
    tree: Option<PathBuf>,
    /// Support DPDK ports
    #[arg(long)]
    dpdk: bool,
    /// Support AF_XDP ports
    #[arg(long)]
    af_xdp: bool,
}

impl Source {
    fn make(&self) -> io::Result<PathBuf> {
        let drivers = [self.dpdk.then_some(Driver::Dpdk), self.af_xdp.then_some(Driver::AfXdp)];
        let drivers: Vec<_> = drivers.into_iter().flatten().collect();
        Build::Patched.make_with(self.tree.as_deref(), &drivers)
    }
}

pub fn run(command: Switch) -> Result<ExitCode> {
    match command {
        Switch::Build(source) => {
            writeln!(io::stdout(), "{}", source.make()?.display())?;
            Ok(ExitCode::SUCCESS)
        }
        Switch::Sandbox { source, hosts, command } => {
            let prefix = match source {
                Source { tree: None, dpdk: false, af_xdp: false } => Build::Patched.prefix()?,
                _ => source.make()?,
            };
            sandbox::run(prefix, hosts, &command)
        }
    }
}
