//! The traces and captures to read, and how. The comments here are help text.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, ValueHint};
use varanus_core::replay::Reading;

#[derive(Args)]
pub struct Inputs {
    /// A trace, or pcap and pcapng files made at one time, compressed or not; - is standard input,
    /// NAME= names a capture's port, and NAME@SWITCH= or @SWITCH= its switch too
    #[arg(value_name = "[NAME=]INPUT", required = true, value_hint = ValueHint::FilePath)]
    pub files: Vec<PathBuf>,
    /// Pair each arrival with its egresses, even in one capture that records no direction
    #[arg(long, overrides_with = "no_pair")]
    pair: bool,
    /// Read every captured packet as an arrival
    #[arg(long, overrides_with = "pair")]
    no_pair: bool,
    /// The longest that a packet takes from its arrival to an egress [default: 100ms]
    #[arg(long, value_name = "DURATION", value_parser = transit)]
    transit: Option<Duration>,
    /// Read a VXLAN, Geneve, GRE or IP-in-IP packet as the one inside it, with tunId
    #[arg(long)]
    decap: bool,
}

fn transit(text: &str) -> Result<Duration, &'static str> {
    let transit = ofpp_wire::parse_duration(text).ok().filter(|transit| !transit.is_zero());
    transit.ok_or("expected a duration above zero, such as 20ms or 1s")
}

impl Inputs {
    pub fn reading(&self) -> Reading {
        Reading {
            pair: (self.pair || self.no_pair).then_some(self.pair),
            transit: self.transit.unwrap_or(Reading::default().transit),
            decapsulate: self.decap,
            ..Reading::default()
        }
    }

    /// Whether any option says how captures are to be read.
    pub fn has_options(&self) -> bool {
        self.pair || self.no_pair || self.transit.is_some() || self.decap
    }

    /// Each file, after its port's name. A file that has `=` in its own name is taken whole.
    pub fn named(&self) -> impl Iterator<Item = (Option<&str>, &Path)> {
        self.files.iter().map(|whole| {
            let named = split(whole).filter(|_| !whole.exists());
            named.map_or((None, whole.as_path()), |(name, path)| (Some(name), path))
        })
    }

    /// How many of them are standard input.
    pub fn standard_inputs(&self) -> usize {
        self.named().filter(|(_, path)| *path == Path::new("-")).count()
    }
}

fn split(argument: &Path) -> Option<(&str, &Path)> {
    let bytes = argument.as_os_str().as_bytes();
    let at = bytes.iter().position(|&byte| byte == b'=')?;
    let (name, path) = (str::from_utf8(&bytes[..at]).ok()?, OsStr::from_bytes(&bytes[at + 1..]));
    (!name.is_empty() && !path.is_empty()).then_some((name, Path::new(path)))
}
