//! Captures that are replayed together, and how they are read.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use varanus_core::replay::{Input, Inputs, Reading};

/// Captures that were made at one time, for [`Replay::captures`](super::Replay::captures).
///
/// Their ports count from 1, in the order given.
///
/// ```no_run
/// use varanus::offline::{Captures, Replay};
/// use varanus::varanus;
///
/// let leak = varanus! { see out: egress | out.outPt = "wan", out.nwSrc in 10.0.0.0/8 };
/// let mut replay = Replay::new(&leak)?;
/// replay.captures(Captures::new().file("lan.pcap").port("lan").file("wan.pcap").port("wan"))?;
/// for found in replay.finish().0 {
///     println!("frame {:?} of {:?}", found.packet(), found.input());
/// }
/// # Ok::<(), varanus::offline::Error>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct Captures<'a> {
    inputs: Vec<Input<'a>>,
    reading: Reading,
    /// The first mistake, which is given when they are played.
    fault: Option<String>,
}

impl<'a> Captures<'a> {
    /// None yet.
    pub fn new() -> Captures<'a> {
        Captures::default()
    }

    /// Adds a pcap or pcapng file, compressed or not.
    pub fn file(self, path: impl AsRef<Path>) -> Captures<'a> {
        let name = path.as_ref().display().to_string();
        match File::open(path) {
            Ok(file) => self.read(&name, file),
            Err(cause) => self.failing(format!("{name}: {cause}")),
        }
    }

    /// Adds one from any source. Errors and matches call it `name`.
    pub fn read(mut self, name: &str, source: impl Read + Send + 'a) -> Captures<'a> {
        let source = Box::new(source);
        self.inputs.push(Input { name: name.into(), port: None, switch: None, pipe: None, source });
        self
    }

    /// Names the port of the one that was added last.
    pub fn port(mut self, name: &str) -> Captures<'a> {
        let Some(input) = self.inputs.last_mut() else {
            return self.failing(format!("the port name {name:?} comes before any capture"));
        };
        input.port = Some(name.into());
        self
    }

    /// Names the switch of the one that was added last. If one has a switch, all must. Each
    /// switch's are then paired apart, and its ports count from 1.
    pub fn switch(mut self, name: &str) -> Captures<'a> {
        match (self.inputs.last_mut(), name.parse()) {
            (Some(input), Ok(name)) => input.switch = Some(name),
            (None, _) => {
                return self
                    .failing(format!("the switch's name {name:?} comes before any capture"));
            }
            (_, Err(cause)) => return self.failing(format!("{name:?}: {cause}")),
        }
        self
    }

    /// Whether to pair packets into passages. By default they are paired if there are several
    /// captures, or one that records direction.
    pub fn pair(mut self, pair: bool) -> Captures<'a> {
        self.reading.pair = Some(pair);
        self
    }

    /// The longest that a packet takes from its arrival to an egress: 100 ms by default.
    pub fn transit(mut self, transit: Duration) -> Captures<'a> {
        self.reading.transit = transit;
        self
    }

    /// Whether to read a VXLAN, Geneve, GRE or IP-in-IP packet as the one inside it, with `tunId`.
    pub fn decap(mut self, decap: bool) -> Captures<'a> {
        self.reading.decapsulate = decap;
        self
    }

    fn failing(mut self, fault: String) -> Captures<'a> {
        self.fault.get_or_insert(fault);
        self
    }

    pub(super) fn open(self) -> Result<Inputs<'a>, String> {
        self.fault.map_or_else(|| Inputs::open(self.inputs, self.reading), Err)
    }
}

impl fmt::Debug for Captures<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.inputs.iter().map(|input| &input.name).collect();
        f.debug_struct("Captures").field("inputs", &names).finish_non_exhaustive()
    }
}
