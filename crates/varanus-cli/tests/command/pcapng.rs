//! Captures of several interfaces, made to order, and those that were made on Linux.

use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};

use crate::desk::Desk;

pub const INBOUND: u32 = 1;
pub const OUTBOUND: u32 = 2;

pub struct Pcapng(PcapNgWriter<Vec<u8>>);

impl Pcapng {
    /// Has an Ethernet interface of each name.
    pub fn new(names: &[&str]) -> Pcapng {
        let mut file = Pcapng(PcapNgWriter::new(Vec::new()).unwrap());
        names.iter().for_each(|name| _ = file.interface(name, DataLink::ETHERNET));
        file
    }

    pub fn interface(&mut self, name: &str, linktype: DataLink) -> &mut Pcapng {
        let options = vec![
            InterfaceDescriptionOption::IfTsResol(9),
            InterfaceDescriptionOption::IfName(name.into()),
        ];
        let block = InterfaceDescriptionBlock { linktype, snaplen: 0, options };
        self.0.write_pcapng_block(block).unwrap();
        self
    }

    pub fn add(&mut self, port: u32, millisecond: u64, frame: &[u8]) -> &mut Pcapng {
        self.flagged(port, millisecond, frame, 0)
    }

    pub fn flagged(
        &mut self,
        port: u32,
        millisecond: u64,
        frame: &[u8],
        flags: u32,
    ) -> &mut Pcapng {
        let block = EnhancedPacketBlock {
            interface_id: port - 1,
            timestamp: Duration::from_millis(millisecond),
            original_len: frame.len() as u32,
            data: frame.into(),
            options: Vec::from_iter((flags != 0).then_some(EnhancedPacketOption::Flags(flags))),
        };
        self.0.write_pcapng_block(block).unwrap();
        self
    }

    /// What has been added since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(self.0.get_mut())
    }
}

/// A desk with the files of `fixtures/captures`, and `drops.sq`, which finds dropped IPv4 packets.
pub fn desk_with_captures() -> Desk {
    let desk = Desk::new();
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/captures");
    for file in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), desk.path(file.file_name().to_str().unwrap())).unwrap();
    }
    desk.write("drops.sq", "see p: egress ipv4 | p.outPt = drop");
    desk
}
