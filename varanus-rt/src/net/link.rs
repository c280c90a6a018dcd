//! Whole OpenFlow messages over a socket, in both directions at once.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use ofpp_wire::openflow::{Header, kind};
use tokio::io::AsyncWrite;
use tokio::time::{Instant, MissedTickBehavior};
use tokio_util::io::{poll_read_buf, poll_write_buf};

use crate::Error;
use crate::io::Io;

const READ_SIZE: usize = 64 << 10;
/// With this much unsent, nothing more is taken from whatever feeds the link.
const ROOM: usize = 256 << 10;
/// How long last words may take to leave.
const FAREWELL: Duration = Duration::from_secs(1);

pub type Ticks = tokio::time::Interval;

/// The beat by which silence is counted. A task that was held up does not make up the beats.
pub fn ticks(period: Duration) -> Ticks {
    let mut ticks = tokio::time::interval_at(Instant::now() + period, period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}

pub struct Link {
    io: Box<dyn Io>,
    incoming: BytesMut,
    outgoing: BytesMut,
    unflushed: bool,
    /// Ticks since the peer last sent a byte. Two mean that a whole period has passed.
    pub silence: u32,
}

impl Link {
    pub fn new(io: Box<dyn Io>) -> Link {
        let (incoming, outgoing) = Default::default();
        Link { io, incoming, outgoing, unflushed: false, silence: 0 }
    }

    pub fn queue(&mut self, message: &[u8]) {
        self.outgoing.extend_from_slice(message);
        self.unflushed = true;
    }

    /// Queues a message that is only a header.
    pub fn queue_bare(&mut self, version: u8, kind: u8) {
        self.queue(&[version, kind, 0, Header::LEN as u8, 0, 0, 0, 0]);
    }

    pub fn has_room(&self) -> bool {
        self.outgoing.len() < ROOM
    }

    pub fn is_flushed(&self) -> bool {
        !self.unflushed
    }

    /// Sends, and receives if asked to, until a message is whole, or (`None`) all has been sent.
    /// Nothing is lost if it is cancelled.
    pub async fn step(&mut self, receive: bool) -> Result<Option<Bytes>, Error> {
        poll_fn(|cx| {
            if self.unflushed && self.poll_send(cx).map_err(Error::connection)?.is_ready() {
                return Poll::Ready(Ok(None));
            }
            if receive { self.poll_receive(cx).map_ok(Some) } else { Poll::Pending }
        })
        .await
    }

    /// The next message, if it has already been read.
    pub fn buffered(&mut self) -> Result<Option<Bytes>, Error> {
        if self.incoming.len() < Header::LEN {
            return Ok(None);
        }
        let length = usize::from(Header::decode(&self.incoming).map_err(Error::unreadable)?.length);
        Ok((self.incoming.len() >= length).then(|| self.incoming.split_to(length).freeze()))
    }

    /// Answers an echo request. True if the message was an echo of either kind.
    pub fn handle_echo(&mut self, message: &[u8]) -> bool {
        // A peer that does not read what it has been sent would not read this either.
        if message[1] == kind::ECHO_REQUEST && self.outgoing.len() < 2 * ROOM {
            self.queue(&[&[message[0], kind::ECHO_REPLY], &message[2..]].concat());
        }
        matches!(message[1], kind::ECHO_REQUEST | kind::ECHO_REPLY)
    }

    /// Counts a tick: probes a peer that has been silent for a period, and gives up after another.
    pub fn keep_alive(&mut self, version: u8) -> Result<(), Error> {
        self.silence += 1;
        match self.silence {
            ..2 => {}
            2 => self.queue_bare(version, kind::ECHO_REQUEST),
            _ => return Err(Error::connection("the connection went silent")),
        }
        Ok(())
    }

    /// Sends what is queued, if the peer will take it soon.
    pub async fn close(mut self) {
        let _ = tokio::time::timeout(FAREWELL, async {
            poll_fn(|cx| self.poll_send(cx)).await?;
            poll_fn(|cx| Pin::new(&mut self.io).poll_shutdown(cx)).await
        })
        .await;
    }

    fn poll_send(&mut self, cx: &mut Context) -> Poll<std::io::Result<()>> {
        while !self.outgoing.is_empty() {
            if ready!(poll_write_buf(Pin::new(&mut self.io), cx, &mut self.outgoing))? == 0 {
                return Poll::Ready(Err(std::io::ErrorKind::WriteZero.into()));
            }
        }
        ready!(Pin::new(&mut self.io).poll_flush(cx))?;
        self.unflushed = false;
        Poll::Ready(Ok(()))
    }

    fn poll_receive(&mut self, cx: &mut Context) -> Poll<Result<Bytes, Error>> {
        loop {
            if let Some(message) = self.buffered()? {
                return Poll::Ready(Ok(message));
            }
            self.incoming.reserve(READ_SIZE);
            let read = ready!(poll_read_buf(Pin::new(&mut self.io), cx, &mut self.incoming));
            if read.map_err(Error::connection)? == 0 {
                return Poll::Ready(Err(Error::connection("the other end closed the connection")));
            }
            self.silence = 0;
        }
    }
}
