//! The command line of `watch`, `proxy` and `agent`. The comments on fields are its help text.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use bytesize::ByteSize;
use clap::{Args, ValueHint};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use varanus_rt::{Options, Tls};

use super::{Caps, Output, Queries};
use crate::repeats::Repeats;
use crate::terminal::Brush;
use crate::throttle::Rate;

#[derive(Args)]
pub struct Watch {
    #[command(flatten)]
    pub queries: Queries,
    /// linux: for this network namespace, or linux:NAME or linux:PATH for another; a bridge's name,
    /// unix:PATH, tcp:HOST[:PORT] or ssl:HOST[:PORT]; or ptcp:[PORT][:IP],
    /// pssl:[PORT][:IP] or punix:PATH, for switches to connect to as a controller of type=service
    /// (not with `ovs-vsctl set-controller`, which can delete a bridge's flows). NAME= before a
    /// target with a colon names its switch [default: a site
    /// file's `switches`]
    #[arg(value_name = "SWITCH")]
    pub switches: Vec<String>,
    #[command(flatten)]
    pub live: Live,
    #[command(flatten)]
    pub cluster: Cluster,
}

#[derive(Args, Default)]
#[command(next_help_heading = "Several processes, each with its share of the switches")]
pub struct Cluster {
    /// Where each of them listens. Nothing is authenticated, so keep these addresses private
    #[arg(long = "cluster", value_name = "IP:PORT,...", value_delimiter = ',', requires = "place")]
    pub hosts: Vec<SocketAddr>,
    /// Which of them this is, from 0; that one prints the network-wide matches
    #[arg(long, value_name = "N", requires = "hosts")]
    pub place: Option<usize>,
}

#[derive(Args)]
pub struct Proxy {
    #[command(flatten)]
    pub queries: Queries,
    /// Where switches connect: ptcp:[PORT][:IP], pssl:[PORT][:IP] or punix:PATH (loopback unless
    /// an IP is given)
    #[arg(long, value_name = "TARGET")]
    pub listen: String,
    /// Their controller: tcp:HOST[:PORT], ssl:HOST[:PORT] or unix:PATH
    #[arg(long, value_name = "TARGET")]
    pub controller: String,
    #[command(flatten)]
    pub live: Live,
}

#[derive(Args)]
pub struct Agent {
    /// linux:, linux:NAME, linux:PATH, or a bridge of Open vSwitch whose datapath is the kernel's
    pub target: String,
    /// Where programs connect: punix:PATH, pssl:[PORT][:IP] or ptcp:[PORT][:IP] (loopback unless an
    /// IP is given). Whoever can connect can read the headers of every packet
    #[arg(long, value_name = "TARGET")]
    pub listen: String,
    /// Let the members of this group connect to a punix: socket
    #[arg(long, value_name = "NAME|NUMBER")]
    pub group: Option<String>,
    #[command(flatten)]
    pub logging: Logging,
    #[command(flatten)]
    pub credentials: Credentials,
}

#[derive(Args)]
pub struct Live {
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub caps: Caps,
    /// Wait for switches that are not up yet, and exit with 0 on a clean stop, even after matches
    #[arg(long)]
    pub service: bool,
    /// Print at most so many matches for each query and switch, such as 10/s or 100/5min, and
    /// count the rest
    #[arg(long, value_name = "N/DURATION")]
    pub max_rate: Option<Rate>,
    /// Begin a new --write file whenever it reaches this size, such as 100MB; none is deleted
    #[arg(long, value_name = "SIZE", requires = "write", value_parser = super::size)]
    pub rotate: Option<ByteSize>,
    /// Give the number, time and headers of every packet behind a match, and have --write save them
    #[arg(long)]
    pub why: bool,
    /// The most that two switches' clocks differ by [default: 0 on one machine, else 10ms]
    #[arg(long, value_name = "DURATION", value_parser = ofpp_wire::parse_duration)]
    pub skew: Option<Duration>,
    /// Serve Prometheus metrics at /metrics (on loopback unless an IP is given)
    #[arg(long, value_name = "[IP:]PORT", value_parser = listening_address)]
    pub metrics: Option<SocketAddr>,
    /// Adopt the queries, state and unread matches that an earlier run with this name left
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    owner: Option<String>,
    /// On exit, leave the queries on the switches for the next run to adopt
    #[arg(long, requires = "owner")]
    pub keep: bool,
    /// How long a switch keeps the queries once this command is gone [default: 5min]
    #[arg(long, value_name = "DURATION", value_parser = ofpp_wire::parse_duration)]
    lease: Option<Duration>,
    #[command(flatten)]
    pub logging: Logging,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(Args)]
pub struct Logging {
    /// Log more, and every repeat of a warning; RUST_LOG overrides the level
    #[arg(short, long)]
    verbose: bool,
    /// Log only warnings and errors
    #[arg(short, long, conflicts_with = "verbose")]
    quiet: bool,
}

#[derive(Args)]
#[command(next_help_heading = "TLS, for ssl: and pssl: targets")]
#[group(requires_all = ["private_key", "certificate", "ca_cert"])]
pub struct Credentials {
    /// This end's private key, in PEM
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    private_key: Option<PathBuf>,
    /// The certificate for that key
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    certificate: Option<PathBuf>,
    /// The certificate of the CA that signs the other end's
    #[arg(short = 'C', long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    ca_cert: Option<PathBuf>,
}

fn listening_address(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback = text.parse::<u16>().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback.or_else(|_| text.parse()).map_err(|_| "expected a port, or IP:PORT")
}

impl Live {
    pub fn monitor_options(&self) -> Result<Options> {
        let mut options = Options::default().report_missing_ports();
        if let Some(owner) = &self.owner {
            options = options.owner(owner);
        }
        if self.why {
            options = options.why();
        }
        if self.output.write.is_some() {
            options = options.export_headers();
        }
        if let Some(skew) = self.skew {
            options = options.skew(skew);
        }
        if let Some(lease) = self.lease {
            options = options.lease(lease);
        }
        self.credentials.added_to(options)
    }
}

impl Credentials {
    pub fn added_to(&self, options: Options) -> Result<Options> {
        Ok(match self {
            Credentials { private_key: Some(key), certificate: Some(own), ca_cert: Some(ca) } => {
                options.tls(Tls::from_files(key, own, ca)?)
            }
            _ => options,
        })
    }
}

impl Logging {
    /// Dropping the result says which repeats are still held back.
    pub fn start(&self) -> Result<Repeats> {
        let level = match self {
            Logging { verbose: true, .. } => Level::DEBUG,
            Logging { quiet: true, .. } => Level::WARN,
            _ => Level::INFO,
        };
        let filter = match std::env::var("RUST_LOG") {
            Ok(text) if !text.is_empty() => text.parse().context("RUST_LOG is not a log filter")?,
            _ => Targets::new().with_default(level),
        };
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(io::stderr)
            .with_ansi(Brush::of(&io::stderr()).coloured)
            .with_target(false)
            // It would report a closed standard error there, with a macro that panics.
            .log_internal_errors(false);
        let (repeats, limit) = Repeats::start()?;
        let limit = (!self.verbose).then_some(limit);
        tracing_subscriber::registry().with(lines).with(limit).with(filter).try_init()?;
        Ok(repeats)
    }
}
