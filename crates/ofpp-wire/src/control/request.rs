//! What a runtime sends.

use std::time::Duration;

use super::extras::{Extras, tag};
use super::wire::{Decoded, Wire, record, unknown};
use super::{Envelope, MAX_BODY};
use crate::openflow::Reader;
use crate::{Limits, SwitchName};

/// A message to the switch, about the query that its envelope names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// Asks what the switch can do.
    Features,
    /// Part of an [`Install`].
    Install(Chunk),
    /// The program has been told of every match up to this sequence number.
    Acknowledge(u64),
    /// Ends the query, but goes on sending what it has made.
    Stop,
    /// Ends the query and forgets it.
    Remove,
    /// Asks for the query's counters.
    Statistics,
    /// Asks for every query of the bridge, whoever owns it.
    List,
}

/// The numbers of the requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum RequestKind {
    Features = 1,
    Install = 2,
    Acknowledge = 3,
    Stop = 4,
    Remove = 5,
    Statistics = 6,
    List = 7,
}

impl RequestKind {
    /// The kind that a message claims to be, however damaged the rest is.
    pub fn of(message: &[u8]) -> Option<RequestKind> {
        RequestKind::from_code(Envelope::kind_of(message))
    }

    pub(super) fn from_code(code: u16) -> Option<RequestKind> {
        use RequestKind::*;
        [Features, Install, Acknowledge, Stop, Remove, Statistics, List]
            .into_iter()
            .find(|&kind| kind as u16 == code)
    }
}

impl Request {
    /// The whole OpenFlow message.
    pub fn encode(&self, envelope: &Envelope) -> Vec<u8> {
        let mut body = Vec::new();
        let kind = match self {
            Request::Features => RequestKind::Features,
            Request::Install(chunk) => {
                chunk.total.put(&mut body);
                chunk.offset.put(&mut body);
                body.extend(&chunk.bytes);
                RequestKind::Install
            }
            Request::Acknowledge(sequence) => {
                sequence.put(&mut body);
                RequestKind::Acknowledge
            }
            Request::Stop => RequestKind::Stop,
            Request::Remove => RequestKind::Remove,
            Request::Statistics => RequestKind::Statistics,
            Request::List => RequestKind::List,
        };
        envelope.seal(kind as u16, &body)
    }

    /// Reads a message that has an [`Envelope`].
    pub fn decode(message: &[u8]) -> Decoded<Request> {
        let mut opened = Envelope::open(message)?;
        let r = &mut opened.body;
        let kind = RequestKind::from_code(opened.kind);
        let request = match kind.ok_or_else(|| unknown(r, "request", opened.kind))? {
            RequestKind::Features => Request::Features,
            RequestKind::Install => Request::Install(Chunk {
                total: Wire::get(r)?,
                offset: Wire::get(r)?,
                bytes: r.rest().to_vec(),
            }),
            RequestKind::Acknowledge => Request::Acknowledge(Wire::get(r)?),
            RequestKind::Stop => Request::Stop,
            RequestKind::Remove => Request::Remove,
            RequestKind::Statistics => Request::Statistics,
            RequestKind::List => Request::List,
        };
        r.finish().map(|()| request)
    }
}

/// Some of the bytes of an [`Install`]. Chunks come in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chunk {
    /// The length of the whole.
    pub total: usize,
    /// Where these bytes belong in it.
    pub offset: usize,
    /// The bytes.
    pub bytes: Vec<u8>,
}

/// A place among the matches of one installation of a query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// The number that the switch gave the installation.
    pub installation: u64,
    /// How many matches lie before this place, received or reported lost.
    pub sequence: u64,
}

record!(Position { installation, sequence });

/// Installs a query, or takes up again one that the switch still has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Install {
    /// Where this session had got to, if it had the query before.
    pub resume: Option<Position>,
    /// A later session of the same owner may adopt the query, unless this is empty.
    pub owner: String,
    /// How long the query outlives its connection.
    pub lease: Duration,
    /// The most matches that may be sent and not yet acknowledged.
    pub window: u32,
    /// Its caps.
    pub limits: Limits,
    /// Whether each match is to have the packet behind every positive observation.
    pub why: bool,
    /// For a network-wide query, the switch's own name. It then exports events and makes no matches,
    /// and `why` asks for their headers.
    pub export: Option<SwitchName>,
    /// From [`encode_tree`](super::encode_tree).
    pub tree: Vec<u8>,
}

impl Install {
    /// The requests that carry it in this version. Version 1 has no place for the cap on bytes, or
    /// for `why`.
    pub fn chunks(&self, version: u16) -> Vec<Request> {
        /// Less two numbers of ten bytes at most.
        const ROOM: usize = MAX_BODY - 20;
        let mut whole = Vec::new();
        self.resume.put(&mut whole);
        self.owner.put(&mut whole);
        self.lease.put(&mut whole);
        self.window.put(&mut whole);
        self.limits.put(&mut whole);
        let mut extras = Extras::default();
        extras.add(tag::MAX_BYTES, &self.limits.bytes);
        if self.why {
            extras.add_bytes(tag::WHY, Vec::new());
        }
        self.export.iter().for_each(|name| extras.add(tag::EXPORT, name));
        extras.put(version, &mut whole);
        whole.extend(&self.tree);
        let chunk = |(index, bytes): (usize, &[u8])| {
            Request::Install(Chunk {
                total: whole.len(),
                offset: index * ROOM,
                bytes: bytes.into(),
            })
        };
        whole.chunks(ROOM).enumerate().map(chunk).collect()
    }

    /// Reads the bytes of all its chunks.
    pub fn decode(version: u16, whole: &[u8]) -> Decoded<Install> {
        let r = &mut Reader::new(whole);
        let mut install = Install {
            resume: Wire::get(r)?,
            owner: Wire::get(r)?,
            lease: Wire::get(r)?,
            window: Wire::get(r)?,
            limits: Wire::get(r)?,
            why: false,
            export: None,
            tree: Vec::new(),
        };
        Extras::get(version, r, |tag, r| {
            match tag {
                tag::MAX_BYTES => install.limits.bytes = Wire::get(r)?,
                tag::WHY => install.why = true,
                tag::EXPORT => install.export = Some(Wire::get(r)?),
                _ => {}
            }
            Ok(())
        })?;
        install.tree = r.rest().to_vec();
        Ok(install)
    }
}
