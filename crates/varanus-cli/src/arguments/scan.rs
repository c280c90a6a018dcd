//! The command line of `scan`. The comments on fields are its help text.

use std::time::Duration;

use clap::Args;

use super::live::Credentials;
use super::{Caps, Inputs};

#[derive(Args)]
#[command(mut_arg("files", |files| files.help(
    "A trace, or pcap and pcapng files made at one time, where - is standard input and NAME= names \
     a capture's port; or live targets, as for `watch`"
)))]
pub struct Scan {
    #[command(flatten)]
    pub inputs: Inputs,
    /// Print one line of JSON for each finding
    #[arg(long)]
    pub json: bool,
    /// List every host, and name the properties that were skipped
    #[arg(short, long)]
    pub verbose: bool,
    /// How long to watch live targets [default: until interrupted]
    #[arg(long = "for", value_name = "DURATION", value_parser = ofpp_wire::parse_duration)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub caps: Caps,
    #[command(flatten)]
    pub credentials: Credentials,
}
