//! The command line. The comments here are its help text.
//!
//! `live` is the part for `watch`, `proxy` and `agent`, and `inputs` names traces and captures.

mod inputs;
mod live;
mod scan;
mod status;

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use bytesize::ByteSize;
use clap::{Args, Parser, Subcommand, ValueHint, value_parser};
pub use inputs::Inputs;
pub use live::{Agent, Cluster, Live, Proxy, Watch};
use ofpp_wire::Limits;
pub use scan::Scan;
pub use status::Status;

use crate::switch::Switch;

/// Finds where a network breaks stateful properties: in a capture, a trace or a live switch
#[derive(Parser)]
#[command(name = "varanus", version, max_term_width = 100)]
#[command(after_help = "Exit status: 0 no match, 1 matches, 2 error.")]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Report a query file's errors and warnings
    Check(Queries),
    /// Print the rule trees that a switch would be given
    Compile {
        #[command(flatten)]
        queries: Queries,
        /// Print the saved form, which every command accepts in place of a query file
        #[arg(long)]
        json: bool,
    },
    /// Say what each stage waits for, remembers and forgets
    Explain {
        #[command(flatten)]
        queries: Queries,
        /// Draw the automaton for Graphviz instead
        #[arg(long)]
        dot: bool,
    },
    /// Run queries over captures or a trace
    Replay(Replay),
    /// Say what is wrong in captures or on live switches, by the ready-made properties
    Scan(Scan),
    /// Install queries on live switches, and print their matches until interrupted
    Watch(Watch),
    /// Like `watch`, standing between switches and their unmodified controller
    Proxy(Proxy),
    /// Show how far each query on a switch or an agent has got, and what it costs
    Status(Status),
    /// Watch this machine's kernel for other programs, which then need no privileges
    Agent(Agent),
    /// Build the patched Open vSwitch, or try it in a sandbox
    #[command(subcommand)]
    Switch(Switch),
    /// List the ready-made properties, or print one as a query file
    Catalogue {
        /// The property to print
        name: Option<String>,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct Queries {
    /// A query file, a site file, a saved rule tree, catalogue:NAME, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Override a `let` (may be repeated)
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    pub set: Vec<(String, String)>,
    /// Use only this query of the file (may be repeated)
    #[arg(long = "query", value_name = "NAME")]
    pub only: Vec<String>,
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE, such as wait=500ms")?;
    Ok((name.trim().into(), value.into()))
}

#[derive(Args)]
pub struct Replay {
    #[command(flatten)]
    pub queries: Queries,
    #[command(flatten)]
    pub inputs: Inputs,
    /// Give the number and time of every packet behind a match, and a Wireshark filter for them
    #[arg(long)]
    pub why: bool,
    /// The most that two switches' clocks differ by [default: 0, or 10ms for captures of several]
    #[arg(long, value_name = "DURATION", value_parser = ofpp_wire::parse_duration)]
    pub skew: Option<Duration>,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub caps: Caps,
}

#[derive(Args)]
pub struct Output {
    /// Print one line of JSON for each match
    #[arg(long)]
    pub json: bool,
    /// Save each match's packet, with the match as its comment; - is standard output
    #[arg(long, value_name = "FILE.pcapng", value_hint = ValueHint::FilePath)]
    pub write: Option<PathBuf>,
}

impl Output {
    pub fn writes_standard_output(&self) -> bool {
        self.write.as_ref().is_some_and(|path| path.as_os_str() == "-")
    }

    /// Refuses a `--write` that names this file.
    pub fn spare(&self, file: Option<Metadata>, what: &str) -> anyhow::Result<()> {
        let identity = |file: Metadata| (file.dev(), file.ino());
        let path = self.write.as_ref().filter(|_| !self.writes_standard_output());
        let written = path.and_then(|path| path.metadata().ok()).map(identity);
        ensure!(
            written.is_none() || written != file.map(identity),
            "--write would overwrite {what}"
        );
        Ok(())
    }
}

#[derive(Args)]
pub struct Caps {
    /// The most live runs and remembered blockers for each query
    #[arg(long, value_name = "N", default_value_t = Limits::default().runs, value_parser = value_parser!(u32).range(1..))]
    max_runs: u32,
    /// The most runs that one event may examine for each query
    #[arg(long, value_name = "N", default_value_t = Limits::default().work, value_parser = value_parser!(u32).range(1..))]
    max_work: u32,
    /// The most memory for each query's state, such as 512MiB
    #[arg(long, value_name = "SIZE", default_value_t = ByteSize(Limits::default().bytes), value_parser = size)]
    max_bytes: ByteSize,
}

fn size(text: &str) -> Result<ByteSize, &'static str> {
    let size = text.parse().ok().filter(|size| *size > ByteSize(0));
    size.ok_or("expected a size above zero, such as 512MiB or 2GB")
}

impl Caps {
    pub fn limits(&self) -> Limits {
        let limits = Limits::default().with_runs(self.max_runs).with_work(self.max_work);
        limits.with_bytes(self.max_bytes.as_u64())
    }
}
