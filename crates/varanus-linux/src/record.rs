//! One event, as `bpf/probes.c` writes it.

use ofpp_engine::Frame;
use ofpp_wire::{Link, Time};

/// The part that every record has, and the part before a packet's bytes.
const MARK: usize = 8;
const EVENT: usize = 64;
const ADDRESSES: usize = 12;
const TAG: usize = 4;

/// In place of the index of an internal port that was moved to another namespace.
pub const MOVED_PORT: u32 = 0x8000_0000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The CPU has finished with the packets that it had.
    End,
    Tick,
    Arrival,
    Egress,
    Drop,
    NeighbourWait,
    /// The datapath asks ovs-vswitchd what to do.
    Upcall,
    PacketIn,
    /// ovs-vswitchd gives the datapath a packet.
    Execute,
    /// The datapath sends to an internal port.
    ToInternal,
    /// From the reader, not the kernel: ovs-vswitchd has read all the upcalls on a socket.
    UpcallsRead,
}

impl Kind {
    const ALL: [Kind; 11] = [
        Kind::End,
        Kind::Tick,
        Kind::Arrival,
        Kind::Egress,
        Kind::Drop,
        Kind::NeighbourWait,
        Kind::Upcall,
        Kind::PacketIn,
        Kind::Execute,
        Kind::ToInternal,
        Kind::UpcallsRead,
    ];
}

pub mod flag {
    /// The device is a Linux bridge's own.
    pub const BRIDGE: u16 = 1 << 0;
    pub const BRIDGE_PORT: u16 = 1 << 1;
    /// The device sends through another, as a VLAN or a bond does.
    pub const STACKED: u16 = 1 << 2;
    pub const OVS_PORT: u16 = 1 << 3;
    pub const OVS_INTERNAL: u16 = 1 << 4;
    /// The packet came from some device, not from the host or ovs-vswitchd.
    pub const RECEIVED: u16 = 1 << 5;
    pub const RAW_IP: u16 = 1 << 6;
    /// The packet had reached the host's own protocols.
    pub const IN_HOST: u16 = 1 << 7;
    pub const LINK_DOWN: u16 = 1 << 8;
    pub const OVER_MTU: u16 = 1 << 9;
    /// The thread is one of those that answer upcalls.
    pub const BY_HANDLER: u16 = 1 << 10;
    /// A packet-out states no port that the datapath has.
    pub const NO_PORT: u16 = 1 << 11;
}

/// Numbers of the datapath's actions.
pub mod action {
    pub const OUTPUT: u8 = 1;
    pub const METER: u8 = 19;
}

/// What the kernel knows of the tunnel that a packet came from or goes to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tunnel {
    pub id: u32,
    /// The last four bytes of the far end's address.
    pub remote: [u8; 4],
}

/// Where a packet is in the kernel's memory. Clones share `head`, and both are soon used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Buffer {
    pub skb: u64,
    pub head: u64,
}

pub struct Record<'a> {
    pub kind: Kind,
    /// The last action that the datapath began on this CPU since the previous record, and its port.
    pub ovs_action: u8,
    pub ovs_argument: u16,
    pub cpu: u16,
    /// How many records have found the ring full.
    pub lost: u32,
    pub time: Time,
    pub buffer: Buffer,
    pub device: u32,
    /// A drop's reason, an upcall's socket or a tick's number.
    pub detail: u32,
    pub flags: u16,
    pub tunnel: Tunnel,
    pub frame: Frame<'a>,
}

#[inline(always)]
fn bytes<const N: usize>(event: &[u8; EVENT], at: usize) -> [u8; N] {
    let mut bytes = [0; N];
    bytes.copy_from_slice(&event[at..at + N]);
    bytes
}

impl<'a> Record<'a> {
    /// A VLAN tag that the kernel keeps apart goes back into the frame, which is then in `scratch`.
    #[inline(always)]
    pub fn read(record: &'a [u8], scratch: &'a mut Vec<u8>) -> Option<Record<'a>> {
        let &[kind, ovs_action, cpu_low, cpu_high, ref lost @ ..] = record.first_chunk::<MARK>()?;
        let kind = *Kind::ALL.get(usize::from(kind))?;
        let (event, packet) = match kind {
            Kind::End => (&[0; EVENT], &[][..]),
            _ => record.split_first_chunk::<EVENT>()?,
        };
        let word = |at| u32::from_le_bytes(bytes(event, at));
        let long = |at| u64::from_le_bytes(bytes(event, at));
        let (flags, tag_type) = (u16::from_le_bytes(bytes(event, 44)), bytes::<2>(event, 48));
        let link = if flags & flag::RAW_IP == 0 { Link::Ethernet } else { Link::RawIp };
        let mut frame = Frame { link, bytes: packet.get(..word(60) as usize)?, length: word(36) };
        if tag_type != [0, 0] && link == Link::Ethernet {
            let (addresses, rest) = frame.bytes.split_at_checked(ADDRESSES)?;
            let tci = u16::from_le_bytes(bytes(event, 50)).to_be_bytes();
            scratch.clear();
            [addresses, &tag_type, &tci, rest].iter().for_each(|part| scratch.extend(*part));
            frame = Frame { link, bytes: scratch, length: frame.length.saturating_add(TAG as u32) };
        }
        Some(Record {
            kind,
            ovs_action,
            ovs_argument: u16::from_le_bytes(bytes(event, 46)),
            cpu: u16::from_le_bytes([cpu_low, cpu_high]),
            lost: u32::from_le_bytes(*lost),
            time: Time::from_nanos(long(8)),
            buffer: Buffer { skb: long(16), head: long(24) },
            device: word(32),
            detail: word(40),
            flags,
            tunnel: Tunnel { id: word(52), remote: bytes(event, 56) },
            frame,
        })
    }

    /// Whether any of these flags is set.
    #[inline(always)]
    pub fn is(&self, flags: u16) -> bool {
        self.flags & flags != 0
    }
}

/// The record that says a socket holds no upcalls.
pub fn upcalls_read(socket: u32) -> [u8; EVENT] {
    let mut record = [0; EVENT];
    record[0] = Kind::UpcallsRead as u8;
    record[40..44].copy_from_slice(&socket.to_le_bytes());
    record
}

/// The id of a frame's outermost tag, and the frame without that tag.
pub fn untag<'a>(frame: Frame<'_>, scratch: &'a mut Vec<u8>) -> Option<(u16, Frame<'a>)> {
    let (addresses, rest) = frame.bytes.split_at_checked(ADDRESSES)?;
    let (&[0x81, 0x00, high, low] | &[0x88, 0xa8, high, low], rest) = rest.split_first_chunk()?
    else {
        return None;
    };
    *scratch = [addresses, rest].concat();
    let untagged =
        Frame { link: frame.link, bytes: scratch, length: frame.length.saturating_sub(TAG as u32) };
    (frame.link == Link::Ethernet).then_some((u16::from_be_bytes([high, low]) & 0x0fff, untagged))
}
