//! A namespace's devices and its datapath's ports, from netlink.
//!
//! Only the few attributes that are needed are read, so no newer kernel's additions can get in the way.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::Errno;
use rustix::net::netlink::{GENERIC, SocketAddrNetlink};
use rustix::net::{AddressFamily, Protocol, RecvFlags, SendFlags, SocketFlags, SocketType};

const HEADER: usize = 16;
const REQUEST: u16 = 0x1;
const MULTIPART: u16 = 0x2;
const INTERRUPTED: u16 = 0x10;
const DUMP: u16 = 0x300;
const ERROR: u16 = 2;
const DONE: u16 = 3;

const GET_LINK: u16 = 18;
const LINK_HEADER: usize = 16;
const LINK_CHANGES: u32 = 1;
const IFF_LOOPBACK: u32 = 0x8;
const IFF_LOWER_UP: u32 = 0x1_0000;

const FAMILIES: u16 = 16;
const GET: u8 = 3;
const GENERIC_HEADER: usize = 4;

mod link {
    pub const NAME: u16 = 3;
    pub const MTU: u16 = 4;
    pub const LOWER: u16 = 5;
    pub const MASTER: u16 = 10;
    pub const INFO: u16 = 18;
    pub const LOWER_NAMESPACE: u16 = 37;
    // Within `INFO`, and within `DATA` there.
    pub const KIND: u16 = 1;
    pub const DATA: u16 = 2;
    pub const ID: u16 = 1;
}

mod vport {
    pub const NUMBER: u16 = 1;
    pub const NAME: u16 = 3;
    pub const INDEX: u16 = 8;
    pub const NAMESPACE: u16 = 9;
}

/// A network device.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs)]
pub struct Device {
    pub index: u32,
    pub name: String,
    /// Such as `bridge` or `vlan`; empty for hardware.
    pub kind: String,
    pub mtu: u32,
    pub is_up: bool,
    pub is_loopback: bool,
    pub master: Option<u32>,
    /// The device that it sends through, or its peer, if that is in this namespace.
    pub lower: Option<u32>,
    /// A VLAN's or a VXLAN's.
    pub id: Option<u32>,
}

/// A port of Open vSwitch's datapath.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs)]
pub struct DatapathPort {
    pub number: u16,
    pub name: String,
    /// Its device's index, unless that was moved to another namespace.
    pub index: Option<u32>,
}

