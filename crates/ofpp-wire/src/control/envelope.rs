//! The start of every message. Its layout is the same in every version.

use super::EXPERIMENTER;
use crate::openflow::{DecodeError, Header, Reader, kind};

/// A random number that a runtime picks for itself. Only who knows it can touch its queries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SessionToken(pub u64);

/// What a message is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct QueryKey {
    /// Whose message it is.
    pub session: SessionToken,
    /// The number that the session gave the query. About the whole switch, any number.
    pub query: u32,
}

/// How a message is addressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope {
    /// The OpenFlow version of the connection that carries it.
    pub openflow: u8,
    /// The version of our protocol that it is in.
    pub version: u16,
    /// Repeated in a reply, but never used to recognise one.
    pub xid: u32,
    /// Its session and query.
    pub key: QueryKey,
}

/// A message that is ours, with its body still to be read.
pub(super) struct Opened<'a> {
    pub version: u16,
    pub kind: u16,
    pub body: Reader<'a>,
}

const VERSION_AT: usize = 12;
const KIND_AT: usize = 14;
const SESSION_AT: usize = 16;
const QUERY_AT: usize = 24;
/// An OpenFlow error has a type and a code, and then the start of the message that it refuses.
const REFUSED_AT: usize = Header::LEN + 4;

/// The bytes at an offset, or zeros if the message ends first.
fn field<const N: usize>(message: &[u8], at: usize) -> [u8; N] {
    message.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}

impl Envelope {
    /// Its length in bytes.
    pub const LEN: usize = 28;

    /// The envelope, if the message has our experimenter id. It may be damaged in any other way,
    /// so that a refusal can still be addressed.
    pub fn of(message: &[u8]) -> Option<Envelope> {
        let header = Header::decode(message).ok()?;
        let experimenter = u32::from_be_bytes(field(message, Header::LEN));
        (header.kind == kind::EXPERIMENTER && experimenter == EXPERIMENTER).then(|| Envelope {
            openflow: header.version,
            version: Envelope::version_of(message),
            xid: header.xid,
            key: QueryKey {
                session: SessionToken(u64::from_be_bytes(field(message, SESSION_AT))),
                query: u32::from_be_bytes(field(message, QUERY_AT)),
            },
        })
    }

    /// If this is an ordinary OpenFlow error about one of our messages, that message's envelope.
    pub fn of_refused(error: &[u8]) -> Option<Envelope> {
        Header::decode(error).ok().filter(|header| header.kind == kind::ERROR)?;
        Envelope::of(error.get(REFUSED_AT..)?)
    }

    fn version_of(message: &[u8]) -> u16 {
        u16::from_be_bytes(field(message, VERSION_AT))
    }

    pub(super) fn kind_of(message: &[u8]) -> u16 {
        u16::from_be_bytes(field(message, KIND_AT))
    }

    pub(super) fn open(message: &[u8]) -> Result<Opened<'_>, DecodeError> {
        Header::decode(message)?.check_length(message)?;
        let mut body = Reader::new(message);
        body.take(Envelope::LEN)?;
        Ok(Opened {
            version: Envelope::version_of(message),
            kind: Envelope::kind_of(message),
            body,
        })
    }

    pub(super) fn seal(&self, kind: u16, body: &[u8]) -> Vec<u8> {
        let parts: [&[u8]; 6] = [
            &EXPERIMENTER.to_be_bytes(),
            &self.version.to_be_bytes(),
            &kind.to_be_bytes(),
            &self.key.session.0.to_be_bytes(),
            &self.key.query.to_be_bytes(),
            body,
        ];
        Header::wrap(self.openflow, kind::EXPERIMENTER, self.xid, &parts.concat())
            .expect("whatever can outgrow a message is split by its sender")
    }
}
