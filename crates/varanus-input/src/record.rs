//! What every format gives, and the loop that gets it.

use std::io::{self, ErrorKind};

use ofpp_wire::{Link, Passage, Port, Ports, SwitchName, Time};

use crate::error::Place;
use crate::window::Window;

/// Which way a packet was going, as the capturing host saw it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heading {
    /// It is not recorded.
    Unknown,
    /// It was leaving.
    Out,
    /// It was arriving, and no more is recorded.
    In,
    /// It arrived for the host's link address, so it may be for the host or for a router to pass on.
    ToHost,
    /// It arrived as a broadcast or a multicast.
    ToGroup,
    /// It arrived for another machine's link address.
    ToOther,
    /// The host sent it to itself.
    Looped,
}

/// An interface of a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    /// Its index in its section, plus one.
    pub port: Port,
    /// What its packets begin with, unless that is not supported.
    pub link: Option<Link>,
    /// Such as `eth0`.
    pub name: Option<String>,
    /// The port that it stands for, if `varanus --write` described it.
    pub saved_port: Option<Port>,
}

impl Interface {
    /// How the description of such an interface begins. The port follows.
    pub const SAVED_PORT: &str = "Varanus port ";
}

/// A captured packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    /// As recorded, so it may go backwards. A simple packet block has none.
    pub time: Option<Time>,
    /// The interface's index in its section, plus one.
    pub port: Port,
    /// What its block's flags say. The link header may say more: see [`Vantage`](crate::Vantage).
    pub heading: Heading,
    /// What the bytes begin with.
    pub link: Link,
    /// What was kept of the packet.
    pub bytes: &'a [u8],
    /// Its length on the wire.
    pub length: u32,
}

/// One item of an input.
#[derive(Clone, Copy, Debug)]
pub enum Record<'a> {
    /// A captured packet.
    Packet(Packet<'a>),
    /// An interface, before any packet of its own.
    Interface(&'a Interface),
    /// A captured packet that cannot be read, and why.
    Skipped(&'a str),
    /// How many packets the interface with this port has lost, since its capture began.
    Lost(Port, u64),
    /// A block of a capture that is no packet, but that Wireshark gives a frame number.
    Numbered,
    /// A trace's packet.
    Passage(&'a Passage),
    /// A trace's line that only moves the clock.
    Clock(Time),
    /// A trace's line that moves the clock, and gives all the names of a switch's ports from then on.
    Ports(Time, Option<SwitchName>, &'a Ports),
}

/// A format's reader. It does no I/O: it is shown the bytes that have come so far.
pub(crate) trait Format {
    /// Hands the record at the front, if there is one, to `accept`, and gives its size: 0 if it
    /// has not all come. `ended` says that no more will.
    fn record(
        &mut self,
        bytes: &[u8],
        ended: bool,
        accept: &mut impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> Result<usize, String>;

    /// Where the record at this offset is, as the format's users count.
    fn place(&self, offset: u64) -> Place {
        Place::Offset(offset)
    }
}

/// See [`Reader::read_some`](crate::Reader::read_some).
pub(crate) fn read_some(
    format: &mut impl Format,
    window: &mut Window<'_>,
    ended: &mut bool,
    accept: &mut impl FnMut(Record<'_>) -> Result<(), String>,
) -> Result<bool, (Place, String)> {
    let began = window.offset();
    loop {
        let cause = match format.record(window.bytes(), *ended, accept) {
            Ok(size @ 1..) => {
                window.consume(size);
                continue;
            }
            Ok(0) if *ended && window.bytes().is_empty() => return Ok(false),
            Ok(0) if *ended => format!(
                "the file is cut off (truncated) {} bytes into this record",
                window.bytes().len()
            ),
            Ok(0) if window.offset() > began => return Ok(true),
            Ok(0) => match window.fill() {
                Ok(more) => {
                    *ended = !more;
                    continue;
                }
                Err(failure) => describe(&failure),
            },
            Err(cause) => cause,
        };
        return Err((format.place(window.offset()), cause));
    }
}

pub(crate) fn describe(failure: &io::Error) -> String {
    match failure.kind() {
        ErrorKind::UnexpectedEof => "the compressed stream is cut off (truncated)".into(),
        _ => format!("cannot read: {failure}"),
    }
}
