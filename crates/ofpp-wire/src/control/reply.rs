//! What a switch sends: answers and notifications.

use std::time::Duration;

use super::extras::{Extras, tag};
use super::matches::{get_match, put_match};
use super::wire::{Decoded, Wire, carried, choice, get_list, put_list, record, unknown};
use super::{Envelope, MAX_BODY, Position, RequestKind, VERSIONS};
use crate::network::Parcel;
use crate::openflow::Reader;
use crate::tree::{MAX_STAGES, MAX_WATCHED_PORTS};
use crate::{Cap, Gap, Observation, Overflow, RawMatch, Statistics, Time};

/// A message from the switch, about the query that its envelope names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// A request failed, and changed nothing.
    Error(Refusal),
    /// Answers `Features`.
    Features(Features),
    /// Answers the last chunk of an install.
    Installed(Installed),
    /// Answers `Remove`, with the last counters.
    Removed(Statistics),
    /// Answers `Statistics`.
    Statistics(Statistics),
    /// Answers `List`, one query a message; `None` ends the list.
    Listed(Option<Listed>),
    /// Matches with consecutive sequence numbers. Build it with [`Reply::encode_matches`].
    Matches {
        /// The switch's clock, a little before it sent them.
        now: Time,
        /// The sequence number of the first. A query's first match has 1.
        first: u64,
        /// The matches.
        matches: Vec<RawMatch>,
    },
    /// The matches after the last one reported, up to this sequence number, are gone.
    Lost(u64),
    /// The query reached a cap.
    Overflow(Overflow),
    /// The query has ended, and all that it made has been reported.
    Stopped {
        /// Why, unless its owner asked.
        cause: Option<String>,
        /// Its last counters.
        statistics: Statistics,
    },
    /// Events were lost before they reached the query. Not in version 1.
    Gap(Gap),
    /// Which of the query's [ports](crate::tree::Stages::ports) the switch lacks now, by their
    /// places in that list. From version 2 on.
    MissingPorts(Vec<u16>),
    /// Events for a network-wide query. From version 2 on.
    Parcel(Parcel),
    /// A notification of this kind, which came after this release. Not in version 1.
    Unknown(u16),
}

/// What a switch says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Features {
    /// Changes whenever the bridge starts afresh.
    pub incarnation: u64,
    /// Its clock.
    pub now: Time,
    /// Why it cannot be monitored now.
    pub obstacle: Option<String>,
}

/// A query is in place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Installed {
    /// Notifications go on from here.
    pub position: Position,
    /// An earlier session of the same owner installed it.
    pub adopted: bool,
}

/// One of a switch's queries.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listed {
    /// Its name.
    pub name: String,
    /// The name that its owner gave itself; empty if it gave none.
    pub owner: String,
    /// Its counters.
    pub statistics: Statistics,
    /// Matches that the switch holds until the owner has read them.
    pub queued: u64,
    /// Matches that the switch discarded.
    pub lost: u64,
    /// If its owner is not connected, how long until the switch removes it.
    pub expires_in: Option<Duration>,
    /// Its observations. Empty if the switch does not say.
    pub observations: Vec<Observation>,
    /// If it has ended, and is kept only until its owner has heard that, why.
    pub stopped: Option<String>,
    /// The first 16 of the ports that it refers to and the switch lacks, as a query writes them.
    pub missing_ports: Vec<String>,
}

impl Listed {
    #[doc(hidden)]
    pub const MAX_MISSING_PORTS: usize = 16;

    #[doc(hidden)]
    pub fn new(name: String, owner: String, statistics: Statistics) -> Listed {
        let (observations, stopped, missing_ports) = Default::default();
        let (queued, lost, expires_in) = Default::default();
        Listed {
            name,
            owner,
            statistics,
            queued,
            lost,
            expires_in,
            observations,
            stopped,
            missing_ports,
        }
    }
}

/// Why a request failed. Its layout is the same in every version.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// What was asked, if the switch could tell.
    pub request: Option<RequestKind>,
    /// For programs.
    pub code: ErrorCode,
    /// For people.
    pub text: String,
}

/// The kinds of [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorCode {
    /// The switch does not speak this version. The envelope has the newest that it does.
    Version,
    /// The request cannot be read, or makes no sense now.
    Malformed,
    /// The rule tree is not valid.
    BadTree,
    /// This session has no such query.
    UnknownQuery,
    /// The bridge cannot be monitored.
    Unmonitorable,
    /// The switch is at one of its limits.
    Exhausted,
    /// The query needs something that this switch cannot know. From version 2 on.
    Unknowable,
}

