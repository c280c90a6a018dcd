//! The packet inside a VXLAN, Geneve, GRE or IP-in-IP packet.

use ofpp_engine::{Frame, network_layer};
use ofpp_wire::Link;

use super::outline::{IPV4, IPV6, Ip, UDP, u16_at, u32_at};

const IPV4_IN_IP: u8 = 4;
const IPV6_IN_IP: u8 = 41;
const GRE: u8 = 47;

const VXLAN: u16 = 4789;
/// What Linux uses unless it is told otherwise, and so does flannel.
const LINUX_VXLAN: u16 = 8472;
const GENEVE: u16 = 6081;
const UDP_HEADER: usize = 8;

/// The Ethernet type of an Ethernet frame.
const BRIDGED: u16 = 0x6558;

struct Header {
    length: usize,
    /// The Ethernet type of what follows.
    carries: u16,
    id: u32,
}

/// The inner packet and the tunnel's id. A fragment is left as it is.
pub fn decapsulate(frame: Frame<'_>) -> Option<(Frame<'_>, u32)> {
    let ip = Ip::read(network_layer(frame)?).filter(|ip| ip.fragment.is_none())?;
    let header = match ip.protocol {
        IPV4_IN_IP | IPV6_IN_IP => Header { length: 0, carries: IPV4, id: 0 },
        GRE => gre(ip.payload)?,
        UDP => {
            let tunnel = ip.payload.get(UDP_HEADER..)?;
            let header = match u16_at(ip.payload, 2)? {
                VXLAN | LINUX_VXLAN => vxlan(tunnel)?,
                GENEVE => geneve(tunnel)?,
                _ => return None,
            };
            Header { length: UDP_HEADER + header.length, ..header }
        }
        _ => return None,
    };
    let link = match header.carries {
        BRIDGED => Link::Ethernet,
        IPV4 | IPV6 => Link::RawIp,
        _ => return None,
    };
    let length = ip.length.checked_sub(header.length).filter(|&length| length > 0)? as u32;
    Some((Frame { link, bytes: ip.payload.get(header.length..)?, length }, header.id))
}

/// RFC 7348.
fn vxlan(header: &[u8]) -> Option<Header> {
    const HAS_ID: u8 = 0x08;
    let id = u32_at(header, 4)? >> 8;
    (header[0] & HAS_ID != 0).then_some(Header { length: 8, carries: BRIDGED, id })
}

/// RFC 8926.
fn geneve(header: &[u8]) -> Option<Header> {
    const IS_CONTROL: u8 = 0x80;
    let (carries, id) = (u16_at(header, 2)?, u32_at(header, 4)? >> 8);
    let (version, options) = (header[0] >> 6, usize::from(header[0] & 0x3f) * 4);
    let is_data = version == 0 && header[1] & IS_CONTROL == 0;
    is_data.then_some(Header { length: 8 + options, carries, id })
}

/// RFC 2784, with the key and sequence number of RFC 2890.
fn gre(header: &[u8]) -> Option<Header> {
    const CHECKSUM: u16 = 0x8000;
    const KEY: u16 = 0x2000;
    const SEQUENCE: u16 = 0x1000;
    const ROUTING_AND_VERSION: u16 = 0x4007;
    let flags = u16_at(header, 0).filter(|flags| flags & ROUTING_AND_VERSION == 0)?;
    let size = |flag| if flags & flag == 0 { 0 } else { 4 };
    let key = 4 + size(CHECKSUM);
    let id = if flags & KEY == 0 { 0 } else { u32_at(header, key)? };
    Some(Header { length: key + size(KEY) + size(SEQUENCE), carries: u16_at(header, 2)?, id })
}