fn number(bytes: &[u8]) -> Option<u32> {
    match *bytes {
        [low, high] => Some(u16::from_le_bytes([low, high]).into()),
        _ => bytes.first_chunk().copied().map(u32::from_le_bytes),
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into()
}

fn attribute(mut attributes: &[u8], wanted: u16) -> Option<&[u8]> {
    /// The rest of a type is flags.
    const TYPE: u32 = 0x3fff;
    loop {
        let (length, kind) =
            (number(attributes.get(..2)?)? as usize, number(attributes.get(2..4)?)?);
        let value = attributes.get(4..length)?;
        if kind & TYPE == u32::from(wanted) {
            return Some(value);
        }
        attributes = attributes.get(length.next_multiple_of(4)..)?;
    }
}

impl Device {
    /// Reads the body of a link message.
    pub fn read(body: &[u8]) -> Option<Device> {
        let (header, attributes) = body.split_first_chunk::<LINK_HEADER>()?;
        let get = |kind| attribute(attributes, kind);
        let (info, flags) = (get(link::INFO).unwrap_or_default(), number(&header[8..])?);
        let kind = attribute(info, link::KIND).map(text).unwrap_or_default();
        let data =
            attribute(info, link::DATA).filter(|_| ["vlan", "vxlan", "geneve"].contains(&&*kind));
        Some(Device {
            index: number(&header[4..])?,
            name: text(get(link::NAME)?),
            mtu: get(link::MTU).and_then(number).unwrap_or(u32::MAX),
            is_up: flags & IFF_LOWER_UP != 0,
            is_loopback: flags & IFF_LOOPBACK != 0,
            master: get(link::MASTER).and_then(number),
            lower: get(link::LOWER)
                .and_then(number)
                .filter(|_| get(link::LOWER_NAMESPACE).is_none()),
            id: data.and_then(|data| attribute(data, link::ID)).and_then(number),
            kind,
        })
    }
}

impl DatapathPort {
    /// Reads the body of a vport message, which names its datapath after the generic header.
    pub fn read(body: &[u8]) -> Option<DatapathPort> {
        let get = |kind| attribute(body.get(GENERIC_HEADER + 4..)?, kind);
        Some(DatapathPort {
            number: number(get(vport::NUMBER)?)?.try_into().ok()?,
            name: text(get(vport::NAME)?),
            index: get(vport::INDEX).and_then(number).filter(|_| get(vport::NAMESPACE).is_none()),
        })
    }
}

/// Sockets in one namespace.
pub(crate) struct Netlink {
    routing: OwnedFd,
    generic: OwnedFd,
    changes: OwnedFd,
}

fn socket(protocol: Option<Protocol>) -> io::Result<OwnedFd> {
    Ok(rustix::net::socket_with(
        AddressFamily::NETLINK,
        SocketType::RAW,
        SocketFlags::CLOEXEC,
        protocol,
    )?)
}

/// The bodies of the answers to a request.
fn ask(socket: &OwnedFd, kind: u16, flags: u16, body: &[u8]) -> io::Result<Vec<Vec<u8>>> {
    let length = ((HEADER + body.len()) as u32).to_le_bytes();
    let request =
        [&length[..], &kind.to_le_bytes(), &(flags | REQUEST).to_le_bytes(), &[0; 8], body]
            .concat();
    let mut buffer = vec![0; 1 << 16];
    'again: loop {
        rustix::net::send(socket, &request, SendFlags::empty())?;
        let (mut bodies, mut interrupted) = (Vec::new(), false);
        loop {
            let receive = || rustix::net::recv(socket, &mut buffer[..], RecvFlags::empty());
            let (length, _) = rustix::io::retry_on_intr(receive)?;
            let mut rest = &buffer[..length];
            while let Some(header) = rest.first_chunk::<HEADER>() {
                let length = number(header).unwrap_or(0) as usize;
                let body = rest.get(HEADER..length).ok_or(io::ErrorKind::InvalidData)?;
                let [kind, flags] =
                    [4, 6].map(|at| u16::from_le_bytes([header[at], header[at + 1]]));
                interrupted |= flags & INTERRUPTED != 0;
                match kind {
                    ERROR => {
                        let code = number(body).unwrap_or(0).cast_signed().wrapping_neg();
                        return Err(io::Error::from_raw_os_error(code));
                    }
                    // The list changed as it was read.
                    DONE if interrupted => continue 'again,
                    DONE => return Ok(bodies),
                    _ if flags & MULTIPART == 0 => return Ok(vec![body.into()]),
                    _ => bodies.push(body.into()),
                }
                rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}

impl Netlink {
    /// Opens sockets in this thread's namespace, where they stay.
    pub fn open() -> io::Result<Netlink> {
        let changes = socket(None)?;
        rustix::net::bind(&changes, &SocketAddrNetlink::new(0, LINK_CHANGES))?;
        Ok(Netlink { routing: socket(None)?, generic: socket(Some(GENERIC))?, changes })
    }

    /// Readable when some device has changed.
    pub fn changes(&self) -> BorrowedFd<'_> {
        self.changes.as_fd()
    }

    /// Whether some device has changed since the last call.
    pub fn has_changed(&self) -> bool {
        let receive = || rustix::net::recv(&self.changes, &mut [0], RecvFlags::DONTWAIT);
        let notices = std::iter::repeat_with(receive);
        notices.take_while(|notice| matches!(notice, Ok(_) | Err(Errno::NOBUFS))).count() > 0
    }

    pub fn devices(&self) -> io::Result<Vec<Device>> {
        let bodies = ask(&self.routing, GET_LINK, DUMP, &[0; LINK_HEADER])?;
        Ok(bodies.iter().filter_map(|body| Device::read(body)).collect())
    }

    /// The ports of the datapath whose own device has this index.
    pub fn datapath_ports(&self, datapath: u32) -> io::Result<Vec<DatapathPort>> {
        const FAMILY_ID: u16 = 1;
        const NAMED_OVS_VPORT: &[u8] = b"\x0e\0\x02\0ovs_vport\0\0\0";
        let command = [GET, 1, 0, 0];
        let families = ask(&self.generic, FAMILIES, 0, &[&command, NAMED_OVS_VPORT].concat())?;
        let id = |body: &Vec<u8>| number(attribute(body.get(GENERIC_HEADER..)?, FAMILY_ID)?);
        let family = families.first().and_then(id).ok_or(io::ErrorKind::InvalidData)?;
        let bodies =
            ask(&self.generic, family as u16, DUMP, &[command, datapath.to_le_bytes()].concat())?;
        Ok(bodies.iter().filter_map(|body| DatapathPort::read(body)).collect())
    }
}

/// The generic sockets that hold unread messages, from the text of `/proc/net/netlink`.
pub fn sockets_with_unread(table: &str) -> Vec<u32> {
    let unread = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, "16", socket, _, bytes, ..] if bytes != "0" => socket.parse().ok(),
        _ => None,
    };
    table.lines().filter_map(unread).collect()
}
