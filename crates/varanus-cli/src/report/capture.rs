//! `--write`: each match's packet in a pcapng file, with the match as its comment.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use ofpp_wire::tree::{Stage, Timeout};
use ofpp_wire::{Link, Match, Time};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};

use crate::source::Loaded;
use crate::terminal::printable;

/// An option's length has 16 bits.
const MAX_COMMENT: usize = 65_000;
/// `if_tsresol` for nanoseconds, the unit in which `pcap_file` writes timestamps.
const NANOSECONDS: u8 = 9;

pub struct Capture {
    failure: String,
    writer: PcapNgWriter<BufWriter<File>>,
    /// The link of each interface described so far.
    links: Vec<Link>,
    /// For each query, how long after its packet a match comes.
    delays: Vec<Duration>,
}

impl Capture {
    pub fn create(path: &Path, queries: &[Loaded]) -> Result<Capture> {
        let failure = format!("cannot write {}", printable(&path.to_string_lossy()));
        let file = File::create(path).context(failure.clone())?;
        let writer = PcapNgWriter::new(BufWriter::new(file)).context(failure.clone())?;
        let delays = queries.iter().map(|query| delay(&query.stages.stages)).collect();
        let mut capture = Capture { failure, writer, links: Vec::new(), delays };
        // libpcap cannot open a file that describes no interface.
        capture.interface(Link::Ethernet)?;
        capture.flush()?;
        Ok(capture)
    }

    /// A match that has no packet is saved as an empty one, so that the file shows every match.
    pub fn save(&mut self, query: usize, found: &Match, comment: &str) -> Result<()> {
        let headers = found.raw().headers.as_ref();
        let delay = headers.map_or(Duration::ZERO, |_| self.delays[query]);
        let comment = &comment[..comment.floor_char_boundary(MAX_COMMENT)];
        let block = EnhancedPacketBlock {
            interface_id: self.interface(headers.map_or(Link::Ethernet, |headers| headers.link))?,
            timestamp: found.time().since(Time::ZERO + delay),
            original_len: headers.map_or(0, |headers| headers.length),
            data: found.headers().into(),
            options: vec![EnhancedPacketOption::Comment(comment.into())],
        };
        self.writer.write_pcapng_block(block).map(drop).with_context(|| self.failure.clone())
    }

    pub fn flush(&mut self) -> Result<()> {
        self.writer.get_mut().flush().with_context(|| self.failure.clone())
    }

    fn interface(&mut self, link: Link) -> Result<u32> {
        let index = self.links.iter().position(|&known| known == link).unwrap_or(self.links.len());
        if index == self.links.len() {
            let block = InterfaceDescriptionBlock {
                linktype: DataLink::from(u32::from(link.link_type())),
                snaplen: 0,
                options: vec![InterfaceDescriptionOption::IfTsResol(NANOSECONDS)],
            };
            self.writer.write_pcapng_block(block).with_context(|| self.failure.clone())?;
            self.links.push(link);
        }
        Ok(index as u32)
    }
}

/// The durations of the negative observations at a query's end.
fn delay(stages: &[Stage]) -> Duration {
    let waits = stages.iter().rev().take_while(|stage| stage.negative);
    waits.fold(Duration::ZERO, |sum, stage| match stage.timeout {
        Timeout::After(duration) => sum.saturating_add(duration),
        _ => sum,
    })
}
