//! A capture or a trace gives the same records and the same end, however its bytes are split.

use std::io::Read;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use varanus_input::Reader;
use varanus_input::trace::Line;
use varanus_oracle::random::{World, frame};

/// The records, and whether the input was read to its end.
fn read(source: impl Read + Send) -> (Vec<String>, bool) {
    let mut records = Vec::new();
    let outcome = Reader::new("fuzzed", source).and_then(|mut reader| {
        while reader.read_some(|record| {
            records.push(format!("{record:?}"));
            Ok(())
        })? {}
        Ok(())
    });
    let is_whole =
        outcome.inspect_err(|error| assert!(error.to_string().contains("fuzzed"))).is_ok();
    (records, is_whole)
}

/// The input is a byte that says where a pipe pauses, and a file.
pub fn check(bytes: &[u8]) {
    let [pause, file @ ..] = bytes else { return };
    let (first, second) = file.split_at(usize::from(*pause).min(file.len()));
    assert_eq!(read(first.chain(second)), read(file));
}

/// The same traffic in each format.
pub fn seeds() -> Vec<Vec<u8>> {
    let formats = |world| {
        let trace = World::new(world, 3).with_names_and_reasons().trace(2);
        let text: String = trace.iter().map(|line| format!("{line}\n")).collect();
        let wide = "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes);
        let [pcap, pcapng] = captures(&trace).expect("memory takes any write");
        [wide.collect(), text.into_bytes(), pcap, pcapng]
    };
    (0..12).flat_map(formats).map(|file| [vec![30], file].concat()).collect()
}

fn captures(trace: &[Line]) -> pcap_file::PcapResult<[Vec<u8>; 2]> {
    let (mut pcap, mut pcapng) = (PcapWriter::new(Vec::new())?, PcapNgWriter::new(Vec::new())?);
    let options =
        vec![InterfaceDescriptionOption::IfTsResol(9), InterfaceDescriptionOption::IfTsOffset(1)];
    let linktype = DataLink::ETHERNET;
    pcapng.write_pcapng_block(InterfaceDescriptionBlock { linktype, snaplen: 0, options })?;
    for line in trace {
        let Line::Passage(passage) = line else { continue };
        let (data, timestamp) = (frame(&passage.arrival), Duration::from_secs(1));
        let original_len = data.len() as u32;
        pcap.write_packet(&PcapPacket::new(timestamp, original_len, &data))?;
        let (data, options) = (data.into(), Vec::new());
        let block = EnhancedPacketBlock { interface_id: 0, timestamp, original_len, data, options };
        pcapng.write_pcapng_block(block)?;
    }
    Ok([pcap.into_writer(), pcapng.into_inner()])
}