carried!(RequestKind as u16: |&kind| kind as u16, RequestKind::from_code;);
choice!(ErrorCode, "error code" {
    0 Version, 1 Malformed, 2 BadTree, 3 UnknownQuery, 4 Unmonitorable, 5 Exhausted, 6 Unknowable
});
record!(Refusal { request, code, text });
record!(Features { incarnation, now, obstacle });
record!(Installed { position, adopted });
// The other parts came later, so they travel as extras.
record!(
    Listed { name, owner, statistics, queued, lost, expires_in }
        ..Listed::new(String::new(), String::new(), Statistics::default())
);

const ERROR: u16 = 0x80;
const FEATURES: u16 = 0x81;
const INSTALLED: u16 = 0x82;
const REMOVED: u16 = 0x85;
const STATISTICS: u16 = 0x86;
const LISTED: u16 = 0x87;
const MATCHES: u16 = 0xc0;
const LOST: u16 = 0xc1;
const OVERFLOW: u16 = 0xc2;
const STOPPED: u16 = 0xc3;
const GAP: u16 = 0xc4;
const MISSING_PORTS: u16 = 0xc5;
const PARCEL: u16 = 0xc6;
const FIRST_NOTIFICATION: u16 = MATCHES;

impl Reply {
    /// The whole OpenFlow message, in the envelope's version. Matches that do not fit in it are
    /// left out.
    pub fn encode(&self, envelope: &Envelope) -> Vec<u8> {
        let (kind, mut body) = match self {
            Reply::Features(features) => (FEATURES, features.bytes()),
            Reply::Installed(installed) => (INSTALLED, installed.bytes()),
            Reply::Removed(statistics) => (REMOVED, statistics.bytes()),
            Reply::Statistics(statistics) => (STATISTICS, statistics.bytes()),
            Reply::Listed(listed) => (LISTED, listed.bytes()),
            Reply::Lost(through) => (LOST, through.bytes()),
            Reply::Overflow(overflow) => (OVERFLOW, overflow.bytes()),
            Reply::Stopped { cause, statistics } => {
                (STOPPED, [cause.bytes(), statistics.bytes()].concat())
            }
            Reply::Gap(gap) => (GAP, gap.bytes()),
            Reply::Parcel(parcel) => (PARCEL, parcel.bytes()),
            Reply::MissingPorts(places) => {
                let mut body = Vec::new();
                put_list(places, &mut body, Wire::put);
                (MISSING_PORTS, body)
            }
            Reply::Error(refusal) => return envelope.seal(ERROR, &refusal.bytes()),
            Reply::Unknown(kind) => return envelope.seal(*kind, &[]),
            Reply::Matches { now, first, matches } => {
                return Reply::encode_matches(envelope, *now, *first, matches).0;
            }
        };
        self.extras().put(envelope.version, &mut body);
        envelope.seal(kind, &body)
    }

