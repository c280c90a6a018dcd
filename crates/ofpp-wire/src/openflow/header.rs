//! The eight bytes that begin a message of any OpenFlow version.

use super::{DecodeError, Reader};

/// The start of every OpenFlow message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// 1 for OpenFlow 1.0, up to 6 for OpenFlow 1.5.
    pub version: u8,
    /// The `OFPT_` number.
    pub kind: u8,
    /// The whole message's length, with this header.
    pub length: u16,
    /// The transaction id, which a reply repeats.
    pub xid: u32,
}

impl Header {
    /// Its length in bytes.
    pub const LEN: usize = 8;

    /// Reads the header at the start of `bytes`, which need not hold the rest of the message.
    pub fn decode(bytes: &[u8]) -> Result<Header, DecodeError> {
        Header::read(&mut Reader::new(bytes))
    }

    #[doc(hidden)]
    pub fn read(r: &mut Reader) -> Result<Header, DecodeError> {
        let header = Header { version: r.u8()?, kind: r.u8()?, length: r.u16()?, xid: r.u32()? };
        if usize::from(header.length) < Header::LEN {
            return Err(r.error(format!("its length, {}, is less than a header's", header.length)));
        }
        Ok(header)
    }

    /// Checks that `message` is as long as this header says.
    #[doc(hidden)]
    pub fn check_length(&self, message: &[u8]) -> Result<(), DecodeError> {
        let mut r = Reader::new(message);
        r.take(self.length.into())?;
        r.finish()
    }

    /// A whole message with this body.
    #[doc(hidden)]
    pub fn wrap(version: u8, kind: u8, xid: u32, body: &[u8]) -> Result<Vec<u8>, TooLong> {
        let length = Header::LEN + body.len();
        let length = u16::try_from(length).map_err(|_| TooLong(length))?;
        Ok([&[version, kind][..], &length.to_be_bytes(), &xid.to_be_bytes(), body].concat())
    }
}

/// A message would not fit the 16 bits that OpenFlow has for its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the message has {0} bytes, and OpenFlow allows 65535")]
pub struct TooLong(usize);

/// The `OFPT_` numbers. Those up to `GET_CONFIG_REPLY` are the same in every version.
#[doc(hidden)]
#[allow(missing_docs)]
pub mod kind {
    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const ECHO_REQUEST: u8 = 2;
    pub const ECHO_REPLY: u8 = 3;
    pub const EXPERIMENTER: u8 = 4;
    pub const FEATURES_REQUEST: u8 = 5;
    pub const FEATURES_REPLY: u8 = 6;
    pub const GET_CONFIG_REQUEST: u8 = 7;
    pub const GET_CONFIG_REPLY: u8 = 8;
    pub const PACKET_IN: u8 = 10;
    pub const FLOW_REMOVED: u8 = 11;
    pub const PORT_STATUS: u8 = 12;
    pub const PACKET_OUT: u8 = 13;
    pub const FLOW_MOD: u8 = 14;
    pub const MULTIPART_REQUEST: u8 = 18;
    pub const MULTIPART_REPLY: u8 = 19;
    pub const BARRIER_REQUEST: u8 = 20;
    pub const BARRIER_REPLY: u8 = 21;
}
