//! Addresses and TCP headers, read in place.

const TCP: u8 = 6;
const SYN: u8 = 0x02;
const ACK: u8 = 0x10;

/// The source and the destination.
pub enum Addresses {
    V4([u8; 4], [u8; 4]),
    V6([u8; 16], [u8; 16]),
}

pub struct Segment {
    pub addresses: Addresses,
    pub from_port: u16,
    pub to_port: u16,
    /// Whether it has SYN without ACK.
    pub opens: bool,
}

enum Header<'a> {
    V4(&'a [u8; 20], &'a [u8]),
    V6(&'a [u8; 40], &'a [u8]),
}

#[inline(always)]
fn ip_header(frame: &[u8]) -> Option<Header<'_>> {
    let mut rest = frame.get(12..)?;
    while let [0x81, 0x00, _, _, inner @ ..] | [0x88, 0xa8, _, _, inner @ ..] = rest {
        rest = inner;
    }
    match rest {
        [0x08, 0x00, ip @ ..] if ip.first()? >> 4 == 4 => Some(Header::V4(ip.first_chunk()?, ip)),
        [0x86, 0xdd, ip @ ..] if ip.first()? >> 4 == 6 => Some(Header::V6(ip.first_chunk()?, ip)),
        _ => None,
    }
}

impl Header<'_> {
    #[inline(always)]
    fn addresses(&self) -> Option<Addresses> {
        Some(match self {
            Header::V4(ip, _) => Addresses::V4(*ip[12..].first_chunk()?, *ip.last_chunk()?),
            Header::V6(ip, _) => Addresses::V6(*ip[8..].first_chunk()?, *ip.last_chunk()?),
        })
    }
}

#[inline(always)]
pub fn addresses(frame: &[u8]) -> Option<Addresses> {
    ip_header(frame)?.addresses()
}

/// It does not look behind IPv6's extension headers.
#[inline(always)]
pub fn segment(frame: &[u8]) -> Option<Segment> {
    let header = ip_header(frame)?;
    let tcp: &[u8; 20] = match header {
        Header::V4(fixed, ip) => {
            let fragment_offset = u16::from_be_bytes([fixed[6], fixed[7]]) & 0x1fff;
            let length = usize::from(fixed[0] & 0x0f) * 4;
            ip.get(length..).filter(|_| fixed[9] == TCP && fragment_offset == 0)?.first_chunk()?
        }
        Header::V6(fixed, ip) => {
            ip.get(fixed.len()..).filter(|_| fixed[6] == TCP)?.first_chunk()?
        }
    };
    Some(Segment {
        addresses: header.addresses()?,
        from_port: u16::from_be_bytes([tcp[0], tcp[1]]),
        to_port: u16::from_be_bytes([tcp[2], tcp[3]]),
        opens: tcp[13] & (SYN | ACK) == SYN,
    })
}

/// Two IPv4 addresses as one word.
#[inline(always)]
pub fn packed(first: [u8; 4], second: [u8; 4]) -> u64 {
    u64::from(u32::from_ne_bytes(first)) << 32 | u64::from(u32::from_ne_bytes(second))
}

/// Two IPv6 addresses, as words that hash quickly.
#[inline(always)]
pub fn paired(first: [u8; 16], second: [u8; 16]) -> (u128, u128) {
    (u128::from_ne_bytes(first), u128::from_ne_bytes(second))
}
