//! The header that macOS and iOS put before a packet, in its two versions. It is little-endian.

use super::{Direction, Link, Recorded, at};

/// The same in both versions.
const FLAGS: usize = 36;
const INCOMING: u32 = 1;
const OUTGOING: u32 = 2;
const VERSION_2: u32 = 0x8_0000;

const LONGEST_NAME: usize = 24;

/// What a header says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pktap<'a> {
    /// Its own length.
    pub length: usize,
    /// What follows it, if that is a packet of a link that we read.
    pub link: Option<Link>,
    /// The direction and the interface's name.
    pub recorded: Recorded<'a>,
}

impl Pktap<'_> {
    /// `None` if the header is damaged, or the bytes end before its flags.
    pub fn read(bytes: &[u8]) -> Option<Pktap<'_>> {
        let flags = u32::from_le_bytes(at(bytes, FLAGS)?);
        let (length, link_type, name) =
            if flags & VERSION_2 == 0 { version_1(bytes)? } else { version_2(bytes)? };
        let name = name.and_then(|offset| bytes.get(offset..)).and_then(|name| {
            let name = name[..name.len().min(LONGEST_NAME)].split(|&byte| byte == 0).next()?;
            str::from_utf8(name).ok().filter(|name| !name.is_empty())
        });
        let direction = match flags & (INCOMING | OUTGOING) {
            INCOMING => Some(Direction::In),
            OUTGOING => Some(Direction::Out),
            _ => None,
        };
        (length >= FLAGS + size_of::<u32>()).then_some(Pktap {
            length,
            link: link_type.and_then(Link::from_link_type).filter(|&link| link != Link::Pktap),
            recorded: Recorded { direction, interface: None, name },
        })
    }
}

/// The header's length, the link type of the packet, and the offset of the interface's name.
type Layout = (usize, Option<u16>, Option<usize>);

fn version_1(bytes: &[u8]) -> Option<Layout> {
    const HAS_PACKET: u32 = 1;
    const NAME: usize = 12;
    let [length, record_type, link_type] =
        [0, 4, 8].map(|offset| at(bytes, offset).map(u32::from_le_bytes));
    let link_type = u16::try_from(link_type?).ok().filter(|_| record_type == Some(HAS_PACKET));
    Some((length? as usize, link_type, Some(NAME)))
}

fn version_2(bytes: &[u8]) -> Option<Layout> {
    let [length, _, _, name, _, _, low, high] = at(bytes, 0)?;
    Some((length.into(), Some(u16::from_le_bytes([low, high])), (name != 0).then_some(name.into())))
}
