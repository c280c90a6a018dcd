//! The files that are replayed together, and what they can tell.

use std::collections::BTreeMap;
use std::io::Read;
use std::time::Duration;

use ofpp_wire::tree::Stages;
use ofpp_wire::{Field, Link, Port, SwitchName};
use varanus_input::Reader;

use super::Pipe;
use super::captures::{Captures, File};

/// The most captures that are replayed together.
const MAX_INPUTS: usize = 256;

/// A trace or a capture.
pub struct Input<'a> {
    /// What messages and matches call it.
    pub name: String,
    /// The name of its port.
    pub port: Option<String>,
    /// The switch where it was taken, if there are several.
    pub switch: Option<SwitchName>,
    /// Set if its packets may come as they are captured, so that they must not be held for long.
    pub pipe: Option<Pipe>,
    /// Its bytes.
    pub source: Box<dyn Read + Send + 'a>,
}

/// How captures are read.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// Whether packets are paired. By default they are if there are several captures, or one that
    /// records direction.
    pub pair: Option<bool>,
    /// Whether by default they also are in one capture that has several interfaces.
    pub pair_interfaces: bool,
    /// The longest that a packet takes from its arrival to an egress.
    pub transit: Duration,
    /// Whether a tunnel's packet is read as the one inside it.
    pub decapsulate: bool,
}

impl Default for Reading {
    fn default() -> Reading {
        Reading {
            pair: None,
            pair_interfaces: false,
            transit: Duration::from_millis(100),
            decapsulate: false,
        }
    }
}

/// What a query asks of its input.
#[derive(Clone, Copy)]
pub(super) struct Demands {
    pub egress: bool,
    pub port_names: bool,
    pub floods: bool,
    pub drop_reasons: bool,
    pub switches: bool,
}

impl Demands {
    pub fn of(query: &Stages) -> Demands {
        Demands {
            egress: query.observes_egress(),
            port_names: query.uses_port_names(),
            floods: query.reads(Field::Flooded),
            drop_reasons: query.reads(Field::DropReason),
            switches: query.is_network_wide(),
        }
    }
}

pub(super) enum Content<'a> {
    Trace(Box<Reader<'a>>),
    Captures(Box<Captures<'a>>),
    /// The captures of each switch, until they end.
    Switches(Vec<(SwitchName, Captures<'a>)>),
}

/// One trace, or captures that were made at one time.
pub struct Inputs<'a> {
    name: String,
    pub(super) content: Content<'a>,
}

impl<'a> Inputs<'a> {
    /// Reads the start of each.
    pub fn open(inputs: Vec<Input<'a>>, reading: Reading) -> Result<Inputs<'a>, String> {
        if !(1..=MAX_INPUTS).contains(&inputs.len()) {
            let count = inputs.len();
            return Err(format!("a replay takes from 1 to {MAX_INPUTS} inputs, not {count}"));
        }
        if reading.transit.is_zero() {
            return Err("the transit time must be above zero".into());
        }
        let names: Vec<_> = inputs.iter().map(|input| input.name.as_str()).collect();
        let (name, is_alone) = (names.join(", "), inputs.len() == 1);
        let mut opened = BTreeMap::<_, Vec<_>>::new();
        for Input { name, port, switch, pipe, source } in inputs {
            let reader = Reader::new(&name, source).map_err(|error| error.to_string())?;
            if reader.is_capture() {
                opened.entry(switch).or_default().push(File {
                    reader,
                    name: name.into(),
                    port,
                    pipe,
                    frames: 0,
                });
                continue;
            }
            let only_captures = match reading {
                _ if !is_alone => "be replayed together",
                _ if port.is_some() => "be given a port's name",
                _ if switch.is_some() => "be given a switch's name",
                Reading { pair: Some(true), .. } => "be paired",
                Reading { decapsulate: true, .. } => "be taken out of tunnels",
                _ => return Ok(Inputs { name, content: Content::Trace(Box::new(reader)) }),
            };
            return Err(format!(
                "{name} is not a pcap or pcapng file, and only those can {only_captures}"
            ));
        }
        let content = match opened.remove(&None) {
            Some(files) if opened.is_empty() => {
                Content::Captures(Box::new(Captures::new(files, reading)?))
            }
            Some(files) => {
                return Err(format!(
                    "{} needs the name of its switch, as the others have",
                    files[0].name
                ));
            }
            None => {
                let named = opened.into_iter().filter_map(|(switch, files)| Some((switch?, files)));
                let open = |(switch, files)| Ok((switch, Captures::new(files, reading)?));
                Content::Switches(named.map(open).collect::<Result<_, String>>()?)
            }
        };
        Ok(Inputs { name, content })
    }

    fn captures(&self) -> Vec<&Captures<'a>> {
        match &self.content {
            Content::Trace(_) => Vec::new(),
            Content::Captures(captures) => vec![captures],
            Content::Switches(all) => all.iter().map(|(_, captures)| captures).collect(),
        }
    }

    /// The names of them all.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the packets are bytes, and their numbers Wireshark's.
    pub fn is_capture(&self) -> bool {
        !matches!(self.content, Content::Trace(_))
    }

    /// The link of every packet, if the captures begin by describing just one.
    pub fn only_link(&self) -> Option<Link> {
        let Content::Captures(captures) = &self.content else { return None };
        captures.only_link
    }

    /// The port of each interface that the captures begin by describing, and its name.
    pub fn interfaces(&self) -> Vec<(Port, Option<String>)> {
        let Content::Captures(captures) = &self.content else { return Vec::new() };
        captures.ports().described().collect()
    }

    /// Whether every captured packet is read as an arrival.
    pub fn is_unpaired_capture(&self) -> bool {
        self.captures().iter().any(|captures| !captures.is_paired())
    }

    /// Why a query would give wrong answers here, if it would. It goes on from the query's name.
    pub fn objection(&self, query: &Stages) -> Option<String> {
        self.objection_to(Demands::of(query)).map(String::from)
    }

    pub(super) fn objection_to(&self, demands: Demands) -> Option<&'static str> {
        let has_names = || self.captures().iter().any(|captures| captures.ports().has_names());
        Some(match demands {
            _ if !self.is_capture() => return None,
            Demands { switches: true, .. } if matches!(self.content, Content::Captures(_)) => {
                "is network-wide, but a capture does not say which switch it is of; give each as \
                 PORT@SWITCH=FILE, or as @SWITCH=FILE if it has all of a switch's ports"
            }
            Demands { floods: true, .. } => {
                "reads `flooded`, but a capture cannot tell which copies a flood made; \
                 use a trace file or the patched switch"
            }
            Demands { drop_reasons: true, .. } => {
                "reads `dropReason`, but a capture cannot tell why a packet was dropped; \
                 use a trace file or a live switch"
            }
            Demands { egress: true, .. } if self.is_unpaired_capture() => {
                "observes egress, but a capture records arrivals only unless its packets are paired; \
                 use `tcpdump -i any`, a capture of each port, --pair, a trace file or a live switch"
            }
            Demands { port_names: true, .. } if !has_names() => {
                "uses port names, but a capture's ports have only numbers unless it names its \
                 interfaces; use those, or give each port's capture as NAME=FILE"
            }
            _ => return None,
        })
    }
}