    /// A `Matches` message with as many as fit, and their number. The largest match fits alone.
    pub fn encode_matches<'a>(
        envelope: &Envelope,
        now: Time,
        first: u64,
        matches: impl IntoIterator<Item = &'a RawMatch>,
    ) -> (Vec<u8>, usize) {
        let mut body = Vec::new();
        now.put(&mut body);
        first.put(&mut body);
        let mut count = 0;
        for found in matches {
            let before = body.len();
            put_match(envelope.version, found, &mut body);
            if body.len() > MAX_BODY {
                body.truncate(before);
                break;
            }
            count += 1;
        }
        (envelope.seal(MATCHES, &body), count)
    }

    /// Reads a message that has an [`Envelope`].
    pub fn decode(message: &[u8]) -> Decoded<Reply> {
        let mut opened = Envelope::open(message)?;
        let (r, version) = (&mut opened.body, opened.version);
        let mut reply = match opened.kind {
            ERROR => Reply::Error(Wire::get(r)?),
            _ if !VERSIONS.contains(&version) => {
                return Err(unknown(r, "protocol version", version));
            }
            FEATURES => Reply::Features(Wire::get(r)?),
            INSTALLED => Reply::Installed(Wire::get(r)?),
            REMOVED => Reply::Removed(Wire::get(r)?),
            STATISTICS => Reply::Statistics(Wire::get(r)?),
            LISTED => Reply::Listed(Wire::get(r)?),
            MATCHES => Reply::Matches {
                now: Wire::get(r)?,
                first: Wire::get(r)?,
                matches: r.until_end(|r| get_match(version, r))?,
            },
            LOST => Reply::Lost(Wire::get(r)?),
            OVERFLOW => Reply::Overflow(Wire::get(r)?),
            STOPPED => Reply::Stopped { cause: Wire::get(r)?, statistics: Wire::get(r)? },
            GAP if version > 1 => Reply::Gap(Wire::get(r)?),
            MISSING_PORTS if version > 1 => {
                Reply::MissingPorts(get_list(r, MAX_WATCHED_PORTS, "ports")?)
            }
            PARCEL if version > 1 => Reply::Parcel(Wire::get(r)?),
            kind @ FIRST_NOTIFICATION.. if version > 1 => return Ok(Reply::Unknown(kind)),
            kind => return Err(unknown(r, "reply", kind)),
        };
        if !matches!(reply, Reply::Error(_) | Reply::Matches { .. }) {
            Extras::get(version, r, |tag, r| reply.take_extra(tag, r))?;
        }
        r.finish().map(|()| reply)
    }

    /// The same news for a runtime that speaks this version. Version 1 has no gaps, but a gap does
    /// to matches what an overflow does, so there they count among the overflows. It
    /// knows two caps, which stand for state that was not stored and for events that were not seen.
    pub fn in_version(mut self, version: u16) -> Reply {
        if version > 1 {
            return self;
        }
        if let Some(statistics) = self.statistics_mut() {
            let Statistics { packets, matches, live_runs, memory, .. } = *statistics;
            let overflows = statistics.overflows + statistics.gaps;
            *statistics =
                Statistics { packets, matches, live_runs, memory, overflows, ..Default::default() };
        }
        match self {
            Reply::Listed(Some(listed)) => {
                let (observations, stopped, missing_ports) = Default::default();
                Reply::Listed(Some(Listed { observations, stopped, missing_ports, ..listed }))
            }
            Reply::Gap(gap) => Reply::Overflow(Overflow::new(gap.until, Cap::Work, gap.total)),
            Reply::Overflow(overflow) => {
                let cap = match overflow.cap {
                    Cap::Runs | Cap::Bytes => Cap::Runs,
                    Cap::Work | Cap::Time => Cap::Work,
                };
                Reply::Overflow(Overflow { cap, ..overflow })
            }
            reply => reply,
        }
    }

    fn extras(&self) -> Extras {
        let mut extras = Extras::default();
        if let Reply::Removed(statistics)
        | Reply::Statistics(statistics)
        | Reply::Listed(Some(Listed { statistics, .. }))
        | Reply::Stopped { statistics, .. } = self
        {
            extras.add(tag::GAPS, &statistics.gaps);
            extras.add(tag::SUPPRESSED, &statistics.suppressed);
            extras.add(tag::WORK, &statistics.work);
            extras.add(tag::UNDECIDED, &statistics.undecided);
            extras.add_list(tag::REACHED, &statistics.reached);
            if statistics.exported > 0 {
                extras.add_bytes(
                    tag::EXPORTED,
                    [statistics.exported.bytes(), statistics.exported_bytes.bytes()].concat(),
                );
            }
        }
        if let Reply::Listed(Some(listed)) = self {
            extras.add_list(tag::OBSERVATIONS, &listed.observations);
            extras.add_list(tag::MISSING_PORTS, &listed.missing_ports);
            listed.stopped.iter().for_each(|cause| extras.add(tag::STOPPED, cause));
        }
        extras
    }

    fn take_extra(&mut self, tag: u64, r: &mut Reader) -> Decoded<()> {
        if let Reply::Listed(Some(listed)) = self {
            match tag {
                tag::OBSERVATIONS => listed.observations = get_list(r, MAX_STAGES, "observations")?,
                tag::MISSING_PORTS => {
                    listed.missing_ports = get_list(r, Listed::MAX_MISSING_PORTS, "ports")?
                }
                tag::STOPPED => listed.stopped = Some(Wire::get(r)?),
                _ => {}
            }
        }
        let Some(statistics) = self.statistics_mut() else { return Ok(()) };
        match tag {
            tag::GAPS => statistics.gaps = Wire::get(r)?,
            tag::SUPPRESSED => statistics.suppressed = Wire::get(r)?,
            tag::WORK => statistics.work = Wire::get(r)?,
            tag::UNDECIDED => statistics.undecided = Wire::get(r)?,
            tag::EXPORTED => {
                (statistics.exported, statistics.exported_bytes) = (Wire::get(r)?, Wire::get(r)?)
            }
            tag::REACHED => statistics.reached = get_list(r, MAX_STAGES, "observations")?,
            _ => {}
        }
        Ok(())
    }

    fn statistics_mut(&mut self) -> Option<&mut Statistics> {
        match self {
            Reply::Removed(statistics)
            | Reply::Statistics(statistics)
            | Reply::Listed(Some(Listed { statistics, .. }))
            | Reply::Stopped { statistics, .. } => Some(statistics),
            _ => None,
        }
    }
}
