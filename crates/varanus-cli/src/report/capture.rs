//! `--write`: each match's packet in a pcapng file, with the match as its comment.
//!
//! Each port is an interface. libpcap reads only files whose interfaces all have one link type, so
//! a packet of another link is saved beneath an Ethernet header.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ofpp_engine::{Frame, network_layer};
use ofpp_wire::tree::{Stage, Timeout};
use ofpp_wire::{Field, FromValue, Headers, Link, Match, Port, Time};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use varanus_input::Interface;

use crate::source::Loaded;
use crate::terminal::printable;

/// An option's length has 16 bits.
const MAX_COMMENT: usize = 65_000;
/// `if_tsresol` for nanoseconds, the unit in which `pcap_file` writes timestamps.
const NANOSECONDS: u8 = 9;
/// In `epb_flags`.
const OUTBOUND: u32 = 2;

/// What is known of the packets before the first is saved.
#[derive(Default)]
pub struct Layout {
    /// Their link, if they all have one.
    pub link: Option<Link>,
    /// Ports with their names, in the order of the input's interfaces.
    pub ports: Vec<(Port, Option<String>)>,
}

pub struct Capture {
    failure: String,
    writer: PcapNgWriter<BufWriter<File>>,
    link: Link,
    /// The index of each interface described so far. One with no port is for packets of any.
    interfaces: HashMap<(Link, Option<Port>), u32>,
}

impl Capture {
    pub fn create(path: &Path, layout: &Layout) -> Result<Capture> {
        let (name, file) = if path == Path::new("-") {
            let stdout = io::stdout();
            ensure!(
                !stdout.is_terminal(),
                "--write - would put a capture on the terminal; pipe it"
            );
            ("standard output".into(), stdout.as_fd().try_clone_to_owned().map(File::from))
        } else {
            (printable(&path.to_string_lossy()), File::create(path))
        };
        Capture::begin(file.with_context(|| format!("cannot write {name}"))?, &name, layout)
    }

    /// Writes the start of a capture to a file that is open already.
    pub fn begin(file: File, name: &str, layout: &Layout) -> Result<Capture> {
        let failure = format!("cannot write {name}");
        let writer = PcapNgWriter::new(BufWriter::new(file)).context(failure.clone())?;
        let mut capture = Capture {
            failure,
            writer,
            link: layout.link.unwrap_or(Link::Ethernet),
            interfaces: HashMap::new(),
        };
        for (port, name) in &layout.ports {
            capture.interface(capture.link, Some((*port, name.as_deref())))?;
        }
        // libpcap cannot open a file that describes no interface.
        if layout.ports.is_empty() {
            capture.interface(capture.link, None)?;
        }
        capture.flush()?;
        Ok(capture)
    }

    /// A match that has no packet is saved as an empty one, so that the file shows every match.
    pub fn save(&mut self, query: &Loaded, found: &Match, comment: &str) -> Result<()> {
        for seen in &found.raw().sightings {
            let Some(headers) = &seen.headers else { continue };
            let observation = usize::from(seen.observation);
            let name = printable(&found.names().observations[observation]);
            let (time, comment) = (seen.time.since(Time::ZERO), format!("`{name}` of {comment}"));
            self.save_packet(found, Some((observation, headers)), time, &comment)?;
        }
        let delay = delay(&query.stages.stages);
        let observation = query.stages.packet.map(|deferral| deferral.0.into());
        let last = observation.zip(found.raw().headers.as_ref());
        let time = found.time().since(Time::ZERO);
        self.save_packet(found, last, last.map_or(time, |_| time.saturating_sub(delay)), comment)
    }

    /// `packet` is the index of an observation, and what that saw.
    fn save_packet(
        &mut self,
        found: &Match,
        packet: Option<(usize, &Headers)>,
        timestamp: Duration,
        comment: &str,
    ) -> Result<()> {
        let comment = &comment[..comment.floor_char_boundary(MAX_COMMENT)];
        let mut block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp,
            original_len: 0,
            data: Cow::default(),
            options: vec![EnhancedPacketOption::Comment(comment.into())],
        };
        if let Some((observation, headers)) = packet {
            let frame = Frame { link: headers.link, bytes: &headers.bytes, length: headers.length };
            let is_foreign = frame.link != self.link && self.link == Link::Ethernet;
            let (link, data, length) = match is_foreign.then(|| as_ethernet(frame)).flatten() {
                Some((bytes, length)) => (Link::Ethernet, bytes.into(), length),
                None => (frame.link, frame.bytes.into(), frame.length),
            };
            let witnessed = |field| witnessed_port(found, observation, field);
            let left = witnessed(Field::OutPt).filter(|(port, _)| *port != Port::DROP);
            let port = left.or(found.arrived()).or_else(|| witnessed(Field::InPt));
            block.options.extend(left.map(|_| EnhancedPacketOption::Flags(OUTBOUND)));
            block.interface_id = self.interface(link, port)?;
            (block.data, block.original_len) = (data, length);
        }
        self.writer.write_pcapng_block(block).map(drop).with_context(|| self.failure.clone())
    }

    pub fn file(&self) -> &File {
        self.writer.get_ref().get_ref()
    }

    pub fn flush(&mut self) -> Result<()> {
        self.writer.get_mut().flush().with_context(|| self.failure.clone())
    }

    fn interface(&mut self, link: Link, port: Option<(Port, Option<&str>)>) -> Result<u32> {
        let key = (link, port.map(|(port, _)| port));
        if let Some(&index) = self.interfaces.get(&key) {
            return Ok(index);
        }
        let mut options = vec![InterfaceDescriptionOption::IfTsResol(NANOSECONDS)];
        if let Some((port, name)) = port {
            let name = name.map(|name| &name[..name.floor_char_boundary(MAX_COMMENT)]);
            let description = format!("{}{port}", Interface::SAVED_PORT);
            options.extend(name.map(|name| InterfaceDescriptionOption::IfName(name.into())));
            options.push(InterfaceDescriptionOption::IfDescription(description.into()));
        }
        let linktype = DataLink::from(u32::from(link.link_type()));
        let block = InterfaceDescriptionBlock { linktype, snaplen: 0, options };
        self.writer.write_pcapng_block(block).with_context(|| self.failure.clone())?;
        let index = self.interfaces.len() as u32;
        self.interfaces.insert(key, index);
        Ok(index)
    }
}

/// A port that the query names on an observation, with its name.
fn witnessed_port(found: &Match, observation: usize, field: Field) -> Option<(Port, Option<&str>)> {
    let labels = &found.names().witness;
    let place = labels
        .iter()
        .position(|it| (usize::from(it.observation), it.field) == (observation, field))?;
    let port = Port::from_value(found.raw().witness[place]?)?;
    Some((port, found.names_at(place).first().map(String::as_str)))
}

/// The bytes and length of an Ethernet frame, with no addresses, that carries the same packet.
fn as_ethernet(frame: Frame<'_>) -> Option<(Vec<u8>, u32)> {
    let (ether_type, packet, length) = network_layer(frame)?;
    let bytes = [&[0; 12][..], &ether_type.to_be_bytes(), packet].concat();
    let length = u32::try_from(bytes.len() - packet.len() + length).ok()?;
    Some((bytes, length))
}

/// The durations of the negative observations at a query's end.
fn delay(stages: &[Stage]) -> Duration {
    let waits = stages.iter().rev().take_while(|stage| stage.negative);
    waits.fold(Duration::ZERO, |sum, stage| match stage.timeout {
        Timeout::After(duration) => sum.saturating_add(duration),
        _ => sum,
    })
}
