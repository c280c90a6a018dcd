//! The pcap format: a file header, then a record for each packet.

use ofpp_wire::{Link, Port, Time};

use super::{Order, check_size, link};
use crate::record::{Format, Heading, Interface, Packet, Record};

const FILE_HEADER: usize = 24;
const VERSION: usize = 4;
const LINK_TYPE: usize = 20;

const SECONDS: usize = 0;
const FRACTION: usize = 4;
const CAPTURED_LENGTH: usize = 8;
const WIRE_LENGTH: usize = 12;

/// Each magic number, with the nanoseconds in its tick and the size of its record header.
/// The last is the variant that some Linux and router builds of tcpdump write.
const VARIANTS: [(u32, u64, usize); 3] =
    [(0xa1b2_c3d4, 1000, 16), (0xa1b2_3c4d, 1, 16), (0xa1b2_cd34, 1000, 24)];

#[derive(Clone)]
pub(crate) struct Pcap {
    order: Order,
    tick: u64,
    record_header: usize,
    /// Known once the file header is read.
    link: Option<Link>,
}

impl Pcap {
    pub fn for_magic(magic: &[u8]) -> Option<Pcap> {
        Order::BOTH.into_iter().filter(|_| magic.len() >= 4).find_map(|order| {
            let variant = VARIANTS.iter().find(|variant| variant.0 == order.u32(magic, 0));
            variant.map(|&(_, tick, record_header)| Pcap { order, tick, record_header, link: None })
        })
    }

    fn file_header(&mut self, bytes: &[u8]) -> Result<usize, String> {
        if bytes.len() < FILE_HEADER {
            return Ok(0);
        }
        let version = self.order.u16(bytes, VERSION);
        if version != 2 {
            return Err(format!("pcap version {version} is not supported; version 2 is"));
        }
        // The upper half tells of a frame check sequence, which lies past every header we read.
        self.link = Some(link::supported(self.order.u32(bytes, LINK_TYPE) as u16)?);
        Ok(FILE_HEADER)
    }
}

impl Format for Pcap {
    #[inline]
    fn record(
        &mut self,
        bytes: &[u8],
        _ended: bool,
        accept: &mut impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> Result<usize, String> {
        let Some(link) = self.link else {
            let size = self.file_header(bytes)?;
            if let link @ Some(_) = self.link {
                let port = Port::new(1);
                accept(Record::Interface(&Interface { port, link, name: None, saved_port: None }))?;
            }
            return Ok(size);
        };
        let Some((header, rest)) = bytes.split_at_checked(self.record_header) else { return Ok(0) };
        let word = |at| self.order.u32(header, at);
        let Some(bytes) = rest.get(..check_size(word(CAPTURED_LENGTH))?) else { return Ok(0) };
        let nanos =
            u64::from(word(SECONDS)) * 1_000_000_000 + u64::from(word(FRACTION)) * self.tick;
        accept(Record::Packet(Packet {
            time: Some(Time::from_nanos(nanos)),
            port: Port::new(1),
            heading: Heading::Unknown,
            link,
            bytes,
            length: word(WIRE_LENGTH).max(word(CAPTURED_LENGTH)),
        }))?;
        Ok(header.len() + bytes.len())
    }
}
