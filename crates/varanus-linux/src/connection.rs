//! A switch's end of an OpenFlow connection, with no more of OpenFlow than carries our messages.

use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use ofpp_wire::control::Envelope;
use rustix::event::PollFlags;
use varanus_openflow::{Header, Hello, Message, kind};

/// With this much unsent, nothing more is taken from the agent.
const ROOM: usize = 256 << 10;
/// With this much waiting for the agent, or unsent, nothing more is read.
const READ_AHEAD: usize = 4 << 20;
/// `OFPET_BAD_REQUEST` and `OFPBRC_BAD_TYPE`, and how much of the request an error quotes.
const BAD_TYPE: [u8; 4] = [0, 1, 0, 1];
const QUOTED: usize = 64;

pub struct Connection {
    socket: UnixStream,
    datapath_id: u64,
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
    /// The size of its messages that the agent has yet to be given.
    pub waiting: usize,
}

impl Connection {
    pub fn new(socket: UnixStream, datapath_id: u64) -> io::Result<Connection> {
        socket.set_nonblocking(true)?;
        let outgoing = Message::from(Hello::new(1..=6)).encode(0).map_err(io::Error::other)?;
        Ok(Connection { socket, datapath_id, incoming: Vec::new(), outgoing, waiting: 0 })
    }

    fn wants_input(&self) -> bool {
        self.waiting < READ_AHEAD && self.outgoing.len() < READ_AHEAD
    }

    pub fn interest(&self) -> (BorrowedFd<'_>, PollFlags) {
        let mut flags = PollFlags::empty();
        flags.set(PollFlags::IN, self.wants_input());
        flags.set(PollFlags::OUT, !self.outgoing.is_empty());
        (self.socket.as_fd(), flags)
    }

    /// Reads what has come, and gives the messages that are for the agent.
    pub fn receive(&mut self, mut deliver: impl FnMut(Vec<u8>)) -> io::Result<()> {
        let mut bytes = [0; 16 << 10];
        while self.wants_input() {
            match self.socket.read(&mut bytes) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(length) => self.incoming.extend(&bytes[..length]),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
            let incoming = std::mem::take(&mut self.incoming);
            let mut rest = &incoming[..];
            while rest.len() >= Header::LEN {
                let header = Header::decode(rest).map_err(io::Error::other)?;
                let Some((message, after)) = rest.split_at_checked(header.length.into()) else {
                    break;
                };
                if Envelope::of(message).is_some() {
                    self.waiting += message.len();
                    deliver(message.into());
                } else {
                    self.answer(header, message)?;
                }
                rest = after;
            }
            self.incoming = rest.into();
        }
        Ok(())
    }

    fn answer(&mut self, header: Header, message: &[u8]) -> io::Result<()> {
        let (kind, body) = match header.kind {
            kind::HELLO | kind::ERROR | kind::ECHO_REPLY => return Ok(()),
            kind::ECHO_REQUEST => (kind::ECHO_REPLY, message[Header::LEN..].into()),
            // No buffers, tables or capabilities: the same in every version.
            kind::FEATURES_REQUEST => {
                (kind::FEATURES_REPLY, [&self.datapath_id.to_be_bytes()[..], &[0; 16]].concat())
            }
            _ => (kind::ERROR, [&BAD_TYPE, &message[..message.len().min(QUOTED)]].concat()),
        };
        self.outgoing.extend(
            Header::wrap(header.version, kind, header.xid, &body).map_err(io::Error::other)?,
        );
        Ok(())
    }

    /// Sends as much as the peer will take.
    pub fn transmit(&mut self, mut next: impl FnMut() -> Option<Vec<u8>>) -> io::Result<()> {
        loop {
            while self.outgoing.len() < ROOM
                && let Some(message) = next()
            {
                self.outgoing.extend(message);
            }
            if self.outgoing.is_empty() {
                return Ok(());
            }
            match rustix::net::send(&self.socket, &self.outgoing, rustix::net::SendFlags::NOSIGNAL)
            {
                Ok(length) => drop(self.outgoing.drain(..length)),
                Err(rustix::io::Errno::AGAIN) => return Ok(()),
                Err(error) => return Err(error.into()),
            }
        }
    }
}
