//! A query on one of the sandbox's bridges, for a test that blocks.

use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fmt, io};

use ofpp_wire::tree::{Stages, Timeout};
use ofpp_wire::{Match, Query};

use crate::control::Control;
use crate::subscriber::Subscriber;
use crate::{Outcome, Sandbox, wait_until};

/// How long an answer that is on its way gets, before the clock is moved past its deadline.
const GRACE: Duration = Duration::from_secs(1);

impl Sandbox {
    /// Installs a query on a bridge. When this returns, the bridge is watching. A network-wide
    /// query is refused: give that to a `Monitor`.
    pub fn watch<M>(&self, bridge: &str, query: Query<M>) -> io::Result<Watch<M>> {
        let stages = query.tree().stages().map_err(io::Error::other)?;
        if stages.is_network_wide() {
            return Err(io::Error::other(
                "the query names `switch`, so it is not one bridge's to watch",
            ));
        }
        let socket = self.management_socket(bridge);
        let subscriber = Subscriber::start(&socket, query.clone().untyped())?;
        let watched = Watched { bridge: bridge.into(), query, stages, may_be_idle: false };
        Ok(Watch { watched, subscriber, socket, control: self.control() })
    }
}

/// A query that is running on a bridge. Dropping it removes the query, and checks nothing.
#[must_use = "nothing is checked until `finish`"]
pub struct Watch<M = Match> {
    watched: Watched<M>,
    subscriber: Subscriber,
    socket: PathBuf,
    control: Control,
}

/// What was asked for.
pub(crate) struct Watched<M> {
    pub bridge: String,
    pub query: Query<M>,
    pub stages: Stages,
    pub may_be_idle: bool,
}

impl<M> Watched<M> {
    pub fn error(&self, cause: impl fmt::Display) -> io::Error {
        let (query, bridge) = (self.query.name().escape_debug(), self.bridge.escape_debug());
        io::Error::other(format!("`{query}` on {bridge}: {cause}"))
    }
}

impl<M> fmt::Debug for Watch<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Watch").field(&self.watched.bridge).field(&self.watched.query).finish()
    }
}

impl<M> Watch<M> {
    /// Lets the query end without having started, as long as the bridge saw a packet.
    pub fn allow_idle(mut self) -> Watch<M> {
        self.watched.may_be_idle = true;
        self
    }

    /// Settles the pending deadlines, and then does what [`Watch::stop`] does.
    ///
    /// If any is pending, packets on their way get a second to arrive. Then the switch's clock
    /// is [moved](Sandbox::warp) past the last, which its flows and other watches feel too.
    pub fn finish(self) -> io::Result<Outcome<M>> {
        self.settle().map_err(|error| self.watched.error(error))?;
        self.stop()
    }

    /// Removes the query and gives its matches. Pending deadlines stay undecided, which suits
    /// traffic that never ends, such as a heartbeat.
    ///
    /// It fails if a match may have been missed: one was lost, or there was a gap, an overflow or
    /// a restart. It also fails if the query never started, because no event reached its first
    /// observation. Where every such event is a match, any packet will do.
    pub fn stop(self) -> io::Result<Outcome<M>> {
        self.undecided().map_err(|error| self.watched.error(error))?;
        Outcome::new(&self.watched, self.subscriber.stop()?)
    }

    fn settle(&self) -> io::Result<()> {
        let start = Instant::now();
        let is_pending = wait_until("the packets on their way arrive", || {
            let is_pending = self.undecided()? > 0;
            Ok((!is_pending || start.elapsed() >= GRACE).then_some(is_pending))
        })?;
        if !is_pending {
            return Ok(());
        }
        self.control.warp(longest_wait(&self.watched.stages))?;
        let what =
            "no deadline is pending; if the traffic goes on, use `stop` in place of `finish`";
        wait_until(what, || Ok((self.undecided()? == 0).then_some(())))
    }

    /// Waits out a reconnection, which a jump of the clock can cause.
    fn undecided(&self) -> io::Result<u64> {
        wait_until("the bridge answers", || match self.subscriber.statistics() {
            Some(statistics) => Ok(Some(statistics.undecided)),
            None if self.subscriber.has_ended() => Ok(Some(0)),
            None => match UnixStream::connect(&self.socket) {
                Ok(_) => Ok(None),
                Err(error) => Err(io::Error::other(format!("the bridge has gone: {error}"))),
            },
        })
    }
}

/// Whole milliseconds that take any run past all the deadlines that it can come to.
fn longest_wait(query: &Stages) -> Duration {
    let waits = query.stages.iter().filter_map(|stage| match stage.timeout {
        Timeout::After(wait) if stage.negative => Some(wait),
        _ => None,
    });
    let total = waits.fold(Duration::ZERO, Duration::saturating_add);
    Duration::new(total.as_secs(), (total.subsec_millis() + 1) * 1_000_000)
}
