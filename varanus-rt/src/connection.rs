//! A plain OpenFlow 1.3 connection, for controllers.

use std::collections::VecDeque;
use std::fmt;

use bytes::Bytes;
use tokio::task::JoinSet;
use varanus_openflow::{Header, Message, VERSION, kind};

use crate::net::{Acceptor, Dialer, Greeted, Link, Ticks, greet, ticks};
use crate::{Error, ErrorKind, Options};

/// The most messages read ahead of the program while it sends, or waits at a barrier.
const READ_AHEAD: usize = 16_384;

/// A controller's connection to one switch.
///
/// It answers echoes and notices silence while one of its methods is awaited, so keep calling
/// [`Connection::recv`].
///
/// ```no_run
/// # use {varanus_rt::{Listener, Options}, ofpp_wire::Port, varanus_openflow::*};
/// # async fn hub() -> Result<(), varanus_rt::Error> {
/// let mut listener = Listener::bind("ptcp:6653", Options::default()).await?;
/// let mut switch = listener.accept().await?;
/// let miss = FlowMod::add(FlowMatch::new()).priority(0).apply([Action::output(Port::CONTROLLER)]);
/// switch.send(miss).await?;
/// loop {
///     if let (_, Message::PacketIn(packet)) = switch.recv().await? {
///         switch.send(packet.resume([Action::output(Port::FLOOD)])).await?;
///     }
/// }
/// # }
/// ```
pub struct Connection {
    link: Link,
    datapath_id: u64,
    unread: VecDeque<Bytes>,
    ticks: Ticks,
    last_xid: u32,
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("datapath_id", &self.datapath_id).finish_non_exhaustive()
    }
}

impl Connection {
    /// Connects to a switch: a bridge's name, `unix:PATH`, `tcp:HOST:PORT` or `ssl:HOST:PORT`.
    /// On a connection that it did not open, Open vSwitch sends no packet-ins until asked; a
    /// controller usually wants a [`Listener`].
    pub async fn connect(target: &str, options: Options) -> Result<Connection, Error> {
        let dialer = Dialer::new(target, &options)?;
        let connect = async { Connection::begin(dialer.dial().await?, &options).await };
        connect.await.map_err(|error| error.at(target))
    }

    async fn begin(link: Link, options: &Options) -> Result<Connection, Error> {
        let Greeted { link, datapath_id, early, .. } =
            greet(link, &[VERSION], |_| Vec::new(), options).await?;
        let ticks = ticks(options.keep_alive);
        Ok(Connection { link, datapath_id, unread: early.into(), ticks, last_xid: 0 })
    }

    /// The switch's identity.
    pub fn datapath_id(&self) -> u64 {
        self.datapath_id
    }

    /// Sends a message, and gives the transaction id that a reply or an error will have.
    pub async fn send(&mut self, message: impl Into<Message>) -> Result<u32, Error> {
        self.last_xid = self.last_xid.wrapping_add(1);
        self.link.queue(&message.into().encode(self.last_xid).map_err(Error::protocol)?);
        while !self.link.is_flushed() {
            self.step().await?;
        }
        Ok(self.last_xid)
    }

    /// The next message but echoes, with its transaction id. Nothing is lost if it is cancelled.
    pub async fn recv(&mut self) -> Result<(u32, Message), Error> {
        loop {
            match self.unread.pop_front() {
                Some(message) => return Message::decode(&message).map_err(Error::unreadable),
                None => self.step().await?,
            }
        }
    }

    /// Waits until all that was sent has taken effect. If the switch refused any of it, and
    /// [`Connection::recv`] has not said so, that is the error.
    pub async fn barrier(&mut self) -> Result<(), Error> {
        let xid = self.send(Message::BarrierRequest).await?;
        let is_reply = |message: &Bytes| {
            Header::decode(message).is_ok_and(|h| (h.kind, h.xid) == (kind::BARRIER_REPLY, xid))
        };
        let mut searched = 0;
        while !self.unread.range(searched..).any(is_reply) {
            searched = self.unread.len();
            if searched >= READ_AHEAD {
                return Err(Error::protocol("too many messages came before the barrier's reply"));
            }
            self.step().await?;
        }
        self.unread.retain(|message| !is_reply(message));
        let refusal = self.unread.iter().position(|message| message[1] == kind::ERROR);
        match refusal.and_then(|at| self.unread.remove(at)).map(|error| Message::decode(&error)) {
            Some(Ok((_, Message::Error(error)))) => Err(Error::new(ErrorKind::Refused, error)),
            Some(_) => Err(Error::protocol("the switch sent an error that cannot be read")),
            None => Ok(()),
        }
    }

    async fn step(&mut self) -> Result<(), Error> {
        tokio::select! {
            biased;
            message = self.link.step(self.unread.len() < READ_AHEAD) => {
                self.unread.extend(message?.filter(|message| !self.link.handle_echo(message)));
                Ok(())
            }
            _ = self.ticks.tick() => self.link.keep_alive(VERSION),
        }
    }
}

/// Where switches connect to a controller.
pub struct Listener {
    acceptor: Acceptor,
    options: Options,
    handshakes: JoinSet<Result<Connection, Error>>,
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Listener").field(&self.target()).finish()
    }
}

impl Listener {
    /// Listens on `ptcp:PORT[:IP]`, `pssl:PORT[:IP]` or `punix:PATH`. The address is loopback
    /// unless one is given, and port 0 means any free one.
    pub async fn bind(address: &str, options: Options) -> Result<Listener, Error> {
        let acceptor = Acceptor::bind(address, &options).await?;
        Ok(Listener { acceptor, options, handshakes: JoinSet::new() })
    }

    /// What to give `ovs-vsctl set-controller`, such as `tcp:127.0.0.1:6653`.
    pub fn target(&self) -> &str {
        &self.acceptor.target
    }

    /// The next switch, or why its handshake failed; the listener is still good after that.
    /// Nothing is lost if it is cancelled.
    pub async fn accept(&mut self) -> Result<Connection, Error> {
        loop {
            tokio::select! {
                Some(Ok(done)) = self.handshakes.join_next() => return done,
                accepted = self.acceptor.accept() => {
                    let (options, peer) = (self.options.clone(), accepted.peer.clone());
                    self.handshakes.spawn(async move {
                        let begin = async { Connection::begin(accepted.open(&options).await?, &options).await };
                        begin.await.map_err(|error| error.at(peer))
                    });
                }
            }
        }
    }
}
