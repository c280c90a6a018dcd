//! Runs a query without a switch, so that an ordinary `#[test]` can check it.
//!
//! A [`Replay`] takes [`Packet`]s built by hand, trace text or capture files, and feeds them to the
//! engine that runs in the switch. It is the code behind `varanus replay`.
//!
//! ```
//! use std::time::Duration;
//! use varanus::offline::{Packet, Replay};
//! use varanus::{Field, varanus};
//!
//! let query = varanus! {
//!     see request: arrival arp | request.arpOp = 1;
//!     not see reply: arrival arp within 2 | reply.arpOp = 2, reply.arpSpa = request.arpTpa
//! };
//! let mut replay = Replay::new(&query)?;
//! let request = Packet::new(Duration::ZERO, 1).with(Field::ArpOp, 1);
//! replay.packet(request.clone().with(Field::ArpTpa, "10.0.0.7"))?;
//! replay.packet(request.with(Field::ArpTpa, "10.0.0.8"))?;
//! replay.trace(r#"{"time": 1, "arpOp": 2, "arpSpa": "10.0.0.7"}"#)?;
//! replay.advance_to(Duration::from_secs(5));
//!
//! let (matches, summary) = replay.finish();
//! assert_eq!(matches.len(), 1);
//! assert_eq!(summary.events("request"), Some(2));
//! # Ok::<(), varanus::offline::Error>(())
//! ```

mod captures;
mod error;
mod packet;
mod summary;

use std::io::Read;
use std::path::Path;
use std::time::Duration;

pub use captures::Captures;
pub use error::Error;
use ofpp_wire::{Match, Query, Time};
pub use packet::Packet;
pub use summary::Summary;
use varanus_core::replay::{Chunk, Finding, Loader, Player};

/// One query's run over some input, whose matches are values of type `M`.
///
/// Inputs follow one another on one clock, and their packets are numbered on from 1. The query
/// starts at the first timestamp; one that goes backwards counts as the one before it. After an
/// error, the replay holds what came before the fault.
pub struct Replay<M = Match> {
    loader: Loader,
    player: Player,
    chunk: Chunk,
    convert: fn(Match) -> Option<M>,
    matches: Vec<M>,
}

impl<M> Replay<M> {
    /// Starts a replay, with the query's own [`Limits`](ofpp_wire::Limits).
    ///
    /// # Errors
    /// If the query is not valid, as when a `{expr}` gave a duration of zero.
    pub fn new(query: &Query<M>) -> Result<Replay<M>, Error> {
        let player = Player::new(vec![query.clone().untyped()], false).map_err(Error::new)?;
        let (loader, chunk) = (player.loader(), Chunk::default());
        Ok(Replay { loader, player, chunk, convert: query.converter(), matches: Vec::new() })
    }

    /// Bounds how far the clocks of the switches differ, for a network-wide query. By default that is
    /// zero, or 10 ms for captures of several switches.
    ///
    /// # Errors
    /// If any input has been played.
    pub fn skew(&mut self, bound: Duration) -> Result<(), Error> {
        self.player.set_skew(bound).map_err(Error::new)
    }

    /// Plays one packet.
    ///
    /// # Errors
    /// If a value does not fit its field, or the query observes egress and the packet does not
    /// say where it goes.
    pub fn packet(&mut self, packet: Packet) -> Result<(), Error> {
        let number = self.loader.next_number();
        let loaded = packet.load(&mut self.loader, &mut self.chunk);
        loaded.map_err(|cause| Error::new(format!("packet {number}: {cause}")))?;
        self.play()
    }

    /// Plays the text of a trace file.
    ///
    /// # Errors
    /// As [`Replay::read`].
    pub fn trace(&mut self, text: &str) -> Result<(), Error> {
        self.read("trace", text.as_bytes())
    }

    /// Plays a trace, pcap or pcapng file, compressed or not.
    ///
    /// # Errors
    /// If the file cannot be opened, and as [`Replay::read`].
    pub fn file(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.captures(Captures::new().file(path))
    }

    /// Plays a trace, pcap or pcapng from any source. Errors call it `name`.
    ///
    /// # Errors
    /// If the input is damaged or cut off, or records no egress for a query that observes it.
    pub fn read(&mut self, name: &str, source: impl Read + Send) -> Result<(), Error> {
        self.captures(Captures::new().read(name, source))
    }

    /// Plays captures that were made at one time, merged by time and paired into passages.
    ///
    /// With several, a match's packet counts in the file that [`Match::input`] names.
    ///
    /// # Errors
    /// If a file cannot be opened, is damaged or is cut off, or the query needs more than the
    /// captures can tell.
    pub fn captures(&mut self, captures: Captures<'_>) -> Result<(), Error> {
        let mut inputs = captures.open().map_err(Error::new)?;
        self.loader.admit(&inputs).map_err(Error::new)?;
        loop {
            let more = self.loader.load(&mut inputs, &mut self.chunk);
            self.play()?;
            if !more.map_err(Error::new)? {
                return Ok(());
            }
        }
    }

    /// Moves the clock to this long after its origin, so that earlier deadlines pass.
    pub fn advance_to(&mut self, time: Duration) {
        self.loader.advance(Time::ZERO + time, &mut self.chunk);
        self.play().expect("only a new switch can be refused");
    }

    /// Takes the matches made so far, in time order.
    pub fn take_matches(&mut self) -> Vec<M> {
        std::mem::take(&mut self.matches)
    }

    /// Ends the input at its last timestamp. Gives the matches not yet taken, and the summary.
    pub fn finish(mut self) -> (Vec<M>, Summary) {
        self.player.finish();
        self.collect();
        (
            self.matches,
            Summary(self.player.summaries().swap_remove(0), self.loader.account().clone()),
        )
    }

    fn play(&mut self) -> Result<(), Error> {
        let played = self.player.play(&mut self.chunk);
        self.collect();
        played.map_err(Error::new)
    }

    fn collect(&mut self) {
        while let Some((_, finding)) = self.player.poll() {
            if let Finding::Match(found) = finding {
                self.matches.extend((self.convert)(found));
            }
        }
    }
}

#[cfg(doctest)]
#[doc = include_str!("../docs/inputs.md")]
struct Manual;

impl<M> std::fmt::Debug for Replay<M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Replay").finish_non_exhaustive()
    }
}
